//! A fixed set of blocking workers behind a bounded queue.
//!
//! A job runs once, on one worker, in order of arrival. Shared work is sliced, and any number of workers join it
//! whenever no job waits: that is how a simulation uses every core and still lets a detection in between. Neither rayon
//! nor tokio's blocking pool has a bounded queue, or such turns.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::control::{Lender, SharedWork};
use crate::crew::Crew;

/// Under a steady stream of jobs, a worker still gives standing work one slice this often.
const TURN: Duration = Duration::from_millis(20);

type Job = Box<dyn FnOnce() + Send>;

/// Names a job and the shared work that it offers.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Ticket(u64);

/// Whether a job can be turned away.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Entry {
    New,
    /// The next piece of work that was accepted earlier.
    Admitted,
}

/// The queue had no room.
#[derive(Debug)]
pub(super) struct Full;

pub(super) struct Pool {
    state: Mutex<State>,
    work_arrived: Condvar,
    tickets: AtomicU64,
    /// Jobs waiting or running.
    capacity: usize,
    workers: usize,
    /// Stands in for idle workers where tasks are too short to queue.
    crew: Crew,
}

/// The pool's idle workers, as one job may use them.
pub(super) struct Loan {
    pub pool: Arc<Pool>,
    pub ticket: Ticket,
}

impl Lender for Loan {
    fn offer(&self, work: SharedWork) {
        self.pool.offer(self.ticket, work);
    }

    fn run(&self, work: &mut (dyn FnMut() + Send)) {
        if 2 * self.pool.busy() <= self.pool.workers { self.pool.crew.run(work) } else { work() }
    }
}

#[derive(Default)]
struct State {
    jobs: VecDeque<(Ticket, Job)>,
    /// Parts of running jobs, which will be done with or without help.
    offered: VecDeque<(Ticket, SharedWork)>,
    /// Shared work that nobody else will do.
    standing: VecDeque<SharedWork>,
    running_jobs: usize,
    running_slices: usize,
    asleep: usize,
}

impl Pool {
    /// Starts workers that last as long as the process.
    pub fn start(workers: usize, queue: usize) -> io::Result<Arc<Self>> {
        let pool = Arc::new(Self {
            state: Mutex::default(),
            work_arrived: Condvar::new(),
            tickets: 0.into(),
            capacity: queue.saturating_add(workers),
            workers,
            crew: Crew::new(workers),
        });
        for index in 0..workers {
            let pool = Arc::clone(&pool);
            thread::Builder::new().name(format!("worker-{index}")).spawn(move || pool.work())?;
        }
        Ok(pool)
    }

    pub fn ticket(&self) -> Ticket {
        Ticket(self.tickets.fetch_add(1, Ordering::Relaxed))
    }

    pub fn has_room(&self) -> bool {
        self.lock().admitted() < self.capacity
    }

    /// Queues a job. Follow it with [`Self::wake`].
    pub fn submit(&self, entry: Entry, ticket: Ticket, job: Job) -> Result<(), Full> {
        let mut state = self.lock();
        if entry == Entry::New && state.admitted() >= self.capacity {
            return Err(Full);
        }
        state.jobs.push_back((ticket, job));
        Ok(())
    }

    /// Wakes a worker if a job waits while one sleeps.
    pub fn wake(&self) {
        let state = self.lock();
        let needed = state.asleep > 0 && !state.jobs.is_empty();
        drop(state);
        if needed {
            self.work_arrived.notify_one();
        }
    }

    /// Frees the place of a job that has not started.
    pub fn withdraw(&self, ticket: Ticket) {
        let mut state = self.lock();
        let job = state.jobs.iter().position(|(held, _)| *held == ticket).map(|index| state.jobs.remove(index));
        drop(state);
        drop(job);
    }

    /// Lets idle workers help the job with this ticket, until it ends.
    fn offer(&self, ticket: Ticket, work: SharedWork) {
        self.lock().offered.push_back((ticket, work));
        self.work_arrived.notify_all();
    }

    /// Has shared work run until it says that nothing remains.
    pub fn stand(&self, work: SharedWork) {
        self.lock().standing.push_back(work);
        self.work_arrived.notify_all();
    }

    pub fn queued(&self) -> usize {
        self.lock().jobs.len()
    }

    pub fn busy(&self) -> usize {
        let state = self.lock();
        state.running_jobs + state.running_slices
    }

    fn work(&self) {
        let mut last_turn = Instant::now();
        let mut state = self.lock();
        loop {
            let owed = !state.standing.is_empty() && last_turn.elapsed() > TURN;
            if !owed && let Some((ticket, job)) = state.jobs.pop_front() {
                state.running_jobs += 1;
                drop(state);
                // The job's caller learns of a panic from its dropped channel.
                let _ = catch_unwind(AssertUnwindSafe(job));
                state = self.lock();
                state.running_jobs -= 1;
                state.offered.retain(|(held, _)| *held != ticket);
            } else if let Some((work, standing)) = state.next_shared(owed) {
                state.running_slices += 1;
                drop(state);
                let more = catch_unwind(AssertUnwindSafe(&*work)).unwrap_or(false);
                if standing {
                    last_turn = Instant::now();
                }
                state = self.lock();
                state.running_slices -= 1;
                if !more {
                    state.offered.retain(|(_, held)| !Arc::ptr_eq(held, &work));
                    state.standing.retain(|held| !Arc::ptr_eq(held, &work));
                }
            } else {
                state.asleep += 1;
                state = self.work_arrived.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.asleep -= 1;
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn admitted(&self) -> usize {
        self.jobs.len() + self.running_jobs
    }

    /// Shared work to take a slice of, and whether it is standing work, which takes turns.
    fn next_shared(&mut self, standing_first: bool) -> Option<(SharedWork, bool)> {
        if !standing_first && let Some((_, work)) = self.offered.front() {
            return Some((Arc::clone(work), false));
        }
        let work = self.standing.pop_front()?;
        self.standing.push_back(Arc::clone(&work));
        Some((work, true))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::mpsc::{Receiver, Sender, channel};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);

    /// Occupies a worker until the sender is dropped.
    fn block(pool: &Pool) -> Sender<()> {
        let (release, released) = channel::<()>();
        let (start, started) = channel();
        let wait = move || {
            start.send(()).unwrap();
            released.recv().unwrap_err();
        };
        pool.submit(Entry::New, pool.ticket(), Box::new(wait)).unwrap();
        pool.wake();
        started.recv_timeout(PATIENCE).unwrap();
        release
    }

    fn signal(pool: &Pool, ticket: Ticket) -> Result<Receiver<()>, Full> {
        let (run, ran) = channel();
        pool.submit(Entry::New, ticket, Box::new(move || run.send(()).unwrap())).map(|()| ran)
    }

    #[test]
    fn a_withdrawn_job_never_runs_and_frees_its_place() {
        let pool = Pool::start(1, 1).unwrap();
        let release = block(&pool);
        let ticket = pool.ticket();
        let withdrawn = signal(&pool, ticket).unwrap();
        assert!(signal(&pool, pool.ticket()).is_err());
        pool.withdraw(ticket);
        let admitted = signal(&pool, pool.ticket()).unwrap();
        drop(release);
        assert!(admitted.recv_timeout(PATIENCE).is_ok() && withdrawn.recv().is_err());
    }

    #[test]
    fn an_idle_worker_joins_offered_work() {
        let pool = Pool::start(2, 0).unwrap();
        let ticket = pool.ticket();
        let lender = Arc::clone(&pool);
        let both = Arc::new(Barrier::new(2));
        let (meet, met) = channel();
        let job = move || {
            let helper = Arc::clone(&both);
            let work = move || {
                helper.wait();
                false
            };
            lender.offer(ticket, Arc::new(work));
            both.wait();
            meet.send(()).unwrap();
        };
        pool.submit(Entry::New, ticket, Box::new(job)).unwrap();
        pool.wake();
        met.recv_timeout(PATIENCE).unwrap();
    }

    #[test]
    fn a_long_queue_does_not_starve_standing_work() {
        let pool = Pool::start(1, 100).unwrap();
        let release = block(&pool);
        let (report, reports) = channel();
        let observer = Arc::clone(&pool);
        for _ in 0..100 {
            pool.submit(Entry::New, pool.ticket(), Box::new(|| thread::sleep(TURN / 4))).unwrap();
        }
        pool.stand(Arc::new(move || report.send(observer.queued()).is_ok()));
        drop(release);
        let queued = reports.iter().find(|&queued| queued < 100).unwrap();
        assert!(queued > 80, "{queued}");
    }
}
