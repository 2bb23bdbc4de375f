//! The HTTP transport.

pub(crate) mod app;
mod body;
mod console;
mod docs;
mod openapi;
pub(crate) mod problem;
mod reply;
pub(crate) mod router;
mod routes;

/// A first request to try. It is the example in the README, at start-up and in the OpenAPI description.
pub(crate) const FIRST_REQUEST: &str = r#"{"codes": [[1, 1, 1, 1], [1, -1, 1, -1]], "signal": [0.1, 0.9, -0.1, 1.1]}"#;
