//! Files of numbers as people save them, a module for each format.
//!
//! A file is recognised by its content, since names mislead and a pipe has none. A format with a signature is one line
//! of [`SIGNED`].

pub(super) mod array;
mod element;
mod file_meta;
mod foreign;
pub(super) mod gzip;
mod mat;
mod member;
pub(crate) mod npy;
mod npz;
pub(super) mod pmt;
mod printed;
pub(super) mod recording;
mod sdriq;
pub(crate) mod sigmf;
mod tar;
pub(super) mod text;
pub(super) mod time;
pub(super) mod variables;
mod wav;
mod zip;

use anyhow::{Result, bail, ensure};

use self::array::Array;
pub(super) use self::member::Member;
use self::recording::Recording;
use self::variables::Variables;
use super::input::Input;
use super::options::ReadOptions;

/// What a file holds.
pub(super) enum Content {
    Array(Array),
    /// Several arrays, with names.
    Variables(Variables),
    Recording(Recording),
    Json(Vec<u8>),
    Text(Input),
    /// Bytes that say nothing of themselves, such as raw samples.
    Unknown(Input),
}

enum Signature {
    /// The first bytes. A pipe is waited for while it may still turn out to have them.
    Prefix(&'static [u8]),
    /// A test of the bytes that have arrived.
    Test(fn(&[u8]) -> bool),
}

type Open = fn(Input, ReadOptions<'_>) -> Result<Content>;

const SIGNED: &[(Signature, Open)] = &[
    (Signature::Prefix(npy::MAGIC), |input, options| npy::open(input, options.limits).map(Content::Array)),
    (Signature::Prefix(b"RIFF"), |input, options| wav::open(input, options.notes).map(Content::Recording)),
    (Signature::Prefix(b"RF64"), |input, options| wav::open(input, options.notes).map(Content::Recording)),
    (Signature::Prefix(b"BW64"), |input, options| wav::open(input, options.notes).map(Content::Recording)),
    (Signature::Prefix(mat::MAGIC), |input, options| mat::open(input, options).map(Content::Variables)),
    (Signature::Prefix(zip::MAGIC), |input, options| of_members(zip::members(input, options.limits)?, options)),
    (Signature::Test(tar::is_archive), |input, options| of_members(tar::members(input, options.limits)?, options)),
    (Signature::Test(sdriq::has_header), |input, _| sdriq::open(input).map(Content::Recording)),
    (Signature::Test(file_meta::has_header), |input, _| file_meta::open(input).map(Content::Recording)),
];

impl Content {
    /// Opens a file in any format. Gzip is undone first.
    pub fn open(input: Input, options: ReadOptions<'_>) -> Result<Self> {
        match Self::open_signed(input, options)? {
            Self::Unknown(input) => Self::open_unsigned(input, options),
            content => Ok(content),
        }
    }

    /// Opens a file that starts with a signature. Any other is [`Content::Unknown`], even if it is text.
    pub fn open_signed(mut input: Input, options: ReadOptions<'_>) -> Result<Self> {
        if starts_with(&mut input, gzip::MAGIC)? {
            input = gzip::unpack(input, options.allowance);
            ensure!(!starts_with(&mut input, gzip::MAGIC)?, "it is compressed with gzip twice; unpack it once");
        }
        for (signature, open) in SIGNED {
            let matches = match signature {
                Signature::Prefix(prefix) => starts_with(&mut input, prefix)?,
                Signature::Test(test) => test(input.peek(|head| !head.is_empty())?),
            };
            if matches {
                return open(input, options);
            }
        }
        for (prefix, advice) in foreign::FORMATS {
            ensure!(!starts_with(&mut input, prefix)?, advice);
        }
        Ok(Self::Unknown(input))
    }

    /// Tells the formats that are text from each other, and from raw bytes.
    pub fn open_unsigned(mut input: Input, options: ReadOptions<'_>) -> Result<Self> {
        const LEAST_BYTES: usize = 8;
        const MOST_BYTES: usize = 4096;
        let is_blank = |byte: &u8| byte.is_ascii_whitespace() || b"\0\xef\xbb\xbf\xfe\xff".contains(byte);
        let head = input.peek(|head| head.len() >= LEAST_BYTES && !head.iter().all(is_blank))?;
        ensure!(!head.is_empty(), "it is empty");
        ensure!(!head.starts_with(b"\xff\xfe\0\0"), "it is UTF-32; save it as UTF-8");
        let text = text::decode(&head[..head.len().min(MOST_BYTES) & !1]);
        let is_binary = |c: char| c.is_ascii_control() && !c.is_whitespace() && c != '\x1a';
        if text.trim_end_matches('\0').contains(is_binary) || text.starts_with('\0') {
            return Ok(Self::Unknown(input));
        }
        if text.trim_start().starts_with('{') {
            return Ok(Self::Json(input.read_whole()?));
        }
        if !printed::may_be(&text) {
            return Ok(Self::Text(input));
        }
        let may_be_json = text.trim_start().starts_with('[');
        let bytes = input.read_whole()?;
        let text = text::decode(&bytes);
        if may_be_json && printed::is_json(&text) {
            return Ok(Self::Json(bytes));
        }
        printed::read(&text, options.limits).map(Self::Array)
    }
}

/// What the files of an archive hold together.
pub(super) fn of_members(members: Vec<Member>, options: ReadOptions<'_>) -> Result<Content> {
    if members.iter().any(|member| member.has_extension("sigmf-meta")) {
        sigmf::open_members(members, options).map(Content::Recording)
    } else if members.iter().any(|member| member.has_extension("npy")) {
        Ok(Content::Variables(npz::variables(members)))
    } else if members.iter().any(|member| matches!(member.name.as_str(), "xl/workbook.xml" | "content.xml")) {
        bail!("it is a workbook in a zip archive, such as .xlsx; save the sheet as CSV")
    } else {
        bail!("it is an archive with neither a SigMF recording nor .npy arrays; unpack it, and name a file in it")
    }
}

fn starts_with(input: &mut Input, prefix: &[u8]) -> Result<bool> {
    Ok(input.peek(|head| head.len() >= prefix.len() || !prefix.starts_with(head))?.starts_with(prefix))
}
