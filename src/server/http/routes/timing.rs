//! The `Server-Timing` header.

use std::fmt::Write;
use std::time::{Duration, Instant};

use axum::http::HeaderName;
use axum::response::Response;
use bytes::Bytes;

use crate::server::http::reply::{JSON, reply};

/// Times the stages of a request, one after another.
pub(super) struct Timing {
    header: String,
    stage_start: Instant,
}

impl Timing {
    pub fn after_queue(queued: Duration) -> Self {
        let mut timing = Self { header: String::with_capacity(96), stage_start: Instant::now() };
        timing.add("queue", queued);
        timing
    }

    pub fn end(&mut self, stage: &str) {
        let now = Instant::now();
        self.header.push_str(", ");
        self.add(stage, now - self.stage_start);
        self.stage_start = now;
    }

    /// Ends the last stage, which wrote `json`.
    pub fn reply(mut self, json: Bytes) -> Response {
        self.end("encode");
        let mut response = reply(JSON, json);
        let timing = self.header.try_into().expect("names and digits");
        response.headers_mut().insert(HeaderName::from_static("server-timing"), timing);
        response
    }

    fn add(&mut self, stage: &str, took: Duration) {
        let micros = took.as_nanos().div_ceil(1000) as u64;
        write!(self.header, "{stage};dur={}.{:03}", micros / 1000, micros % 1000).expect("a String takes any text");
    }
}
