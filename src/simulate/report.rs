//! Results, finished or running.

use serde::{Deserialize, Serialize};

use super::conditions::Conditions;
use super::expected::Expected;
use super::interval::interval;
use super::plan::Plan;
use super::tally::Tally;
use crate::Detector;

/// The results of an experiment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Report {
    /// The seed that repeats these trials.
    pub seed: u64,
    /// From 0 to 1, and exactly 1 only when every point is finished. With a target of errors it is an estimate.
    pub fraction_done: f64,
    /// The settings that hold at every point.
    pub conditions: Conditions,
    /// The noise levels that have results so far, in the order given.
    pub points: Vec<Point>,
}

/// The results at one noise level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Point {
    /// E|n|² per sample.
    pub noise_variance: f64,
    /// Eb/N0 in decibels. Absent without noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ebn0_db: Option<f64>,
    /// One for each detector, in the order given.
    pub results: Vec<Outcome>,
}

/// How one detector did at one noise level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Outcome {
    /// The detector, as it was asked for.
    pub detector: Detector,
    /// Trials run.
    pub trials: u64,
    /// Frames counted, which leaves out pilots.
    pub frames: u64,
    /// Bits counted.
    pub bits: u64,
    /// Bits decided wrongly.
    pub bit_errors: u64,
    /// Frames with at least one wrong bit.
    pub frame_errors: u64,
    /// The bit error rate.
    pub ber: f64,
    /// A 95% interval for it, with the trial as the unit.
    pub ber_interval: [f64; 2],
    /// The error rate in the large-system limit. Absent where no theory applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theory_ber: Option<f64>,
    /// Trials whose fresh codes were singular, where the decorrelator took the pseudo-inverse. Absent if none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub singular_trials: u64,
    /// The state after each iteration. A frame that has stopped keeps its errors, with no change.
    pub iterations: Vec<Step>,
}

/// The state of all trials after one iteration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Step {
    /// The bit error rate.
    pub ber: f64,
    /// A 95% interval for it.
    pub ber_interval: [f64; 2],
    /// D, the mean square change of the soft bits.
    pub change: f64,
    /// The error rate by density evolution. Absent where it does not apply.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub theory_ber: Option<f64>,
}

#[cfg(feature = "formats")]
impl Point {
    pub(crate) fn level(&self) -> crate::theory::Level {
        crate::theory::Level { noise_variance: self.noise_variance, ebn0_db: self.ebn0_db }
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Plan {
    /// For each detector at one point.
    pub fn expected(&self, point: usize) -> Vec<Expected> {
        let noise_variance = self.levels[point].noise_variance;
        self.detectors.iter().map(|&detector| self.conditions.expected(detector, noise_variance)).collect()
    }

    /// The report on a tally for each point and detector.
    pub fn report<E: AsRef<[Expected]>>(&self, tallies: &[Vec<Tally>], expected: impl Fn(usize) -> E) -> Report {
        let begun = tallies.iter().enumerate().filter(|(_, tallies)| tallies[0].trials > 0);
        let points = begun.map(|(point, tallies)| {
            let level = self.levels[point];
            let expected = expected(point);
            let results = self.detectors.iter().zip(tallies).zip(expected.as_ref());
            let results = results.map(|((&detector, tally), expected)| self.outcome(detector, tally, expected));
            Point { noise_variance: level.noise_variance, ebn0_db: level.ebn0_db, results: results.collect() }
        });
        Report {
            seed: self.seed,
            fraction_done: tallies.iter().map(|it| self.fraction_done(it)).sum::<f64>() / tallies.len() as f64,
            conditions: self.conditions.clone(),
            points: points.collect(),
        }
    }

    fn fraction_done(&self, tallies: &[Tally]) -> f64 {
        let errors = tallies.iter().map(|tally| tally.errors.sum).min().unwrap_or(0);
        let of_target = self.target_errors.map_or(0.0, |target| errors as f64 / target as f64);
        of_target.clamp(tallies[0].trials as f64 / self.trials as f64, 1.0)
    }

    fn outcome(&self, detector: Detector, tally: &Tally, expected: &Expected) -> Outcome {
        let Tally { trials, frame_errors, singular_trials, errors, .. } = *tally;
        let frames = trials * self.conditions.counted_frames();
        let bits = self.conditions.counted_bits();
        // Every frame may have broken down before the last iteration that was asked for.
        let longest = tally.iterations.len();
        let iterations = self.conditions.iterations.filter(|_| longest > 0).unwrap_or(longest);
        let step = |index| {
            let step = tally.step(index);
            Step {
                ber: step.errors.rate(trials, bits),
                ber_interval: interval(&step.errors, trials, bits),
                change: step.mean_change(frames),
                theory_ber: expected.iterations.get(index).copied(),
            }
        };
        Outcome {
            detector,
            trials,
            frames,
            bits: trials * bits,
            bit_errors: errors.sum,
            frame_errors,
            ber: errors.rate(trials, bits),
            ber_interval: interval(&errors, trials, bits),
            theory_ber: expected.ber,
            singular_trials,
            iterations: (0..iterations).map(step).collect(),
        }
    }
}
