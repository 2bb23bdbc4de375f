//! The receiver of raw captures: samples and candidate codes in; who is there, where, and their bits out.
//!
//! Each user has its own delay, chip clock, carrier, power and echoes, and may come and go. [`receive`] takes a whole
//! capture, and a [`Receiver`] takes samples as they arrive. `docs/receiver.md` describes the design.
//!
//! ```
//! use despread::receiver::{Options, receive};
//! use despread::simulate::capture::Scene;
//!
//! let codes = despread::Codes::random(16, 63, 1)?;
//! let mut scene = Scene::new(codes.clone());
//! scene.active = Some(12);
//! let capture = scene.transmit(7)?;
//!
//! let mut options = Options::default();
//! options.samples_per_chip = Some(scene.samples_per_chip);
//! options.pulse = scene.pulse;
//! let reception = receive(&codes, &capture.signal()?, &options)?;
//! assert_eq!(reception.transmissions.len(), 12);
//! # Ok::<(), despread::Error>(())
//! ```

// In the order in which a sample meets them.
#[cfg(feature = "command")]
mod raw;
mod stream;

mod batch;
mod run;

mod front_end;
mod spectrum;

mod air;
mod excision;
mod noise;
mod residual;

mod acquisition;
mod joint;
mod loss;
mod timing;
mod tracking;
mod turns;

mod advice;
mod reception;
mod summary;

// What they all share.
mod options;
mod plan;
mod response;
mod signalling;
mod spreading;

pub use options::{Options, Pulse};
pub use reception::{Path, Pieces, Polarity, Reception, Spectrum, Transmission, TransmissionDiagnostics};
pub(crate) use signalling::{GPS_CHIP_RATE_HZ, GPS_CHIPS_PER_SYMBOL};
#[cfg(feature = "formats")]
pub(crate) use stream::Demand;
pub use stream::Receiver;
#[cfg(feature = "command")]
pub(crate) use {raw::RawReceiver, reception::Joiner};

use crate::{Codes, Result, Signal};

/// Finds who is on the air in a capture, and detects them jointly. The signal's frames count as one run of samples.
///
/// # Errors
/// If an option is missing or out of range, the search would be too large, or the capture cannot hold a symbol.
pub fn receive(codes: &Codes, signal: &Signal, options: &Options) -> Result<Reception> {
    Receiver::new(codes, options)?.receive(signal)
}
