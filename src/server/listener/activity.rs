//! Watching a connection's traffic, to tell an idle client from a stalled one.
//!
//! hyper has one timeout for both a request's head and the wait for it, and none for a client that stops reading.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;

use super::settings::Settings;

/// How long a client has to hang up after HTTP/2's GOAWAY, once nothing moves any more.
const FAREWELL: Duration = Duration::from_secs(1);
/// A request this soon after a refusal has not heeded `Retry-After`.
const IMMEDIATE_RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expiry {
    /// No request came.
    Idle,
    /// The client stopped halfway through sending a head or reading a reply.
    Stalled,
}

#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<State>>);

struct State {
    settings: Settings,
    /// Known from the first bytes. HTTP/2 has traffic between requests too.
    http2: Option<bool>,
    requests: usize,
    body_unread: bool,
    quiet_since: Instant,
    head_since: Option<Instant>,
    blocked_since: Option<Instant>,
    refused_at: Option<Instant>,
    replies_due: Vec<Instant>,
    /// Waits for a request to end.
    reader: Option<Waker>,
}

impl State {
    fn next_expiry(&self) -> Option<(Instant, Expiry)> {
        let Settings { header_timeout, stall_timeout, keep_alive, .. } = self.settings;
        let socket = match (self.blocked_since, self.head_since) {
            (Some(since), _) => Some((since + stall_timeout, Expiry::Stalled)),
            _ if self.requests > 0 => None,
            (_, Some(since)) => Some((since + header_timeout, Expiry::Stalled)),
            _ => Some((self.quiet_since + keep_alive, Expiry::Idle)),
        };
        let replies = self.replies_due.iter().map(|&time| (time, Expiry::Stalled));
        replies.chain(socket).min_by_key(|&(time, _)| time)
    }
}

impl Activity {
    pub fn new(settings: Settings) -> Self {
        let now = Instant::now();
        Self(Arc::new(Mutex::new(State {
            settings,
            http2: None,
            requests: 0,
            body_unread: false,
            quiet_since: now,
            head_since: Some(now),
            blocked_since: None,
            refused_at: None,
            replies_due: Vec::new(),
            reader: None,
        })))
    }

    /// Resolves when the connection has used up its time.
    pub async fn expired(&self) -> Expiry {
        // Nothing that begins during a nap this short can expire within it, so requests need touch no timer.
        let Settings { header_timeout, stall_timeout, keep_alive, .. } = self.lock().settings;
        let nap = header_timeout.min(stall_timeout).min(keep_alive);
        loop {
            let now = Instant::now();
            let next = self.lock().next_expiry();
            match next {
                Some((due, expiry)) if due <= now => return expiry,
                Some((due, _)) => tokio::time::sleep_until(due.min(now + nap)).await,
                None => tokio::time::sleep(nap).await,
            }
        }
    }

    pub fn begin_closing(&self) {
        let mut state = self.lock();
        state.quiet_since = Instant::now();
        state.settings.keep_alive = FAREWELL;
    }

    pub fn begin_request(&self) -> Busy {
        let mut state = self.lock();
        state.requests += 1;
        state.head_since = None;
        Busy(self.clone())
    }

    /// Waits until at most `most` requests are in progress.
    pub fn poll_requests_within(&self, most: usize, context: &Context<'_>) -> Poll<()> {
        let mut state = self.lock();
        if state.requests <= most {
            return Poll::Ready(());
        }
        state.reader = Some(context.waker().clone());
        Poll::Pending
    }

    pub fn is_http2(&self) -> bool {
        self.lock().http2 == Some(true)
    }

    pub fn note_body_unread(&self, unread: bool) {
        self.lock().body_unread = unread;
    }

    pub fn note_read(&self, bytes: &[u8]) {
        let mut state = self.lock();
        if *state.http2.get_or_insert_with(|| bytes.starts_with(b"PRI * HTTP/2.0")) {
            state.head_since = None;
        } else if state.requests == 0 {
            state.head_since.get_or_insert_with(Instant::now);
        }
    }

    pub fn note_write(&self, blocked: bool) {
        let now = Instant::now();
        let mut state = self.lock();
        state.quiet_since = now;
        state.blocked_since = blocked.then(|| state.blocked_since.unwrap_or(now));
    }

    /// Whether the rest of an HTTP/1.1 body is still to come. If so, it has until the stall timeout.
    pub fn begin_lingering(&self) -> bool {
        let mut state = self.lock();
        let lingers = state.body_unread && state.http2 != Some(true);
        if lingers {
            state.blocked_since = Some(Instant::now());
        }
        lingers
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A request in progress.
pub(super) struct Busy(Activity);

impl Busy {
    /// Whether the request before this one, on the same connection, was refused a moment ago.
    pub fn follows_refusal(&self) -> bool {
        self.0.lock().refused_at.take().is_some_and(|time| time.elapsed() < IMMEDIATE_RETRY)
    }

    pub fn note_refusal(&self) {
        self.0.lock().refused_at = Some(Instant::now());
    }

    pub fn body_unread(&self) -> bool {
        self.0.lock().body_unread
    }

    /// Ends the connection unless the reply has left within the stall timeout of `deadline`.
    pub fn send_by(&self, deadline: Instant) -> Due {
        let mut state = self.0.lock();
        let time = deadline + state.settings.stall_timeout;
        state.replies_due.push(time);
        Due { activity: self.0.clone(), time }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.requests -= 1;
        state.quiet_since = Instant::now();
        if let Some(reader) = state.reader.take() {
            reader.wake();
        }
    }
}

/// A reply that has yet to leave.
pub(super) struct Due {
    activity: Activity,
    time: Instant,
}

impl Drop for Due {
    fn drop(&mut self) {
        let times = &mut self.activity.lock().replies_due;
        if let Some(own) = times.iter().position(|&time| time == self.time) {
            times.swap_remove(own);
        }
    }
}
