//! A connection's socket, which reports its traffic to the connection's [`Activity`].

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::activity::Activity;
use super::protocols::HTTP2_STREAMS;

/// h2 reads on for as long as bytes come, and only then hands over the calls that they opened. So after this many
/// bytes the socket lets it stop.
const READ_IN_ONE_TURN: usize = 64 << 10;
/// Cancelled calls do not count against a client's streams. Past this many, reading waits until they are cleared away.
const MOST_REQUESTS: usize = 2 * HTTP2_STREAMS as usize;

pub(super) struct WatchedSocket {
    stream: TcpStream,
    activity: Activity,
    read_this_turn: usize,
    lingering: bool,
}

impl WatchedSocket {
    pub fn new(stream: TcpStream, activity: Activity) -> Self {
        Self { stream, activity, read_this_turn: 0, lingering: false }
    }
}

impl AsyncRead for WatchedSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.read_this_turn >= READ_IN_ONE_TURN {
            self.read_this_turn = 0;
            if self.activity.is_http2() {
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        ready!(self.activity.poll_requests_within(MOST_REQUESTS, context));
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let read = &buffer.filled()[before..];
        self.read_this_turn += read.len();
        self.activity.note_read(read);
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
        self.activity.note_write(written.is_pending());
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
            if !self.activity.begin_lingering() {
                return Poll::Ready(Ok(()));
            }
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
