//! Splitting an experiment's trials into shares, and adding their tallies up again.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::plan::{Experiment, Plan};
use super::report::Report;
use super::simulation::Simulation;
use super::tally::Tally;
use crate::{Error, Result};

/// One of `count` nearly equal runs of trials.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub index: u32,
    pub count: u32,
}

impl fmt::Display for Share {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.index, self.count)
    }
}

impl Share {
    fn of(self, plan: &Plan) -> Result<Range<u64>> {
        let Self { index, count } = self;
        let refuse = |detail: String| Err(Error::value("shard", detail));
        if index >= count {
            return refuse(format!("shard is {self}, but shards count from 0: the index must be below {count}"));
        }
        if u64::from(count) > plan.trials {
            return refuse(format!("{count} shards cannot share {} trials; use fewer shards", plan.trials));
        }
        if plan.target_errors.is_some() {
            return refuse(
                "a shard cannot stop at target_errors, since it cannot see the others' errors; give trials alone"
                    .into(),
            );
        }
        let edge =
            |index: u32| plan.first_trial + (u128::from(plan.trials) * u128::from(index) / u128::from(count)) as u64;
        Ok(edge(index)..edge(index + 1))
    }
}

/// An experiment, and the counts of some of its trials.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tallies {
    experiment: Plan,
    /// For each point and detector.
    tallies: Vec<Vec<Tally>>,
}

impl Tallies {
    /// No trials yet of the whole experiment, and the smaller experiment that runs this share of it.
    pub fn split(experiment: &Experiment, share: Share) -> Result<(Self, Experiment)> {
        let plan = Plan::new(experiment)?;
        if experiment.scenario.seed.is_none() {
            return Err(Error::missing("seed", "shards add up only if they share a seed; give each the same one"));
        }
        let Range { start, end } = share.of(&plan)?;
        let tallies = vec![vec![Tally::default(); plan.detectors.len()]; plan.levels.len()];
        let part = Experiment { first_trial: start, trials: Some(end - start), ..experiment.clone() };
        Ok((Self { experiment: plan, tallies }, part))
    }

    /// Takes the counts of the share's simulation.
    pub fn fill(&mut self, simulation: &Simulation) -> Result<()> {
        self.tallies = simulation.totals()?;
        Ok(())
    }

    /// Checks counts that were read from outside, and returns the fraction of the share's trials that they cover.
    pub fn check(&self, share: Share) -> Result<f64> {
        let Self { experiment: plan, tallies } = self;
        plan.check()?;
        let Range { start, end } = share.of(plan)?;
        let frames = plan.conditions.counted_frames();
        let bits = plan.conditions.counted_bits();
        let possible = |point: &Vec<Tally>| {
            point.len() == plan.detectors.len()
                && point[0].trials <= end - start
                && point.iter().all(|tally| tally.is_possible(point[0].trials, frames, bits))
        };
        if tallies.is_empty() || tallies.len() != plan.levels.len() || !tallies.iter().all(possible) {
            return Err(Error::value("tallies", "its counts do not fit its experiment"));
        }
        let done = tallies.iter().map(|point| point[0].trials as f64 / (end - start) as f64);
        Ok(done.sum::<f64>() / tallies.len() as f64)
    }

    /// Everything that shards must agree on.
    pub fn experiment(&self) -> impl Serialize {
        &self.experiment
    }

    /// Adds another share of the same experiment.
    pub fn add(&mut self, other: &Self) {
        self.tallies.iter_mut().flatten().zip(other.tallies.iter().flatten()).for_each(|(sum, tally)| sum.add(tally));
    }

    pub fn report(&self) -> Report {
        self.experiment.report(&self.tallies, |point| self.experiment.expected(point))
    }
}
