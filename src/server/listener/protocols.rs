//! hyper's settings for HTTP/1.1 and HTTP/2.

use hyper_util::rt::{TokioExecutor, TokioTimer};
use hyper_util::server::conn::auto::Builder;

use super::settings::Settings;

pub(super) type Protocols = Builder<TokioExecutor>;

/// The calls that one HTTP/2 connection may have in progress.
pub(super) const HTTP2_STREAMS: u32 = 128;
/// Calls that were cancelled before hyper took them up. Past this many, h2 ends the connection with all its other
/// calls. It is more than fit in the bytes that the socket yields in one turn, so only that bounds them.
const CANCELLED_UNSEEN: usize = 1 << 16;

/// For a connection within the limit.
pub(super) fn full(settings: Settings) -> Protocols {
    const WINDOW: u32 = 1 << 20;
    // With a window for each, a stream that is held back does not hold back the others.
    with_buffers(settings, 256 << 10, WINDOW, HTTP2_STREAMS * WINDOW)
}

/// For a connection past the limit, which carries only a probe or a refusal. These are the least that HTTP/2 has.
pub(super) fn frugal(settings: Settings) -> Protocols {
    const WINDOW: u32 = (64 << 10) - 1;
    with_buffers(settings, 16 << 10, WINDOW, WINDOW)
}

/// `buffer` is for each direction, and bounds the head of a request. A window is what may come ahead of being read.
fn with_buffers(settings: Settings, buffer: u32, stream_window: u32, connection_window: u32) -> Protocols {
    let mut protocols = Builder::new(TokioExecutor::new());
    // hyper's header timeout also runs between requests, where it would cut keep-alive short.
    protocols.http1().header_read_timeout(None).max_buf_size(buffer as usize);
    protocols
        .http2()
        .max_concurrent_streams(HTTP2_STREAMS)
        .max_pending_accept_reset_streams(CANCELLED_UNSEEN)
        .max_send_buf_size(buffer as usize)
        .max_frame_size(buffer)
        .initial_stream_window_size(stream_window)
        .initial_connection_window_size(connection_window);
    // Only an answer to a ping tells an idle stream from a client that has vanished.
    protocols.http2().timer(TokioTimer::new()).keep_alive_interval(2 * settings.keep_alive);
    protocols
}
