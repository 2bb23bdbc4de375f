//! Running an experiment, on however many threads turn up.

use std::fmt;
use std::ops::Range;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use super::expected::Expected;
use super::ledger::{Ledger, SLICE};
use super::plan::{Experiment, Plan};
use super::report::Report;
use super::tally::Tally;
use super::trial::TrialRunner;
use crate::control::Control;
use crate::{Error, ErrorKind, Result};

/// An experiment in progress. It starts no thread: any number of the caller's may call [`step`](Self::step).
pub struct Simulation {
    runner: TrialRunner,
    /// For each point, worked out by the first thread to reach it.
    expected: Vec<OnceLock<Vec<Expected>>>,
    state: Mutex<State>,
    slice_finished: Condvar,
}

struct State {
    /// One for each point.
    ledgers: Vec<Ledger>,
    failure: Option<Error>,
}

impl Simulation {
    /// Checks the experiment, and does none of its work.
    ///
    /// # Errors
    /// If a setting is missing or out of range, or a detector cannot take codes of this size.
    pub fn new(experiment: &Experiment) -> Result<Self> {
        Self::under(experiment, Control::default())
    }

    pub(crate) fn under(experiment: &Experiment, control: Control) -> Result<Self> {
        let runner = TrialRunner::new(Plan::new(experiment)?, experiment.scenario.codes.clone(), control);
        runner.cost()?;
        let plan = &runner.plan;
        let ledger = |_| Ledger::new(plan.indices(), plan.detectors.len(), plan.target_errors, runner.least_slice());
        let state = Mutex::new(State { ledgers: plan.levels.iter().map(ledger).collect(), failure: None });
        let expected = plan.levels.iter().map(|_| OnceLock::new()).collect();
        Ok(Self { runner, expected, state, slice_finished: Condvar::new() })
    }

    /// Works for about two milliseconds, or one trial if that is longer. Returns false once the simulation is over.
    pub fn step(&self) -> bool {
        let mut state = self.lock();
        if self.is_over(&state) {
            return false;
        }
        let claim = state.ledgers.iter_mut().enumerate().find_map(|(point, ledger)| Some((point, ledger.claim()?)));
        let state = match claim {
            Some((point, trials)) => {
                drop(state);
                self.run(point, trials)
            }
            // A slice that another thread holds may yet be handed out again.
            None => self.slice_finished.wait_timeout(state, SLICE).unwrap_or_else(PoisonError::into_inner).0,
        };
        !self.is_over(&state)
    }

    /// The results so far.
    ///
    /// # Errors
    /// If a trial failed, as the decorrelator does on singular fixed codes.
    pub fn report(&self) -> Result<Report> {
        Ok(self.runner.plan.report(&self.totals()?, |point| self.expected(point)))
    }

    /// The worst case for the whole run on this many threads.
    #[cfg(feature = "formats")]
    pub(crate) fn cost(&self, threads: usize) -> crate::detectors::Cost {
        use super::{Step, ledger::BACKLOG, tally::StepTally};

        /// A point's theory, if its evolution is as slow as any.
        const THEORY_OPERATIONS: f64 = 3e9;
        let Plan { trials, levels, detectors, conditions, .. } = &self.runner.plan;
        let trial = self.runner.cost().expect("the same cost was taken when the plan was checked");
        let steps = (detectors.len() * conditions.max_iterations()) as f64;
        // A point's steps are held as tallies, as a report and as its text.
        let point_bytes = 2 * size_of::<StepTally>() + 5 * size_of::<Step>();
        crate::detectors::Cost {
            operations: levels.len() as f64 * (*trials as f64 * trial.operations + THEORY_OPERATIONS),
            bytes: threads as f64 * trial.bytes
                + steps * (levels.len() * point_bytes + (BACKLOG + threads) * size_of::<StepTally>()) as f64,
        }
    }

    /// For each point and detector.
    pub(super) fn totals(&self) -> Result<Vec<Vec<Tally>>> {
        let state = self.lock();
        match &state.failure {
            Some(error) => Err(error.clone()),
            None => Ok(state.ledgers.iter().map(|ledger| ledger.total().to_vec()).collect()),
        }
    }

    fn run(&self, point: usize, trials: Range<u64>) -> MutexGuard<'_, State> {
        let _guard = CancelOnPanic(&self.runner.control);
        // Now, so that a report never waits for it.
        self.expected(point);
        let start = Instant::now();
        let tallies = self.runner.run(self.runner.plan.levels[point].noise_variance, trials.clone());
        let took = start.elapsed();
        let mut state = self.lock();
        match tallies {
            Ok(tallies) => state.ledgers[point].finish(trials, tallies, took),
            Err(error) if error.kind() == ErrorKind::Cancelled => {}
            Err(error) => state.failure = Some(error),
        }
        self.slice_finished.notify_all();
        state
    }

    fn expected(&self, point: usize) -> &[Expected] {
        self.expected[point].get_or_init(|| self.runner.plan.expected(point))
    }

    fn is_over(&self, state: &State) -> bool {
        state.failure.is_some() || self.runner.control.check().is_err() || state.ledgers.iter().all(Ledger::is_closed)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Simulation").field("plan", &self.runner.plan).finish_non_exhaustive()
    }
}

/// The other threads would wait for ever on the slice that a panic drops.
struct CancelOnPanic<'a>(&'a Control);

impl Drop for CancelOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.cancel();
        }
    }
}
