//! How a host steers running work: it can cancel it, and lend it idle threads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Error, Result};

/// Work that any number of threads may join. Each call does one short slice, and says whether more remains.
pub(crate) type SharedWork = Arc<dyn Fn() -> bool + Send + Sync>;

/// A handle on running work. Clones share one cancellation flag.
#[derive(Clone, Default)]
pub(crate) struct Control {
    cancelled: Arc<AtomicBool>,
    lender: Option<Arc<dyn Fn(SharedWork) + Send + Sync>>,
}

impl Control {
    /// A handle whose work is also offered to `lender`, which may run it on idle threads or drop it.
    #[cfg(feature = "formats")]
    pub fn lending(lender: impl Fn(SharedWork) + Send + Sync + 'static) -> Self {
        Self { lender: Some(Arc::new(lender)), ..Self::default() }
    }

    /// Stops the work within an iteration.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// Fails once the work is cancelled.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// Offers shared work to idle threads. The caller must still see it through, since none may come.
    pub fn offer(&self, work: SharedWork) {
        if let Some(lender) = &self.lender {
            lender(work);
        }
    }

    /// Runs `task` on each index below `count`, here and on any idle threads. Gives the results in order.
    pub fn map<R: Send + 'static>(
        &self,
        count: usize,
        task: impl Fn(usize) -> Result<R> + Send + Sync + 'static,
    ) -> Result<Vec<R>> {
        let results = (0..count).map(|_| Mutex::new(None)).collect();
        let tasks = Arc::new(Tasks { task: Box::new(task), next: AtomicUsize::new(0), results });
        if count > 1 {
            // A thread that comes late must not keep the inputs alive.
            let offered = Arc::downgrade(&tasks);
            self.offer(Arc::new(move || offered.upgrade().is_some_and(|tasks| tasks.run_next())));
        }
        while tasks.run_next() {}
        // Locking waits for the thread that has the task. If that one panicked, the task is run here.
        let take = |index: usize| tasks.results[index].lock().unwrap_or_else(PoisonError::into_inner).take();
        (0..count).map(|index| take(index).unwrap_or_else(|| (tasks.task)(index))).collect()
    }
}

struct Tasks<R> {
    task: Box<dyn Fn(usize) -> Result<R> + Send + Sync>,
    next: AtomicUsize,
    results: Vec<Mutex<Option<Result<R>>>>,
}

impl<R> Tasks<R> {
    /// Runs the next task that nobody has taken. Says whether more remain.
    fn run_next(&self) -> bool {
        let index = self.next.fetch_add(1, Ordering::Relaxed);
        if let Some(result) = self.results.get(index) {
            let mut result = result.lock().unwrap_or_else(PoisonError::into_inner);
            *result = Some((self.task)(index));
        }
        index + 1 < self.results.len()
    }
}
