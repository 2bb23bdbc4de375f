//! The linear estimate of least mean squared error.
//!
//! **Rule.** With `M = (W + σ² I)⁻¹`, `x = M z` and `LLRₖ = 2 xₖ / (σ² Mₖₖ)`, what interference is left counting as
//! Gaussian. Any codes will do, singular ones included.
//!
//! U. Madhow and M. Honig, *MMSE interference suppression for direct-sequence spread-spectrum CDMA* (1994).

use super::algebra::{self, MAX_BITS};
use super::decisions::Ending;
use super::job::Job;
use super::{Decisions, Method, Noise, demapper};
use crate::Result;
use crate::matrix::{Inverse, Matrix};
use crate::memo::Prepared;

pub(super) const METHOD: Method = Method {
    run,
    cost: |shape, _| algebra::check_size("lmmse", shape, MAX_BITS).map(|()| shape.factorised(3.0)),
    noise: Noise::Required,
    iterates: false,
    takes_priors: false,
};

struct Filter {
    inverse: Inverse,
    /// The reciprocal of each estimate's mean squared error.
    precisions: Vec<f64>,
}

impl Prepared for Filter {
    fn bytes(&self) -> usize {
        self.inverse.bytes() + size_of_val(&self.precisions[..])
    }
}

impl Filter {
    fn new(gram: &Matrix, noise_variance: f64) -> Self {
        let mut inverse = Inverse::default();
        let loading = |k| noise_variance.max(algebra::least_loading(gram[(k, k)]));
        let inverted = inverse.compute(gram, loading);
        debug_assert!(inverted, "a Gram matrix plus the least loading is positive definite");
        Self { precisions: (0..gram.nrows()).map(|k| 1.0 / (loading(k) * inverse.diagonal(k))).collect(), inverse }
    }
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    let variance = f64::from(job.settings.noise_variance.unwrap_or(0.0));
    let mut estimates = vec![0.0; job.channel.columns()];
    let prepare = |gram| Filter::new(&gram, variance);
    job.each_frame(variance.to_bits(), prepare, |filter, observed, llr, _| {
        filter.inverse.matrix().multiply(observed.z, &mut estimates);
        for (column, (x, &precision)) in estimates.iter().zip(&filter.precisions).enumerate() {
            // The Gaussian prior that the filter assumes has a precision of 1, which is taken out again.
            demapper::write_llr(observed.pam, column, x * precision, (precision - 1.0).max(0.0), None, llr);
        }
        Ok(Ending::at_once(variance))
    })
}
