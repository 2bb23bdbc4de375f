//! Serving one connection.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use axum::http::header::CONNECTION;
use axum::http::{HeaderValue, Method, Request, StatusCode, Version};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::Settings;
use super::activity::{Activity, Expiry};
use super::reply::WatchedReply;
use super::router::router;
use crate::server::dispatch::Service;
use crate::server::grpc::Endless;

/// What a connection buffers in each direction, and the most that the head of a request may take.
const BUFFER: usize = 256 << 10;
const HTTP2_STREAMS: u32 = 128;
/// What a client may send on one HTTP/2 stream ahead of its being read.
const WINDOW: u32 = 1 << 20;

/// Marks a request on a connection past the limit.
#[derive(Clone, Copy)]
pub(super) struct Surplus;

/// What all connections share.
pub(super) struct Host {
    service: Arc<Service>,
    settings: Settings,
    router: Router,
    protocols: Builder<TokioExecutor>,
    /// Cancelled when connections are to finish their requests and close.
    pub closing: CancellationToken,
}

impl Host {
    pub fn new(service: Arc<Service>, settings: Settings) -> Self {
        let mut protocols = Builder::new(TokioExecutor::new());
        // hyper's header timeout also runs between requests, where it would cut keep-alive short.
        protocols.http1().header_read_timeout(None).max_buf_size(BUFFER);
        protocols.http2().max_concurrent_streams(HTTP2_STREAMS).max_send_buf_size(BUFFER).max_frame_size(BUFFER as u32);
        // With a window for each, a stream that is held back does not hold back the others.
        protocols.http2().initial_stream_window_size(WINDOW).initial_connection_window_size(HTTP2_STREAMS * WINDOW);
        // Only an answer to a ping tells an idle stream from a client that has vanished.
        protocols.http2().timer(TokioTimer::new()).keep_alive_interval(2 * settings.keep_alive);
        let closing = CancellationToken::new();
        let router = router(&service, settings, closing.clone());
        Self { service, settings, router, protocols, closing }
    }

    pub async fn serve(&self, stream: TcpStream, surplus: bool) {
        // Fails only if the peer is gone already, which the first read will tell.
        let _ = stream.set_nodelay(true);
        self.service.metrics.connections.inc();
        self.converse(stream, surplus).await;
        self.service.metrics.connections.dec();
    }

    async fn converse(&self, stream: TcpStream, surplus: bool) {
        let activity = Activity::new(self.settings);
        // A token of its own, since every poll locks the one that it waits for.
        let closing = self.closing.child_token();
        let answer = service_fn(|mut request: Request<Incoming>| {
            let (service, http1) = (Arc::clone(&self.service), request.version() < Version::HTTP_2);
            if surplus {
                request.extensions_mut().insert(Surplus);
                // HTTP/2 has no `Connection: close`, and its client would go on being refused once there is room.
                if !http1 {
                    closing.cancel();
                }
            }
            let (busy, paced) = (activity.begin_request(), http1 && request.method() == Method::POST);
            let response = self.router.clone().oneshot(request.map(|body| activity.watch_body(body)));
            async move {
                if paced {
                    busy.pace().await;
                }
                let Ok(mut response) = response.await;
                if paced && response.status() == StatusCode::SERVICE_UNAVAILABLE {
                    busy.note_refusal();
                }
                // Said aloud, so that the client sends no further request into a connection about to close.
                if http1 && (surplus || busy.body_unread() || service.is_draining()) {
                    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                }
                // An HTTP/2 client can leave a reply unread while it keeps the socket busy, by granting it no window.
                let bounded = !http1 && response.extensions().get::<Endless>().is_none();
                let due = bounded.then(|| busy.send_by(service.deadline()));
                Ok::<_, Infallible>(response.map(|body| WatchedReply::new(body, busy, due)))
            }
        });
        let mut connection = pin!(self.protocols.serve_connection(TokioIo::new(activity.watch_socket(stream)), answer));
        tokio::select! {
            biased;
            _ = &mut connection => return,
            expiry = activity.expired() => if expiry == Expiry::Stalled { return },
            () = closing.cancelled() => {}
        }
        connection.as_mut().graceful_shutdown();
        activity.begin_closing();
        tokio::select! {
            _ = connection => {}
            _ = activity.expired() => {}
        }
    }
}
