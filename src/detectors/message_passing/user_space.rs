//! The residual kept as `u = Hᵀr`: one product with the Gram matrix an iteration.
//!
//! With `e = y − H x` and `a` the Onsager coefficient, `‖r‖² = ‖e‖² + 2a e·r' + a² ‖r'‖²`, where `r'` is the last
//! residual. Each term follows from inner products of `x` with `z`, `z − W x` and the last `u`.

use super::gram::{Form, Gram};
use super::space::{Space, per_column, per_frame};
use super::weights::Weights;
use crate::detectors::job::Job;
use crate::kernel::{Kernel, LaneSet, Lanes, Rows, flat_mut};
use crate::model::{Channel, Observations};

pub(super) struct UserSpace<'a, const FRAMES: usize> {
    channel: &'a Channel,
    first_frame: u64,
    observations: Observations<'a>,
    gram: Gram<FRAMES>,
    /// Present if `gram` is that of the basis.
    weighted: Option<Weighted<FRAMES>>,
    z: Vec<Lanes>,
    wx: Vec<Lanes>,
    u: Vec<Lanes>,
    yy: Lanes,
    yr: Lanes,
    rr: Lanes,
    /// `1 / Σ c`.
    per_energy: f32,
}

/// What lies on the basis's side of the weights. Each list holds real parts and then imaginary parts.
struct Weighted<const FRAMES: usize> {
    weights: Weights<FRAMES>,
    /// The frame in each lane.
    frames: [u64; FRAMES],
    /// The inner products of those frames with the basis.
    products: Vec<Lanes>,
    /// The weighted symbols, and the Gram matrix times them.
    symbols: Vec<Lanes>,
    correlated: Vec<Lanes>,
}

impl<const FRAMES: usize> Weighted<FRAMES> {
    fn new(channel: &Channel) -> Self {
        let [products, symbols, correlated] = [0; 3].map(|_| per_column::<FRAMES>(channel.basis().users()).repeat(2));
        Self { weights: Weights::new(channel), frames: [0; FRAMES], products, symbols, correlated }
    }
}

impl<'a, const FRAMES: usize> UserSpace<'a, FRAMES> {
    pub fn new(job: &Job<'a>, gram: Gram<FRAMES>) -> Self {
        let columns = job.channel.columns();
        let weighted = (gram.form() != Form::Whole).then(|| Weighted::new(job.channel));
        let observations = job.observations(FRAMES > 1);
        Self {
            channel: job.channel,
            first_frame: job.block.first_frame,
            observations: if weighted.is_some() { observations.of_basis() } else { observations },
            gram,
            weighted,
            z: per_column::<FRAMES>(columns),
            wx: per_column::<FRAMES>(columns),
            u: Lanes::zeros(columns * FRAMES),
            yy: Lanes::ZERO,
            yr: Lanes::ZERO,
            rr: Lanes::ZERO,
            per_energy: job.channel.at(0).energies().sum::<f32>().max(1e-24).recip(),
        }
    }

    /// `wx = W x`.
    #[inline(always)]
    fn multiply(&mut self, kernel: Kernel, x: &[Lanes]) {
        let Some(Weighted { weights, symbols, correlated, .. }) = &mut self.weighted else {
            return self.gram.multiply(kernel, 1, x, &mut self.wx);
        };
        let parts = self.channel.basis().parts();
        let used = parts * symbols.len() / 2;
        weights.apply(x, symbols);
        self.gram.multiply(kernel, parts, &symbols[..used], &mut correlated[..used]);
        weights.project(weights.peak().powi(2), correlated, &mut self.wx);
    }
}

/// Copies the first `count` values of rows that are `stride` apart into these lanes.
#[inline(always)]
fn load<const FRAMES: usize>(lanes: LaneSet, rows: &[f32], stride: usize, count: usize, output: &mut [Lanes]) {
    if FRAMES == 1 {
        flat_mut(output)[..count].copy_from_slice(&rows[..count]);
    } else {
        Kernel::active().rows_to_lanes(rows, &Rows::consecutive(lanes, stride), &mut output[..count]);
    }
}

impl<const FRAMES: usize> Space<FRAMES> for UserSpace<'_, FRAMES> {
    /// A frame's first Onsager coefficient is zero, which wipes out the rest of its lane's past.
    #[inline(always)]
    fn admit(&mut self, vacant: LaneSet, first: usize) -> (LaneSet, Lanes) {
        let (rows, energies) = self.observations.starting_at(first);
        let lanes = vacant.take(energies.len());
        if let Some(Weighted { weights, frames, products, .. }) = &mut self.weighted {
            let basis = self.channel.basis();
            let half = products.len() / 2;
            for (part, output) in products.chunks_exact_mut(half).take(basis.parts()).enumerate() {
                load::<FRAMES>(lanes, &rows[part * basis.users()..], basis.width(), basis.users(), output);
            }
            if self.channel.is_time_varying() {
                lanes.iter().zip(self.first_frame + first as u64..).for_each(|(lane, frame)| frames[lane] = frame);
                weights.seek(frames);
            }
            weights.project(weights.peak(), products, &mut self.z);
        } else {
            load::<FRAMES>(lanes, rows, self.channel.columns(), self.channel.columns(), &mut self.z);
        }
        if FRAMES == 1 {
            self.yy = Lanes::splat(energies[0]);
        } else {
            lanes.iter().zip(energies).for_each(|(lane, &energy)| self.yy.0[lane] = energy);
        }
        (lanes, self.yy)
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
        self.multiply(kernel, x);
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
