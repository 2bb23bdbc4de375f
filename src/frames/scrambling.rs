//! A long sequence that multiplies all the users' chips, as the PN code of a cellular downlink does.
//!
//! Its chips have one size, so undoing it only rotates each sample, and leaves white noise white.

use num_complex::{Complex32, Complex64};

use crate::codes::scrambling_chips;
use crate::{Error, Result};

/// Chips may differ in size by this share, as when they were written with three digits.
const TOLERANCE: f64 = 5e-3;

/// The size of every chip.
pub(super) fn size(chips: &[Complex64]) -> f64 {
    if chips[0] == Complex64::ZERO { 1.0 } else { chips[0].norm() }
}

/// What undoes each chip, but for its size.
pub(super) fn inverse(chips: &[Complex64]) -> Vec<Complex32> {
    let phasors = scrambling_chips(chips).into_iter().map(|chip| chip.unscale(chip.norm()));
    phasors.map(|phasor| Complex32::new(phasor.re as f32, -phasor.im as f32)).collect()
}

pub(super) fn check(chips: &[Complex64], complex_signal: bool) -> Result<()> {
    let refuse = |detail: String| Err(Error::value("scrambling", detail));
    if chips.is_empty() {
        return refuse("scrambling is empty; give at least one chip, or leave it out".into());
    }
    let chips = scrambling_chips(chips);
    let first = chips[0].norm();
    let is_unlike =
        |chip: &Complex64| !first.is_normal() || !(0.0..TOLERANCE).contains(&(chip.norm() / first - 1.0).abs());
    if let Some(at) = chips.iter().position(is_unlike) {
        return refuse(format!(
            "scrambling[{at}] is {} and scrambling[0] is {}; its chips must be finite, of one size, and not 0, such as \
             ±1, ±1±j or bits. For others, multiply them into codes that change with every frame",
            chips[at], chips[0]
        ));
    }
    if !complex_signal && chips.iter().any(|chip| chip.im != 0.0) {
        return refuse(
            r#"scrambling is complex but signal is real; send it as {"re", "im"} or in a complex dtype"#.into(),
        );
    }
    Ok(())
}
