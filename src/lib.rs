//! A CDMA multiuser detector that needs no noise level.

mod choice;
mod control;
mod error;
mod warning;

pub use error::{Error, ErrorKind, Result};
pub use warning::{Warning, WarningCode};
