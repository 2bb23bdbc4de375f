//! Putting the samples of each message in their place in the signal.

use anyhow::{Context, Result, ensure};
use zmq::SocketType;

use super::overflow::RadioClock;
use super::tags::{self, Tagged};
use crate::choice::quoted;
use crate::io::feed::Feed;
use crate::io::options::Notes;

/// Messages that are waiting are fed together, up to this many bytes.
const BATCH: usize = 256 << 10;

/// How a connection came about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meeting {
    /// The sender was there at the first call.
    Running,
    /// The sender was waited for.
    Started,
    /// The sender left, and came back.
    Returned,
}

/// The messages of one connection.
pub(super) struct Messages {
    kind: SocketType,
    meeting: Meeting,
    key: Option<Vec<u8>>,
    /// Known from the first message.
    tagged: Option<bool>,
    /// The offset and the length of the last message.
    last: Option<(u64, u64)>,
    /// Known from two messages in a row.
    item_bytes: Option<u64>,
    /// A message that cannot be placed until the size of an item is known.
    unplaced: Option<Vec<u8>>,
    clock: RadioClock,
    batch: Vec<u8>,
}

impl Messages {
    pub fn new(kind: SocketType, meeting: Meeting) -> Self {
        Self {
            kind,
            meeting,
            key: None,
            tagged: None,
            last: None,
            item_bytes: None,
            unplaced: None,
            clock: RadioClock::default(),
            batch: Vec::new(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.batch.len() >= BATCH
    }

    pub fn check_key(&mut self, key: Vec<u8>) -> Result<()> {
        let shown = |key: &[u8]| quoted(&String::from_utf8_lossy(key));
        let first = self.key.get_or_insert_with(|| key.clone());
        ensure!(*first == key, "it publishes under {} and {}; choose with --topic", shown(first), shown(&key));
        Ok(())
    }

    pub fn read(&mut self, message: &[u8], feed: &mut Feed<'_>) -> Result<()> {
        if message.is_empty() {
            return Ok(());
        }
        if self.tagged.is_none() {
            self.greet(tags::has_header(message), feed.notes);
        }
        if self.tagged == Some(false) {
            self.batch.extend_from_slice(message);
            return Ok(());
        }
        let tagged = tags::strip(message)?;
        let Tagged { offset, payload, .. } = tagged;
        if let Some((last_offset, bytes)) = self.last.replace((offset, payload.len() as u64))
            && let Some(items @ 1..) = offset.checked_sub(last_offset)
            && bytes > 0
            && bytes.is_multiple_of(items)
        {
            // A message lost between the two can only make an item seem smaller.
            self.item_bytes = self.item_bytes.max(Some(bytes / items));
        }
        // Item 0 lies at byte 0, whatever the size of an item.
        match self.item_bytes.or((offset == 0).then_some(feed.sample_bytes())) {
            None => self.unplaced = Some(message.into()),
            Some(item_bytes) => {
                if let Some(earlier) = self.unplaced.take() {
                    self.place(&tags::strip(&earlier)?, item_bytes, feed)?;
                }
                self.place(&tagged, item_bytes, feed)?;
            }
        }
        Ok(())
    }

    fn greet(&mut self, tagged: bool, notes: &dyn Notes) {
        self.tagged = Some(tagged);
        let sink = if self.kind == zmq::SUB { "PUB" } else { "PUSH" };
        notes.note(&format!("receiving from a {sink} sink, {} tags", if tagged { "with" } else { "without" }));
        let cause = match (self.meeting, self.kind) {
            _ if tagged => return,
            (Meeting::Returned, _) => "the sender has returned, so frame alignment may have been lost",
            (_, zmq::SUB) => "a PUB sink drops samples unnoticed, so frame alignment may have been lost",
            (Meeting::Running, _) => {
                "the sink was already running, so if it had a reader before, frame alignment may have been lost"
            }
            _ => return,
        };
        notes.warn(&format!("{cause}; the next sample starts frame 0. Set Pass Tags in the sink to be sure"));
    }

    fn place(&mut self, tagged: &Tagged<'_>, item_bytes: u64, feed: &mut Feed<'_>) -> Result<()> {
        let Tagged { offset, mut payload, .. } = *tagged;
        let position = offset.checked_mul(item_bytes).filter(|&position| position < 1 << 62);
        let position = position.with_context(|| format!("a tag header counts {offset} items, which cannot be"))?;
        if position != feed.position() + self.batch.len() as u64 {
            self.flush(feed)?;
            feed.jump(position)?;
        }
        let mut placed = 0;
        for &(item, time) in &tagged.times {
            let before = item.saturating_sub(offset).saturating_mul(item_bytes).min(tagged.payload.len() as u64);
            if let Some(loss) = self.clock.loss((position + before) / feed.sample_bytes(), time) {
                self.batch.extend_from_slice(payload.split_off(..before as usize - placed).unwrap_or_default());
                placed = before as usize;
                self.flush(feed)?;
                feed.lose(loss)?;
            }
            self.clock.set_rate(tagged.rate_hz);
        }
        self.clock.set_rate(tagged.rate_hz);
        self.batch.extend_from_slice(payload);
        Ok(())
    }

    pub fn flush(&mut self, feed: &mut Feed<'_>) -> Result<()> {
        let pushed = feed.push(&self.batch);
        self.batch.clear();
        pushed
    }
}
