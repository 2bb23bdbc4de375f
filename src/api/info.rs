//! What a service says about itself.

use serde::Serialize;
use utoipa::ToSchema;

use super::Limits;
use crate::Detector;

/// What this service is and what it allows.
#[derive(Serialize, ToSchema)]
pub(crate) struct Info {
    /// The release of despread.
    pub version: &'static str,
    /// The kernels in use: `scalar`, `avx2`, `avx512` or `neon`.
    pub instruction_set: &'static str,
    /// Threads that detect and simulate.
    pub workers: usize,
    /// Requests that may wait for a worker.
    pub queue: usize,
    /// Seconds from a request's arrival to its deadline.
    pub timeout: f64,
    pub limits: Limits,
    /// Every detector that a request can name.
    pub detectors: &'static [Detector],
}
