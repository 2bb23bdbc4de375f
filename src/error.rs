//! Why a request was refused.

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A wrong shape or value.
    Invalid,
    /// Past a stated limit of size or work.
    TooLarge,
    /// The caller cancelled the work.
    Cancelled,
}

/// A refusal. Its message names the cause, the value found and the likely fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    kind: ErrorKind,
    code: &'static str,
    field: Option<String>,
    detail: String,
}

impl Error {
    /// The broad class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// A stable name for the cause, such as `shape_mismatch`.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// The input at fault, where there is one.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    pub(crate) fn invalid(code: &'static str, field: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, code, field: Some(field.into()), detail: detail.into() }
    }

    /// The same, laid at another field.
    pub(crate) fn in_field(self, field: &str) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    pub(crate) fn value(field: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::invalid("invalid_value", field, detail)
    }

    pub(crate) fn shape(field: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::invalid("shape_mismatch", field, detail)
    }

    pub(crate) fn missing(field: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::invalid("missing_field", field, detail)
    }

    pub(crate) fn too_large(field: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { kind: ErrorKind::TooLarge, ..Self::invalid("too_large", field, detail) }
    }

    pub(crate) fn cancelled() -> Self {
        Self { kind: ErrorKind::Cancelled, code: "cancelled", field: None, detail: "the work was cancelled".into() }
    }
}
