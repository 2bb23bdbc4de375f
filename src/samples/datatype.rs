//! SigMF's sample formats.

use std::fmt;
use std::str::FromStr;

use crate::choice::quoted;
use crate::kernel::Kernel;
use crate::{Error, Result};

/// A SigMF datatype, such as `cf32_le`, `ci16_be` or `cu8`. Parse one from its name.
///
/// Integers are scaled to ±1, unsigned ones about the middle of their range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Datatype {
    complex: bool,
    number: Number,
    big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Number {
    F32,
    F64,
    I8,
    I16,
    I32,
    U8,
    U16,
    U32,
}

const NUMBERS: [(Number, &str, usize); 8] = [
    (Number::F32, "f32", 4),
    (Number::F64, "f64", 8),
    (Number::I8, "i8", 1),
    (Number::I16, "i16", 2),
    (Number::I32, "i32", 4),
    (Number::U8, "u8", 1),
    (Number::U16, "u16", 2),
    (Number::U32, "u32", 4),
];

impl Datatype {
    /// Whether a sample is a pair: the real part, then the imaginary part.
    pub fn is_complex(self) -> bool {
        self.complex
    }

    /// The size of one sample.
    pub fn sample_bytes(self) -> usize {
        self.number_bytes() << usize::from(self.complex)
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        [false, true]
            .into_iter()
            .flat_map(|complex| Self { complex, number: Number::F32, big_endian: false }.siblings())
    }

    /// Every datatype that is real or complex as this one is.
    pub(super) fn siblings(self) -> impl Iterator<Item = Self> {
        NUMBERS.into_iter().flat_map(move |(number, _, bytes)| {
            [false, true].into_iter().take(bytes).map(move |big_endian| Self { number, big_endian, ..self })
        })
    }

    pub(super) fn is_integer(self) -> bool {
        !matches!(self.number, Number::F32 | Number::F64)
    }

    /// Whether values can lie outside the range of an `f32`.
    pub(crate) fn is_double(self) -> bool {
        self.number == Number::F64
    }

    pub(super) fn number_bytes(self) -> usize {
        NUMBERS[self.number as usize].2
    }

    /// Decodes whole frames through `convert`. A complex frame comes out as its real parts, then its imaginary parts.
    pub(crate) fn decode<T: Copy + Default>(self, bytes: &[u8], chips: usize, convert: impl Fn(f64) -> T) -> Vec<T> {
        macro_rules! read {
            ($type:ty, $scale:expr) => {
                if self.big_endian {
                    self.frames(bytes, chips, |raw| convert($scale(<$type>::from_be_bytes(raw))))
                } else {
                    self.frames(bytes, chips, |raw| convert($scale(<$type>::from_le_bytes(raw))))
                }
            };
        }
        // Narrow integers are exact in single precision, where twice as many fit in a register.
        match self.number {
            Number::F32 => read!(f32, f64::from),
            Number::F64 => read!(f64, f64::from),
            Number::I8 => read!(i8, |raw| f64::from(f32::from(raw) / 128.0)),
            Number::I16 => read!(i16, |raw| f64::from(f32::from(raw) / 32_768.0)),
            Number::I32 => read!(i32, |raw| f64::from(raw) / 2_147_483_648.0),
            Number::U8 => read!(u8, |raw| f64::from((f32::from(raw) - 127.5) / 128.0)),
            Number::U16 => read!(u16, |raw| f64::from((f32::from(raw) - 32_767.5) / 32_768.0)),
            Number::U32 => read!(u32, |raw| (f64::from(raw) - 2_147_483_647.5) / 2_147_483_648.0),
        }
    }

    fn frames<const SIZE: usize, T: Copy + Default>(
        self,
        bytes: &[u8],
        chips: usize,
        read: impl Fn([u8; SIZE]) -> T,
    ) -> Vec<T> {
        let numbers = bytes.as_chunks::<SIZE>().0;
        if !self.complex {
            return numbers.iter().map(|&raw| read(raw)).collect();
        }
        let mut values = vec![T::default(); numbers.len()];
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for (frame, pairs) in values.chunks_exact_mut(2 * chips).zip(numbers.as_chunks().0.chunks_exact(chips))
                {
                    let (re, im) = frame.split_at_mut(chips);
                    for ((re, im), &[i, q]) in re.iter_mut().zip(im).zip(pairs) {
                        *re = read(i);
                        *im = read(q);
                    }
                }
            },
        );
        values
    }
}

impl fmt::Display for Datatype {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = match (self.number_bytes(), self.big_endian) {
            (1, _) => "",
            (_, false) => "_le",
            (_, true) => "_be",
        };
        write!(formatter, "{}{}{order}", if self.complex { 'c' } else { 'r' }, NUMBERS[self.number as usize].1)
    }
}

impl FromStr for Datatype {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.trim().to_ascii_lowercase();
        let (stem, order) = name.split_once('_').map_or((name.as_str(), None), |(stem, order)| (stem, Some(order)));
        let (kind, number) = stem.split_at_checked(1).unwrap_or_default();
        let known = NUMBERS.iter().find(|entry| entry.1 == number).filter(|_| matches!(kind, "r" | "c"));
        let advice = match (known, order) {
            (Some(&(number, _, 1)), None | Some("le" | "be")) => {
                return Ok(Self { complex: kind == "c", number, big_endian: false });
            }
            (Some(&(number, ..)), Some(order @ ("le" | "be"))) => {
                return Ok(Self { complex: kind == "c", number, big_endian: order == "be" });
            }
            (Some(_), _) => format!("add the byte order: {stem}_le (most computers) or {stem}_be"),
            (None, _) => "use a SigMF datatype: r or c; f32, f64, i8, i16, i32, u8, u16 or u32; and past 8 bits, _le \
                          or _be. Examples: rf32_le, cf32_le (NumPy's complex64), ci16_le, cu8"
                .into(),
        };
        Err(Error::value("signal.dtype", format!("dtype is {}; {advice}", quoted(text))))
    }
}
