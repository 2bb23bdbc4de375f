//! Counts over trials. They are all integers, so their sum is the same in any order and grouping.

use serde::{Deserialize, Serialize};

use crate::Iteration;

/// The change D is at most 4, and is counted in units of 2⁻⁶⁰.
const CHANGE_UNIT: f64 = 1.0 / (1u64 << 60) as f64;

/// The bit errors of many trials.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Errors {
    pub sum: u64,
    /// The sum of the squares of each trial's errors.
    pub squares: u128,
    /// The most in one trial.
    pub largest: u64,
    /// How many trials had any.
    pub trials: u64,
}

impl Errors {
    pub fn record(&mut self, errors: u64) {
        self.add(&Self { sum: errors, squares: u128::from(errors).pow(2), largest: errors, trials: errors.min(1) });
    }

    /// The error rate over `trials` trials of `bits` bits each.
    pub fn rate(&self, trials: u64, bits: u64) -> f64 {
        self.sum as f64 / (trials as f64 * bits as f64)
    }

    fn add(&mut self, other: &Self) {
        self.sum += other.sum;
        self.squares += other.squares;
        self.largest = self.largest.max(other.largest);
        self.trials += other.trials;
    }
}

/// The state of many trials after one iteration.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StepTally {
    pub errors: Errors,
    /// The sum of D over the frames.
    change: u128,
}

impl StepTally {
    pub fn mean_change(&self, frames: u64) -> f64 {
        self.change as f64 * CHANGE_UNIT / frames as f64
    }
}

/// How one frame fared.
pub(super) struct Score<'a> {
    pub errors: u64,
    pub trace: &'a [Iteration],
}

/// What one detector did at one noise level.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tally {
    pub trials: u64,
    pub frame_errors: u64,
    pub singular_trials: u64,
    pub errors: Errors,
    /// As long as the longest run. A frame that has stopped keeps its errors, and changes no more.
    pub iterations: Vec<StepTally>,
}

impl Tally {
    /// Adds one trial.
    pub fn record(&mut self, frames: &[Score<'_>]) {
        self.extend(frames.iter().map(|frame| frame.trace.len()).max().unwrap_or(0));
        for (index, step) in self.iterations.iter_mut().enumerate() {
            let mut errors = 0;
            for frame in frames {
                let iteration = frame.trace.get(index);
                errors += iteration.map_or(frame.errors, |it| it.bit_errors.into());
                step.change += iteration.map_or(0, |it| (f64::from(it.change) / CHANGE_UNIT) as i64) as u128;
            }
            step.errors.record(errors);
        }
        self.trials += 1;
        self.frame_errors += frames.iter().filter(|frame| frame.errors > 0).count() as u64;
        self.errors.record(frames.iter().map(|frame| frame.errors).sum());
    }

    pub fn add(&mut self, other: &Self) {
        self.extend(other.iterations.len());
        for (index, step) in self.iterations.iter_mut().enumerate() {
            let StepTally { errors, change } = other.step(index);
            step.errors.add(&errors);
            step.change += change;
        }
        self.trials += other.trials;
        self.frame_errors += other.frame_errors;
        self.singular_trials += other.singular_trials;
        self.errors.add(&other.errors);
    }

    pub fn step(&self, index: usize) -> StepTally {
        self.iterations.get(index).copied().unwrap_or(StepTally { errors: self.errors, change: 0 })
    }

    fn extend(&mut self, length: usize) {
        if length > self.iterations.len() {
            self.iterations.resize(length, self.step(length));
        }
    }

    /// Whether `trials` trials of this size could have given these counts. Sums of such tallies cannot overflow.
    #[cfg(feature = "formats")]
    pub fn is_possible(&self, trials: u64, frames: u64, bits: u64) -> bool {
        let possible = |errors: &Errors| {
            errors.trials <= trials
                && errors.largest <= bits
                && (errors.trials..=errors.trials * errors.largest).contains(&errors.sum)
                && errors.squares <= u128::from(errors.sum) * u128::from(errors.largest)
        };
        self.trials == trials
            && self.singular_trials <= trials
            && (self.errors.trials..=trials * frames).contains(&self.frame_errors)
            && possible(&self.errors)
            && self.iterations.iter().all(|it| possible(&it.errors) && it.change <= u128::from(trials * frames) << 63)
    }
}
