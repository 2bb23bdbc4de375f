//! Approximate message passing (AMP), which three detectors share. They differ only in the variance `v`.
//!
//! From `m = 0` and `r = 0`, with the interference `I = Σ c (1 − m²) / N`:
//!
//! ```text
//! r = y − H m + I A r        the last term is the Onsager term
//! A = 1 / v
//! m = tanh(A (Hᵀr + c m) + prior / 2)
//! ```
//!
//! [`engine`] runs it. A [`space`] keeps `r`: as it is, or through the Gram matrix. [`route`] picks the cheaper.

mod chip_space;
mod engine;
mod gram;
mod polish;
mod qam;
mod route;
mod space;
mod user_space;
mod weights;

use super::job::Job;
use super::{Cost, Decisions, Settings, Shape};
use crate::Result;
use crate::kernel::LANES;
use chip_space::ChipSpace;
pub(super) use engine::Variance;
use route::Route;
use user_space::UserSpace;

pub(super) fn run(job: &Job<'_>, variance: Variance) -> Result<Decisions> {
    match Route::choose(job) {
        Route::Direct => engine::run::<1>(job, variance, ChipSpace::new(job)),
        Route::Single(gram) => engine::run::<1>(job, variance, UserSpace::new(job, gram)),
        Route::SideBySide(gram) => engine::run::<LANES>(job, variance, UserSpace::new(job, gram)),
    }
}

pub(super) fn cost(shape: Shape, settings: &Settings) -> Result<Cost> {
    let bits = shape.columns as f64;
    let frames = shape.frames as f64;
    let iterations = settings.max_iterations;
    let operations =
        frames * (iterations as f64 + 1.0) * (2.0 * shape.product() + 30.0 * bits * shape.pam.levels() as f64 + 1000.0);
    let bytes = route::gram_bytes(shape) + Cost::LEAST_BYTES_A_BIT * bits + 8.0 * shape.dims as f64;
    Ok(Cost { operations, bytes } + shape.results(if settings.trace { iterations } else { 0 }))
}
