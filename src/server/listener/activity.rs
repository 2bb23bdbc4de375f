//! Watching a connection's traffic, to tell an idle client from a stalled one.
//!
//! hyper has one timeout for both a request's head and the wait for it, and none for a client that stops reading.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::Settings;

/// How long a client has to hang up after HTTP/2's GOAWAY, once nothing moves any more.
const FAREWELL: Duration = Duration::from_secs(1);

/// A client that ignores `Retry-After` would spend the workers' CPU time on refusals, so its next attempt waits.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(100);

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
    paused_until: Option<Instant>,
    replies_due: Vec<Instant>,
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
            paused_until: None,
            replies_due: Vec::new(),
        })))
    }

    /// Resolves when the connection has used up its time.
    pub async fn expired(&self) -> Expiry {
        // Nothing that begins during a nap this short can expire within it, so requests need touch no timer.
        let Settings { header_timeout, stall_timeout, keep_alive, .. } = self.lock().settings;
        let nap = header_timeout.min(stall_timeout).min(keep_alive);
        loop {
            let (now, next) = (Instant::now(), self.lock().next_expiry());
            match next {
                Some((due, expiry)) if due <= now => return expiry,
                Some((due, _)) => tokio::time::sleep_until(due.min(now + nap)).await,
                None => tokio::time::sleep(nap).await,
            }
        }
    }

    pub fn begin_closing(&self) {
        let mut state = self.lock();
        (state.quiet_since, state.settings.keep_alive) = (Instant::now(), FAREWELL);
    }

    pub fn begin_request(&self) -> Busy {
        let mut state = self.lock();
        state.requests += 1;
        state.head_since = None;
        Busy(self.clone())
    }

    pub fn watch_body(&self, body: Incoming) -> WatchedBody {
        self.lock().body_unread = !body.is_end_stream();
        WatchedBody { body, activity: self.clone() }
    }

    pub fn watch_socket(&self, stream: TcpStream) -> WatchedSocket {
        WatchedSocket { stream, activity: self.clone(), lingering: false }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A request in progress.
pub(super) struct Busy(Activity);

impl Busy {
    /// Waits out the pause that a refusal on this connection began.
    pub async fn pace(&self) {
        let paused_until = self.0.lock().paused_until.take();
        if let Some(end) = paused_until {
            tokio::time::sleep_until(end).await;
        }
    }

    pub fn note_refusal(&self) {
        self.0.lock().paused_until = Some(Instant::now() + PAUSE_AFTER_REFUSAL);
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

/// A request's body, which notes when it has been read to its end.
pub(super) struct WatchedBody {
    body: Incoming,
    activity: Activity,
}

impl http_body::Body for WatchedBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.activity.lock().body_unread = false;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

pub(super) struct WatchedSocket {
    stream: TcpStream,
    activity: Activity,
    lingering: bool,
}

impl AsyncRead for WatchedSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let (read, mut state) = (&buffer.filled()[before..], self.activity.lock());
        if *state.http2.get_or_insert_with(|| read.starts_with(b"PRI * HTTP/2.0")) {
            state.head_since = None;
        } else if state.requests == 0 {
            state.head_since.get_or_insert_with(Instant::now);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WatchedSocket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        let (now, mut state) = (Instant::now(), self.activity.lock());
        state.quiet_since = now;
        state.blocked_since = written.is_pending().then(|| state.blocked_since.unwrap_or(now));
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    /// Closing with bytes unread would reset the connection and destroy the refusal on its way to the client. So the
    /// rest of a refused body is read and thrown away, for as long as the stall timeout allows.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.lingering {
            ready!(Pin::new(&mut self.stream).poll_shutdown(context))?;
            let mut state = self.activity.lock();
            if !state.body_unread || state.http2 == Some(true) {
                return Poll::Ready(Ok(()));
            }
            state.blocked_since = Some(Instant::now());
            drop(state);
            self.lingering = true;
        }
        let mut discarded = [0; 1 << 15];
        loop {
            let mut buffer = ReadBuf::new(&mut discarded);
            ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer))?;
            if buffer.filled().is_empty() {
                return Poll::Ready(Ok(()));
            }
        }
    }
}
