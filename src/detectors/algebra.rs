//! What the detectors that factorise the Gram matrix have in common.

use super::Shape;
use crate::{Error, Result};

/// The most real symbols a frame for which the Gram matrix is factorised. That takes seconds, and cannot be
/// interrupted.
pub(super) const MAX_BITS: usize = 2048;

/// `limit` counts real symbols.
pub(super) fn check_size(detector: &str, shape: Shape, limit: usize) -> Result<()> {
    check_bits(detector, shape, limit * shape.pam.bits())
}

pub(super) fn check_bits(detector: &str, shape: Shape, limit: usize) -> Result<()> {
    if shape.bits() <= limit {
        return Ok(());
    }
    let found = format!("{detector} takes at most {limit} bits a frame, and these codes carry {}", shape.bits());
    Err(Error::too_large("detector", format!("{found}; use auto, which picks a detector that fits")))
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The least diagonal loading for a bit of this energy. With less, the rounding of `z` to single precision
/// would swamp the estimates wherever the codes are singular.
pub(super) fn least_loading(energy: f64) -> f64 {
    (1e-5 * energy).max(1e-24)
}
