//! How a host steers running work: it can cancel it, and lend it idle threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
}
