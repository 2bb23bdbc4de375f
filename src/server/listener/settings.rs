//! The limits on connections.

use std::time::Duration;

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
