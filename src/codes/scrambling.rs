//! The chips of a scrambling sequence, which may be written as bits.

use num_complex::Complex64;

/// The sequence as numbers. Only 0s and 1s, with some 0, are bits, and stand for +1 and −1.
pub(crate) fn scrambling_chips(given: &[Complex64]) -> Vec<Complex64> {
    let is_bit = |chip: &Complex64| [Complex64::ZERO, Complex64::ONE].contains(chip);
    let are_bits = given.iter().all(is_bit) && given.contains(&Complex64::ZERO);
    given.iter().map(|&chip| if are_bits { 1.0 - 2.0 * chip } else { chip }).collect()
}
