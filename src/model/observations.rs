//! The sufficient statistics of a block: `z = Hᵀy` and `‖y‖²` for each frame.

use std::ops::Range;

use super::{Channel, FrameChannel, Strip};
use crate::kernel::{Kernel, LANES, LaneSet, Lanes, Rows};

/// Fewer frames than this are correlated more quickly one by one than side by side.
const LEAST_SIDE_BY_SIDE: usize = 8;

/// Works through a block in groups of sixteen frames.
pub(crate) struct Observations<'a> {
    channel: &'a Channel,
    frame_channel: FrameChannel<'a>,
    samples: &'a [f32],
    first_frame: u64,
    least_side_by_side: usize,
    /// The frames of the group at hand.
    held: Range<usize>,
    energies: Lanes,
    /// The inner products with the basis, frame after frame.
    products: Vec<f32>,
    /// The same with each column's waveform, where those differ and are wanted.
    projects: bool,
    projected: Vec<f32>,
    scratch: Option<(Strip, Vec<Lanes>)>,
}

impl<'a> Observations<'a> {
    /// The two ways to correlate round differently, so a batch-invariant channel keeps to one: that of the caller,
    /// which works either `side_by_side` or frame by frame.
    pub fn new(channel: &'a Channel, samples: &'a [f32], first_frame: u64, side_by_side: bool) -> Self {
        let frames = (samples.len() / channel.dims()).min(LANES);
        Self {
            channel,
            frame_channel: channel.at(first_frame),
            samples,
            first_frame,
            least_side_by_side: match (channel.is_batch_invariant(), side_by_side) {
                (false, _) => LEAST_SIDE_BY_SIDE,
                (true, true) => 1,
                (true, false) => usize::MAX,
            },
            held: 0..0,
            energies: Lanes::ZERO,
            products: vec![0.0; frames * channel.basis.width()],
            projects: !channel.is_plain(),
            projected: Vec::new(),
            scratch: None,
        }
    }

    /// Gives the inner products with the basis in place of `z`. The codes must be the same in every frame.
    pub fn of_basis(self) -> Self {
        Self { projects: false, ..self }
    }

    /// `z` and `‖y‖²` for a frame and for those after it in its group. Rising order is the quick one.
    #[inline(always)]
    pub fn starting_at(&mut self, frame: usize) -> (&[f32], &[f32]) {
        if !self.held.contains(&frame) {
            self.observe(frame - frame % LANES);
        }
        let rows = if self.projects { &self.projected } else { &self.products };
        let stride = if self.projects { self.channel.columns() } else { self.channel.basis.width() };
        (&rows[frame % LANES * stride..], &self.energies.0[frame % LANES..self.held.len()])
    }

    fn observe(&mut self, first: usize) {
        let kernel = Kernel::active();
        let channel = self.channel;
        let basis = &channel.basis;
        let dims = basis.dims();
        let width = basis.width();
        self.held = first..(first + LANES).min(self.samples.len() / dims);
        let samples = &self.samples[first * dims..self.held.end * dims];
        self.projected.resize(if self.projects { self.held.len() * channel.columns() } else { 0 }, 0.0);
        if channel.has_own_codes_per_frame() {
            let z = if self.projects { &mut self.projected } else { &mut self.products };
            let outputs = z.chunks_exact_mut(channel.columns()).zip(&mut self.energies.0);
            for ((frame, y), (z, energy)) in self.held.clone().zip(samples.chunks_exact(dims)).zip(outputs) {
                self.frame_channel.seek(self.first_frame + frame as u64);
                self.frame_channel.correlate(y, z);
                *energy = kernel.dot(y, y);
            }
            return;
        }
        if self.held.len() >= self.least_side_by_side && basis.gains_from_side_by_side() {
            let (strip, lanes) = self.scratch.get_or_insert_with(|| (Strip::default(), vec![Lanes::ZERO; width]));
            self.energies = basis.correlate_side_by_side(samples, strip, lanes);
            kernel.lanes_to_rows(lanes, &Rows::consecutive(LaneSet::first(self.held.len()), width), &mut self.products);
        } else {
            basis.correlate_each(samples, &mut self.products);
            samples.chunks_exact(dims).zip(&mut self.energies.0).for_each(|(y, energy)| *energy = kernel.dot(y, y));
        }
        if self.projects {
            let rows = self.products.chunks_exact(width).zip(self.projected.chunks_exact_mut(channel.columns()));
            for (frame, (products, z)) in self.held.clone().zip(rows) {
                self.frame_channel.seek(self.first_frame + frame as u64);
                self.frame_channel.project(products, z);
            }
        }
    }
}
