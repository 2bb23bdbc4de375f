//! The HTTP transport: HTTP/1.1, and HTTP/2 without TLS, on one port.

mod activity;
mod body;
mod connection;
mod console;
mod docs;
mod exchange;
mod openapi;
mod problem;
mod routes;
mod server;

use std::time::Duration;

pub(crate) use server::Server;

/// A first request to try. It is the example in the README, at start-up and in the OpenAPI description.
pub(crate) const FIRST_REQUEST: &str = r#"{"codes": [[1, 1, 1, 1], [1, -1, 1, -1]], "signal": [0.1, 0.9, -0.1, 1.1]}"#;

/// How much a client's connection may hold, and for how long.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub max_connections: usize,
    /// For the whole head of a request.
    pub header_timeout: Duration,
    /// For the next bytes of a body, in either direction.
    pub stall_timeout: Duration,
    /// For the next request.
    pub keep_alive: Duration,
}
