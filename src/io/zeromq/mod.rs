//! ZeroMQ as GNU Radio speaks it: sinks bind, sources connect, and a message holds any number of items.

mod pattern;
#[cfg_attr(not(feature = "zeromq"), path = "absent.rs")]
mod socket;

pub(crate) use pattern::Pattern;
pub(crate) use socket::{Publisher, Subscription};

pub(crate) fn is_address(text: &str) -> bool {
    text.starts_with("tcp://") || text.starts_with("ipc://")
}
