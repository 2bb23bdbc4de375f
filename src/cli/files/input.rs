//! A file or standard input, and what its first bytes say that it holds.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

/// Large enough to spread the cost of a read, and small enough that what is made of it stays in the cache.
const BUFFER: usize = 256 << 10;
/// The most that is read of a format that must be held whole.
const MAX_WHOLE: u64 = 1 << 30;
pub(super) const NPY_MAGIC: &[u8] = b"\x93NUMPY";

const FOREIGN: [(&[u8], &str); 7] = [
    (b"\x1f\x8b\x08", "it is compressed with gzip; unpack it first, or pipe it in through zcat"),
    (b"PK\x03\x04", "it is a zip archive, such as .npz or .xlsx; save one array with numpy.save, or one sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is an Excel workbook; save the sheet as CSV"),
    (b"MATLAB ", "it is a MAT-file; save the matrix with writematrix"),
    (b"\x89HDF", "it is HDF5; save the array with numpy.save"),
    (b"RIFF", "it is a WAV file; convert it to raw samples (sox IN.wav OUT.raw) and give --dtype"),
    (b"\xff\xfe\0\0", "it is UTF-32; save it as UTF-8"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::cli) enum Kind {
    Json,
    Npy,
    Text,
    Binary,
}

/// Buffered bytes. A read gives what has arrived, and waits only if that is nothing.
pub(in crate::cli) struct Input {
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

    pub fn is_npy(&mut self) -> io::Result<bool> {
        while self.end < NPY_MAGIC.len() && NPY_MAGIC.starts_with(&self.buffer[..self.end]) && self.read_more()? {}
        Ok(self.buffer[..self.end].starts_with(NPY_MAGIC))
    }

    /// Goes by the content, since names mislead and a pipe has none. Call it before reading.
    pub fn kind(&mut self) -> Result<Kind> {
        const TELLING: usize = 8;
        let is_blank = |byte: &u8| byte.is_ascii_whitespace() || b"\0\xef\xbb\xbf\xfe\xff".contains(byte);
        while (self.end < TELLING || self.buffer[..self.end].iter().all(is_blank)) && self.read_more()? {}
        let head = &self.buffer[..self.end];
        ensure!(!head.is_empty(), "it is empty");
        if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            bail!("{advice}");
        }
        if head.starts_with(NPY_MAGIC) {
            return Ok(Kind::Npy);
        }
        let start = &head[..head.len().min(4096) & !1];
        let text = super::lines::encoding(head).decode(start).0;
        let is_binary = |c: char| c.is_ascii_control() && !c.is_whitespace() && c != '\x1a';
        let mut visible = text.chars().filter(|c| !c.is_whitespace());
        Ok(match (visible.next(), visible.next()) {
            _ if text.trim_end_matches('\0').contains(is_binary) || text.starts_with('\0') => Kind::Binary,
            // An instrument's title, such as [Data].
            (Some('['), Some(letter)) if letter.is_alphabetic() && letter != 'N' => Kind::Text,
            (Some('[' | '{'), _) => Kind::Json,
            _ => Kind::Text,
        })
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
