//! Numbers as callers give them, and their conversion to the single precision used inside.

use ndarray::{ArrayView, ArrayView2, Dimension, IntoDimension};

use crate::{Error, Result};

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// `f32` or `f64`.
pub trait Real: Copy + Into<f64> + sealed::Sealed {}
impl Real for f32 {}
impl Real for f64 {}

/// Checks that the parts of a matrix agree in shape, are not empty and are finite. Gives their largest magnitude.
pub(crate) fn checked_peak<T: Real>(field: &str, parts: &[ArrayView2<'_, T>]) -> Result<f64> {
    let (rows, columns) = parts[0].dim();
    if let Some(other) = parts.iter().find(|part| part.dim() != (rows, columns)) {
        let (other_rows, other_columns) = other.dim();
        let found = format!("{field}.re is {rows} × {columns} but {field}.im is {other_rows} × {other_columns}");
        return Err(Error::shape(field, format!("{found}; give both parts the same shape")));
    }
    if rows == 0 || columns == 0 {
        return Err(Error::shape(
            field,
            format!("{field} is empty ({rows} rows of {columns}); give at least one number"),
        ));
    }
    parts.iter().try_fold(0.0, |peak, part| finite_peak(field, part).map(|other| other.max(peak)))
}

/// The largest magnitude in an array, unless one is not finite.
pub(crate) fn finite_peak<T: Real, D: Dimension>(field: &str, array: &ArrayView<'_, T, D>) -> Result<f64> {
    // Magnitudes order as their bits do, with infinity and NaN on top.
    let peak = f64::from_bits(array.fold(0, |top, &value| value.into().abs().to_bits().max(top)));
    let mut entries = array.indexed_iter().map(|(at, &value)| (at, value.into()));
    let Some((at, value)) = (!peak.is_finite()).then(|| entries.find(|(_, value)| !value.is_finite())).flatten() else {
        return Ok(peak);
    };
    let indices: String = at.into_dimension().as_array_view().iter().map(|index| format!("[{index}]")).collect();
    Err(Error::value(field, format!("{field}{indices} is {value}; every number must be finite")))
}

/// Whether chips that were written as plain numbers stand for bits: only 0s and 1s, with some 0.
pub(crate) fn are_bits(mut chips: impl Iterator<Item = f64> + Clone) -> bool {
    chips.clone().all(|chip| chip == 0.0 || chip == 1.0) && chips.any(|chip| chip == 0.0)
}

/// The power of two by which numbers up to `peak` are divided, so that squares of their products fit in an `f32`.
pub(crate) fn unit_for(peak: f64) -> f64 {
    if peak == 0.0 || (1e-4..=1e5).contains(&peak) {
        1.0
    } else {
        libm::scalbn(1.0, libm::ilogb(peak).max(f64::MIN_EXP))
    }
}

/// The nearest finite number, with 0 for NaN.
pub(crate) fn finite(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value.clamp(f64::MIN, f64::MAX) }
}
