//! `DetectStream`. Samples are read only while a reply is wanted, so a slow reader holds the writer back.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, Stream};
use tokio::time::{Instant, timeout_at};
use tonic::{Status, Streaming};

use super::call::Call;
use super::proto::detect_stream_request::Part;
use super::proto::detect_stream_response::Event;
use super::proto::{DetectStreamRequest, DetectStreamResponse, StreamEnd};
use super::{Grpc, decode, encode};
use crate::api::Problem;
use crate::api::detection::Outputs;
use crate::api::signal::datatype;
use crate::server::dispatch::{Job, Session};
use crate::{Detection, Error};

/// At a shutdown, how long messages that are on their way are still taken.
const LAST_CALL: Duration = Duration::from_millis(250);

pub(super) fn replies(
    grpc: Grpc,
    call: Call,
    requests: Streaming<DetectStreamRequest>,
) -> impl Stream<Item = Result<DetectStreamResponse, Status>> {
    let inbox = Inbox { grpc, requests, cutoff: None, unread: Bytes::new(), last_length: 0, ending: None };
    let conversation = Conversation { inbox, call, open: None, frames: 0, outbox: VecDeque::new(), outcome: None };
    futures_util::stream::try_unfold(conversation, |mut conversation| async {
        let event = conversation.next_event().await?;
        Ok(event.map(|event| (DetectStreamResponse { event: Some(event) }, conversation)))
    })
}

/// One stream, from its configuration to its last reply.
struct Conversation {
    inbox: Inbox,
    call: Call,
    open: Option<(Session, Outputs)>,
    frames: u64,
    outbox: VecDeque<Event>,
    /// How the call ends, once the outbox is empty.
    outcome: Option<Result<(), Status>>,
}

impl Conversation {
    async fn next_event(&mut self) -> Result<Option<Event>, Status> {
        while self.outbox.is_empty() {
            if let Some(outcome) = self.outcome.take() {
                return outcome.map(|()| None);
            }
            self.call.clone().within(self.advance().map(Ok)).await??;
        }
        Ok(self.outbox.pop_front())
    }

    async fn advance(&mut self) -> Result<(), Status> {
        let Some((session, outputs)) = &mut self.open else { return self.configure().await };
        let first_frame = self.frames;
        let outputs = *outputs;
        let encode = move |detections: &[Detection]| encode::numbered(detections, first_frame, outputs);
        // A fault that followed good frames is not left to wait for more samples.
        session.check()?;
        let most = session.piece_bytes();
        let (replies, leftover) = match self.inbox.next_piece(most).await {
            Piece::Samples(bytes) => tokio::select! {
                biased;
                replies = session.push(bytes, encode) => (replies?, None),
                never = self.inbox.read_ahead(most) => match never {},
            },
            Piece::End(ending) => {
                let finished = session.finish(encode).await;
                let (replies, leftover) = finished.map_err(|problem| ending.clone().err().unwrap_or(problem.into()))?;
                self.outcome = Some(session.check().map_err(Status::from).and(ending));
                (replies, Some(leftover as u64))
            }
        };
        self.frames += replies.iter().map(|reply| u64::from(reply.frame_count)).sum::<u64>();
        self.outbox.extend(replies.into_iter().map(Event::Detection));
        if let Some(leftover_samples) = leftover {
            self.outbox.push_back(Event::End(StreamEnd { frames: self.frames, leftover_samples }));
        }
        Ok(())
    }

    async fn configure(&mut self) -> Result<(), Status> {
        let Some(Part::Config(config)) = self.inbox.next_part().await? else {
            let detail = "the stream does not begin with config; send it first, then samples";
            return Err(Problem::from(Error::missing("config", detail)).into());
        };
        let read = |job: &Job| {
            let codes = decode::cached_codes(job, config.codes)?;
            let (options, outputs) = decode::options(config.options)?.for_reply();
            Ok((job.session(codes, datatype(&config.dtype, "dtype")?, options)?, outputs))
        };
        let service = &self.inbox.grpc.service;
        self.open = Some(service.run(service.deadline(), read).await?);
        Ok(())
    }
}

enum Piece {
    Samples(Bytes),
    /// No more will come: the client has finished, or this went wrong.
    End(Result<(), Status>),
}

/// The client's messages, cut and joined into pieces of work.
struct Inbox {
    grpc: Grpc,
    requests: Streaming<DetectStreamRequest>,
    /// Set when a shutdown is noticed.
    cutoff: Option<Instant>,
    unread: Bytes,
    last_length: usize,
    /// Why no more samples will come.
    ending: Option<Result<(), Status>>,
}

impl Inbox {
    /// Up to `most` bytes, of as many messages as have arrived.
    async fn next_piece(&mut self, most: usize) -> Piece {
        while self.unread.is_empty() {
            if let Some(ending) = self.ending.take() {
                return Piece::End(ending);
            }
            self.receive().await;
        }
        // A message that is worth a job of its own is not copied.
        if self.unread.len() >= most / 4 {
            return Piece::Samples(self.unread.split_to(most.min(self.unread.len())));
        }
        let mut piece = BytesMut::new();
        loop {
            piece.extend_from_slice(&self.unread.split_to((most - piece.len()).min(self.unread.len())));
            if piece.len() == most || self.ending.is_some() || self.receive().now_or_never().is_none() {
                return Piece::Samples(piece.freeze());
            }
        }
    }

    /// Takes the next message while a worker is busy, unless the last one is too large to be kept beside it.
    async fn read_ahead(&mut self, most: usize) -> Infallible {
        if self.unread.is_empty() && self.ending.is_none() && self.last_length <= most {
            self.receive().await;
        }
        std::future::pending().await
    }

    async fn receive(&mut self) {
        match self.next_part().await {
            Ok(Some(Part::Samples(bytes))) => (self.last_length, self.unread) = (bytes.len(), bytes),
            Ok(Some(Part::Config(_))) => {
                let again = Error::value("config", "config was sent twice; to change it, open another stream");
                self.ending = Some(Err(Problem::from(again).into()));
            }
            ending => self.ending = Some(ending.map(drop)),
        }
    }

    async fn next_part(&mut self) -> Result<Option<Part>, Status> {
        let before_closing = self.grpc.closing.run_until_cancelled(self.requests.message()).await;
        let message = match before_closing {
            Some(message) => Some(message),
            None => match *self.cutoff.get_or_insert_with(|| Instant::now() + LAST_CALL) {
                cutoff if cutoff < Instant::now() => None,
                cutoff => timeout_at(cutoff, self.requests.message()).await.ok(),
            },
        };
        let message = message.ok_or_else(|| {
            let detail = "the service is shutting down; open another stream, and go on after the frames returned";
            Problem::shutting_down(detail)
        })?;
        Ok(message?.map(|message| message.part.unwrap_or(Part::Samples(Bytes::new()))))
    }
}
