//! Keeps count of where a source's bytes stand in the signal, and hands whole samples to a sink.

use anyhow::Result;

use super::formats::recording::Loss;
use super::options::Notes;
use super::sink::{Gap, Sink};
use crate::Datatype;

/// No signal is longer, and no sum of positions up to this overflows.
const MAX_POSITION: u64 = 1 << 62;

/// Positions are in bytes from the start of a run, since a message may end in the middle of a sample.
pub(super) struct Feed<'a> {
    sink: &'a mut dyn Sink,
    pub notes: &'a dyn Notes,
    sample_bytes: u64,
    /// Dropped from the start of each run.
    skipped_bytes: u64,
    /// Of the next byte.
    position: u64,
    /// How far `position` is ahead of the sender's own count, by losses that the count does not show.
    lead: u64,
    /// Bytes before this position are dropped.
    start: u64,
    /// The first bytes of a sample that is not yet whole.
    partial: Vec<u8>,
    /// Over all runs, the dropped ones included.
    total_bytes: u64,
}

impl<'a> Feed<'a> {
    pub fn new(sink: &'a mut dyn Sink, notes: &'a dyn Notes, datatype: Datatype, skipped_samples: u64) -> Self {
        let sample_bytes = datatype.sample_bytes() as u64;
        let skipped_bytes = skipped_samples.saturating_mul(sample_bytes);
        let partial = Vec::new();
        Self {
            sink,
            notes,
            sample_bytes,
            skipped_bytes,
            position: 0,
            lead: 0,
            start: skipped_bytes,
            partial,
            total_bytes: 0,
        }
    }

    pub fn is_done(&self) -> bool {
        self.sink.is_done()
    }

    pub fn sample_bytes(&self) -> u64 {
        self.sample_bytes
    }

    /// Of the next byte, by the sender's own count.
    pub fn position(&self) -> u64 {
        self.position.wrapping_sub(self.lead)
    }

    pub fn progress(&mut self, fraction: Option<f64>) {
        if let Some(fraction) = fraction {
            self.sink.progress(fraction);
        }
    }

    /// Counts up to `most` of the bytes that are to be dropped as read, and says how many, so that a file can seek.
    pub fn pass_over_start(&mut self, most: u64) -> u64 {
        let bytes = self.start.saturating_sub(self.position).min(most);
        self.position += bytes;
        self.total_bytes += bytes;
        bytes
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let mut bytes = &bytes[self.pass_over_start(bytes.len() as u64) as usize..];
        self.position += bytes.len() as u64;
        self.total_bytes += bytes.len() as u64;
        let size = self.sample_bytes as usize;
        if !self.partial.is_empty() {
            let wanted = (size - self.partial.len()).min(bytes.len());
            self.partial.extend_from_slice(bytes.split_off(..wanted).unwrap_or_default());
            if self.partial.len() == size {
                self.sink.push(&self.partial)?;
                self.partial.clear();
            }
        }
        let (whole, rest) = bytes.split_at(bytes.len() / size * size);
        self.partial.extend_from_slice(rest);
        if whole.is_empty() { Ok(()) } else { self.sink.push(whole) }
    }

    /// Says where in the run the next byte stands, by the sender's own count.
    pub fn jump(&mut self, position: u64) -> Result<()> {
        // Bytes that were no longer wanted went unread, and must not pass for lost.
        if self.is_done() {
            return Ok(());
        }
        if position < self.position() {
            self.notes.warn("the count of samples went back, so they are counted anew; alignment may have been lost");
            self.restart()?;
        }
        match position.checked_sub(self.position()).and_then(|ahead| self.position.checked_add(ahead)) {
            Some(target) if target < MAX_POSITION => self.move_to(target),
            _ => {
                self.lead = self.position.wrapping_sub(position);
                self.lose(Loss::Uncounted)
            }
        }
    }

    /// Samples were lost before the next byte, and before the sender counted them.
    pub fn lose(&mut self, loss: Loss) -> Result<()> {
        match loss {
            _ if self.is_done() => Ok(()),
            Loss::Counted(samples) if samples < MAX_POSITION.saturating_sub(self.position) / self.sample_bytes => {
                let bytes = samples * self.sample_bytes;
                self.lead = self.lead.wrapping_add(bytes);
                self.move_to(self.position + bytes)
            }
            _ if self.position <= self.skipped_bytes => Ok(()),
            _ => self.sink.gap(Gap::Uncounted, (self.position - self.skipped_bytes).div_ceil(self.sample_bytes)),
        }
    }

    fn move_to(&mut self, position: u64) -> Result<()> {
        let before = std::mem::replace(&mut self.position, position);
        if position == before || position <= self.start {
            return Ok(());
        }
        self.partial.clear();
        self.start = position.next_multiple_of(self.sample_bytes);
        let missing = (position - before).div_ceil(self.sample_bytes);
        let gap = if before == 0 { Gap::Joined(missing) } else { Gap::Lost(missing) };
        self.sink.gap(gap, (self.start - self.skipped_bytes) / self.sample_bytes)
    }

    /// Ends the run. The next byte is the first of another.
    pub fn restart(&mut self) -> Result<()> {
        self.partial.clear();
        self.position = 0;
        self.lead = 0;
        self.start = self.skipped_bytes;
        self.sink.restart()
    }

    /// The number of samples that arrived, the skipped ones included.
    pub fn finish(self) -> u64 {
        if !self.partial.is_empty() && !self.is_done() {
            let found = self.partial.len();
            let size = self.sample_bytes;
            self.notes.warn(&format!("the last sample has only {found} of {size} bytes; is the datatype right?"));
        }
        self.total_bytes / self.sample_bytes
    }
}
