//! The chips of a scrambling sequence, which may be written as bits.

use num_complex::Complex64;

use crate::real::are_bits;

/// The sequence as numbers. Bits 0 and 1 stand for +1 and −1.
pub(crate) fn scrambling_chips(given: &[Complex64]) -> Vec<Complex64> {
    let is_bits = given.iter().all(|chip| chip.im == 0.0) && are_bits(given.iter().map(|chip| chip.re));
    given.iter().map(|&chip| if is_bits { 1.0 - 2.0 * chip } else { chip }).collect()
}
