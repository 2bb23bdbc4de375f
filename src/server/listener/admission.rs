//! Who may ask for work: a client with the API key, on a connection within the limit.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::server::dispatch::{Refusal, Service};
use crate::server::grpc;

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// Marks a request on a connection past the limit.
#[derive(Clone, Copy)]
pub(super) struct Surplus;

/// Lets a request through to work if it has the API key and a place among the connections.
pub(super) async fn admit(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let problem = match service.authorize(presented_key(request.headers())) {
        Ok(()) if request.extensions().get::<Surplus>().is_none() => return next.run(request).await,
        Ok(()) => service.refuse(Refusal::Connections),
        Err(problem) => problem,
    };
    if grpc::is_call(request.headers()) { grpc::refusal(problem) } else { problem.into_response() }
}

fn presented_key(headers: &HeaderMap) -> Option<&[u8]> {
    let bearer = headers.get(AUTHORIZATION).and_then(|value| {
        let (scheme, key) = value.as_bytes().split_at_checked("Bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"Bearer ").then_some(key.trim_ascii())
    });
    bearer.or_else(|| headers.get(API_KEY).map(HeaderValue::as_bytes))
}
