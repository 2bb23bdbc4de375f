//! What every call passes through before its method: the check of its content type, its deadlines and its meter.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::HeaderValue;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::time::Instant;

use super::Grpc;
use super::call::{Call, Endless, Input};
use super::inflate::inflated;
use super::meter::{admit, metered};
use super::status::{is_call, refusal};
use crate::api::{Fault, Problem};
use crate::server::dispatch::Service;

const ENCODING: &str = "grpc-encoding";
const GZIP: &str = "gzip";

pub(super) async fn begin(State((grpc, input)): State<(Grpc, Input)>, request: Request, next: Next) -> Response {
    if !is_call(request.headers()) {
        let detail = "this is a gRPC method; call it with a gRPC client (Content-Type: application/grpc), \
                      or use the routes listed at /docs";
        return Problem::new(Fault::UnsupportedMedia, "not_grpc", detail).into_response();
    }
    let service = Arc::clone(&grpc.service);
    let start = Instant::now();
    let share = match input {
        Input::Single | Input::Probe => service.hold_body(0),
        Input::Questions | Input::Samples => service.hold_stream(0),
    };
    let share = match share {
        Ok(share) => Arc::new(Mutex::new(share)),
        Err(problem) => return refusal(problem),
    };
    let (mut parts, body) = request.into_parts();
    let allowed = parts.headers.get("grpc-timeout").and_then(|value| timeout(value.to_str().ok()?));
    let call = Call { deadline: allowed.map(|time| start + time), time_limit: service.deadline(), share };
    parts.extensions.insert(call.clone());
    let mut body = metered(body, grpc, input, call.clone());
    if parts.headers.get(ENCODING).is_some_and(|encoding| encoding == GZIP) {
        parts.headers.remove(ENCODING);
        let service = Arc::clone(&service);
        body = inflated(body, move |bytes| admit(&service, &call, input, bytes));
    }
    let mut response = next.run(Request::from_parts(parts, body)).await;
    response.headers_mut().insert("grpc-accept-encoding", HeaderValue::from_static(GZIP));
    // A stream's replies count against the budget of streams.
    if input == Input::Single {
        hold_until_sent(service, response)
    } else {
        (Extension(Endless), response).into_response()
    }
}

/// Accounts for the bytes of a reply, which may wait long for a slow reader.
fn hold_until_sent(service: Arc<Service>, response: Response) -> Response {
    let hold = move |frame: Frame<Bytes>| frame.map_data(|bytes| service.hold_reply(bytes));
    response.map(|body| Body::new(body.map_frame(hold)))
}

/// The value of `grpc-timeout`: up to eight digits, and a unit. tonic reads it only in a server of its own.
fn timeout(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1).filter(|&digits| digits <= 8)?)?;
    let nanoseconds = match unit {
        "H" => 3_600_000_000_000,
        "M" => 60_000_000_000,
        "S" => 1_000_000_000,
        "m" => 1_000_000,
        "u" => 1000,
        "n" => 1,
        _ => return None,
    };
    Some(Duration::from_nanos(digits.parse::<u64>().ok()?.saturating_mul(nanoseconds)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timeouts_are_read_in_every_unit() {
        let seconds = ["2H", "3M", "99999999S", "250m", "500000u", "0n"].map(|it| timeout(it).unwrap().as_secs_f64());
        assert_eq!(seconds, [7200.0, 180.0, 99_999_999.0, 0.25, 0.5, 0.0]);
        assert!(["", "S", "5", "-1S", "123456789S", "1é"].iter().all(|text| timeout(text).is_none()));
    }
}
