//! The state that handlers share.

use std::sync::Arc;
use std::time::Duration;

use crate::server::dispatch::Service;

/// What every handler can reach.
#[derive(Clone)]
pub(crate) struct App {
    pub service: Arc<Service>,
    pub stall_timeout: Duration,
}
