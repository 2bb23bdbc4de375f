//! The fixed points `v = σ₀² + β mmse(v)` of matched density evolution (Tanaka 2002).
//!
//! Solved for the load, that is `β(v) = (v − σ₀²)/mmse(v)`. With little noise this curve rises, falls and rises again,
//! and a stable fixed point lies on each rising branch that reaches the load. Finding the two folds first brackets
//! every root, so that the time taken does not grow near the threshold, where plain iteration crawls.

use libm::{exp, log};

use super::System;
use super::evolution::LEAST_VARIANCE;

/// Both folds lie between these. Below the first, which counts in squared half-distances, mmse is under 1e-100 and no
/// load makes it count.
const FOLD_RANGE: (f64, f64) = (0.002, 2.0);
const BISECTIONS: usize = 52;
const ENERGY_NODES: u32 = 1024;

/// The v of the stable fixed points. They are equal where there is only one.
pub(super) struct StablePoints {
    best: f64,
    /// The one that message passing reaches, since it starts from no knowledge.
    pub worst: f64,
}

impl System {
    /// The least load at which a poor fixed point exists.
    pub fn threshold_load(self) -> Option<f64> {
        self.folds().map(|(_, upper)| (upper - self.noise) / self.mmse(upper))
    }

    /// The error rate at the fixed point of least free energy.
    pub fn optimal_ber(self) -> f64 {
        let StablePoints { best, worst } = self.stable_points();
        // Without noise the transmitted word alone explains the signal, at any load.
        let best_wins = best == worst || self.noise == LEAST_VARIANCE || self.energy_gap(best, worst) < 0.0;
        self.pam.ber(if best_wins { best } else { worst })
    }

    pub(super) fn stable_points(self) -> StablePoints {
        let root = |low, high| bisect(low, high, |v| self.excess(v) > 0.0);
        let least = self.noise;
        let most = self.noise + self.load;
        let only = |v| StablePoints { best: v, worst: v };
        match self.folds() {
            None => only(root(least, most)),
            Some((lower, upper)) if self.excess(upper) < 0.0 => only(root(least, lower)),
            Some((lower, upper)) if self.excess(lower) > 0.0 => only(root(upper, most)),
            Some((lower, upper)) => StablePoints { best: root(least, lower), worst: root(upper, most) },
        }
    }

    fn mmse(self, v: f64) -> f64 {
        self.pam.averages(v, v).variance
    }

    /// How much one iteration raises v.
    fn excess(self, v: f64) -> f64 {
        (self.noise - v) + self.load * self.mmse(v)
    }

    /// The v at which β(v) turns down, and up again.
    fn folds(self) -> Option<(f64, f64)> {
        let cusp = self.pam.cusp();
        (self.noise < self.pam.folding_noise(cusp)).then(|| {
            let lower = bisect(FOLD_RANGE.0 * self.pam.spacing(), cusp, |v| self.pam.folding_noise(v) < self.noise);
            (lower, bisect(cusp, FOLD_RANGE.1, |v| self.pam.folding_noise(v) > self.noise))
        })
    }

    /// Twice the free energy at `best` less that at `worst`: its derivative by 1/v is half the excess.
    fn energy_gap(self, best: f64, worst: f64) -> f64 {
        let step = (log(worst) - log(best)) / f64::from(ENERGY_NODES);
        let nodes = (1..ENERGY_NODES).map(|index| exp(log(best) + step * f64::from(index)));
        step * nodes.map(|v| self.excess(v) / v).sum::<f64>()
    }
}

/// Where `is_below` turns false. Halves the ratio of the ends, since they may lie hundreds of decades apart.
fn bisect(mut low: f64, mut high: f64, is_below: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..BISECTIONS {
        let middle = low.sqrt() * high.sqrt();
        if is_below(middle) {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}
