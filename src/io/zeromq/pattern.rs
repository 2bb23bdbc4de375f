//! The two ways to send.

/// What a sender does with a message that nobody is ready for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pattern {
    /// PUB drops it.
    Publish,
    /// PUSH waits.
    Push,
}
