//! Raw captures: the request to receive one, its reply, and the request to generate one.

mod generate;
mod reply;
mod request;

pub(crate) use generate::{CaptureReply, CaptureRequest, Truth, settings_of, to_cf32};
pub(crate) use reply::{PieceReply, ReceiveReply};
pub(crate) use request::{ReceiveOptions, ReceiveOutput, ReceiveOutputs, ReceiveRequest, as_run, takes_file_rate};
