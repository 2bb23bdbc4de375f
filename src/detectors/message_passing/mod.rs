//! The iteration that three detectors share. They differ only in the variance `v`.
//!
//! From `m = 0` and `r = 0`, with `b = Σ c (1 − m²) / N`:
//!
//! ```text
//! r = y − H m + b A r
//! A = 1 / v
//! m = tanh(A (Hᵀr + c m) + prior)
//! ```
//!
//! [`engine`] runs it. A [`Space`] keeps `r`: as it is, or through the Gram matrix. [`route`] picks the cheaper.

mod chip_space;
mod engine;
mod gram;
mod polish;
mod route;
mod user_space;

use super::job::Job;
use super::{Cost, Decisions, Settings, Shape};
use crate::Result;
use crate::kernel::{Kernel, LANES, LaneSet, Lanes, flat_mut};
use crate::model::Cursor;
use chip_space::ChipSpace;
use route::Route;
use user_space::UserSpace;

/// Keeps the precision finite when there is neither a signal nor a user.
const LEAST_VARIANCE: f32 = 1e-24;

/// The rule for `v`, the variance of what stands between a bit and its observation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Variance {
    /// `⟨r²⟩`, with damping.
    Residual,
    /// `⟨y²⟩ − β Q`.
    ClosedForm,
    /// `σ² + β (1 − Q)`.
    Given(f32),
}

/// Keeps the residual of `FRAMES` frames: one with its bits across the lanes, or sixteen, one to a lane.
trait Space<const FRAMES: usize> {
    /// Starts the frames from `first` on in some of the `vacant` lanes, in order. Gives those lanes and their `‖y‖²`.
    fn admit(&mut self, vacant: LaneSet, first: usize) -> (LaneSet, Lanes);

    /// Learns the channel at the frame in a lane, if that differs from frame to frame.
    fn turn(&mut self, lane: usize, cursor: &Cursor<'_>);

    /// `r = y − H x + memory × r`, where `None` stands for `x = 0`. Gives `‖r‖²`.
    fn advance(&mut self, kernel: Kernel, x: Option<&[Lanes]>, memory: Lanes) -> Lanes;

    /// `Hᵀr`.
    fn correlations(&self) -> &[Lanes];
}

pub(super) fn run(job: &Job<'_>, variance: Variance) -> Result<Decisions> {
    match Route::choose(job) {
        Route::Direct => engine::run::<1>(job, variance, ChipSpace::new(job)),
        Route::Single(gram) => engine::run::<1>(job, variance, UserSpace::new(job, gram)),
        Route::SideBySide(gram) => engine::run::<LANES>(job, variance, UserSpace::new(job, gram)),
    }
}

pub(super) fn cost(shape: Shape, settings: &Settings) -> Result<Cost> {
    let (bits, frames, iterations) = (shape.bits as f64, shape.frames as f64, settings.max_iterations);
    let operations = frames * (iterations as f64 + 1.0) * (2.0 * shape.product() + 60.0 * bits + 1000.0);
    let bytes = route::gram_bytes(shape) + Cost::LEAST_BYTES_A_BIT * bits + 8.0 * shape.dims as f64;
    Ok(Cost { operations, bytes } + shape.results(if settings.trace { iterations } else { 0 }))
}

/// Room for one number for each bit of `FRAMES` frames, in whole panels.
fn per_bit<const FRAMES: usize>(bits: usize) -> Vec<Lanes> {
    Lanes::zeros(bits.next_multiple_of(LANES) * FRAMES)
}

/// The entries that belong to the frame in one lane.
#[inline(always)]
fn of_lane<const FRAMES: usize>(values: &mut [Lanes], lane: usize) -> impl Iterator<Item = &mut f32> {
    flat_mut(values).as_chunks_mut::<FRAMES>().0.iter_mut().map(move |entries| &mut entries[lane % FRAMES])
}

/// From a kernel's sums by lane to each frame's total. A lone frame's total fills every lane.
#[inline(always)]
fn per_frame<const FRAMES: usize>(sums: Lanes) -> Lanes {
    if FRAMES == 1 { Lanes::splat(sums.sum()) } else { sums }
}

/// The lanes in which [`per_frame`] puts the totals of these frames.
#[inline(always)]
fn spread<const FRAMES: usize>(frames: LaneSet) -> LaneSet {
    if FRAMES == 1 { LaneSet::ALL } else { frames }
}
