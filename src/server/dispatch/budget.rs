//! Counts of something scarce, such as bytes held for clients.
//!
//! A semaphore would not do: a finished reply may overdraw its budget, and small bodies have a limit of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

/// How much is held in all. Each holder states the limit that it respects.
#[derive(Default)]
pub(super) struct Budget(Arc<AtomicUsize>);

/// A share of a budget, given back when dropped.
pub(crate) struct Share {
    total: Arc<AtomicUsize>,
    amount: usize,
}

impl Budget {
    pub fn held(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Accounts for what exists already, whatever the total.
    pub fn take(&self, amount: usize) -> Share {
        self.0.fetch_add(amount, Ordering::Relaxed);
        Share { total: Arc::clone(&self.0), amount }
    }
}

impl Share {
    /// Grows the share to `amount`, unless the total would pass `limit`.
    pub(super) fn grow_to(&mut self, amount: usize, limit: usize) -> bool {
        let Some(more @ 1..) = amount.checked_sub(self.amount) else { return true };
        let within = |total: usize| total.checked_add(more).filter(|&total| total <= limit);
        let grown = self.total.fetch_update(Ordering::Relaxed, Ordering::Relaxed, within).is_ok();
        if grown {
            self.amount += more;
        }
        grown
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.total.fetch_sub(self.amount, Ordering::Relaxed);
    }
}

/// Bytes that keep `guard`, such as a share, until the last of them is dropped.
pub(crate) fn tie(guard: impl Send + 'static, bytes: impl AsRef<[u8]> + Send + 'static) -> Bytes {
    struct Tied<G, B> {
        _guard: G,
        bytes: B,
    }
    impl<G, B: AsRef<[u8]>> AsRef<[u8]> for Tied<G, B> {
        fn as_ref(&self) -> &[u8] {
            self.bytes.as_ref()
        }
    }
    Bytes::from_owner(Tied { _guard: guard, bytes })
}
