//! The contract: requests and replies, and their validation into library types.
//!
//! Nothing here knows of a transport or a runtime, so the routes and the commands share it. The doc comments of the
//! request and reply types are the text of the OpenAPI description.

pub(crate) mod codes;
pub(crate) mod detect;
pub(crate) mod detection;
mod gains;
pub(crate) mod generated;
mod info;
pub(crate) mod json;
mod limits;
pub(crate) mod options;
mod problem;
pub(crate) mod receive;
mod schema;
pub(crate) mod signal;
pub(crate) mod stream;
pub(crate) mod study;

pub(crate) use info::Info;
pub(crate) use limits::Limits;
pub(crate) use problem::{Fault, Problem};
