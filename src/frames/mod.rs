//! Aligned frames: everything between a signal as it arrives and a detector that knows its channel.
//!
//! A [`request`] is checked, then [`calibrate`] finds the offset, scale and gains and runs the detector in a [`pass`],
//! and [`fit`] tests whether the bits explain the samples. A [`stream`] does the same as samples arrive.

mod advice;
mod binary;
mod blind;
mod calibrate;
mod calibration;
mod conditioner;
mod cost;
mod detection;
mod evidence;
mod fit;
mod input;
mod least_squares;
mod noiseless;
mod offset;
mod options;
mod pass;
mod request;
mod scale;
mod scrambling;
mod silent;
mod slices;
mod soft;
mod stream;

pub use detection::{Detection, Frame, UserChannel};
#[cfg(feature = "formats")]
pub(crate) use options::MAX_ITERATIONS;
pub use options::{Gains, Options};
pub(crate) use request::Request;
pub use request::detect;
pub use stream::Stream;
