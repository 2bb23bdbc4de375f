//! From a Gaussian observation of a PAM level to its posterior.
//!
//! An observation is the factor `exp(field × a − precision × a² / 2)` on the level `a`.

use std::f32::consts::LOG2_E;

use crate::kernel::{Lanes, vector_steps};
use crate::model::Pam;

/// The LLRs of one real symbol's bits, with any `priors` included. Both slices hold the bits of a whole frame.
#[inline]
pub(super) fn write_llr(pam: Pam, column: usize, field: f64, precision: f64, priors: Option<&[f32]>, llr: &mut [f32]) {
    /// A term this far below the largest changes no digit of an LLR.
    const NEGLIGIBLE: f64 = -17.0;
    let prior = |depth: usize| priors.map_or(0.0, |priors| priors[pam.bit_index(column, depth)]);
    if pam.is_binary() {
        llr[column] = (2.0 * field) as f32 + prior(0);
        return;
    }
    let mut exponents = [0.0; Pam::MAX_LEVELS];
    for (label, exponent) in exponents[..pam.levels()].iter_mut().enumerate() {
        let level = f64::from(pam.level(label));
        // Only a prior that a label goes against counts, so that a huge one leaves the others' digits alone.
        let against: f32 = (0..pam.bits()).map(|depth| (Pam::sign(label, depth) * prior(depth)).min(0.0)).sum();
        *exponent = level * (field - precision * level / 2.0) + f64::from(against);
    }
    for depth in 0..pam.bits() {
        let log_sum = |bit: usize| {
            let side =
                || (0..pam.levels()).filter(move |label| label >> depth & 1 == bit).map(|label| exponents[label]);
            let top = side().fold(f64::MIN, f64::max);
            let term = |exponent: f64| if exponent == top { 1.0 } else { ((exponent - top) as f32).exp() };
            let sum: f32 = side().filter(|exponent| exponent - top > NEGLIGIBLE).map(term).sum();
            top + if sum > 1.0 { f64::from(sum.ln()) } else { 0.0 }
        };
        llr[pam.bit_index(column, depth)] = (log_sum(0) - log_sum(1)).clamp(-1e30, 1e30) as f32;
    }
}

/// The posterior means and variances of sixteen real symbols. `priors` has their LLRs at each depth, or is empty.
#[inline(always)]
pub(super) fn moments(pam: Pam, field: Lanes, precision: Lanes, priors: &[Lanes]) -> (Lanes, Lanes) {
    let mut weights = [Lanes::ZERO; Pam::MAX_LEVELS];
    let mut levels = [0.0; Pam::MAX_LEVELS];
    let mut top = Lanes::splat(f32::MIN);
    for label in vector_steps(pam.levels()) {
        levels[label] = pam.level(label);
        weights[label] = (field - precision * (levels[label] / 2.0)) * levels[label];
        for depth in vector_steps(priors.len()) {
            weights[label] = weights[label] - (priors[depth] * -Pam::sign(label, depth)).max(Lanes::ZERO);
        }
        top = weights[label].max(top);
    }
    let mut total = Lanes::ZERO;
    let mut sum = Lanes::ZERO;
    for label in vector_steps(pam.levels()) {
        weights[label] = exp(weights[label] - top);
        total = total + weights[label];
        sum = sum + weights[label] * levels[label];
    }
    let per_total = Lanes::ONE / total;
    let mean = sum * per_total;
    let mut spread = Lanes::ZERO;
    for label in vector_steps(pam.levels()) {
        let error = mean - levels[label];
        spread = spread + weights[label] * error * error;
    }
    (mean, spread * per_total)
}

/// `eˣ` to five digits, for `x` up to 0. It stops at 2⁻⁴⁰, which keeps denormal numbers out of its products.
#[inline(always)]
fn exp(x: Lanes) -> Lanes {
    /// Added to a small number, this rounds it to an integer and leaves that in the sum's low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let power = (x * LOG2_E).max(Lanes::splat(-40.0));
    let whole = power + ROUNDER;
    let fraction = power - (whole - ROUNDER);
    let mut series = Lanes::splat(0.001_333_356);
    for term in [0.009_618_129, 0.055_504_11, 0.240_226_5, std::f32::consts::LN_2, 1.0] {
        series = series * fraction + term;
    }
    series.zip(whole, |series, whole| f32::from_bits(series.to_bits().wrapping_add(whole.to_bits() << 23)))
}
