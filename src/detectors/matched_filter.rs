//! The conventional receiver: correlate with each code, and count the other users as noise.
//!
//! **Rule.** `xₖ = zₖ / cₖ` and `LLRₖ = 2 xₖ / (σ² / cₖ + Σₗ Wₖₗ² / cₖ²)`, the sum over the other bits. On orthogonal
//! codes this is the exact posterior.
//!
//! S. Verdú, *Multiuser Detection* (1998), chapter 3.

use super::algebra::{self, MAX_BITS};
use super::decisions::Ending;
use super::job::Job;
use super::linear::{self, ErrorModel};
use super::per_frame::Observed;
use super::{Decisions, Method, Noise};
use crate::Result;
use crate::matrix::Matrix;
use crate::memo::Prepared;

pub(super) const METHOD: Method = Method {
    run,
    cost: |shape, _| algebra::check_size("matched-filter", shape, 2 * MAX_BITS).map(|()| shape.factorised(0.0)),
    noise: Noise::Optional,
    iterates: false,
    takes_priors: false,
};

/// Below this variance, interference alone causes next to no wrong decisions.
const MILD_INTERFERENCE: f64 = 1.0 / 16.0;

struct Filter {
    models: Vec<ErrorModel>,
    sent_energy: f64,
    worst_interference: f64,
    /// Kept if the estimate needs it: absent for orthogonal codes.
    gram: Option<Matrix>,
}

impl Prepared for Filter {
    fn bytes(&self) -> usize {
        size_of_val(&self.models[..]) + self.gram.as_ref().map_or(0, Matrix::bytes)
    }
}

impl Filter {
    fn new(gram: Matrix) -> Self {
        let model = |k: usize| {
            let others = gram.column(k).iter().enumerate().filter(|&(l, _)| l != k);
            let c = gram[(k, k)].max(0.0);
            let leak = others.map(|(_, w)| w * w).sum::<f64>();
            ErrorModel { noise_gain: c.recip(), interference: if c > 0.0 { leak / (c * c) } else { 0.0 } }
        };
        let models: Vec<_> = (0..gram.nrows()).map(model).collect();
        let worst = models.iter().map(|model| model.interference).fold(0.0, f64::max);
        let mild = worst < MILD_INTERFERENCE;
        let sent_energy = gram.trace();
        Self { models, sent_energy, worst_interference: worst, gram: (mild && worst > 0.0).then_some(gram) }
    }

    fn learn_noise(&self, observed: &Observed<'_>, estimates: &[f64]) -> f64 {
        // The closer the levels, the less interference the decisions can bear.
        if self.worst_interference >= MILD_INTERFERENCE * f64::from(observed.pam.step().powi(2)) {
            return ((observed.energy - self.sent_energy) / observed.dims).max(observed.floor);
        }
        let symbols: Vec<f64> = estimates.iter().map(|&x| linear::nearest_level(observed.pam, x)).collect();
        let of_orthogonal = || {
            let energies = self.models.iter().map(|model| model.noise_gain.recip());
            if observed.pam.is_binary() {
                self.sent_energy
            } else {
                energies.zip(&symbols).map(|(c, a)| c * a * a).sum()
            }
        };
        let sent_energy = self.gram.as_ref().map_or_else(of_orthogonal, |gram| {
            let mut product = vec![0.0; symbols.len()];
            gram.multiply(&symbols, &mut product);
            algebra::dot(&symbols, &product)
        });
        let decided = observed.energy - 2.0 * algebra::dot(&symbols, observed.z) + sent_energy;
        linear::learn_noise(observed, estimates, &self.models, decided)
    }
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    let mut estimates = vec![0.0; job.channel.columns()];
    job.each_frame(0, Filter::new, |filter, observed, llr, _| {
        for ((estimate, z), model) in estimates.iter_mut().zip(observed.z).zip(&filter.models) {
            *estimate = if model.noise_gain.is_finite() { z * model.noise_gain } else { 0.0 };
        }
        let variance = job.settings.noise_variance.map_or_else(|| filter.learn_noise(observed, &estimates), f64::from);
        linear::write_llr(observed.pam, &estimates, &filter.models, variance.max(observed.floor), llr);
        Ok(Ending::at_once(variance))
    })
}
