//! WAV and RF64 as SDR programs write them: two channels are I and Q.
//!
//! The hound crate knows neither RF64 nor the lengths that a recorder leaves behind when it is stopped short.

use std::io::{self, BufRead, Read};

use anyhow::{Context, Result, bail, ensure};

use super::recording::Recording;
use crate::io::input::Input;
use crate::io::options::Notes;

const PCM: u64 = 1;
const FLOAT: u64 = 3;
/// The real format is then the start of a GUID further on.
const EXTENSIBLE: u64 = 0xfffe;
/// A writer that cannot go back to its header puts 0 there, or a length of about 2 or 4 GiB.
const LEAST_PLACEHOLDER: u64 = 0x7fff_0000;
const CUT_SHORT: &str = "it is a WAV file that ends before its samples begin";

pub(super) fn open(mut input: Input, notes: &dyn Notes) -> Result<Recording> {
    let start: [u8; 12] = read(&mut input)?;
    ensure!(start.ends_with(b"WAVE"), "it is a RIFF file, but not WAV");
    let mut format = None;
    // RF64's length of the samples.
    let mut long_length = None;
    let length = loop {
        let header: [u8; 8] = read(&mut input)?;
        let length = integer(&header[4..]);
        if header.starts_with(b"data") {
            break long_length.unwrap_or(length);
        }
        let mut content = [0; 40];
        let kept = length.min(content.len() as u64);
        input.read_exact(&mut content[..kept as usize]).context(CUT_SHORT)?;
        input.skip(length.next_multiple_of(2) - kept)?;
        match &header[..4] {
            b"fmt " => format = Some(content),
            b"ds64" => long_length = Some(integer(&content[8..16])),
            _ => {}
        }
    };
    let format = format.context("it is a WAV file with no fmt chunk before its samples")?;
    let encoding = Some(integer(&format[..2])).filter(|&tag| tag != EXTENSIBLE).unwrap_or(integer(&format[24..26]));
    let channels = integer(&format[2..4]);
    let rate_hz = integer(&format[4..8]) as f64;
    let bits = integer(&format[14..16]).next_multiple_of(8);
    ensure!(channels > 0, "it is a WAV file with no channels");
    let datatype = match (encoding, bits) {
        (PCM, 8) => "ru8",
        (PCM, 16) => "ri16_le",
        (PCM, 24 | 32) => "ri32_le",
        (FLOAT, 32) => "rf32_le",
        (FLOAT, 64) => "rf64_le",
        _ => {
            bail!("it is a WAV file of encoding {encoding} with {bits} bits; convert it to PCM or floats, as with sox")
        }
    };
    let mut bytes = true_length(&input, length, long_length.is_some(), notes);
    if bits == 24 {
        input = input.decoded(Widened);
        bytes = (bytes / 3).saturating_mul(4);
    }
    let recording = Recording::plain("the WAV header's type", datatype.parse()?, rate_hz, input, bytes);
    Ok(Recording { channels, is_iq_pair: channels == 2, ..recording })
}

/// The bytes of samples, of which the header claims `declared`.
fn true_length(input: &Input, declared: u64, is_rf64: bool, notes: &dyn Notes) -> u64 {
    let is_placeholder = declared == 0 || (declared >= LEAST_PLACEHOLDER && !is_rf64);
    let Some(rest) = input.rest() else { return if is_placeholder { u64::MAX } else { declared } };
    let found = rest.len();
    if found < declared && !is_placeholder {
        notes.warn(&format!("the WAV header promises {declared} bytes of samples, but has {found}; was it cut short?"));
    }
    // Only another chunk may follow the samples.
    let after = rest.slice(declared.saturating_add(declared % 2), u64::MAX);
    let is_chunk = |header: [u8; 8]| {
        let is_name = header[..4].iter().all(|&byte| byte.is_ascii_alphanumeric() || b" _".contains(&byte));
        header.starts_with(b"ID3") || (is_name && integer(&header[4..]) <= after.len())
    };
    if read(&mut after.clone()).is_ok_and(|header| !is_chunk(header)) {
        notes.note(&format!("the WAV header counts {declared} bytes of samples, but {found} follow; reading them all"));
        return found;
    }
    declared
}

fn read<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).context(CUT_SHORT)?;
    Ok(bytes)
}

fn integer(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// 24-bit samples as the 32-bit ones of the same scale.
struct Widened(Input);

impl Read for Widened {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let narrow = self.0.peek(|bytes| bytes.len() >= 3)?.as_chunks::<3>().0;
        let wide = out.as_chunks_mut::<4>().0;
        let count = narrow.len().min(wide.len());
        wide.iter_mut().zip(narrow).for_each(|(wide, &[low, middle, high])| *wide = [0, low, middle, high]);
        self.0.consume(3 * count);
        Ok(4 * count)
    }
}
