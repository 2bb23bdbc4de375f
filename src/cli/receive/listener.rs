//! Hands a source's samples to the receiver, and its pieces to the output.

use anyhow::Result;

use super::output::Output;
use crate::cli::{console, interrupt};
use crate::io::{Gap, Sink};
use crate::receiver::RawReceiver;

pub(super) struct Listener {
    raw: RawReceiver,
    output: Output,
    /// Starts count the samples that `--skip` drops, so that they point into the input.
    skipped: u64,
}

impl Listener {
    pub fn new(mut raw: RawReceiver, output: Output, skipped: u64) -> Result<Self> {
        raw.receiver.restart(skipped)?;
        Ok(Self { raw, output, skipped })
    }

    pub fn finish(mut self) -> Result<()> {
        console::end_progress();
        let pieces = self.raw.receiver.conclude()?;
        self.output.take(pieces)?;
        self.output.finish(self.raw.receiver)
    }
}

impl Sink for Listener {
    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let pieces = self.raw.push(bytes)?;
        self.output.take(pieces)?;
        Ok(self.raw.check()?)
    }

    fn gap(&mut self, gap: Gap, next_sample: u64) -> Result<()> {
        let pieces = match gap {
            Gap::Joined(_) => self.raw.receiver.restart(self.skipped.saturating_add(next_sample)),
            Gap::Lost(count) => self.raw.skip(Some(count)),
            Gap::Uncounted => self.raw.skip(None),
        };
        self.output.take(pieces?)
    }

    fn restart(&mut self) -> Result<()> {
        let pieces = self.raw.receiver.restart(self.skipped)?;
        self.output.take(pieces)
    }

    fn progress(&mut self, fraction: f64) {
        if console::shows_progress() {
            console::show_progress(fraction, format!("{} transmissions", self.output.transmissions()));
        }
    }

    fn is_done(&self) -> bool {
        interrupt::is_requested()
    }
}
