//! The limits of bytes and time on a call's messages.
//!
//! tonic has one fixed limit of size, and none of time. So the lengths are read here first, before it takes memory.

use std::sync::PoisonError;

use axum::body::{Body, BodyDataStream};
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::time::{Instant, timeout_at};
use tonic::Status;

use super::Grpc;
use super::call::{Call, Input};
use super::framing::Framing;
use crate::Error;
use crate::api::Problem;
use crate::server::dispatch::{SMALL_BODY, Service, stalled_at};

/// A body that ends with an error where `body` passes a limit.
pub(super) fn metered(body: Body, grpc: Grpc, input: Input, call: Call) -> Body {
    let body = body.into_data_stream();
    let start = Instant::now();
    let meter = Meter { grpc, input, call, body, start, received: 0, framing: Framing::default(), refusal: None };
    let admitted = futures_util::stream::try_unfold(meter, |mut meter| async move {
        let bytes = meter.call.clone().within(meter.next()).await?;
        Ok::<_, Status>(bytes.map(|bytes| (bytes, meter)))
    });
    Body::from_stream(admitted.fuse())
}

/// Passes a request's bytes on to the decoder, once the messages that they announce are within the limits.
struct Meter {
    grpc: Grpc,
    input: Input,
    call: Call,
    body: BodyDataStream,
    start: Instant,
    received: usize,
    framing: Framing,
    /// Of a message that came behind others, which are decoded first.
    refusal: Option<Problem>,
}

impl Meter {
    async fn next(&mut self) -> Result<Option<Bytes>, Problem> {
        if let Some(refusal) = self.refusal.take() {
            return Err(refusal);
        }
        let Grpc { service, stall_timeout, closing } = &self.grpc;
        let received = self.received;
        let may_idle = received > 0 && self.framing.is_between_messages();
        let next = match self.input {
            Input::Samples if may_idle => Ok(self.body.next().await),
            Input::Samples => timeout_at(Instant::now() + *stall_timeout, self.body.next()).await,
            Input::Questions => Ok(closing.run_until_cancelled(self.body.next()).await.flatten()),
            Input::Single | Input::Probe => {
                let next = timeout_at(stalled_at(self.start, received, *stall_timeout), self.body.next());
                service.within(self.call.time_limit, next).await?
            }
        };
        let bytes = match next {
            Ok(None) => return Ok(None),
            Ok(Some(Ok(bytes))) => bytes,
            Ok(Some(Err(_))) => {
                let detail = format!("the call broke off after {received} bytes");
                return Err(Problem::incomplete(detail));
            }
            Err(_) => {
                let detail = format!("the call stalled after {received} bytes (--stall-timeout); send whole messages");
                return Err(Problem::stalled(detail));
            }
        };
        self.received = received.saturating_add(bytes.len());
        let mut framing = std::mem::take(&mut self.framing);
        let (admitted, verdict) = framing.pass(&bytes, |length| admit(service, &self.call, self.input, length));
        self.framing = framing;
        self.refusal = verdict.err();
        Ok(Some(bytes.slice(..admitted)))
    }
}

/// Accounts for a message of `bytes`, if it is within the limits.
pub(super) fn admit(service: &Service, call: &Call, input: Input, bytes: usize) -> Result<(), Problem> {
    if bytes > SMALL_BODY && matches!(input, Input::Probe | Input::Questions) {
        let detail = format!("the message has {bytes} bytes; this method takes at most {SMALL_BODY}");
        return Err(Error::too_large("", detail).into());
    }
    let mut share = call.share.lock().unwrap_or_else(PoisonError::into_inner);
    match input {
        Input::Single | Input::Probe => service.grow_body(&mut share, bytes),
        Input::Questions | Input::Samples => {
            service.limits().check_body(bytes)?;
            service.grow_stream(&mut share, bytes)
        }
    }
}
