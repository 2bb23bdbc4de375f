//! Raw captures whose truth is known: a transmitter for trying the receiver without a radio, and for scoring it.
//!
//! The transmitter is written from the model in `docs/receiver.md`. It works in time, at the capture's own rate, and
//! shares no waveform code with the receiver.

mod pulse;
mod scene;
mod score;
#[cfg(feature = "command")]
mod sweep;
mod transmitter;

pub use scene::Scene;
pub use score::Score;
#[cfg(feature = "command")]
pub(crate) use sweep::CapturePoint;
pub use transmitter::{Burst, Capture};
