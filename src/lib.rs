//! A CDMA multiuser detector that needs no noise level.
//!
//! K users each send a bit on their own spreading code of N chips, all at once. From the [`Codes`] and the received
//! [`Signal`], [`detect`] finds every user's bit, with a log-likelihood ratio for each. A [`Stream`] does the same for
//! raw samples as they arrive from a radio.
//!
//! ```
//! use despread::{Codes, Options, Signal};
//! use ndarray::array;
//!
//! let codes = Codes::from_real(array![[1.0, 1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0]].view())?;
//! let signal = Signal::from_real(array![[0.1, 0.9, -0.1, 1.1]].view())?;
//!
//! let detection = despread::detect(&codes, &signal, &Options::default())?;
//! assert_eq!(detection.symbols(), array![[1, -1]]);
//! assert!(detection.frames().all(|frame| frame.estimated_ber < 1e-6));
//! # Ok::<(), despread::Error>(())
//! ```
//!
//! # Conventions
//!
//! The model is `y[μ] = (1/√N) Σₖ gₖ sₖ[μ] bₖ + noise`. Codes have a row for each user, and signals a row for each
//! frame. Bit 0 is the symbol +1 and bit 1 is −1, and an LLR is `ln P(+1)/P(−1)`.
//!
//! # Features
//!
//! The default feature `cli` builds the `despread` command, its service and its ZeroMQ sockets; `command` builds it
//! without ZeroMQ, and so without a C++ compiler. With `default-features = false` this is a synchronous library with no
//! runtime and no threads of its own.

// Only the whole command uses all that `formats` brings.
#![cfg_attr(all(feature = "formats", not(feature = "cli")), allow(dead_code, unused_imports))]

#[cfg(feature = "formats")]
mod api;
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "formats")]
mod io;
#[cfg(feature = "command")]
mod plot;
#[cfg(feature = "python")]
mod python;
#[cfg(feature = "command")]
mod server;

pub mod receiver;
pub mod simulate;
pub mod theory;

mod codes;
mod detectors;
mod frames;
mod kernel;
mod matrix;
mod model;
mod samples;

mod choice;
mod control;
mod crew;
mod error;
mod memo;
mod real;
mod warning;

pub use codes::{Codes, Family, FamilyName};
pub use detectors::{Detector, Iteration, Stop};
pub use error::{Error, ErrorKind, Result};
pub use frames::{Detection, Frame, Gains, Options, Stream, UserChannel, detect};
pub use model::Modulation;
pub use real::Real;
pub use samples::{Datatype, Signal};
pub use warning::{Cause, Warning, WarningCode};
pub use {ndarray, num_complex::Complex64};
