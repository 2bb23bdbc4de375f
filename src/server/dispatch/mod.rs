//! Admission, workers, deadlines, cache and metrics, shared by every transport.

mod budget;
mod cache;
mod job;
mod key;
mod metrics;
mod pool;
mod receiving;
mod refusal;
mod session;
mod simulation;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use self::budget::Budget;
pub(crate) use self::budget::{Share, tie};
use self::cache::CodeCache;
pub(crate) use self::cache::Lease;
pub(crate) use self::job::Job;
pub(crate) use self::key::ApiKey;
use self::metrics::Metrics;
use self::pool::Pool;
pub(crate) use self::receiving::Receiving;
pub(crate) use self::refusal::Refusal;
pub(crate) use self::session::Session;
pub(crate) use self::simulation::Run;
use crate::Detector;
use crate::api::{Fault, Info, Limits, Problem};
use crate::kernel::Isa;

/// Bodies up to this size may use [`SMALL_BODY_ROOM`], so that a few large uploads do not shut them out.
pub(crate) const SMALL_BODY: usize = 64 << 10;
const SMALL_BODY_ROOM: usize = 16 << 20;

/// When a body that began at `start` counts as stalled, unless more than the bytes `received` have come by then.
pub(crate) fn stalled_at(start: Instant, received: usize, stall_timeout: Duration) -> Instant {
    /// Bytes a second. Without a floor, a client could hold its share of the bytes in flight by trickling.
    const SLOWEST: f64 = 4096.0;
    let on_pace = start + Duration::from_secs_f64(received as f64 / SLOWEST);
    on_pace.min(Instant::now()) + stall_timeout
}

pub(crate) struct Settings {
    pub workers: usize,
    /// Jobs that may wait for a worker.
    pub queue: usize,
    pub timeout: Duration,
    pub limits: Limits,
    /// Bytes of request bodies held at once, and again of replies.
    pub max_in_flight: usize,
    pub max_simulations: usize,
    pub cache_size: usize,
    pub api_key: Option<ApiKey>,
}

pub(crate) struct Service {
    settings: Settings,
    isa: Isa,
    pool: Arc<Pool>,
    cache: Arc<CodeCache>,
    requests: Budget,
    bodies: Budget,
    replies: Budget,
    simulations: Budget,
    streams: Budget,
    stream_bytes: Budget,
    draining: CancellationToken,
    aborted: CancellationToken,
    pub metrics: Metrics,
}

impl Service {
    pub fn start(settings: Settings) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            isa: Isa::active()?,
            pool: Pool::start(settings.workers, settings.queue)?,
            cache: CodeCache::new(settings.cache_size),
            requests: Budget::default(),
            bodies: Budget::default(),
            replies: Budget::default(),
            simulations: Budget::default(),
            streams: Budget::default(),
            stream_bytes: Budget::default(),
            draining: CancellationToken::new(),
            aborted: CancellationToken::new(),
            metrics: Metrics::new(),
            settings,
        }))
    }

    pub fn limits(&self) -> &Limits {
        &self.settings.limits
    }

    /// The deadline of a request that arrives now.
    pub fn deadline(&self) -> Instant {
        Instant::now() + self.settings.timeout
    }

    pub fn authorize(&self, presented: Option<&[u8]>) -> Result<(), Problem> {
        let cause = match (&self.settings.api_key, presented) {
            (None, _) => return Ok(()),
            (Some(key), Some(presented)) if key.admits(presented) => return Ok(()),
            (Some(_), Some(_)) => "the API key is wrong",
            (Some(_), None) => "this service needs an API key",
        };
        let detail = format!("{cause}; send the header Authorization: Bearer KEY");
        Err(Problem::new(Fault::Unauthorized, "unauthorized", detail))
    }

    /// Counts a refusal, and explains it.
    pub fn refuse(&self, refusal: Refusal) -> Problem {
        self.metrics.refusals.with_label_values(&[refusal.code()]).inc();
        refusal.problem()
    }

    /// Fails if a job would be refused now, which spares reading a large body in vain.
    pub fn check_queue_room(&self) -> Result<(), Problem> {
        if self.pool.has_room() { Ok(()) } else { Err(self.refuse(Refusal::Queue)) }
    }

    /// Accounts for a request body of at least `bytes`, for as long as the share is kept.
    pub fn hold_body(&self, bytes: usize) -> Result<Share, Problem> {
        let mut share = self.bodies.take(0);
        self.grow_body(&mut share, bytes).map(|()| share)
    }

    /// Accounts for a body that has turned out to have at least `bytes`.
    pub fn grow_body(&self, share: &mut Share, bytes: usize) -> Result<(), Problem> {
        self.limits().check_body(bytes)?;
        let limit = self.settings.max_in_flight.saturating_add(if bytes <= SMALL_BODY { SMALL_BODY_ROOM } else { 0 });
        if share.grow_to(bytes, limit) { Ok(()) } else { Err(self.refuse(Refusal::Bytes)) }
    }

    /// Accounts for a reply until the last of it is sent. Finished work is never refused, but new work is while
    /// too many replies wait for their readers.
    pub fn hold_reply(&self, reply: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        tie(self.replies.take(reply.as_ref().len()), reply)
    }

    fn check_reply_room(&self) -> Result<(), Problem> {
        if self.replies.held() <= self.settings.max_in_flight { Ok(()) } else { Err(self.refuse(Refusal::Bytes)) }
    }

    /// Tells load balancers to send no more. Whatever still comes is served.
    pub fn drain(&self) {
        self.draining.cancel();
    }

    pub fn is_draining(&self) -> bool {
        self.draining.is_cancelled()
    }

    /// Resolves once the service drains.
    pub async fn draining(&self) {
        self.draining.cancelled().await;
    }

    /// Ends all unfinished work with an error.
    pub fn abort(&self) {
        self.aborted.cancel();
    }

    pub fn info(&self) -> Info {
        Info {
            version: env!("CARGO_PKG_VERSION"),
            instruction_set: self.isa.name(),
            workers: self.settings.workers,
            queue: self.settings.queue,
            timeout: self.settings.timeout.as_secs_f64(),
            limits: self.settings.limits,
            detectors: Detector::ALL,
        }
    }

    /// The metrics in Prometheus's text format.
    pub fn render_metrics(&self) -> String {
        let metrics = &self.metrics;
        for (gauge, value) in [
            (&metrics.workers, self.settings.workers),
            (&metrics.busy_workers, self.pool.busy()),
            (&metrics.queue_capacity, self.settings.queue),
            (&metrics.queue_depth, self.pool.queued()),
            (&metrics.simulations, self.simulations.held()),
            (&metrics.streams, self.streams.held()),
            (&metrics.in_flight_bytes, self.bodies.held() + self.replies.held()),
            (&metrics.cache_bytes, self.cache.bytes()),
        ] {
            gauge.set(value.try_into().unwrap_or(i64::MAX));
        }
        metrics.render()
    }
}
