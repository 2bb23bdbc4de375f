//! Raw captures on the pool: whole, or as a stream that holds memory between pieces, but no worker.

use std::sync::Arc;

use super::pool::Entry;
use super::{Job, Service, Share};
use crate::api::Problem;
use crate::api::receive::ReceiveOptions;
use crate::receiver::{Pieces, RawReceiver, Reception};
use crate::{Codes, Datatype, Result, Signal};

/// A stream's worker takes this many samples at a time, at most: a few milliseconds of work as a rule.
const PIECE_SAMPLES: usize = 1 << 15;

pub(crate) struct Receiving {
    service: Arc<Service>,
    /// Away while a worker has it, and gone once the stream has ended.
    receiver: Option<Box<RawReceiver>>,
    piece_bytes: usize,
    _shares: [Share; 2],
}

impl Job {
    /// Receives within the limits of memory and work, and counts what was found.
    pub fn receive(&self, codes: &Codes, signal: &Signal, options: &ReceiveOptions) -> Result<Reception> {
        let samples = signal.frames() * signal.chips();
        let mut receiver = options.receiver(codes, samples, self.limits())?;
        receiver.steer_by(&self.control);
        let reception = receiver.receive(signal)?;
        self.service.metrics.record_reception(samples as u64, &reception.transmissions, &reception.warnings);
        Ok(reception)
    }

    /// Opens a stream within the limits of memory and work.
    pub fn receiving(&self, codes: &Codes, datatype: Datatype, options: &ReceiveOptions) -> Result<Receiving, Problem> {
        let service = Arc::clone(&self.service);
        let receiver = options.receiver(codes, 0, self.limits())?;
        let demand = receiver.demand((receiver.latency() as usize + PIECE_SAMPLES) as f64);
        self.limits().check_reception(demand, 0.0)?;
        let shares = [service.hold_stream(demand.bytes as usize)?, service.streams.take(1)];
        let receiver = Some(Box::new(RawReceiver::new(receiver, datatype, true)));
        Ok(Receiving { service, receiver, piece_bytes: PIECE_SAMPLES * datatype.sample_bytes(), _shares: shares })
    }
}

impl Receiving {
    /// The most that one push may be given.
    pub fn piece_bytes(&self) -> usize {
        self.piece_bytes
    }

    /// Fails if a sample has been refused. The samples before it have been taken.
    pub fn check(&self) -> Result<(), Problem> {
        Ok(self.receiver.as_ref().map_or(Ok(()), |receiver| receiver.check())?)
    }

    /// Runs one step of the stream on a worker.
    pub async fn step(
        &mut self,
        step: impl FnOnce(&mut RawReceiver) -> Result<Pieces> + Send + 'static,
    ) -> Result<Pieces, Problem> {
        let mut receiver = self.receiver.take().ok_or_else(crate::Error::cancelled)?;
        let work = move |job: &Job| {
            let before = receiver.samples();
            receiver.receiver.steer_by(&job.control);
            let pieces = step(&mut receiver)?;
            job.service.metrics.record_reception(receiver.samples() - before, &pieces.transmissions, &pieces.warnings);
            Ok((receiver, pieces))
        };
        let (receiver, pieces) = self.service.enqueue(Entry::Admitted, self.service.deadline(), work).await?;
        self.receiver = Some(receiver);
        Ok(pieces)
    }
}
