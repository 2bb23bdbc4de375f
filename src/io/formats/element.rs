//! The types of number that arrays are stored in.

use crate::Complex64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Unsigned,
    Signed,
    Float,
    Complex,
}

#[derive(Clone, Copy)]
pub(super) struct Element {
    pub class: Class,
    /// Of the real part.
    pub part_bytes: usize,
    pub big_endian: bool,
}

impl Element {
    pub fn is_complex(self) -> bool {
        self.class == Class::Complex
    }

    /// Whether single precision holds every value exactly.
    pub fn is_single(self) -> bool {
        self.part_bytes <= if matches!(self.class, Class::Float | Class::Complex) { 4 } else { 2 }
    }

    pub fn bytes(self) -> usize {
        if self.class == Class::Complex { 2 * self.part_bytes } else { self.part_bytes }
    }

    pub fn decode(self, bytes: &[u8], values: &mut Vec<Complex64>) {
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
            let bits = u128::from_le_bytes(wide);
            let spare = 64_usize.saturating_sub(8 * SIZE);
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
    let exponent = (bits >> fraction_bits) as i32 & highest;
    let fraction = bits & ((1 << fraction_bits) - 1);
    let significand = fraction | u128::from(implied && exponent > 0) << fraction_bits;
    let scale = exponent.max(1) - highest / 2 - fraction_bits + i32::from(!implied);
    let size = if exponent == highest { f64::NAN } else { libm::scalbn(significand as f64, scale) };
    if bits >> (exponent_bits + fraction_bits) & 1 == 1 { -size } else { size }
}
