//! What Prometheus scrapes. Every label takes its values from a fixed set.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry};

use crate::receiver::Transmission;
use crate::{Detection, Warning, WarningCode};

const SECONDS: &[f64] =
    &[1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 60.0, 600.0];
const ITERATIONS: &[f64] = &[1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0, 1000.0];

pub(crate) struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    latency: HistogramVec,
    frames: IntCounter,
    samples: IntCounter,
    transmissions: IntCounter,
    iterations: Histogram,
    warnings: IntCounterVec,
    pub(super) queue_wait: Histogram,
    pub(super) refusals: IntCounterVec,
    pub(super) cache_hits: IntCounter,
    pub(super) cache_misses: IntCounter,
    pub(super) cache_bytes: IntGauge,
    pub(super) queue_depth: IntGauge,
    pub(super) queue_capacity: IntGauge,
    pub(super) workers: IntGauge,
    pub(super) busy_workers: IntGauge,
    pub(super) simulations: IntGauge,
    pub(super) streams: IntGauge,
    pub(super) in_flight_bytes: IntGauge,
    pub connections: IntGauge,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let registry = Registry::new_custom(Some("despread".into()), None).expect("the prefix is valid");
        let counter = |name, help| register(&registry, IntCounter::new(name, help));
        let counters = |name, help, labels| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help| register(&registry, IntGauge::new(name, help));
        let buckets = |name, help, bounds: &[f64]| HistogramOpts::new(name, help).buckets(bounds.into());
        let histogram = |name, help, bounds| register(&registry, Histogram::with_opts(buckets(name, help, bounds)));
        let latency = buckets(
            "request_duration_seconds",
            "From a request's head to its reply's, or to a gRPC call's end.",
            SECONDS,
        );
        let metrics = Self {
            requests: counters("requests_total", "Requests answered or abandoned.", &["route", "status"][..]),
            latency: register(&registry, HistogramVec::new(latency, &["route"])),
            frames: counter("frames_total", "Frames detected."),
            samples: counter("samples_total", "Samples of raw captures received."),
            transmissions: counter("transmissions_total", "Transmissions found in raw captures, counted as they end."),
            iterations: histogram("iterations", "Iterations that a frame took.", ITERATIONS),
            warnings: counters("warnings_total", "Warnings given with detections.", &["code"]),
            queue_wait: histogram("queue_wait_seconds", "Time that a job waited for a worker.", SECONDS),
            refusals: counters("refusals_total", "Requests turned away for lack of room.", &["reason"]),
            cache_hits: counter("cache_hits_total", "Requests whose codes were cached."),
            cache_misses: counter("cache_misses_total", "Requests whose codes had to be built."),
            cache_bytes: gauge("cache_bytes", "Bytes of cached codes."),
            queue_depth: gauge("queue_depth", "Jobs waiting for a worker."),
            queue_capacity: gauge("queue_capacity", "Jobs that may wait for a worker."),
            workers: gauge("workers", "Worker threads."),
            busy_workers: gauge("busy_workers", "Worker threads at work."),
            simulations: gauge("simulations", "Simulations running."),
            streams: gauge("streams", "Open streams of samples."),
            in_flight_bytes: gauge("in_flight_bytes", "Bytes of request bodies and replies held."),
            connections: gauge("connections", "Open connections."),
            registry,
        };
        // A series that first appears at 1 shows no increase, so alerts would miss its first event.
        for code in WarningCode::ALL {
            metrics.warnings.with_label_values(&[code.name()]);
        }
        for refusal in super::Refusal::ALL {
            metrics.refusals.with_label_values(&[refusal.code()]);
        }
        metrics
    }

    /// Counts a request. `route` and `status` must come from fixed sets, never from the client.
    pub fn record_request(&self, route: &str, status: &str, took: Duration) {
        self.requests.with_label_values(&[route, status]).inc();
        self.latency.with_label_values(&[route]).observe(took.as_secs_f64());
    }

    pub(super) fn record_detection(&self, detection: &Detection) {
        self.frames.inc_by(detection.frames().len() as u64);
        if detection.detector().iterates() {
            let iterations = self.iterations.local();
            detection.iteration_counts().for_each(|count| iterations.observe(count as f64));
        }
        self.record_warnings(detection.warnings());
    }

    pub(super) fn record_reception(&self, samples: u64, pieces: &[Transmission], warnings: &[Warning]) {
        self.samples.inc_by(samples);
        self.transmissions.inc_by(pieces.iter().filter(|piece| piece.last).count() as u64);
        self.record_warnings(warnings);
    }

    fn record_warnings(&self, warnings: &[Warning]) {
        for warning in warnings {
            self.warnings.with_label_values(&[warning.code.name()]).inc();
        }
    }

    pub(super) fn render(&self) -> String {
        prometheus::TextEncoder.encode_to_string(&self.registry.gather()).expect("gathered families are not empty")
    }
}

fn register<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("the name and labels are valid");
    registry.register(Box::new(metric.clone())).expect("the name is not taken");
    metric
}
