//! Samples and tables from files, pipes and sockets.
//!
//! A [`Source`] is opened, cut into samples of the [`Framing`] that its reader needs, and fed to a [`Sink`]. Codes
//! and other small tables are read whole, by [`table`]. Nothing here prints: remarks go to the caller's [`Notes`].

mod feed;
mod formats;
mod input;
mod options;
pub(crate) mod pdu;
mod region;
mod sink;
mod source;
pub(crate) mod sweep;
pub(crate) mod table;
#[cfg(test)]
mod tests;
pub(crate) mod upload;
pub(crate) mod zeromq;

pub(crate) use formats::{npy, sigmf};
pub(crate) use input::Input;
pub(crate) use options::{Decimal, Notes, ReadOptions, VariableChoice};
pub(crate) use sink::{Gap, Sink};
pub(crate) use source::{Framing, Source, SourceOptions};
