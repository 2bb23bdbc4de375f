//! What surrounds every request: its id, its log line and its metrics.

use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::X_CONTENT_TYPE_OPTIONS;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use http_body_util::BodyExt;

use crate::server::dispatch::Service;
use crate::server::grpc;
use crate::server::http::problem::{self, Cause};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// Routes that machines call every few seconds. They are logged only at the debug level.
const PROBES: [&str; 4] = ["/healthz", "/readyz", "/metrics", "/grpc.health.v1.Health/Check"];

/// Counts and logs each request, and gives its reply the request's id.
pub(super) async fn observe(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let mut exchange = Exchange {
        service,
        id: request_id(request.headers()),
        method: request.method().clone(),
        route: request.extensions().get::<MatchedPath>().cloned(),
        start: Instant::now(),
        // nginx's status for a caller who left, which is what happened if no other replaces it.
        status: StatusCode::from_u16(499).expect("three digits"),
        cause: None,
    };
    let mut response = next.run(request).await;
    response.headers_mut().insert(REQUEST_ID, exchange.id.clone());
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if !grpc::is_call(response.headers()) {
        exchange.status = response.status();
        exchange.cause = response.extensions().get::<Cause>().map(|cause| HeaderValue::from_static(cause.0));
        return response;
    }
    // A gRPC call tells how it went in its headers if it fails at once, and otherwise in its trailers.
    exchange.note_call(response.headers());
    response.map(|body| {
        Body::new(body.map_frame(move |frame| {
            if let Some(trailers) = frame.trailers_ref() {
                exchange.note_call(trailers);
            }
            frame
        }))
    })
}

/// The client's id, if it can pass for nothing else in a log line, and otherwise a new one.
fn request_id(headers: &HeaderMap) -> HeaderValue {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:/+@".contains(byte);
    match headers.get(REQUEST_ID) {
        Some(id) if (1..=128).contains(&id.len()) && id.as_bytes().iter().all(plain) => id.clone(),
        _ => format!("{:016x}", rand::random::<u64>()).try_into().expect("hexadecimal digits"),
    }
}

/// Recorded when dropped, which also happens to a request that is abandoned.
struct Exchange {
    service: Arc<Service>,
    id: HeaderValue,
    method: Method,
    route: Option<MatchedPath>,
    start: Instant,
    status: StatusCode,
    cause: Option<HeaderValue>,
}

impl Exchange {
    /// Takes the HTTP status that a call's own stands for, so that one alert covers both transports.
    fn note_call(&mut self, headers: &HeaderMap) {
        if let Some(outcome) = grpc::fault(headers) {
            self.status = outcome.map_or_else(problem::status, |()| StatusCode::OK);
            self.cause = headers.get(grpc::CODE).cloned();
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let route = self.route.as_ref().map_or("unmatched", MatchedPath::as_str);
        let took = self.start.elapsed();
        self.service.metrics.record_request(route, self.status.as_str(), took);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    request_id = self.id.to_str().unwrap_or_default(),
                    method = self.method.as_str(),
                    route,
                    status = self.status.as_u16(),
                    code = self.cause.as_ref().and_then(|code| code.to_str().ok()),
                    micros = took.as_micros() as u64,
                    "request"
                )
            };
        }
        match self.status {
            StatusCode::INTERNAL_SERVER_ERROR => log!(error),
            _ if PROBES.contains(&route) => log!(debug),
            _ => log!(info),
        }
    }
}
