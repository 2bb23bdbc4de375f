//! What every call begins with: its deadline, and the limits of bytes and time on its messages.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::StreamExt;
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout_at};
use tonic::Status;

use super::{Grpc, is_call, refusal};
use crate::api::{Fault, Problem};
use crate::service::{SMALL_BODY, Service, Share, stalled_at};

/// A flag for compression, and a length.
const PREFIX: usize = 5;

/// What a method is sent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Input {
    Single,
    /// One small message, from anyone.
    Probe,
    /// Small messages, which may be cut off at any time.
    Questions,
    /// Messages without end.
    Samples,
}

/// Keep it for as long as the call's messages are in memory.
#[derive(Clone)]
pub(super) struct Call {
    /// The client's own.
    deadline: Option<Instant>,
    /// For the whole of a call that has an end.
    pub time_limit: Instant,
    /// As large as the largest message so far, since the decoder keeps its buffer.
    share: Arc<Mutex<Share>>,
}

impl Call {
    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        request.extensions().get::<Self>().expect("every method is routed through begin").clone()
    }

    /// Waits for `future`, but not past the client's deadline.
    pub async fn within<T>(&self, future: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
        let Some(deadline) = self.deadline else { return future.await };
        // Checked first, since a future that is always ready would never let the timer speak.
        let outcome = if Instant::now() < deadline { timeout_at(deadline, future).await.ok() } else { None };
        outcome.unwrap_or_else(|| Err(Problem::late("the call's own deadline passed; allow it longer")))
    }
}

pub(super) async fn begin(State((grpc, input)): State<(Grpc, Input)>, request: Request, next: Next) -> Response {
    if !is_call(request.headers()) {
        let detail = "this is a gRPC method; call it with a gRPC client, or use the routes listed at /docs";
        return Problem::new(Fault::Malformed, "not_grpc", detail).into_response();
    }
    let (service, start) = (Arc::clone(&grpc.service), Instant::now());
    let share = match input {
        Input::Single | Input::Probe => service.hold_body(0),
        Input::Questions | Input::Samples => service.hold_stream(0),
    };
    let share = match share {
        Ok(share) => Arc::new(Mutex::new(share)),
        Err(problem) => return refusal(problem),
    };
    let (mut parts, body) = request.into_parts();
    let allowed = parts.headers.get("grpc-timeout").and_then(|value| timeout(value.to_str().ok()?));
    let call = Call { deadline: allowed.map(|time| start + time), time_limit: service.deadline(), share };
    parts.extensions.insert(call.clone());

    let meter = Meter {
        grpc,
        input,
        call,
        body: body.into_data_stream(),
        start,
        received: 0,
        framing: Framing::default(),
        refusal: None,
    };
    let metered = futures_util::stream::try_unfold(meter, |mut meter| async move {
        let bytes = meter.call.clone().within(meter.next()).await?;
        Ok::<_, Status>(bytes.map(|bytes| (bytes, meter)))
    });
    let response = next.run(Request::from_parts(parts, Body::from_stream(metered.fuse()))).await;
    // A stream's replies count against the budget of streams.
    if input == Input::Single { hold_until_sent(service, response) } else { response }
}

/// Accounts for the bytes of a reply, which may wait long for a slow reader.
fn hold_until_sent(service: Arc<Service>, response: Response) -> Response {
    let hold = move |frame: Frame<Bytes>| frame.map_data(|bytes| service.hold_reply(bytes));
    response.map(|body| Body::new(body.map_frame(hold)))
}

/// The value of `grpc-timeout`: up to eight digits, and a unit.
fn timeout(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1).filter(|&digits| digits <= 8)?)?;
    let nanoseconds = match unit {
        "H" => 3_600_000_000_000,
        "M" => 60_000_000_000,
        "S" => 1_000_000_000,
        "m" => 1_000_000,
        "u" => 1000,
        "n" => 1,
        _ => return None,
    };
    Some(Duration::from_nanos(digits.parse::<u64>().ok()?.saturating_mul(nanoseconds)))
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
        self.refusal.take().map_or(Ok(()), Err)?;
        let (Grpc { service, stall_timeout, closing }, received) = (&self.grpc, self.received);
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
        let (admitted, verdict) = framing.pass(&bytes, |length| self.admit(service, length));
        (self.framing, self.refusal) = (framing, verdict.err());
        Ok(Some(bytes.slice(..admitted)))
    }

    fn admit(&self, service: &Service, bytes: usize) -> Result<(), Problem> {
        if bytes > SMALL_BODY && matches!(self.input, Input::Probe | Input::Questions) {
            let detail = format!("the message has {bytes} bytes; this method takes at most {SMALL_BODY}");
            return Err(crate::Error::too_large("", detail).into());
        }
        let mut share = self.call.share.lock().unwrap_or_else(PoisonError::into_inner);
        match self.input {
            Input::Single | Input::Probe => service.grow_body(&mut share, bytes),
            Input::Questions | Input::Samples => {
                service.limits().check_body(bytes)?;
                service.grow_stream(&mut share, bytes)
            }
        }
    }
}

/// Follows the lengths of messages through bytes that are cut anywhere.
#[derive(Default)]
struct Framing {
    prefix: Vec<u8>,
    left: usize,
}

impl Framing {
    fn is_between_messages(&self) -> bool {
        self.prefix.is_empty() && self.left == 0
    }

    /// Puts each length that is announced to `admit`. Gives how many bytes precede the first that it refuses.
    fn pass<E>(&mut self, all: &[u8], mut admit: impl FnMut(usize) -> Result<(), E>) -> (usize, Result<(), E>) {
        let mut bytes = all;
        while !bytes.is_empty() {
            let (content, rest) = bytes.split_at(self.left.min(bytes.len()));
            let (prefix, rest) = rest.split_at((PREFIX - self.prefix.len()).min(rest.len()));
            self.left -= content.len();
            self.prefix.extend_from_slice(prefix);
            if let [_, a, b, c, d] = self.prefix[..] {
                self.left = u32::from_be_bytes([a, b, c, d]) as usize;
                self.prefix.clear();
                if let Err(refusal) = admit(self.left) {
                    return (all.len() - rest.len() - prefix.len(), Err(refusal));
                }
            }
            bytes = rest;
        }
        (all.len(), Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_followed_however_the_bytes_are_cut() {
        let message = |length: u8| [vec![0, 0, 0, 0, length], vec![0xff; length.into()]].concat();
        let bytes = [3, 0, 40, 1].map(message).concat();
        for size in 1..=bytes.len() {
            let (mut framing, mut lengths) = (Framing::default(), Vec::new());
            for chunk in bytes.chunks(size) {
                let note = |length| {
                    lengths.push(length);
                    Ok::<_, ()>(())
                };
                assert_eq!(framing.pass(chunk, note), (chunk.len(), Ok(())));
            }
            assert!(lengths == [3, 0, 40, 1] && framing.is_between_messages());
        }
    }

    #[test]
    fn timeouts_are_read_in_every_unit() {
        let seconds = ["2H", "3M", "99999999S", "250m", "500000u", "0n"].map(|it| timeout(it).unwrap().as_secs_f64());
        assert_eq!(seconds, [7200.0, 180.0, 99_999_999.0, 0.25, 0.5, 0.0]);
        assert!(["", "S", "5", "-1S", "123456789S", "1é"].iter().all(|text| timeout(text).is_none()));
    }
}
