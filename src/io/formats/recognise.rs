//! What a file's first bytes say that it holds.

use std::io;

use anyhow::{Result, bail, ensure};

use super::{npy, text};
use crate::io::input::Input;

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
pub(crate) enum Format {
    Json,
    Npy,
    Text,
    Binary,
}

impl Format {
    pub fn is_npy(input: &mut Input) -> io::Result<bool> {
        Ok(input.head(|head| head.len() >= npy::MAGIC.len() || !npy::MAGIC.starts_with(head))?.starts_with(npy::MAGIC))
    }

    /// Goes by the content, since names mislead and a pipe has none. Call it before reading.
    pub fn of(input: &mut Input) -> Result<Self> {
        const TELLING: usize = 8;
        let is_blank = |byte: &u8| byte.is_ascii_whitespace() || b"\0\xef\xbb\xbf\xfe\xff".contains(byte);
        let head = input.head(|head| head.len() >= TELLING && !head.iter().all(is_blank))?;
        ensure!(!head.is_empty(), "it is empty");
        if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            bail!("{advice}");
        }
        if head.starts_with(npy::MAGIC) {
            return Ok(Self::Npy);
        }
        let start = &head[..head.len().min(4096) & !1];
        let text = text::encoding(head).decode(start).0;
        let is_binary = |c: char| c.is_ascii_control() && !c.is_whitespace() && c != '\x1a';
        let mut visible = text.chars().filter(|c| !c.is_whitespace());
        Ok(match (visible.next(), visible.next()) {
            _ if text.trim_end_matches('\0').contains(is_binary) || text.starts_with('\0') => Self::Binary,
            // An instrument's title, such as [Data].
            (Some('['), Some(letter)) if letter.is_alphabetic() && letter != 'N' => Self::Text,
            (Some('[' | '{'), _) => Self::Json,
            _ => Self::Text,
        })
    }
}
