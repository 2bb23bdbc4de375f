//! Least squares, which nulls every other user at the price of more noise.
//!
//! **Rule.** `x = W⁻¹ z` and `LLRₖ = 2 xₖ / (σ² (W⁻¹)ₖₖ)`. The codes must be linearly independent.
//!
//! R. Lupas and S. Verdú, *Linear multiuser detectors for synchronous code-division multiple-access channels* (1989).

use super::algebra::{self, MAX_BITS};
use super::decisions::Ending;
use super::job::Job;
use super::linear::{self, ErrorModel};
use super::{Decisions, Method, Noise};
use crate::matrix::{Inverse, Matrix};
use crate::memo::Prepared;
use crate::{Error, Result};

pub(super) const METHOD: Method = Method {
    run,
    cost: |shape, _| algebra::check_size("decorrelator", shape, MAX_BITS).map(|()| shape.factorised(3.0)),
    noise: Noise::Optional,
    iterates: false,
    takes_priors: false,
};

/// A filter that multiplies the noise by more than this amplifies nothing but rounding.
const MAX_ENHANCEMENT: f64 = 1e8;

struct Filter {
    inverse: Inverse,
    models: Vec<ErrorModel>,
}

impl Prepared for Filter {
    fn bytes(&self) -> usize {
        self.inverse.bytes() + size_of_val(&self.models[..])
    }
}

impl Filter {
    /// `None` if the codes are singular. A bit without energy stands aside, and does not make them so.
    fn new(gram: Matrix) -> Option<Self> {
        let mut inverse = Inverse::default();
        let silent = |k| gram[(k, k)] <= 0.0;
        let regular = inverse.compute(&gram, |k| f64::from(silent(k)))
            && (0..gram.nrows()).all(|k| gram[(k, k)] * inverse.diagonal(k) < MAX_ENHANCEMENT);
        let noise_gain = |k| if silent(k) { f64::INFINITY } else { inverse.diagonal(k) };
        let models = (0..gram.nrows()).map(|k| ErrorModel { noise_gain: noise_gain(k), interference: 0.0 }).collect();
        regular.then_some(Self { inverse, models })
    }
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    let mut estimates = vec![0.0; job.channel.columns()];
    job.each_frame(0, Filter::new, |filter, observed, llr, _| {
        let Filter { inverse, models } = filter.as_ref().ok_or_else(|| singular(job))?;
        inverse.matrix().multiply(observed.z, &mut estimates);
        let learn = || {
            let outside = observed.energy - algebra::dot(observed.z, &estimates);
            let inside = estimates
                .iter()
                .zip(models)
                .map(|(&x, model)| (x - linear::nearest_level(observed.pam, x)).powi(2) / model.noise_gain);
            linear::learn_noise(observed, &estimates, models, outside + inside.sum::<f64>())
        };
        let variance = job.settings.noise_variance.map_or_else(learn, f64::from);
        linear::write_llr(observed.pam, &estimates, models, variance.max(observed.floor), llr);
        Ok(Ending::at_once(variance))
    })
}

fn singular(job: &Job<'_>) -> Error {
    let bits = job.channel.columns();
    let dims = job.channel.dims();
    let unit = if job.channel.pam().is_binary() { "bits" } else { "real symbols" };
    let cause = if bits > dims {
        format!("a frame carries {bits} {unit} in only {dims} real dimensions")
    } else {
        "one is a duplicate or a combination of others".into()
    };
    let detail = format!("the decorrelator needs linearly independent codes, and these are singular: {cause}");
    Error::invalid("singular_codes", "codes", format!("{detail}; use lmmse, ep or auto"))
}
