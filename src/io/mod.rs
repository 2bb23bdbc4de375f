//! Samples and tables from files, pipes and sockets.
//!
//! A [`Source`] is opened, cut into samples of the [`Framing`] that its reader needs, and fed to a [`Sink`]. Codes
//! and other small tables are read whole, by [`table`]. Nothing here prints: remarks go to the caller's [`Notes`].

mod feed;
mod formats;
mod input;
mod options;
mod sink;
mod source;
pub(crate) mod table;
pub(crate) mod zeromq;

pub(crate) use input::Input;
pub(crate) use options::{Decimal, Notes, ReadOptions};
pub(crate) use sink::{Gap, Sink};
pub(crate) use source::{Framing, Source, SourceOptions};
