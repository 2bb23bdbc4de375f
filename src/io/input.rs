//! Bytes that are read in order: a file, a pipe, an upload, or what one of them unpacks to.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};

use super::region::Region;
use crate::api::Limits;

/// Large enough to spread the cost of a read, and small enough that what is made of it stays in the cache.
const BUFFER: usize = 256 << 10;
/// The most that is read of a format that must be held whole.
const MAX_WHOLE: u64 = 1 << 30;

/// Buffered bytes. A read gives what has arrived, and waits only if that is nothing.
pub(crate) struct Input {
    reader: Box<dyn Read + Send>,
    /// The same bytes, if they can be read in any order.
    region: Option<Region>,
    /// The bytes read of the file that these come from, and its length.
    progress: Option<(Arc<AtomicU64>, u64)>,
    is_live: bool,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    position: u64,
}

impl Input {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        if path == "-" {
            // A pipe holds 64 KiB by default, and waking its writer that often takes a third of the reader's time.
            // This fails harmlessly on anything but a pipe.
            #[cfg(target_os = "linux")]
            let _ = rustix::pipe::fcntl_setpipe_size(io::stdin(), 4 * BUFFER);
            return Ok(Self::of_pipe(io::stdin()));
        }
        ensure!(!path.is_dir(), "it is a folder; name a file in it");
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        Ok(if metadata.is_file() { Region::of_file(file, metadata.len()).into() } else { Self::of_pipe(file) })
    }

    /// Bytes that arrive at their sender's pace.
    pub fn of_pipe(reader: impl Read + Send + 'static) -> Self {
        Self {
            reader: Box::new(reader),
            region: None,
            progress: None,
            is_live: true,
            buffer: vec![0; BUFFER].into(),
            start: 0,
            end: 0,
            position: 0,
        }
    }

    /// What `decode` makes of the rest of these bytes.
    pub fn decoded<R: Read + Send + 'static>(self, decode: impl FnOnce(Self) -> R) -> Self {
        Self { progress: self.progress.clone(), is_live: self.is_live, ..Self::of_pipe(decode(self)) }
    }

    /// How a path is named in messages.
    pub fn name(path: &Path) -> String {
        if path == "-" { "standard input".into() } else { path.display().to_string() }
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    /// The bytes still to come, if they can be read in any order.
    pub fn rest(&self) -> Option<Region> {
        Some(self.region.as_ref()?.slice(self.position, u64::MAX))
    }

    /// How many bytes are still to come, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        self.rest().map(|rest| rest.len())
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.progress.as_ref().map(|(read, length)| read.load(Ordering::Relaxed) as f64 / (*length).max(1) as f64)
    }

    /// The next bytes, once there are `enough` of them, the input has ended or the buffer is full. Nothing is consumed.
    pub fn peek(&mut self, enough: impl Fn(&[u8]) -> bool) -> io::Result<&[u8]> {
        if !enough(&self.buffer[self.start..self.end]) {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= std::mem::take(&mut self.start);
            while self.read_more()? && !enough(&self.buffer[..self.end]) {}
        }
        Ok(&self.buffer[self.start..self.end])
    }

    pub fn read_whole(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(MAX_WHOLE + 1).read_to_end(&mut bytes)?;
        let fix = "unpack it into a file, or use raw samples";
        ensure!(bytes.len() as u64 <= MAX_WHOLE, "it is past 1 GiB, the most that is read whole; {fix}");
        Ok(bytes)
    }

    /// The rest, for reading in any order. What does not come straight from a file is held in memory.
    pub fn into_region(mut self, limits: &Limits) -> Result<Region> {
        if let Some(rest) = self.rest() {
            return Ok(rest);
        }
        let mut bytes = Vec::new();
        (&mut self).take((limits.max_memory as u64).saturating_add(1)).read_to_end(&mut bytes)?;
        limits.check_memory("", bytes.len() as f64, "unpack it into a file")?;
        Ok(Region::of_bytes(bytes))
    }

    /// Passes over `bytes`, or as many as there are.
    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        match self.rest() {
            Some(rest) if bytes > (self.end - self.start) as u64 => {
                self.reader = Box::new(rest.slice(bytes, u64::MAX));
                self.start = self.end;
                self.advance(bytes.min(rest.len()));
            }
            _ => drop(io::copy(&mut self.take(bytes), &mut io::sink())?),
        }
        Ok(())
    }

    /// Reads what was unpacked to its end, which is where its checksum is tested.
    pub fn verify(&mut self) -> io::Result<()> {
        if self.is_live { Ok(()) } else { self.skip(u64::MAX) }
    }

    fn advance(&mut self, bytes: u64) {
        self.position += bytes;
        if let (Some(_), Some((read, _))) = (&self.region, &self.progress) {
            read.store(self.position, Ordering::Relaxed);
        }
    }

    fn read_more(&mut self) -> io::Result<bool> {
        while self.end < self.buffer.len() {
            match self.reader.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return read.inspect(|count| self.end += count).map(|count| count > 0),
            }
        }
        Ok(false)
    }
}

impl From<Region> for Input {
    fn from(region: Region) -> Self {
        let progress = Some((Arc::default(), region.len()));
        Self { region: Some(region.clone()), progress, is_live: false, ..Self::of_pipe(region) }
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(|bytes| !bytes.is_empty())
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        self.advance(count as u64);
    }
}
