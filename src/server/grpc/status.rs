//! Problems as gRPC statuses, and back.

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::Response;
use tonic::{Code, Status};

use crate::api::{Fault, Problem};

/// The trailer that holds a problem's code.
pub(crate) const CODE: &str = "despread-code";
const FIELD: &str = "despread-field";

/// Where two faults share a code, the code is read back as the first.
const CODES: [(Fault, Code); 11] = [
    (Fault::Invalid, Code::InvalidArgument),
    (Fault::Malformed, Code::InvalidArgument),
    (Fault::UnsupportedMedia, Code::InvalidArgument),
    (Fault::Unauthorized, Code::Unauthenticated),
    (Fault::NotFound, Code::NotFound),
    (Fault::WrongMethod, Code::Unimplemented),
    (Fault::TooLarge, Code::ResourceExhausted),
    (Fault::Internal, Code::Internal),
    (Fault::Unavailable, Code::Unavailable),
    (Fault::Deadline, Code::DeadlineExceeded),
    (Fault::Stalled, Code::DeadlineExceeded),
];

impl From<Problem> for Status {
    fn from(problem: Problem) -> Self {
        let code = CODES.iter().find(|(fault, _)| *fault == problem.fault).map_or(Code::Unknown, |&(_, code)| code);
        let mut status = Self::new(code, problem.detail);
        for (name, text) in [(CODE, Some(problem.code)), (FIELD, problem.field.as_deref())] {
            if let Some(value) = text.and_then(|text| text.parse().ok()) {
                status.metadata_mut().insert(name, value);
            }
        }
        status
    }
}

/// The reply to a call that is turned away before it begins.
pub(crate) fn refusal(problem: Problem) -> Response {
    Status::from(problem).into_http::<Body>()
}

/// Whether these are the headers of a gRPC request or reply, in protocol buffers. gRPC-Web and JSON are not.
pub(crate) fn is_call(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    let known = ["application/grpc", "application/grpc+proto"];
    media_type.is_some_and(|found| known.iter().any(|known| found.trim_end().eq_ignore_ascii_case(known)))
}

/// How a call ended, if these headers or trailers say.
pub(crate) fn fault(headers: &HeaderMap) -> Option<Result<(), Fault>> {
    let found = Code::from_bytes(headers.get(Status::GRPC_STATUS)?.as_bytes());
    Some(match CODES.iter().find(|&&(_, code)| code == found) {
        None if found == Code::Ok => Ok(()),
        // tonic itself reports bytes that are no message as an internal error, but they are the client's.
        Some((Fault::Internal, _)) if !headers.contains_key(CODE) => Err(Fault::Malformed),
        Some(&(fault, _)) => Err(fault),
        None => Err(Fault::Malformed),
    })
}
