//! `DetectStream`. Samples are read only while a reply is wanted, so a slow reader holds the writer back.

use std::collections::VecDeque;

use bytes::Bytes;
use futures_util::{FutureExt, Stream};
use tonic::{Status, Streaming};

use super::call::Call;
use super::inbox::{Inbox, Part, Piece};
use super::proto::detect_stream_response::Event;
use super::proto::{DetectStreamRequest, DetectStreamResponse, StreamConfig, StreamEnd, detect_stream_request};
use super::{Grpc, decode, encode};
use crate::Detection;
use crate::api::detection::Outputs;
use crate::api::signal::datatype;
use crate::server::dispatch::{Job, Session};

pub(super) fn replies(
    grpc: Grpc,
    call: Call,
    requests: Streaming<DetectStreamRequest>,
) -> impl Stream<Item = Result<DetectStreamResponse, Status>> {
    let inbox = Inbox::new(grpc, requests);
    let conversation = Conversation { inbox, call, open: None, frames: 0, outbox: VecDeque::new(), outcome: None };
    futures_util::stream::try_unfold(conversation, |mut conversation| async {
        let event = conversation.next_event().await?;
        Ok(event.map(|event| (DetectStreamResponse { event: Some(event) }, conversation)))
    })
}

/// One stream, from its configuration to its last reply.
struct Conversation {
    inbox: Inbox<DetectStreamRequest, Box<StreamConfig>>,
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
            Piece::Lost(_) => return Ok(()),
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
        let config = self.inbox.config().await?;
        let read = |job: &Job| {
            let codes = decode::cached_codes(job, config.codes)?;
            let (options, outputs) = decode::options(config.options)?.for_reply();
            Ok((job.session(codes, datatype(&config.dtype, "dtype")?, options)?, outputs))
        };
        let service = self.inbox.service();
        self.open = Some(service.run(service.deadline(), read).await?);
        Ok(())
    }
}

impl From<DetectStreamRequest> for Part<Box<StreamConfig>> {
    fn from(message: DetectStreamRequest) -> Self {
        match message.part {
            Some(detect_stream_request::Part::Config(config)) => Self::Config(config),
            Some(detect_stream_request::Part::Samples(bytes)) => Self::Samples(bytes),
            None => Self::Samples(Bytes::new()),
        }
    }
}
