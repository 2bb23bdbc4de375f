//! A call in progress: its deadlines, and its share of the bytes in flight.

use std::sync::{Arc, Mutex};

use tokio::time::{Instant, timeout_at};

use crate::api::Problem;
use crate::server::dispatch::Share;

/// What a method is sent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Input {
    Single,
    /// One small message, from anyone.
    Probe,
    /// Small messages, which may be cut off at any time.
    Questions,
    /// Messages without end.
    Samples,
}

/// Marks a reply that may go on for any time.
#[derive(Clone, Copy)]
pub(crate) struct Endless;

/// Keep it for as long as the call's messages are in memory.
#[derive(Clone)]
pub(super) struct Call {
    /// The client's own.
    pub deadline: Option<Instant>,
    /// For the whole of a call that has an end.
    pub time_limit: Instant,
    /// As large as the largest message so far, since the decoder keeps its buffer.
    pub share: Arc<Mutex<Share>>,
}

impl Call {
    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        request.extensions().get::<Self>().expect("every method is routed through admission").clone()
    }

    /// Waits for `future`, but not past the client's deadline.
    pub async fn within<T>(&self, future: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
        let Some(deadline) = self.deadline else { return future.await };
        // Checked first, since a future that is always ready would never let the timer speak.
        let outcome = if Instant::now() < deadline { timeout_at(deadline, future).await.ok() } else { None };
        outcome.unwrap_or_else(|| Err(Problem::late("the call's own deadline passed; allow it longer")))
    }
}
