//! Running one request's work on the pool.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::pool::{Entry, Loan, Ticket};
use super::{Lease, Refusal, Service};
use crate::api::{Fault, Limits, Problem};
use crate::control::Control;
use crate::frames::Request;
use crate::{Codes, Detection, Options, Result, Signal};

/// What work on the pool can use.
pub(crate) struct Job {
    pub(super) service: Arc<Service>,
    /// Cancelled when the caller leaves or the deadline passes.
    pub control: Control,
    /// How long the job waited for a worker.
    pub queued: Duration,
}

impl Service {
    /// Runs `work` on a worker. Dropping the future withdraws it from the queue, or cancels it if it has begun.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        deadline: Instant,
        work: impl FnOnce(&Job) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        // Its place is held until its result is picked up. If the network threads are what falls behind, the pool is
        // never full, and without this a crowd would queue among them, where probes wait too.
        let mut place = self.requests.take(0);
        if !place.grow_to(1, self.settings.queue.saturating_add(self.settings.workers)) {
            return Err(self.refuse(Refusal::Queue));
        }
        self.enqueue(Entry::New, deadline, |job| job.service.check_reply_room().and_then(|()| work(job))).await
    }

    pub(super) async fn enqueue<T: Send + 'static>(
        self: &Arc<Self>,
        entry: Entry,
        deadline: Instant,
        work: impl FnOnce(&Job) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let ticket = self.pool.ticket();
        let submitted = Instant::now();
        let control = self.control(ticket);
        let mut job = Job { service: Arc::clone(self), control: control.clone(), queued: Duration::ZERO };
        let (deliver, delivered) = oneshot::channel();
        let run = move || {
            job.queued = submitted.elapsed();
            job.service.metrics.queue_wait.observe(job.queued.as_secs_f64());
            // Nobody listens if the caller has left.
            let _ = deliver.send(work(&job));
        };
        self.pool.submit(entry, ticket, Box::new(run)).map_err(|_| self.refuse(Refusal::Queue))?;
        let mut claim = Claim { service: self, control, queued: Some(ticket) };
        // Waking a worker costs more than a small job, so other ready requests join the queue first and share it.
        tokio::task::yield_now().await;
        self.pool.wake();
        let outcome = self.within(deadline, delivered).await?;
        claim.queued = None;
        outcome.unwrap_or_else(|_| Err(panicked()))
    }

    /// Waits for `future`, but neither past `deadline` nor past the grace period of a shutdown.
    pub async fn within<T>(&self, deadline: Instant, future: impl Future<Output = T>) -> Result<T, Problem> {
        tokio::select! {
            biased;
            outcome = future => Ok(outcome),
            () = tokio::time::sleep_until(deadline) => Err(self.late()),
            () = self.aborted.cancelled() => {
                let detail = "the service is shutting down and the work outlasted --grace-period; send it again";
                Err(Problem::shutting_down(detail))
            }
        }
    }

    pub(super) fn late(&self) -> Problem {
        let seconds = self.settings.timeout.as_secs_f64();
        let detail = format!("the deadline passed (--timeout is {seconds} s); split the work into smaller requests");
        Problem::late(detail)
    }

    fn control(&self, ticket: Ticket) -> Control {
        if self.settings.workers == 1 {
            return Control::default();
        }
        Control::lending(Loan { pool: Arc::clone(&self.pool), ticket })
    }
}

pub(super) fn panicked() -> Problem {
    let detail = "the work failed through a bug in despread; please report it, with the log line of this request";
    Problem::new(Fault::Internal, "internal_error", detail)
}

/// A caller's interest in a job.
struct Claim<'a> {
    service: &'a Service,
    control: Control,
    /// Present while the job may still be in the queue.
    queued: Option<Ticket>,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.control.cancel();
        if let Some(ticket) = self.queued {
            self.service.pool.withdraw(ticket);
        }
    }
}

impl Job {
    pub fn limits(&self) -> &Limits {
        self.service.limits()
    }

    /// The codes that the bytes of `description` stand for, from the cache if they were seen before.
    pub fn codes(&self, description: &[u8], build: impl FnOnce() -> Result<Codes>) -> Result<Lease> {
        let lease = self.service.cache.lease(description, build)?;
        let metrics = &self.service.metrics;
        let lookups = if lease.hit { &metrics.cache_hits } else { &metrics.cache_misses };
        lookups.inc();
        Ok(lease)
    }

    /// Detects within the limits of memory and work, and counts the frames.
    pub fn detect(&self, codes: &Codes, signal: &Signal, options: &Options) -> Result<Detection> {
        let mut request = Request::new(codes, signal, options)?;
        request.max_trace = self.limits().max_trace();
        self.limits().check_detection(request.cost)?;
        let detection = request.detect(&self.control)?;
        self.service.metrics.record_detection(&detection);
        Ok(detection)
    }

    /// See [`Service::hold_reply`].
    pub fn hold_reply(&self, reply: Vec<u8>) -> Bytes {
        self.service.hold_reply(reply)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::dispatch::Settings;

    #[tokio::test]
    async fn a_panic_is_an_internal_error_and_the_worker_lives() {
        let service = Service::start(Settings {
            workers: 1,
            queue: 1,
            timeout: Duration::from_secs(30),
            limits: Limits::DEFAULT,
            max_in_flight: 1 << 20,
            max_simulations: 1,
            cache_size: 0,
            api_key: None,
        })
        .unwrap();
        let failed = service.run::<()>(service.deadline(), |_| panic!("on purpose")).await;
        assert_eq!(failed.unwrap_err().fault, Fault::Internal);
        assert_eq!(service.run(service.deadline(), |_| Ok(7)).await.unwrap(), 7);
    }
}
