//! NumPy's `.npy`, of any numeric type and either order.
//!
//! ndarray-npy reads only whole arrays. npyz streams, but in the order of the file, where a frame of an array in
//! Fortran order is scattered.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::array::{Array, CUT_SHORT, Order};
use super::element::{Class, Element};
use crate::api::Limits;
use crate::choice::quoted;
use crate::io::input::Input;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER: u32 = 1 << 16;
/// The length of every header that is written, so that a longer shape can replace a shorter.
const WRITTEN_HEADER: usize = 128;

pub(super) struct Header {
    pub shape: Vec<u64>,
    pub element: Element,
    order: Order,
    /// Of the array.
    bytes: u64,
}

pub(super) fn open(mut input: Input, limits: &Limits) -> Result<Array> {
    let Header { shape, element, order, bytes } = Header::read(&mut input)?;
    if let Some(found) = input.remaining().filter(|&found| found != bytes) {
        let cause = if found < bytes { "was it cut short?" } else { "save one array in a file" };
        bail!("its array takes {bytes} bytes, but {found} follow the header; {cause}");
    }
    Array::new(&shape, order, (element, input), None, limits)
}

/// What precedes an array in C order, whose type NumPy calls `descr`. It has one length for up to three axes.
pub(crate) fn header(descr: &str, shape: &[u64]) -> Vec<u8> {
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let width = WRITTEN_HEADER - MAGIC.len() - 5;
    let text = format!("{:width$}\n", format!("{{'descr':'{descr}','fortran_order':False,'shape':({shape})}}"));
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}

impl Header {
    pub fn read(input: &mut impl Read) -> Result<Self> {
        let text = read_text(input)?;
        let malformed = || format!("its header, {}, is not NumPy's; save it again with numpy.save", quoted(&text));
        let value = |key: &str| text.split_once(key).map(|(_, rest)| rest.trim_start_matches(['\'', '"', ':', ' ']));
        let descr = value("descr").with_context(malformed)?;
        ensure!(!descr.starts_with('['), "its array has named fields; save plain or complex numbers");
        let element = parse_element(descr.split(['\'', '"']).next().unwrap_or(descr))?;
        let is_fortran = value("fortran_order").with_context(malformed)?.starts_with("True");
        let shape = value("shape").and_then(parse_shape).with_context(malformed)?;
        let bytes = shape.iter().try_fold(element.bytes() as u64, |bytes, &length| bytes.checked_mul(length));
        let order = if is_fortran { Order::ColumnMajor } else { Order::RowMajor };
        Ok(Self { bytes: bytes.with_context(malformed)?, shape, element, order })
    }
}

fn read_text(input: &mut impl Read) -> Result<String> {
    let mut start = [0; MAGIC.len() + 2];
    input.read_exact(&mut start).context(CUT_SHORT)?;
    ensure!(start.starts_with(MAGIC), "it is not in the .npy format");
    let version = start[MAGIC.len()];
    ensure!((1..=3).contains(&version), "it is version {version} of the .npy format; versions 1 to 3 are known");
    let mut length = [0; 4];
    input.read_exact(&mut length[..if version == 1 { 2 } else { 4 }]).context(CUT_SHORT)?;
    let length = u32::from_le_bytes(length);
    ensure!(length <= MAX_HEADER, "its header claims {length} bytes; save it again with numpy.save");
    let mut header = vec![0; length as usize];
    input.read_exact(&mut header).context(CUT_SHORT)?;
    Ok(String::from_utf8_lossy(&header).into_owned())
}

fn parse_shape(text: &str) -> Option<Vec<u64>> {
    let lengths = text.strip_prefix('(')?.split_once(')')?.0.split(',');
    // Python 2 marked long integers with an L.
    lengths.map(|it| it.trim().trim_end_matches('L')).filter(|it| !it.is_empty()).map(|it| it.parse().ok()).collect()
}

fn parse_element(descr: &str) -> Result<Element> {
    let name = descr.trim_start_matches(['<', '>', '|', '=']);
    let (class, part_bytes) = match name.split_at_checked(1).map(|(class, bytes)| (class, bytes.parse())) {
        Some(("b" | "u", Ok(bytes @ (1 | 2 | 4 | 8)))) => (Class::Unsigned, bytes),
        Some(("i", Ok(bytes @ (1 | 2 | 4 | 8)))) => (Class::Signed, bytes),
        Some(("f", Ok(bytes @ (2 | 4 | 8 | 12 | 16)))) => (Class::Float, bytes),
        Some(("c", Ok(bytes @ (8 | 16 | 24 | 32)))) => (Class::Complex, bytes / 2),
        _ => bail!("its type, {}, is not a kind of number; convert the array with astype(float)", quoted(descr)),
    };
    Ok(Element { class, part_bytes, big_endian: descr.starts_with('>') })
}
