//! The messages of a stream of samples, as pieces of work.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::FutureExt;
use tokio::time::{Instant, timeout_at};
use tonic::{Status, Streaming};

use super::Grpc;
use crate::Error;
use crate::api::Problem;
use crate::server::dispatch::Service;

/// At a shutdown, how long messages that are on their way are still taken.
const LAST_CALL: Duration = Duration::from_millis(250);

/// One message of a stream whose configuration is a `C`.
pub(super) enum Part<C> {
    Config(C),
    Samples(Bytes),
    Lost(u64),
}

pub(super) enum Piece {
    Samples(Bytes),
    /// The client says that this many samples are missing.
    Lost(u64),
    /// No more will come: the client has finished, or this went wrong.
    End(Result<(), Status>),
}

/// The client's messages, cut and joined into pieces of work.
pub(super) struct Inbox<M, C> {
    grpc: Grpc,
    requests: Streaming<M>,
    config: PhantomData<fn() -> C>,
    /// Set when a shutdown is noticed.
    cutoff: Option<Instant>,
    unread: Bytes,
    last_length: usize,
    /// A loss that follows the bytes that are unread.
    lost: Option<u64>,
    /// Why no more samples will come.
    ending: Option<Result<(), Status>>,
}

impl<M: Into<Part<C>>, C> Inbox<M, C> {
    pub fn new(grpc: Grpc, requests: Streaming<M>) -> Self {
        let unread = Bytes::new();
        Self { grpc, requests, config: PhantomData, cutoff: None, unread, last_length: 0, lost: None, ending: None }
    }

    pub fn service(&self) -> &Arc<Service> {
        &self.grpc.service
    }

    /// The first message.
    pub async fn config(&mut self) -> Result<C, Status> {
        let Some(Part::Config(config)) = self.next_part().await? else {
            let detail = "the stream does not begin with config; send it first, then samples";
            return Err(Problem::from(Error::missing("config", detail)).into());
        };
        Ok(config)
    }

    /// Up to `most` bytes, of as many messages as have arrived.
    pub async fn next_piece(&mut self, most: usize) -> Piece {
        while self.unread.is_empty() {
            if let Some(count) = self.lost.take() {
                return Piece::Lost(count);
            }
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
            if piece.len() == most || self.is_interrupted() || self.receive().now_or_never().is_none() {
                return Piece::Samples(piece.freeze());
            }
        }
    }

    /// Takes the next message while a worker is busy, unless the last one is too large to be kept beside it.
    pub async fn read_ahead(&mut self, most: usize) -> Infallible {
        if self.unread.is_empty() && !self.is_interrupted() && self.last_length <= most {
            self.receive().await;
        }
        std::future::pending().await
    }

    fn is_interrupted(&self) -> bool {
        self.lost.is_some() || self.ending.is_some()
    }

    async fn receive(&mut self) {
        match self.next_part().await {
            Ok(Some(Part::Samples(bytes))) => (self.last_length, self.unread) = (bytes.len(), bytes),
            Ok(Some(Part::Lost(count))) => self.lost = Some(count),
            Ok(Some(Part::Config(_))) => {
                let again = Error::value("config", "config was sent twice; to change it, open another stream");
                self.ending = Some(Err(Problem::from(again).into()));
            }
            ending => self.ending = Some(ending.map(drop)),
        }
    }

    async fn next_part(&mut self) -> Result<Option<Part<C>>, Status> {
        let before_closing = self.grpc.closing.run_until_cancelled(self.requests.message()).await;
        let message = match before_closing {
            Some(message) => Some(message),
            None => match *self.cutoff.get_or_insert_with(|| Instant::now() + LAST_CALL) {
                cutoff if cutoff < Instant::now() => None,
                cutoff => timeout_at(cutoff, self.requests.message()).await.ok(),
            },
        };
        let message = message.ok_or_else(|| {
            let detail = "the service is shutting down; open another stream, and go on after what was returned";
            Problem::shutting_down(detail)
        })?;
        Ok(message?.map(M::into))
    }
}
