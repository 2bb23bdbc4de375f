//! Gzip, unpacked as it is read.

use std::io::{self, BufRead, Read};

use flate2::bufread::MultiGzDecoder;

use crate::io::input::Input;
use crate::io::options::Allowance;

pub(crate) const MAGIC: &[u8] = b"\x1f\x8b\x08";

pub(crate) fn unpack(input: Input, allowance: Option<&Allowance>) -> Input {
    input.decoded(|input| Unpacking { decoder: MultiGzDecoder::new(input), allowance: allowance.cloned() })
}

struct Unpacking<R> {
    decoder: MultiGzDecoder<R>,
    allowance: Option<Allowance>,
}

impl<R: BufRead> Read for Unpacking<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(out).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            _ => io::Error::other(format!("its gzip data is damaged or cut short ({error})")),
        })?;
        if let Some(allowance) = &self.allowance {
            allowance.spend(count as u64).map_err(io::Error::other)?;
        }
        Ok(count)
    }
}
