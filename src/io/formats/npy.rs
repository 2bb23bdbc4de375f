//! NumPy's `.npy`, of any numeric type and either order, read a block at a time.
//!
//! ndarray-npy reads only whole arrays. npyz streams, but in the order of the file, where a frame of an array in
//! Fortran order is scattered.

use std::io::{Read, SeekFrom};

use anyhow::{Context, Result, bail, ensure};

use crate::Complex64;
use crate::choice::quoted;
use crate::io::input::{Input, Seekable};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER: u32 = 1 << 16;
/// Values in a block. Fortran order takes a seek for each column of a block, so its blocks are larger.
const BLOCK: u64 = 1 << 15;
const FORTRAN_BLOCK: u64 = 1 << 20;
const CUT_SHORT: &str = "it ends before its array does; was it cut short?";

pub(crate) struct Npy {
    /// Without the axes of length 1.
    pub shape: Vec<u64>,
    element: Element,
    data: Data,
    /// In values.
    done: u64,
    total: u64,
}

enum Data {
    InOrder(Input),
    /// The first index runs fastest.
    Fortran {
        reader: Box<dyn Seekable>,
        start: u64,
    },
}

impl Npy {
    pub fn open(mut input: Input) -> Result<Self> {
        let header = read_header(&mut input)?;
        let malformed = || format!("its header, {}, is not NumPy's; save it again with numpy.save", quoted(&header));
        let value = |key: &str| header.split_once(key).map(|(_, rest)| rest.trim_start_matches(['\'', '"', ':', ' ']));
        let descr = value("descr").with_context(malformed)?;
        ensure!(!descr.starts_with('['), "its array has named fields; save plain or complex numbers");
        let element = Element::parse(descr.split(['\'', '"']).next().unwrap_or(descr))?;
        let fortran = value("fortran_order").with_context(malformed)?.starts_with("True");
        let mut shape = value("shape").and_then(parse_shape).with_context(malformed)?;
        shape.retain(|&length| length != 1);

        let total = shape.iter().try_fold(1_u64, |total, &length| total.checked_mul(length)).with_context(malformed)?;
        let bytes = total.checked_mul(element.bytes() as u64).with_context(malformed)?;
        ensure!(total > 0, "its array is empty");
        if let Some(found) = input.remaining().filter(|&found| found != bytes) {
            let cause = if found < bytes { "was it cut short?" } else { "save one array in a file" };
            bail!("its array takes {bytes} bytes, but {found} follow the header; {cause}");
        }
        let data = if fortran && shape.len() > 1 {
            let (mut reader, start) = input.into_seekable()?;
            ensure!(reader.seek(SeekFrom::End(0))? - start >= bytes, CUT_SHORT);
            Data::Fortran { reader, start }
        } else {
            Data::InOrder(input)
        };
        Ok(Self { shape, element, data, done: 0, total })
    }

    pub fn is_complex(&self) -> bool {
        self.element.class == Class::Complex
    }

    /// Whether single precision holds every value exactly.
    pub fn is_single(&self) -> bool {
        self.element.part_bytes <= if matches!(self.element.class, Class::Float | Class::Complex) { 4 } else { 2 }
    }

    pub fn fraction_read(&self) -> f64 {
        self.done as f64 / self.total as f64
    }

    /// Appends the next values, the last index running fastest. False at the end.
    pub fn read(&mut self, values: &mut Vec<Complex64>) -> Result<bool> {
        let (element, left, before) = (self.element, self.total - self.done, values.len());
        let size = element.bytes();
        match &mut self.data {
            _ if left == 0 => return Ok(false),
            Data::InOrder(input) => {
                let mut bytes = vec![0; left.min(BLOCK) as usize * size];
                input.read_exact(&mut bytes).context(CUT_SHORT)?;
                element.decode(&bytes, values);
            }
            Data::Fortran { reader, start } => {
                let (height, width) = (self.shape[0], self.total / self.shape[0]);
                let rows = (FORTRAN_BLOCK / width).clamp(1, left / width) as usize;
                let (mut bytes, mut column) = (vec![0; rows * size], Vec::new());
                values.resize(before + rows * width as usize, Complex64::ZERO);
                for index in 0..width {
                    let first = fortran_index(index, &self.shape[1..]) * height + self.done / width;
                    reader.seek(SeekFrom::Start(*start + first * size as u64))?;
                    reader.read_exact(&mut bytes).context(CUT_SHORT)?;
                    element.decode(&bytes, &mut column);
                    let places = values[before + index as usize..].iter_mut().step_by(width as usize);
                    places.zip(column.drain(..)).for_each(|(place, value)| *place = value);
                }
            }
        }
        self.done += (values.len() - before) as u64;
        Ok(true)
    }
}

fn read_header(input: &mut Input) -> Result<String> {
    let (mut start, mut length) = ([0; MAGIC.len() + 2], [0; 4]);
    input.read_exact(&mut start).context(CUT_SHORT)?;
    let version = start[MAGIC.len()];
    ensure!((1..=3).contains(&version), "it is version {version} of the .npy format; versions 1 to 3 are known");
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

/// Where an element lies in Fortran order, given where it lies in C order.
fn fortran_index(mut index: u64, shape: &[u64]) -> u64 {
    shape.iter().rev().fold(0, |place, &length| {
        let coordinate = index % length;
        index /= length;
        place * length + coordinate
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Unsigned,
    Signed,
    Float,
    Complex,
}

#[derive(Clone, Copy)]
struct Element {
    class: Class,
    part_bytes: usize,
    big_endian: bool,
}

impl Element {
    fn parse(descr: &str) -> Result<Self> {
        let name = descr.trim_start_matches(['<', '>', '|', '=']);
        let (class, part_bytes) = match name.split_at_checked(1).map(|(class, bytes)| (class, bytes.parse())) {
            Some(("b" | "u", Ok(bytes @ (1 | 2 | 4 | 8)))) => (Class::Unsigned, bytes),
            Some(("i", Ok(bytes @ (1 | 2 | 4 | 8)))) => (Class::Signed, bytes),
            Some(("f", Ok(bytes @ (2 | 4 | 8 | 12 | 16)))) => (Class::Float, bytes),
            Some(("c", Ok(bytes @ (8 | 16 | 24 | 32)))) => (Class::Complex, bytes / 2),
            _ => bail!("its type, {}, is not a kind of number; convert the array with astype(float)", quoted(descr)),
        };
        Ok(Self { class, part_bytes, big_endian: descr.starts_with('>') })
    }

    fn bytes(self) -> usize {
        if self.class == Class::Complex { 2 * self.part_bytes } else { self.part_bytes }
    }

    fn decode(self, bytes: &[u8], values: &mut Vec<Complex64>) {
        match self.part_bytes {
            1 => self.decode_parts::<1>(bytes, values),
            2 => self.decode_parts::<2>(bytes, values),
            4 => self.decode_parts::<4>(bytes, values),
            8 => self.decode_parts::<8>(bytes, values),
            12 => self.decode_parts::<12>(bytes, values),
            _ => self.decode_parts::<16>(bytes, values),
        }
    }

    fn decode_parts<const SIZE: usize>(self, bytes: &[u8], values: &mut Vec<Complex64>) {
        let part = |mut part: [u8; SIZE]| {
            if self.big_endian {
                part.reverse();
            }
            let mut wide = [0; 16];
            wide[..SIZE].copy_from_slice(&part);
            let (bits, spare) = (u128::from_le_bytes(wide), 64_usize.saturating_sub(8 * SIZE));
            match (self.class, SIZE) {
                (Class::Unsigned, _) => bits as u64 as f64,
                (Class::Signed, _) => ((bits as i64) << spare >> spare) as f64,
                (_, 2) => float(bits, 5, 10, true),
                (_, 4) => f32::from_bits(bits as u32).into(),
                (_, 8) => f64::from_bits(bits as u64),
                // The file does not say which long double it holds. NumPy, too, takes it for this machine's.
                _ if cfg!(any(target_arch = "x86", target_arch = "x86_64")) => float(bits, 15, 64, false),
                _ => float(bits, 15, 112, true),
            }
        };
        let parts = bytes.as_chunks::<SIZE>().0;
        match self.class {
            Class::Complex => {
                values.extend(parts.as_chunks().0.iter().map(|&[re, im]| Complex64::new(part(re), part(im))));
            }
            _ => values.extend(parts.iter().map(|&re| Complex64::from(part(re)))),
        }
    }
}

/// A binary floating-point number with fields of these widths, whose leading 1 is `implied` or stored.
fn float(bits: u128, exponent_bits: i32, fraction_bits: i32, implied: bool) -> f64 {
    let highest = (1 << exponent_bits) - 1;
    let (exponent, fraction) = ((bits >> fraction_bits) as i32 & highest, bits & ((1 << fraction_bits) - 1));
    let significand = fraction | u128::from(implied && exponent > 0) << fraction_bits;
    let scale = exponent.max(1) - highest / 2 - fraction_bits + i32::from(!implied);
    let size = if exponent == highest { f64::NAN } else { libm::scalbn(significand as f64, scale) };
    if bits >> (exponent_bits + fraction_bits) & 1 == 1 { -size } else { size }
}
