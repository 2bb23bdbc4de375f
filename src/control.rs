//! How a host steers running work: it can cancel it, and lend it idle threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Error, Result};

/// Work that any number of threads may join. Each call does one short slice, and says whether more remains.
pub(crate) type SharedWork = Arc<dyn Fn() -> bool + Send + Sync>;

/// Whoever has threads to spare.
pub(crate) trait Lender: Send + Sync {
    /// May run the work on idle threads, or drop it.
    fn offer(&self, _work: SharedWork) {}

    /// Runs `work` once: on a crew, if threads are idle.
    fn run(&self, work: &mut (dyn FnMut() + Send));
}

/// A handle on running work. Clones share one cancellation flag.
#[derive(Clone, Default)]
pub(crate) struct Control {
    cancelled: Arc<AtomicBool>,
    lender: Option<Arc<dyn Lender>>,
}

impl Control {
    #[cfg(feature = "command")]
    pub fn lending(lender: impl Lender + 'static) -> Self {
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
            lender.offer(work);
        }
    }

    /// Runs `work`, in which [`crew::map`](crate::crew::map) then uses any idle threads.
    /// Getting them takes about 0.1 ms.
    pub fn with_crew(&self, mut work: impl FnMut() -> Result<()> + Send) -> Result<()> {
        let Some(lender) = &self.lender else { return work() };
        let mut outcome = Ok(());
        lender.run(&mut || outcome = work());
        outcome
    }
}
