//! Serving one connection.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::header::CONNECTION;
use axum::http::{HeaderValue, Method, Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::activity::{Activity, Busy, Expiry};
use super::admission::Surplus;
use super::bodies::{WatchedBody, WatchedReply};
use super::pacing::{self, Pacer};
use super::protocols::{self, Protocols};
use super::router::router;
use super::settings::Settings;
use super::socket::WatchedSocket;
use crate::server::dispatch::Service;
use crate::server::grpc::Endless;

/// At a shutdown, how long an HTTP/1.1 connection stays open for a request that may be on its way. Closing it under
/// one would reset it, and the client could not tell whether the request was served.
const LAST_CALL: Duration = Duration::from_millis(500);

/// What all connections share.
pub(super) struct Host {
    service: Arc<Service>,
    settings: Settings,
    router: Router,
    protocols: Protocols,
    surplus_protocols: Protocols,
    pacer: Pacer,
    /// Cancelled when connections are to finish their requests and close.
    pub closing: CancellationToken,
}

impl Host {
    pub fn new(service: Arc<Service>, settings: Settings) -> Self {
        let closing = CancellationToken::new();
        Self {
            router: router(&service, settings, closing.clone()),
            protocols: protocols::full(settings),
            surplus_protocols: protocols::frugal(settings),
            pacer: Pacer::default(),
            service,
            settings,
            closing,
        }
    }

    /// Serves a connection to its end. One that is `surplus`, past the limit, gets a probe's answer or a refusal.
    pub async fn serve(self: &Arc<Self>, stream: TcpStream, surplus: bool) {
        // Fails only if the peer is gone already, which the first read will tell.
        let _ = stream.set_nodelay(true);
        self.service.metrics.connections.inc();
        self.converse(stream, surplus).await;
        self.service.metrics.connections.dec();
    }

    async fn converse(self: &Arc<Self>, stream: TcpStream, surplus: bool) {
        let activity = Activity::new(self.settings);
        // A token of its own, since every poll locks the one that it waits for.
        let closing = self.closing.child_token();
        let answer = service_fn(|request: Request<Incoming>| {
            // HTTP/2 has no `Connection: close`, and its client would go on being refused once there is room.
            if surplus && request.version() >= Version::HTTP_2 {
                closing.cancel();
            }
            let busy = activity.begin_request();
            Arc::clone(self).answer(request.map(|body| WatchedBody::new(body, activity.clone())), busy, surplus)
        });
        let protocols = if surplus { &self.surplus_protocols } else { &self.protocols };
        let socket = TokioIo::new(WatchedSocket::new(stream, activity.clone()));
        let mut connection = pin!(protocols.serve_connection(socket, answer));
        let last_call = async {
            closing.cancelled().await;
            if !activity.is_http2() {
                tokio::time::sleep(LAST_CALL).await;
            }
        };
        tokio::select! {
            biased;
            _ = &mut connection => return,
            expiry = activity.expired() => if expiry == Expiry::Stalled { return },
            () = last_call => {}
        }
        connection.as_mut().graceful_shutdown();
        activity.begin_closing();
        tokio::select! {
            _ = connection => {}
            _ = activity.expired() => {}
        }
    }

    async fn answer(
        self: Arc<Self>,
        mut request: Request<WatchedBody>,
        busy: Busy,
        surplus: bool,
    ) -> Result<Response<WatchedReply>, Infallible> {
        let http1 = request.version() < Version::HTTP_2;
        let paced = http1 && request.method() == Method::POST;
        if surplus {
            request.extensions_mut().insert(Surplus);
        }
        if paced && (surplus || busy.follows_refusal()) {
            // A client that is turned away comes back on a new connection, so it cannot be told from a newcomer.
            let least = if surplus { Duration::ZERO } else { pacing::AFTER_REFUSAL };
            self.pacer.pause(least).await;
        }
        let mut response = self.router.clone().oneshot(request).await?;
        if paced && response.status() == StatusCode::SERVICE_UNAVAILABLE {
            busy.note_refusal();
        }
        // Said aloud, so that the client sends no further request into a connection about to close.
        if http1 && (surplus || busy.body_unread() || self.service.is_draining()) {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        // An HTTP/2 client can leave a reply unread while it keeps the socket busy, by granting it no window.
        let bounded = !http1 && response.extensions().get::<Endless>().is_none();
        let due = bounded.then(|| busy.send_by(self.service.deadline()));
        Ok(response.map(|body| WatchedReply::new(body, busy, due)))
    }
}
