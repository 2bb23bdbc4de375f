//! A file or standard input.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// Large enough to spread the cost of a read, and small enough that what is made of it stays in the cache.
const BUFFER: usize = 256 << 10;
/// The most that is read of a format that must be held whole.
const MAX_WHOLE: u64 = 1 << 30;

/// Buffered bytes. A read gives what has arrived, and waits only if that is nothing.
pub(crate) struct Input {
    reader: Box<dyn Read>,
    /// A second handle, if this is a regular file.
    file: Option<File>,
    length: Option<u64>,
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
            return Ok(Self::new(io::stdin()));
        }
        ensure!(!path.is_dir(), "it is a folder; name a file in it");
        let file = File::open(path)?;
        let length = Some(file.metadata()?).filter(std::fs::Metadata::is_file).map(|metadata| metadata.len());
        Ok(Self { file: length.map(|_| file.try_clone()).transpose()?, length, ..Self::new(file) })
    }

    pub fn new(reader: impl Read + 'static) -> Self {
        let buffer = vec![0; BUFFER].into();
        Self { reader: Box::new(reader), file: None, length: None, buffer, start: 0, end: 0, position: 0 }
    }

    /// How a path is named in messages.
    pub fn name(path: &Path) -> String {
        if path == "-" { "standard input".into() } else { path.display().to_string() }
    }

    /// The bytes still to come, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        self.length.map(|length| length.saturating_sub(self.position))
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.length.map(|length| self.position as f64 / length.max(1) as f64)
    }

    /// The first bytes, once there are `enough` of them, the input has ended or the buffer is full. Nothing is consumed.
    pub fn head(&mut self, enough: impl Fn(&[u8]) -> bool) -> io::Result<&[u8]> {
        while !enough(&self.buffer[self.start..self.end]) && self.read_more()? {}
        Ok(&self.buffer[self.start..self.end])
    }

    pub fn read_whole(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(MAX_WHOLE + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MAX_WHOLE, "it is past 1 GiB, the most that is read whole; use raw samples");
        Ok(bytes)
    }

    /// The rest, for reading in any order, with the position at which it starts.
    pub(super) fn into_seekable(mut self) -> Result<(Box<dyn Seekable>, u64)> {
        match self.file.take() {
            Some(file) => Ok((Box::new(file), self.position)),
            None => Ok((Box::new(io::Cursor::new(self.read_whole().context("it cannot be read in order")?)), 0)),
        }
    }

    /// Passes over `bytes`, or as many as there are.
    pub fn skip(&mut self, bytes: u64) -> io::Result<()> {
        let bytes = bytes.min(self.remaining().unwrap_or(u64::MAX));
        match &mut self.file {
            // The two handles share one position.
            Some(file) => (self.position, self.start) = (file.seek(SeekFrom::Start(self.position + bytes))?, self.end),
            None => drop(io::copy(&mut self.take(bytes), &mut io::sink())?),
        }
        Ok(())
    }

    fn read_more(&mut self) -> io::Result<bool> {
        while self.end < BUFFER {
            match self.reader.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return read.inspect(|count| self.end += count).map(|count| count > 0),
            }
        }
        Ok(false)
    }
}

pub(super) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.start == self.end {
            (self.start, self.end) = (0, 0);
            self.read_more()?;
        }
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        self.position += count as u64;
    }
}
