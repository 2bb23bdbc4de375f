//! An experiment as it is asked for, and as it is run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::conditions::Conditions;
use super::scenario::{MAX_EXACT, Scenario};
use crate::theory::{Level, check_noise};
use crate::{Detector, Error, Result};

const DEFAULT_TRIALS: u64 = 1000;
/// The most noise levels in a sweep.
pub(crate) const MAX_POINTS: usize = 1000;

/// What to simulate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Experiment {
    /// The codes, channel and noise levels.
    pub scenario: Scenario,
    /// The detectors to compare, all on the same trials. By default, the default detector.
    pub detectors: Option<Vec<Detector>>,
    /// What detectors that take a noise level are told. By default, the truth.
    pub assumed_noise_variance: Option<f64>,
    /// Tell the noise level only to the detectors that cannot learn it.
    pub learn_noise: bool,
    /// Run exactly this many iterations. By default detectors stop when they settle.
    pub iterations: Option<usize>,
    /// Trials at each point. By default 1000.
    pub trials: Option<u64>,
    /// The index of the first trial.
    pub first_trial: u64,
    /// End a point with the trial by which every detector has made this many bit errors.
    pub target_errors: Option<u64>,
}

/// A valid experiment with every default filled in. With the codes, if they are fixed, it determines the counts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub seed: u64,
    pub first_trial: u64,
    pub trials: u64,
    pub target_errors: Option<u64>,
    pub detectors: Vec<Detector>,
    pub levels: Vec<Level>,
    pub conditions: Conditions,
}

impl Plan {
    pub fn new(experiment: &Experiment) -> Result<Self> {
        let Experiment { ref scenario, assumed_noise_variance, learn_noise, iterations, .. } = *experiment;
        let conditions = Conditions { assumed_noise_variance, learn_noise, iterations, ..scenario.conditions()? };
        let plan = Self {
            seed: scenario.seed_or_random(),
            first_trial: experiment.first_trial,
            trials: experiment.trials.unwrap_or(DEFAULT_TRIALS),
            target_errors: experiment.target_errors,
            detectors: experiment.detectors.clone().unwrap_or_else(|| vec![Detector::default()]),
            levels: scenario.levels(&conditions)?,
            conditions,
        };
        plan.check()?;
        Ok(plan)
    }

    pub fn check(&self) -> Result<()> {
        self.conditions.check()?;
        self.levels.iter().try_for_each(|level| check_noise("noise_variance", level.noise_variance))?;
        if self.levels.len() > MAX_POINTS {
            let detail = format!("the sweep has {} noise levels; give at most {MAX_POINTS}", self.levels.len());
            return Err(Error::too_large("ebn0_db", detail));
        }
        self.check_trials()?;
        self.check_detectors()
    }

    fn check_trials(&self) -> Result<()> {
        let Self { first_trial, trials, .. } = *self;
        for (field, count) in [("trials", Some(trials)), ("target_errors", self.target_errors)] {
            if count == Some(0) {
                return Err(Error::value(field, format!("{field} is 0; give 1 or more")));
            }
        }
        let most = MAX_EXACT.min(u64::MAX / self.conditions.counted_bits());
        if trials > most {
            return Err(Error::too_large("trials", format!("trials is {trials}; at most {most} can be counted")));
        }
        if first_trial.checked_add(trials).is_none() {
            let detail =
                format!("first_trial is {first_trial}, so {trials} trials would number past 2^64; start lower");
            return Err(Error::value("first_trial", detail));
        }
        Ok(())
    }

    fn check_detectors(&self) -> Result<()> {
        let refuse = |detail: String| Err(Error::value("detectors", detail));
        let Self { detectors, conditions, .. } = self;
        if detectors.is_empty() {
            return refuse(format!("detectors is an empty list; name at least one, such as {}", Detector::default()));
        }
        if let Some(index) = (1..detectors.len()).find(|&index| detectors[..index].contains(&detectors[index])) {
            return refuse(format!("detectors names {} twice; name each once", detectors[index]));
        }
        let bits = conditions.users * conditions.modulation.axes().len();
        let dims = conditions.dims();
        if detectors.contains(&Detector::Decorrelator) && bits > dims {
            return refuse(format!(
                "the decorrelator cannot separate {bits} real symbols in {dims} dimensions; use lmmse"
            ));
        }
        Ok(())
    }

    pub fn indices(&self) -> Range<u64> {
        self.first_trial..self.first_trial + self.trials
    }
}
