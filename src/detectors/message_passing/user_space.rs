//! The residual kept as `u = Hᵀr`: one product with the Gram matrix an iteration.
//!
//! With `e = y − H x` and `a` the Onsager coefficient, `‖r‖² = ‖e‖² + 2a e·r' + a² ‖r'‖²`, where `r'` is the last residual. Each
//! term follows from inner products of `x` with `z`, `z − W x` and the last `u`.

use super::gram::{Gram, Product};
use super::space::{Space, per_column, per_frame};
use crate::detectors::job::Job;
use crate::kernel::{Kernel, LaneSet, Lanes, Rows, flat_mut};
use crate::model::{FrameChannel, Observations};

pub(super) struct UserSpace<'a, const FRAMES: usize> {
    observations: Observations<'a>,
    product: Product<FRAMES>,
    columns: usize,
    z: Vec<Lanes>,
    wx: Vec<Lanes>,
    u: Vec<Lanes>,
    yy: Lanes,
    yr: Lanes,
    rr: Lanes,
    /// `1 / Σ c`.
    per_energy: f32,
}

impl<'a, const FRAMES: usize> UserSpace<'a, FRAMES> {
    pub fn new(job: &Job<'a>, gram: Gram<FRAMES>) -> Self {
        let columns = job.channel.columns();
        Self {
            observations: job.observations(FRAMES > 1),
            product: Product::new(gram, job.channel),
            columns,
            z: per_column::<FRAMES>(columns),
            wx: per_column::<FRAMES>(columns),
            u: Lanes::zeros(columns * FRAMES),
            yy: Lanes::ZERO,
            yr: Lanes::ZERO,
            rr: Lanes::ZERO,
            per_energy: job.channel.at(0).energies().sum::<f32>().max(1e-24).recip(),
        }
    }
}

impl<const FRAMES: usize> Space<FRAMES> for UserSpace<'_, FRAMES> {
    /// A frame's first Onsager coefficient is zero, which wipes out the rest of its lane's past.
    #[inline(always)]
    fn admit(&mut self, vacant: LaneSet, first: usize) -> (LaneSet, Lanes) {
        let (z, energies) = self.observations.starting_at(first);
        let lanes = vacant.take(energies.len());
        if FRAMES == 1 {
            flat_mut(&mut self.z)[..self.columns].copy_from_slice(&z[..self.columns]);
            self.yy = Lanes::splat(energies[0]);
        } else {
            Kernel::active().rows_to_lanes(z, &Rows::consecutive(lanes, self.columns), &mut self.z[..self.columns]);
            lanes.iter().zip(energies).for_each(|(lane, &energy)| self.yy.0[lane] = energy);
        }
        (lanes, self.yy)
    }

    #[inline(always)]
    fn follow(&mut self, lane: usize, frame_channel: &FrameChannel<'_>) {
        self.product.follow(lane, frame_channel);
    }

    #[inline(always)]
    fn advance(&mut self, kernel: Kernel, x: Option<&[Lanes]>, onsager: Lanes) -> Lanes {
        let Some(x) = x else {
            let count = self.u.len();
            self.u.copy_from_slice(&self.z[..count]);
            self.yr = self.yy;
            self.rr = self.yy;
            return self.rr;
        };
        self.product.apply(kernel, x, &mut self.wx);
        let [xz, xd, xu, uu] = kernel.advance(&mut self.u, &self.z, &self.wx, x, onsager);
        let ye = self.yy - per_frame::<FRAMES>(xz);
        let ee = ye - per_frame::<FRAMES>(xd);
        let er = self.yr - per_frame::<FRAMES>(xu);
        // Rounding can leave in `u` what no residual would. The bound `‖u‖² ≤ Σ c ‖r‖²` keeps that from growing unseen.
        let rr =
            (ee + onsager * (er * 2.0 + onsager * self.rr)).max(per_frame::<FRAMES>(uu) * (0.25 * self.per_energy));
        // A frame that blew up must not leave an infinity behind for the next one in its lane.
        self.rr = rr.zip(Lanes::splat(f32::MAX), f32::min);
        self.yr = ye + onsager * self.yr;
        self.rr
    }

    #[inline(always)]
    fn correlations(&self) -> &[Lanes] {
        &self.u
    }
}
