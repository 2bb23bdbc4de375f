//! A stream of samples, detected a piece at a time. Between pieces it holds memory, but no worker.

use std::sync::Arc;

use bytes::Bytes;

use super::pool::Entry;
use super::{Job, Lease, Refusal, Service, Share};
use crate::api::Problem;
use crate::api::stream::piece_bytes;
use crate::control::Control;
use crate::{Datatype, Detection, Options, Result, Stream};

/// What a connection may buffer for one stream, in both directions, and the replies to one piece.
const BUFFERS: usize = 2 << 20;

pub(crate) struct Session {
    service: Arc<Service>,
    /// Away while a worker has it.
    stream: Option<Box<Stream>>,
    piece_bytes: usize,
    _codes: Lease,
    _shares: [Share; 2],
}

impl Service {
    /// Accounts for `bytes` that a stream keeps. Streams may idle for ever, so they have a budget apart from requests.
    pub fn hold_stream(&self, bytes: usize) -> Result<Share, Problem> {
        let mut share = self.stream_bytes.take(0);
        self.grow_stream(&mut share, bytes).map(|()| share)
    }

    /// Accounts for a stream that has turned out to keep at least `bytes`.
    pub fn grow_stream(&self, share: &mut Share, bytes: usize) -> Result<(), Problem> {
        // Whatever the limits of one request admit, one stream alone has room for.
        let limit = self.limits().max_memory.saturating_add(self.limits().max_body).saturating_add(BUFFERS);
        if share.grow_to(bytes.saturating_add(BUFFERS / 2), limit) {
            Ok(())
        } else {
            Err(self.refuse(Refusal::Streams))
        }
    }
}

impl Job {
    /// Opens a stream within the limits of memory and work.
    pub fn session(&self, codes: Lease, datatype: Datatype, options: Options) -> Result<Session, Problem> {
        let service = Arc::clone(&self.service);
        let tables = [&options.sent, &options.pilots, &options.priors].into_iter().flatten();
        let tables: usize = tables.map(|table| table.len() * size_of::<f32>()).sum();
        let frame_bytes = codes.chips() * datatype.sample_bytes();
        let stream = Stream::new(codes.clone(), datatype, options)?;
        let piece_bytes = piece_bytes(&stream, frame_bytes, self.limits())?;
        let kept = stream.cost(piece_bytes).bytes as usize + codes.bytes() + tables;
        let shares = [service.hold_stream(kept.min(self.limits().max_memory))?, service.streams.take(1)];
        Ok(Session { service, stream: Some(Box::new(stream)), piece_bytes, _codes: codes, _shares: shares })
    }
}

impl Session {
    /// The most that one push may be given.
    pub fn piece_bytes(&self) -> usize {
        self.piece_bytes
    }

    /// Fails if a fault followed the frames that the last push gave.
    pub fn check(&mut self) -> Result<(), Problem> {
        if let Some(stream) = &mut self.stream {
            stream.push(&[])?;
        }
        Ok(())
    }

    /// Detects the frames that `bytes` complete, and encodes them on the same worker.
    pub async fn push<T: Send + 'static>(
        &mut self,
        bytes: Bytes,
        encode: impl FnOnce(&[Detection]) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let push = move |stream: &mut Stream, control: &Control| Ok((stream.push_under(&bytes, control)?, 0));
        Ok(self.step(push, encode).await?.0)
    }

    /// Detects the frames still held. Also gives the number of samples of an incomplete last frame.
    pub async fn finish<T: Send + 'static>(
        &mut self,
        encode: impl FnOnce(&[Detection]) -> T + Send + 'static,
    ) -> Result<(T, usize), Problem> {
        self.step(Stream::finish_under, encode).await
    }

    async fn step<T: Send + 'static>(
        &mut self,
        detect: impl FnOnce(&mut Stream, &Control) -> Result<(Vec<Detection>, usize)> + Send + 'static,
        encode: impl FnOnce(&[Detection]) -> T + Send + 'static,
    ) -> Result<(T, usize), Problem> {
        let mut stream = self.stream.take().ok_or_else(crate::Error::cancelled)?;
        let work = move |job: &Job| {
            let (detections, leftover) = detect(&mut stream, &job.control)?;
            detections.iter().for_each(|detection| job.service.metrics.record_detection(detection));
            Ok((stream, (encode(&detections), leftover)))
        };
        let (stream, outcome) = self.service.enqueue(Entry::Admitted, self.service.deadline(), work).await?;
        self.stream = Some(stream);
        Ok(outcome)
    }
}
