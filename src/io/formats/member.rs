//! A file in an archive. Its name is only ever compared, and never followed as a path.

use std::io::{self, Read};

use flate2::Crc;
use flate2::read::DeflateDecoder;

use crate::io::input::Input;
use crate::io::options::ReadOptions;
use crate::io::region::Region;

/// The most files or variables in one archive.
pub(super) const MAX_MEMBERS: usize = 4096;

/// Enough for any header. Members may overlap, so a longer look at each could take far longer than the archive is.
const GLANCE_BYTES: u64 = 1 << 16;

#[derive(Clone)]
pub(crate) struct Member {
    pub name: String,
    /// As they lie in the archive.
    pub bytes: Region,
    pub deflated: Option<Deflated>,
}

/// What a compressed member must unpack to.
#[derive(Clone, Copy)]
pub(crate) struct Deflated {
    pub length: u64,
    pub crc: u32,
}

impl Member {
    pub fn has_extension(&self, extension: &str) -> bool {
        // macOS puts a file of attributes beside each real one.
        let is_attributes = self.name.rsplit('/').next().is_some_and(|name| name.starts_with("._"));
        !is_attributes && self.name.rsplit_once('.').is_some_and(|(_, found)| found.eq_ignore_ascii_case(extension))
    }

    /// Once unpacked.
    pub(super) fn len(&self) -> u64 {
        self.deflated.map_or(self.bytes.len(), |deflated| deflated.length)
    }

    /// For a look at the first bytes, which is not held against any limit.
    pub(super) fn glance(&self) -> Box<dyn Read> {
        match self.deflated {
            Some(_) => Box::new(DeflateDecoder::new(self.bytes.slice(0, GLANCE_BYTES))),
            None => Box::new(self.bytes.clone()),
        }
    }

    pub(super) fn open(&self, options: ReadOptions<'_>) -> crate::Result<Input> {
        let input = Input::from(self.bytes.clone());
        let Some(expected) = self.deflated else { return Ok(input) };
        options.unpack(expected.length)?;
        Ok(input.decoded(|input| Checked {
            unpacked: DeflateDecoder::new(input).take(expected.length),
            crc: Crc::new(),
            expected_crc: expected.crc,
        }))
    }
}

/// Fails at the end of bytes that are too few, or have the wrong checksum.
struct Checked<R> {
    unpacked: io::Take<R>,
    crc: Crc,
    expected_crc: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.unpacked.read(out)?;
        self.crc.update(&out[..count]);
        let is_damaged = if self.unpacked.limit() == 0 { self.crc.sum() != self.expected_crc } else { count == 0 };
        if is_damaged { Err(io::Error::other("the archive is damaged: a checksum is wrong")) } else { Ok(count) }
    }
}
