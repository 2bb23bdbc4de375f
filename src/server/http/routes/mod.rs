//! The handlers of the API. A handler's doc comment is its text in the OpenAPI description.

pub(super) mod detect;
pub(super) mod receive;
pub(super) mod status;
pub(super) mod study;
mod timing;
