//! Compact JSON, with a fast path for the lists of symbols, bits and chips that make up most of a reply.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;

/// Appends `value` to `out`.
pub(crate) fn write(out: &mut Vec<u8>, value: &impl Serialize) {
    let mut serializer = serde_json::Serializer::with_formatter(out, DigitLists);
    value.serialize(&mut serializer).expect("replies have text for keys, and a Vec takes every byte");
}

/// The text of `value`.
pub(crate) fn to_vec(value: &impl Serialize) -> Vec<u8> {
    let mut text = Vec::new();
    write(&mut text, value);
    text
}

/// A list of whole numbers from −9 to 9. It travels through serde as bytes, which only [`write()`] reads as signed.
pub(crate) struct Digits(Vec<i8>);

impl FromIterator<i8> for Digits {
    fn from_iter<I: IntoIterator<Item = i8>>(digits: I) -> Self {
        Self(digits.into_iter().collect())
    }
}

impl Serialize for Digits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytemuck::cast_slice(&self.0))
    }
}

struct DigitLists;

impl Formatter for DigitLists {
    fn write_byte_array<W: Write + ?Sized>(&mut self, out: &mut W, digits: &[u8]) -> io::Result<()> {
        const CHUNK: usize = 64;
        let mut text = [0; 3 * CHUNK];
        out.write_all(b"[")?;
        for (index, chunk) in digits.chunks(CHUNK).enumerate() {
            let mut end = 0;
            for digit in chunk.iter().map(|digit| digit.cast_signed()) {
                // The minus is always written and often overwritten: a branch on random signs would cost more.
                text[end..end + 2].copy_from_slice(b",-");
                end += 2 + usize::from(digit < 0);
                text[end - 1] = b'0' + digit.unsigned_abs();
            }
            out.write_all(&text[usize::from(index == 0)..end])?;
        }
        out.write_all(b"]")
    }
}
