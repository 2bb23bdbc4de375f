//! The block as the codes see it, and each user's share of it.

use num_complex::Complex64;

use crate::Result;
use crate::control::Control;
use crate::kernel::{Kernel, LANES, LaneSet, Lanes, flat, flat_mut};
use crate::matrix::Inverse;
use crate::model::{Basis, Strip};

/// Least squares is a good enough start while it multiplies no user's noise by more than this.
const TOLERATED_ENHANCEMENT: f64 = 6.0;
const POWER_ROUNDS: usize = 6;

/// Each row belongs to one waveform of the basis, and holds a value for every frame, padded with zeros to whole
/// vectors.
pub(super) struct Separation {
    users: usize,
    frames: usize,
    /// The Gram matrix of the basis, row after row.
    gram: Vec<f32>,
    /// Whether real and imaginary weights interact.
    coupled: bool,
    /// The inner products of the frames with the waveforms.
    z: Vec<Lanes>,
    /// The estimated weights of the waveforms.
    x: Vec<Lanes>,
    /// The noise variance per real dimension, and the share of the dimensions that it was measured in.
    noise: f32,
    free_share: f64,
}

impl Separation {
    /// Starts from a linear estimate: least squares or, where that is ill-conditioned, the estimate of least mean
    /// squared error, with each user's power learned from the block.
    pub fn new(basis: &Basis, samples: &[f32], control: &Control) -> Result<Self> {
        let width = basis.width();
        let dims = basis.dims();
        let users = basis.users();
        let frames = samples.len() / dims;
        let exact = basis.gram();
        let row = frames.next_multiple_of(LANES);
        let mut z = Lanes::zeros(width * row);
        let mut energy = 0.0;
        let mut strip = Strip::new();
        let mut products = vec![Lanes::ZERO; width];
        for (group, samples) in samples.chunks(LANES * dims).enumerate() {
            control.check()?;
            let mut energies = Lanes::ZERO;
            let present = &LaneSet::first(samples.len() / dims).mask();
            energies.assign(present, basis.correlate_side_by_side(samples, &mut strip, &mut products));
            energy += f64::from(energies.sum());
            z.chunks_exact_mut(row / LANES)
                .zip(&products)
                .for_each(|(row, &products)| row[group].assign(present, products));
        }
        let gram = (0..width).flat_map(|k| exact.0.column(k).iter().map(|&entry| entry as f32)).collect();
        let coupled = basis.codes().is_complex();
        let x = z.clone();
        let mut separation = Self { users, frames, gram, coupled, z, x, noise: 0.0, free_share: 0.0 };

        let own = |k: usize| exact.0[(k % users, k % users)].max(exact.0[(k, k)]).max(1e-24);
        let mut inverse = Inverse::default();
        let mut loadings = (0..width).map(|k| 1e-5 * own(k)).collect::<Vec<_>>();
        inverse.compute(&exact.0, |k| loadings[k]);
        if (0..width).all(|k| own(k) * inverse.diagonal(k) < TOLERATED_ENHANCEMENT) {
            separation.filter(&inverse, &loadings, energy, dims);
            return Ok(separation);
        }
        loadings.iter_mut().for_each(|loading| *loading *= 1e4);
        for _ in 0..POWER_ROUNDS {
            control.check()?;
            inverse.compute(&exact.0, |k| loadings[k]);
            separation.filter(&inverse, &loadings, energy, dims);
            separation.learn_loadings(&inverse, &mut loadings, own);
        }
        Ok(separation)
    }

    /// `x = (G + diag loadings)⁻¹ z`, and the noise from what that leaves of the block's energy.
    fn filter(&mut self, inverse: &Inverse, loadings: &[f64], energy: f64, dims: usize) {
        let kernel = Kernel::active();
        let width = loadings.len();
        let row = self.row_length();
        let mut left = energy;
        let mut free = dims as f64;
        for (k, x) in flat_mut(&mut self.x).chunks_exact_mut(row).enumerate() {
            x.fill(0.0);
            let peers = peers(k, self.users, width, self.coupled);
            let z = flat(&self.z);
            let weights: Vec<f32> = inverse.matrix().column(k)[peers.clone()].iter().map(|&w| w as f32).collect();
            kernel.add_weighted_rows(&z[peers.start * row..peers.end * row], 1.0, &weights, x);
            left -= f64::from(kernel.dot(x, &z[k * row..][..row])) + loadings[k] * f64::from(kernel.dot(x, x));
            free -= 1.0 - loadings[k] * inverse.diagonal(k);
        }
        let floor = 1e-7 * energy / dims as f64;
        self.noise = ((left / free.max(1e-3)).max(floor) / self.frames as f64).max(1e-24) as f32;
        self.free_share = free / dims as f64;
    }

    /// MacKay's update of each user's power, as the ratio of the noise to it.
    fn learn_loadings(&self, inverse: &Inverse, loadings: &mut [f64], own: impl Fn(usize) -> f64) {
        for user in 0..self.users {
            let parts = (user..loadings.len()).step_by(self.users);
            let energy: f64 = parts.clone().map(|k| f64::from(Kernel::active().dot(self.row(k), self.row(k)))).sum();
            let determined: f64 = parts.clone().map(|k| 1.0 - loadings[k] * inverse.diagonal(k)).sum();
            let loading = f64::from(self.noise) * determined * self.frames as f64 / energy.max(1e-30);
            parts.for_each(|k| loadings[k] = loading.clamp(1e-5 * own(k), 1e3 * own(k)));
        }
    }

    pub fn frames(&self) -> usize {
        self.frames
    }

    pub fn noise(&self) -> f32 {
        self.noise
    }

    /// Whether enough dimensions lie outside the codes for [`Separation::noise`] to be trusted.
    pub fn sees_noise(&self) -> bool {
        self.free_share > 0.3
    }

    /// The energy of a user's code, for each real part of its weight.
    pub fn energy(&self, user: usize) -> f32 {
        let width = self.width();
        let diagonal = self.parts(user).map(|k| self.gram[k * (width + 1)]);
        (diagonal.sum::<f32>() * self.users as f32 / width as f32).max(1e-24)
    }

    /// Writes the user's linear estimate, as long as its contribution has not been set.
    pub fn linear_estimate(&self, user: usize, output: &mut [Vec<Lanes>; 2]) {
        self.parts(user).zip(output).for_each(|(k, output)| flat_mut(output).copy_from_slice(self.row(k)));
    }

    /// Writes the estimate of the user's weight in each frame once the others' contributions are taken out.
    pub fn cancel_others(&self, user: usize, output: &mut [Vec<Lanes>; 2]) {
        let kernel = Kernel::active();
        let width = self.width();
        let row = self.row_length();
        let scale = self.energy(user).recip();
        for (k, output) in self.parts(user).zip(output) {
            let output = flat_mut(output);
            let peers = peers(k, self.users, width, self.coupled);
            output.copy_from_slice(self.row(k));
            kernel.add_weighted_rows(&flat(&self.z)[k * row..][..row], scale, &[1.0], output);
            let others = &flat(&self.x)[peers.start * row..peers.end * row];
            kernel.add_weighted_rows(others, -scale, &self.gram[k * width..][peers], output);
        }
    }

    pub fn set_contribution(&mut self, user: usize, contribution: &[Vec<Lanes>; 2]) {
        let vectors = self.row_length() / LANES;
        self.parts(user).zip(contribution).for_each(|(k, part)| self.x[k * vectors..][..vectors].copy_from_slice(part));
    }

    pub fn clear_contribution(&mut self, user: usize) {
        let vectors = self.row_length() / LANES;
        self.parts(user).for_each(|k| self.x[k * vectors..][..vectors].fill(Lanes::ZERO));
    }

    pub fn contribution(&self, user: usize, frame: usize) -> Complex64 {
        let mut parts = self.parts(user).map(|k| f64::from(self.row(k)[frame]));
        Complex64::new(parts.next().unwrap_or(0.0), parts.next().unwrap_or(0.0))
    }

    /// The rows of a user's real part and, if there is one, its imaginary part.
    fn parts(&self, user: usize) -> impl Iterator<Item = usize> + use<> {
        (user..self.width()).step_by(self.users)
    }

    fn row(&self, k: usize) -> &[f32] {
        &flat(&self.x)[k * self.row_length()..][..self.row_length()]
    }

    fn row_length(&self) -> usize {
        self.frames.next_multiple_of(LANES)
    }

    fn width(&self) -> usize {
        self.z.len() * LANES / self.row_length()
    }
}

/// The rows that row `k` interacts with. With real codes, real parts meet only real parts.
fn peers(k: usize, users: usize, width: usize, coupled: bool) -> std::ops::Range<usize> {
    if coupled { 0..width } else { k / users * users..(k / users + 1) * users }
}
