//! Where the residual is kept, and how frames lie in the vector lanes.

use crate::kernel::{Kernel, LANES, LaneSet, Lanes, flat_mut};

/// Keeps the residual of `FRAMES` frames: one with its bits across the lanes, or sixteen, one to a lane.
pub(super) trait Space<const FRAMES: usize> {
    /// Starts the frames from `first` on in some of the `vacant` lanes, in order. Gives those lanes and their `‖y‖²`.
    fn admit(&mut self, vacant: LaneSet, first: usize) -> (LaneSet, Lanes);

    /// `r = y − H x + onsager × r`, where `None` stands for `x = 0`. Gives `‖r‖²`.
    fn advance(&mut self, kernel: Kernel, x: Option<&[Lanes]>, onsager: Lanes) -> Lanes;

    /// `Hᵀr`.
    fn correlations(&self) -> &[Lanes];
}

/// Room for one number for each real symbol of `FRAMES` frames, in whole panels.
pub(super) fn per_column<const FRAMES: usize>(bits: usize) -> Vec<Lanes> {
    Lanes::zeros(bits.next_multiple_of(LANES) * FRAMES)
}

/// The entries that belong to the frame in one lane.
#[inline(always)]
pub(super) fn of_lane<const FRAMES: usize>(values: &mut [Lanes], lane: usize) -> impl Iterator<Item = &mut f32> {
    flat_mut(values).as_chunks_mut::<FRAMES>().0.iter_mut().map(move |entries| &mut entries[lane % FRAMES])
}

/// From a kernel's sums by lane to each frame's total. A lone frame's total fills every lane.
#[inline(always)]
pub(super) fn per_frame<const FRAMES: usize>(sums: Lanes) -> Lanes {
    if FRAMES == 1 { Lanes::splat(sums.sum()) } else { sums }
}

/// The lanes in which [`per_frame`] puts the totals of these frames.
#[inline(always)]
pub(super) fn spread<const FRAMES: usize>(frames: LaneSet) -> LaneSet {
    if FRAMES == 1 { LaneSet::ALL } else { frames }
}
