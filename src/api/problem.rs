//! Every way in which a request can fail. Each transport maps the [`Fault`] to a status of its own.

use crate::{Error, ErrorKind};

/// The class of a [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Malformed,
    Unauthorized,
    NotFound,
    WrongMethod,
    Stalled,
    TooLarge,
    UnsupportedMedia,
    Invalid,
    Internal,
    /// Worth trying again, here or on another replica.
    Unavailable,
    Deadline,
}

/// A failed request.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub(crate) struct Problem {
    pub fault: Fault,
    /// A stable name for the cause.
    pub code: &'static str,
    pub field: Option<String>,
    pub detail: String,
}

impl Problem {
    pub fn new(fault: Fault, code: &'static str, detail: impl Into<String>) -> Self {
        Self { fault, code, field: None, detail: detail.into() }
    }

    pub fn incomplete(detail: impl Into<String>) -> Self {
        Self::new(Fault::Malformed, "incomplete_body", detail)
    }

    pub fn stalled(detail: impl Into<String>) -> Self {
        Self::new(Fault::Stalled, "body_stalled", detail)
    }

    pub fn late(detail: impl Into<String>) -> Self {
        Self::new(Fault::Deadline, "deadline_exceeded", detail)
    }

    pub fn shutting_down(detail: impl Into<String>) -> Self {
        Self::new(Fault::Unavailable, "shutting_down", detail)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let fault = match error.kind() {
            ErrorKind::Invalid => Fault::Invalid,
            ErrorKind::TooLarge => Fault::TooLarge,
            ErrorKind::Cancelled => Fault::Unavailable,
        };
        let field = error.field().filter(|field| !field.is_empty()).map(str::to_owned);
        Self { field, ..Self::new(fault, error.code(), error.to_string()) }
    }
}
