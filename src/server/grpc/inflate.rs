//! Messages that are compressed with gzip, unpacked before the decoder sees them.
//!
//! tonic can unpack them too, but neither within the budget of bytes in flight nor a little at a time.

use std::io::Write;

use axum::body::{Body, BodyDataStream};
use bytes::{Buf, Bytes, BytesMut};
use flate2::write::MultiGzDecoder;
use futures_util::StreamExt;
use tonic::Status;

use crate::api::{Fault, Problem};

/// A flag for compression, and a length.
const PREFIX: usize = 5;
/// Unpacked between two looks at the limits. It may swell a thousandfold.
const STEP: usize = 1 << 10;

/// The same messages, none of them compressed. `admit` is told the length of each as it grows.
pub(super) fn inflated(body: Body, admit: impl Fn(usize) -> Result<(), Problem> + Send + Sync + 'static) -> Body {
    let state = (Messages { body: body.into_data_stream(), buffer: BytesMut::new() }, admit);
    let messages = futures_util::stream::try_unfold(state, |(mut messages, admit)| async move {
        let Some(message) = messages.next().await? else { return Ok::<_, Status>(None) };
        let is_packed = message.len() >= PREFIX && message[0] == 1;
        let message = if is_packed { unpack(&message[PREFIX..], &admit).await? } else { message };
        Ok(Some((message, (messages, admit))))
    });
    Body::from_stream(messages.fuse())
}

struct Messages {
    body: BodyDataStream,
    buffer: BytesMut,
}

impl Messages {
    /// A whole message with its prefix, or else what there is of the last.
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        loop {
            let length = self.buffer.get(1..PREFIX).map(|mut length| PREFIX + length.get_u32() as usize);
            if let Some(length) = length.filter(|&length| length <= self.buffer.len()) {
                return Ok(Some(self.buffer.split_to(length).freeze()));
            }
            match self.body.next().await {
                Some(bytes) => self.buffer.extend_from_slice(&bytes.map_err(|error| Status::from_error(error.into()))?),
                None => return Ok(Some(self.buffer.split().freeze()).filter(|rest| !rest.is_empty())),
            }
        }
    }
}

async fn unpack(packed: &[u8], admit: impl Fn(usize) -> Result<(), Problem>) -> Result<Bytes, Problem> {
    let damaged = |error| Problem::new(Fault::Malformed, "invalid_gzip", format!("a message is not gzip: {error}"));
    let mut decoder = MultiGzDecoder::new(vec![0; PREFIX]);
    for step in packed.chunks(STEP) {
        decoder.write_all(step).map_err(damaged)?;
        admit(decoder.get_ref().len() - PREFIX)?;
        tokio::task::consume_budget().await;
    }
    let mut message = decoder.finish().map_err(damaged)?;
    let length = message.len() - PREFIX;
    admit(length)?;
    let too_long = |_| Problem::from(crate::Error::too_large("", "a message unpacks to more than gRPC's 4 GiB"));
    message[1..PREFIX].copy_from_slice(&u32::try_from(length).map_err(too_long)?.to_be_bytes());
    Ok(message.into())
}
