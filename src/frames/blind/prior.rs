//! Where a weak user's carrier is likely to be, going by where the others' are.

use std::f64::consts::TAU;

/// How far the search for a carrier reaches on each side, in cycles a frame.
pub(super) const REACH: f64 = 0.035;
/// The share of users that may lie anywhere within reach.
const OUTLIERS: f64 = 0.05;
const LEAST_USERS: usize = 5;

/// A normal distribution of the residual CFO, in cycles a frame, or by default a uniform one.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FrequencyPrior(Option<Normal>);

#[derive(Clone, Copy, Debug)]
struct Normal {
    mean: f64,
    deviation: f64,
}

impl FrequencyPrior {
    /// From offsets that were measured over this many frames, some of them wrongly.
    pub fn learn(mut offsets: Vec<f64>, frames: usize) -> Self {
        if offsets.len() < LEAST_USERS {
            return Self(None);
        }
        let median = |values: &mut [f64]| *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
        let mean = median(&mut offsets);
        offsets.iter_mut().for_each(|offset| *offset = (*offset - mean).abs());
        // No narrower than a bin of the search.
        let deviation = (1.48 * median(&mut offsets)).max(0.08 / frames as f64);
        Self((deviation < REACH / 2.0).then_some(Normal { mean, deviation }))
    }

    /// The logarithm of the density, over that of the uniform distribution.
    pub fn nats(self, offset: f64) -> f64 {
        self.0.map_or(0.0, |Normal { mean, deviation }| {
            let density = (-0.5 * ((offset - mean) / deviation).powi(2)).exp() / (deviation * TAU.sqrt());
            (OUTLIERS + (1.0 - OUTLIERS) * density * 2.0 * REACH).ln()
        })
    }
}
