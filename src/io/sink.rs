//! What a source of samples is fed to.

use anyhow::Result;

/// Samples that a source does not deliver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gap {
    /// The sender had sent this many before the first that arrived.
    Joined(u64),
    /// This many were lost on the way.
    Lost(u64),
    /// Some may have been lost. The samples that follow are numbered as if none were.
    Uncounted,
}

/// Takes a run of samples as it arrives. Samples are numbered from the first that is not skipped.
pub(crate) trait Sink {
    /// Takes the next samples: whole ones, at least one, in the datatype of the source.
    fn push(&mut self, bytes: &[u8]) -> Result<()>;

    /// Samples are missing, and the next to be pushed is number `next_sample`. The sink tells the user.
    fn gap(&mut self, gap: Gap, next_sample: u64) -> Result<()>;

    /// The run has ended, and the next sample is number 0 of another. The source has told the user why.
    fn restart(&mut self) -> Result<()>;

    /// The share of the input that has been read, from 0 to 1. Only an input of known length calls this.
    fn progress(&mut self, _fraction: f64) {}

    /// Whether no more samples are wanted. A source that waits on a socket asks several times a second.
    fn is_done(&self) -> bool {
        false
    }
}
