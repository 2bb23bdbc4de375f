//! Density evolution, or state evolution (Kabashima 2003; Neirotti and Saad 2005), in the variances `v = 1/E` and
//! `τ = F/E²`:
//!
//! ```text
//! v = σ² + β (1 − Q)        τ = σ₀² + β (1 − 2M + Q)        BER = Φ(−1/√τ)
//! ```

use std::iter::successors;

use super::PredictedStep;
use super::pam::Averages;
use crate::model::Pam;

/// Stands in for no noise, so that every inverse is finite.
pub(super) const LEAST_VARIANCE: f64 = 1e-300;
/// A mismatched evolution is followed this far at most, which falls short only within about 1e-7 of its threshold load.
const PATIENCE: usize = 20_000;
/// An iteration of QAM takes a hundred times as long.
const QAM_PATIENCE: usize = 300;

/// A large random system of real users.
#[derive(Clone, Copy)]
pub(crate) struct System {
    pub(super) pam: Pam,
    /// β
    pub(super) load: f64,
    /// σ₀²
    pub(super) noise: f64,
    /// σ², what the detector is told.
    pub(super) assumed: f64,
}

/// What one iteration works with, and what it yields.
#[derive(Clone, Copy)]
struct State {
    assumed: f64,
    actual: f64,
    moments: Averages,
}

impl System {
    /// Without `assumed`, the detector knows or learns the true noise variance.
    pub fn new(pam: Pam, load: f64, noise: f64, assumed: Option<f64>) -> Self {
        Self { pam, load, noise: noise.max(LEAST_VARIANCE), assumed: assumed.unwrap_or(noise).max(LEAST_VARIANCE) }
    }

    pub fn is_matched(self) -> bool {
        self.assumed == self.noise
    }

    /// Every iteration from `M = Q = 0`, without end.
    pub fn evolution(self) -> impl Iterator<Item = PredictedStep> {
        self.states().map(move |State { assumed, actual, moments }| PredictedStep {
            ber: self.pam.ber(actual),
            precision: assumed.recip(),
            overlap: (1.0 - moments.variance).max(0.0),
        })
    }

    /// The error rate at which the evolution ends.
    pub fn reached_ber(self) -> f64 {
        if self.is_matched() {
            return self.pam.ber(self.stable_points().worst);
        }
        let near = |a: f64, b: f64| (a - b).abs() <= 1e-10 * b;
        let mut last = (f64::INFINITY, f64::INFINITY);
        for State { assumed, actual, .. } in
            self.states().take(if self.pam.is_binary() { PATIENCE } else { QAM_PATIENCE })
        {
            if near(last.0, assumed) && near(last.1, actual) {
                break;
            }
            last = (assumed, actual);
        }
        self.pam.ber(last.1)
    }

    fn states(self) -> impl Iterator<Item = State> {
        let next = move |variance: f64, squared_error: f64| {
            let assumed = self.assumed + self.load * variance;
            // Matched, M = Q holds exactly, and rounding must not be left to break it.
            let actual = if self.is_matched() { assumed } else { self.noise + self.load * squared_error };
            State { assumed, actual, moments: self.pam.averages(assumed, actual) }
        };
        successors(Some(next(1.0, 1.0)), move |state| Some(next(state.moments.variance, state.moments.squared_error)))
    }
}
