//! Slowing down clients that ignore `Retry-After`, whose refusals would otherwise take the workers' CPU time.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

/// A client waits this long for each one that is waiting already. However many there are, that leaves about a thousand
/// refusals a second, which take a few percent of a core.
const PAUSE_PER_CLIENT: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(1800);
/// The least for a client that has just been refused, and knows that it should wait.
pub(super) const AFTER_REFUSAL: Duration = Duration::from_millis(100);

/// The number of clients that are being held back.
#[derive(Default)]
pub(super) struct Pacer(AtomicU32);

impl Pacer {
    pub async fn pause(&self, least: Duration) {
        let others = self.0.fetch_add(1, Ordering::Relaxed);
        let _waiting = Waiting(self);
        tokio::time::sleep((PAUSE_PER_CLIENT * others).clamp(least, LONGEST_PAUSE)).await;
    }
}

/// Also ends the wait of a client that hangs up.
struct Waiting<'a>(&'a Pacer);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::Relaxed);
    }
}
