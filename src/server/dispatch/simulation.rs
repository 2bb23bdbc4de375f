//! A simulation running in slices on every worker.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, Interval, MissedTickBehavior};
use tokio_util::task::AbortOnDropHandle;

use super::job::panicked;
use super::{Job, Refusal, Service, Share};
use crate::api::Problem;
use crate::control::Control;
use crate::simulate::{Experiment, Report, Simulation};

const PROGRESS_PERIOD: Duration = Duration::from_millis(500);

/// A running simulation. Dropping it cancels the work.
pub(crate) struct Run {
    service: Arc<Service>,
    /// Emptied at the deadline.
    held: Arc<Mutex<Option<Held>>>,
    control: Control,
    deadline: Instant,
    ending: watch::Receiver<Option<Ending>>,
    progress: Interval,
    /// How long the request waited for a worker to read it.
    pub queued: Duration,
    _expiry: AbortOnDropHandle<()>,
}

/// A simulation's memory, and its place among the few that may exist at once.
struct Held {
    simulation: Arc<Simulation>,
    _place: Share,
}

#[derive(Clone, Copy)]
enum Ending {
    Finished,
    Late,
    Panicked,
}

impl Service {
    /// Reads an experiment on a worker, checks it against the limits, and starts it.
    pub async fn simulate(
        self: &Arc<Self>,
        deadline: Instant,
        read: impl FnOnce(&Job) -> Result<Experiment, Problem> + Send + 'static,
    ) -> Result<Run, Problem> {
        let mut place = self.simulations.take(0);
        if !place.grow_to(1, self.settings.max_simulations) {
            return Err(self.refuse(Refusal::Simulations));
        }
        let control = Control::default();
        let workers = self.settings.workers;
        let own_control = control.clone();
        let prepare = move |job: &Job| {
            let simulation = Simulation::under(&read(job)?, own_control)?;
            job.limits().check_simulation(simulation.cost(workers))?;
            Ok((Arc::new(simulation), job.queued))
        };
        let (simulation, queued) = self.run(deadline, prepare).await?;

        let (end, ending) = watch::channel(None);
        let stepped = Arc::clone(&simulation);
        let stop = control.clone();
        self.pool.stand(Arc::new(move || {
            // The deadline is watched here too, since a client that reads no progress polls nothing.
            let ending = match catch_unwind(AssertUnwindSafe(|| stepped.step())) {
                Ok(true) if Instant::now() < deadline => return true,
                Ok(true) => Ending::Late,
                Ok(false) if stop.check().is_ok() => Ending::Finished,
                // A panic cancels the simulation, which another worker may be the first to notice.
                Ok(false) | Err(_) => Ending::Panicked,
            };
            end.send_modify(|first| *first = first.or(Some(ending)));
            stop.cancel();
            false
        }));
        let mut progress = tokio::time::interval_at(Instant::now() + PROGRESS_PERIOD / 5, PROGRESS_PERIOD);
        progress.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let held = Arc::new(Mutex::new(Some(Held { simulation, _place: place })));
        let expiry = AbortOnDropHandle::new(tokio::spawn(release_at(deadline, Arc::downgrade(&held))));
        Ok(Run { service: Arc::clone(self), held, control, deadline, ending, progress, queued, _expiry: expiry })
    }
}

/// An HTTP/2 client that stops reading leaves its [`Run`] neither polled nor dropped, for as long as it likes.
async fn release_at(deadline: Instant, held: Weak<Mutex<Option<Held>>>) {
    tokio::time::sleep_until(deadline).await;
    if let Some(held) = held.upgrade() {
        *held.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl Run {
    /// Waits for the end, and gives true; or for the time to report progress, and gives false.
    pub async fn tick(&mut self) -> Result<bool, Problem> {
        let next = async {
            tokio::select! {
                biased;
                ended = self.ending.wait_for(Option::is_some) => ended.map_or(Some(Ending::Panicked), |how| *how),
                _ = self.progress.tick() => None,
            }
        };
        match self.service.within(self.deadline, next).await? {
            None => Ok(false),
            Some(Ending::Finished) => Ok(true),
            Some(Ending::Late) => Err(self.service.late()),
            Some(Ending::Panicked) => Err(panicked()),
        }
    }

    /// Encodes the results so far. That can be slow and must not wait in the queue, so it gets a thread of its own.
    pub async fn report<T: Send + 'static>(
        &self,
        encode: impl FnOnce(Report) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let simulation = self.simulation()?;
        let encoded = tokio::task::spawn_blocking(move || simulation.report().map(encode)).await;
        Ok(encoded.map_err(|_| panicked())??)
    }

    fn simulation(&self) -> Result<Arc<Simulation>, Problem> {
        let held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        held.as_ref().map(|held| Arc::clone(&held.simulation)).ok_or_else(|| self.service.late())
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.control.cancel();
    }
}
