//! ZeroMQ as GNU Radio speaks it: sinks bind, sources connect, and a message holds any number of items.

#[cfg_attr(not(feature = "zeromq"), path = "absent.rs")]
mod socket;

pub(crate) use socket::{Publisher, Subscription};

/// What a sender does with a message that nobody is ready for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pattern {
    /// PUB drops it.
    Publish,
    /// PUSH waits.
    Push,
}

pub(crate) fn is_address(text: &str) -> bool {
    text.starts_with("tcp://") || text.starts_with("ipc://")
}
