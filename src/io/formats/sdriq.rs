//! SDRangel's `.sdriq`. Its header has no signature, but ends with a checksum of itself.

use std::io::Read;

use anyhow::Result;
use flate2::Crc;

use super::recording::Recording;
use crate::io::input::Input;

const HEADER_BYTES: usize = 32;
/// The places of the header's 32-bit words. A frequency and a time lie between the first two.
const RATE_HZ: usize = 0;
const SAMPLE_BITS: usize = 5;
const CHECKSUM: usize = 7;

pub(super) fn has_header(head: &[u8]) -> bool {
    head.first_chunk().is_some_and(|header| {
        let mut crc = Crc::new();
        crc.update(&head[..4 * CHECKSUM]);
        matches!(word(header, SAMPLE_BITS), 16 | 24) && word(header, CHECKSUM) == crc.sum()
    })
}

pub(super) fn open(mut input: Input) -> Result<Recording> {
    let mut header = [0; HEADER_BYTES];
    input.read_exact(&mut header)?;
    let datatype = if word(&header, SAMPLE_BITS) == 16 { "ci16_le" } else { "ci32_le" };
    Ok(Recording::plain("the .sdriq header's type", datatype.parse()?, word(&header, RATE_HZ).into(), input, u64::MAX))
}

fn word(header: &[u8; HEADER_BYTES], index: usize) -> u32 {
    u32::from_le_bytes(header.as_chunks().0[index])
}
