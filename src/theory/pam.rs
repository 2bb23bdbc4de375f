//! The scalar channel of QAM: `x = a + √τ z` for a level `a` of a PAM, decided as its posterior mean at the variance v.

use std::sync::LazyLock;

use libm::exp;

use super::scalar::{Moments, ber};
use crate::model::{Modulation, Pam};

/// Below this variance, in squared half-distances, only neighbouring levels compete, to fourteen digits.
const NEIGHBOURS_ONLY: f64 = 0.125;
/// The trapezoid rule spans this many standard deviations on each side, with at most this many nodes.
const REACH: f64 = 9.0;
const MAX_NODES: f64 = 300.0;

/// Averages over the level and the noise.
#[derive(Clone, Copy, Default)]
pub(super) struct Averages {
    /// Of the posterior variance.
    pub variance: f64,
    /// Of its square, which on a matched channel is −d(variance)/d(1/v).
    pub slope: f64,
    /// Of the squared error of the posterior mean.
    pub squared_error: f64,
}

impl Pam {
    /// The squared half-distance between levels.
    pub(super) fn spacing(self) -> f64 {
        3.0 / (self.levels().pow(2) - 1) as f64
    }

    /// The bit error rate when the nearest level is taken, in Gaussian noise of this variance.
    pub(super) fn ber(self, variance: f64) -> f64 {
        let gray = |rank: usize| rank ^ rank >> 1;
        // The chance of passing a boundary that lies this many half-distances away.
        let beyond = |distance: usize| ber(variance / (self.spacing() * (distance * distance) as f64));
        let mut errors = 0.0;
        for sent in 0..self.levels() {
            for taken in sent + 1..self.levels() {
                let [before, after] = [taken - 1, taken].map(|rank| (gray(rank) ^ gray(sent)).count_ones());
                errors += beyond(2 * (taken - sent) - 1) * (f64::from(after) - f64::from(before));
            }
        }
        2.0 * errors / (self.levels() * self.bits()) as f64
    }

    /// For a detector that assumes the variance `assumed` (v) where the truth is `actual` (τ).
    pub(super) fn averages(self, assumed: f64, actual: f64) -> Averages {
        let spacing = self.spacing();
        if self.is_binary() || assumed.max(actual) < NEIGHBOURS_ONLY * spacing {
            let pair = Moments::new(assumed / spacing, actual / spacing);
            let neighbours = 2.0 - 2.0 / self.levels() as f64;
            return Averages {
                variance: neighbours * spacing * pair.variance,
                slope: neighbours * spacing * spacing * pair.slope,
                squared_error: neighbours * spacing * pair.squared_error(),
            };
        }
        let levels =
            || (0..self.levels()).map(|rank| (2.0 * rank as f64 + 1.0 - self.levels() as f64) * spacing.sqrt());
        let step = (0.25 * assumed / (spacing * actual).sqrt()).clamp(REACH / MAX_NODES, 0.25);
        let each_side = (REACH / step) as i32;
        let mut sum = Averages::default();
        for sent in levels().filter(|&level| level > 0.0) {
            for z in (-each_side..=each_side).map(|node| f64::from(node) * step) {
                let x = sent + actual.sqrt() * z;
                let nearest = levels().map(|level| (x - level).powi(2)).fold(f64::MAX, f64::min);
                let [mut total, mut first, mut second] = [0.0; 3];
                for level in levels() {
                    let weight = exp((nearest - (x - level).powi(2)) / (2.0 * assumed));
                    total += weight;
                    first += weight * (level - sent);
                    second += weight * (level - sent).powi(2);
                }
                let error = first / total;
                let variance = (second / total - error * error).max(0.0);
                let weight = step * exp(-z * z / 2.0) / std::f64::consts::TAU.sqrt() * 2.0 / self.levels() as f64;
                sum.variance += weight * variance;
                sum.slope += weight * variance * variance;
                sum.squared_error += weight * error * error;
            }
        }
        sum
    }

    /// The noise variance at which the load of a fixed point, as a function of its v, is flat at this v.
    pub(super) fn folding_noise(self, v: f64) -> f64 {
        let Averages { variance, slope, .. } = self.averages(v, v);
        v - v * v * variance / slope
    }

    /// The v at which [`Pam::folding_noise`] peaks, and the two folds meet.
    pub(super) fn cusp(self) -> f64 {
        static CUSPS: [LazyLock<f64>; Pam::MAX_BITS] = [
            LazyLock::new(|| 0.3200223),
            LazyLock::new(|| Modulation::Qam16.pam().find_cusp()),
            LazyLock::new(|| Modulation::Qam64.pam().find_cusp()),
        ];
        *CUSPS[self.bits() - 1]
    }

    fn find_cusp(self) -> f64 {
        let mut low = 0.1 * self.spacing();
        let mut high = self.spacing();
        for _ in 0..40 {
            let third = (high - low) / 3.0;
            if self.folding_noise(low + third) < self.folding_noise(high - third) {
                low += third
            } else {
                high -= third
            }
        }
        low
    }
}
