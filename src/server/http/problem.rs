//! Problems as RFC 9457 replies.

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::{Fault, Problem, json};

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// Why a request failed, as RFC 9457 has it.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub(super) struct ProblemReply<'a> {
    /// The HTTP status.
    status: u16,
    /// The name of that status.
    title: &'static str,
    /// The cause, the value found and the likely fix.
    detail: &'a str,
    /// A stable name for the cause, such as `shape_mismatch`.
    code: &'static str,
    /// The field at fault, where there is one, such as `signal` or `codes.users`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    field: Option<&'a str>,
}

impl<'a> From<&'a Problem> for ProblemReply<'a> {
    fn from(problem: &'a Problem) -> Self {
        let status = status(problem.fault);
        Self {
            status: status.as_u16(),
            title: status.canonical_reason().unwrap_or_default(),
            detail: &problem.detail,
            code: problem.code,
            field: problem.field.as_deref(),
        }
    }
}

/// Carries a problem's code from its reply to the log.
#[derive(Clone, Copy)]
pub(crate) struct Cause(pub &'static str);

pub(crate) fn status(fault: Fault) -> StatusCode {
    match fault {
        Fault::Malformed => StatusCode::BAD_REQUEST,
        Fault::Unauthorized => StatusCode::UNAUTHORIZED,
        Fault::NotFound => StatusCode::NOT_FOUND,
        Fault::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        Fault::Stalled => StatusCode::REQUEST_TIMEOUT,
        Fault::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Fault::UnsupportedMedia => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        Fault::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
        Fault::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        Fault::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        Fault::Deadline => StatusCode::GATEWAY_TIMEOUT,
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = json::to_vec(&ProblemReply::from(&self));
        let mut response = (status(self.fault), [(CONTENT_TYPE, MEDIA_TYPE)], body).into_response();
        let advice = match self.fault {
            Fault::Unauthorized => Some((WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            Fault::Unavailable => Some((RETRY_AFTER, HeaderValue::from_static("1"))),
            _ => None,
        };
        response.headers_mut().extend(advice);
        response.extensions_mut().insert(Cause(self.code));
        response
    }
}
