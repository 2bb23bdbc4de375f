//! Following a request's body until it is read, and a reply's until the last of it has left.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;

use super::activity::{Activity, Busy, Due};
use crate::server::dispatch::tie;

/// A request's body, which notes when it has been read to its end.
pub(super) struct WatchedBody {
    body: Incoming,
    activity: Activity,
}

impl WatchedBody {
    pub fn new(body: Incoming, activity: Activity) -> Self {
        activity.note_body_unread(!body.is_end_stream());
        Self { body, activity }
    }
}

impl http_body::Body for WatchedBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.activity.note_body_unread(false);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

pub(super) struct WatchedReply {
    body: Body,
    /// A request is in progress while its reply is being made. One that is complete only waits for the client.
    _making: Option<Busy>,
    /// Shared with each piece of the body, since hyper takes a piece long before the client does.
    due: Option<Arc<Due>>,
}

impl WatchedReply {
    pub fn new(body: Body, request: Busy, due: Option<Due>) -> Self {
        Self { _making: body.size_hint().exact().is_none().then_some(request), due: due.map(Arc::new), body }
    }
}

impl http_body::Body for WatchedReply {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        let Some(due) = &self.due else { return polled };
        polled.map_ok(|frame| frame.map_data(|bytes| tie(Arc::clone(due), bytes)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
