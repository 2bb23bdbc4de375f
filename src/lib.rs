//! A CDMA multiuser detector that needs no noise level.

#[cfg(feature = "cli")]
mod api;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod http;
#[cfg(feature = "cli")]
mod service;

pub mod simulate;
pub mod theory;

mod choice;
mod control;
mod error;
mod warning;

pub use error::{Error, ErrorKind, Result};
pub use warning::{Warning, WarningCode};
