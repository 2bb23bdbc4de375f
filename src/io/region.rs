//! A stretch of a file or of memory that can be read in any order, and by several readers at once.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

/// Clones share the bytes, and each has a position of its own.
#[derive(Clone)]
pub(crate) struct Region {
    store: Arc<Store>,
    start: u64,
    length: u64,
    /// From `start`.
    position: u64,
}

enum Store {
    File(Mutex<File>),
    Memory(Vec<u8>),
}

impl Region {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { length: bytes.len() as u64, store: Arc::new(Store::Memory(bytes)), start: 0, position: 0 }
    }

    pub fn of_file(file: File, length: u64) -> Self {
        Self { store: Arc::new(Store::File(Mutex::new(file))), start: 0, length, position: 0 }
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    /// `length` bytes from `start`, or as many as there are.
    pub fn slice(&self, start: u64, length: u64) -> Self {
        let start = start.min(self.length);
        let length = length.min(self.length - start);
        Self { store: Arc::clone(&self.store), start: self.start + start, length, position: 0 }
    }
}

impl Read for Region {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let at = self.start + self.position;
        let count = match &*self.store {
            Store::Memory(bytes) => (&bytes[at as usize..]).read(&mut out[..wanted])?,
            Store::File(file) => {
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                file.seek(SeekFrom::Start(at))?;
                file.read(&mut out[..wanted])?
            }
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Region {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
