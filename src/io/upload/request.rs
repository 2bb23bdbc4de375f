//! The kinds of request that a form can stand for.

/// What a route is sent.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Request {
    /// Its `signal` is whole frames.
    Frames,
    /// Its `signal` is one run of samples, which has a `sample_rate`.
    Capture,
    /// It is itself a form of `codes`.
    Codes,
    Other,
}
