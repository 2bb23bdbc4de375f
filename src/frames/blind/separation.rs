//! The block as the codes see it, and each user's share of it.

use std::ops::Range;

use num_complex::Complex64;

use crate::Result;
use crate::control::Control;
use crate::kernel::{Kernel, LANES, LaneSet, Lanes, vector_steps};
use crate::matrix::{Inverse, Matrix};
use crate::model::{Basis, Strip};

/// Least squares is a good enough start while it multiplies no user's noise by more than this.
const TOLERATED_ENHANCEMENT: f64 = 6.0;
const POWER_ROUNDS: usize = 6;
/// The users outside a group of this many are cancelled for all of it in one pass over the block.
const GROUP: usize = 16;

/// Values for each waveform of the basis, sixteen frames to a vector. A *slab* holds the vectors of the same frames,
/// and the last is padded with zeros.
pub(super) struct Separation {
    users: usize,
    frames: usize,
    /// The number of waveforms.
    width: usize,
    /// The Gram matrix of the basis, row after row, and its order. With real codes it serves each part of the weights.
    gram: Vec<f32>,
    order: usize,
    /// The inner products of the frames with the waveforms.
    z: Vec<Lanes>,
    /// The estimated weights of the waveforms.
    x: Vec<Lanes>,
    /// A group of users, and for each part of each: `z` less what the users outside the group contribute.
    group: Range<usize>,
    remainders: Vec<[[Lanes; GROUP]; 2]>,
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
        let slabs = frames.div_ceil(LANES);
        let exact = basis.gram();
        let order = exact.0.nrows();
        let mut z = vec![Lanes::ZERO; slabs * slab_length(width)];
        let mut energy = 0.0;
        let mut strip = Strip::default();
        let mut products = vec![Lanes::ZERO; width];
        for (z, samples) in z.chunks_exact_mut(slab_length(width)).zip(samples.chunks(LANES * dims)) {
            control.check()?;
            let mut energies = Lanes::ZERO;
            let present = &LaneSet::first(samples.len() / dims).mask();
            energies.assign(present, basis.correlate_side_by_side(samples, &mut strip, &mut products));
            energy += f64::from(energies.sum());
            z.iter_mut().zip(&products).for_each(|(z, &products)| z.assign(present, products));
        }
        let mut separation = Self {
            users,
            frames,
            width,
            gram: narrowed(&exact.0),
            order,
            x: z.clone(),
            z,
            group: 0..0,
            remainders: vec![[[Lanes::ZERO; GROUP]; 2]; slabs],
            noise: 0.0,
            free_share: 0.0,
        };

        let own = |k: usize| exact.0[(k % users, k % users)].max(exact.0[(k, k)]).max(1e-24);
        let mut inverse = Inverse::default();
        let mut loadings = (0..order).map(|k| 1e-5 * own(k)).collect::<Vec<_>>();
        inverse.compute(&exact.0, |k| loadings[k]);
        if (0..order).all(|k| own(k) * inverse.diagonal(k) < TOLERATED_ENHANCEMENT) {
            separation.filter(&inverse, &loadings, energy, dims);
            return Ok(separation);
        }
        loadings.iter_mut().for_each(|loading| *loading *= 1e4);
        for _ in 0..POWER_ROUNDS {
            control.check()?;
            inverse.compute(&exact.0, |k| loadings[k]);
            let powers = separation.filter(&inverse, &loadings, energy, dims);
            separation.learn_loadings(&inverse, &powers, &mut loadings, own);
        }
        Ok(separation)
    }

    /// `x = (G + diag loadings)⁻¹ z`, and the noise from what that leaves of the block's energy. Gives `Σ x²` for each
    /// waveform.
    fn filter(&mut self, inverse: &Inverse, loadings: &[f64], energy: f64, dims: usize) -> Vec<f64> {
        let kernel = Kernel::active();
        let Self { width, order, .. } = *self;
        let weights = narrowed(inverse.matrix());
        let mut powers = vec![0.0; width];
        let mut left = energy;
        for (x, z) in self.x.chunks_exact_mut(slab_length(width)).zip(self.z.chunks_exact(slab_length(width))) {
            x.fill(Lanes::ZERO);
            for (x, z) in x[..width].chunks_exact_mut(order).zip(z.chunks_exact(order)) {
                kernel.add_row_dots_side_by_side(&weights, order, 1.0, z, x);
            }
            for k in vector_steps(width) {
                left -= f64::from((x[k] * z[k]).sum());
                powers[k] += f64::from((x[k] * x[k]).sum());
            }
        }
        let mut free = dims as f64;
        for (power, k) in powers.iter().zip((0..order).cycle()) {
            left -= loadings[k] * power;
            free -= 1.0 - loadings[k] * inverse.diagonal(k);
        }
        let floor = 1e-7 * energy / dims as f64;
        self.noise = ((left / free.max(1e-3)).max(floor) / self.frames as f64).max(1e-24) as f32;
        self.free_share = free / dims as f64;
        powers
    }

    /// MacKay's update of each user's power, as the ratio of the noise to it.
    fn learn_loadings(&self, inverse: &Inverse, powers: &[f64], loadings: &mut [f64], own: impl Fn(usize) -> f64) {
        for user in 0..self.users {
            let rows = || self.parts(user).map(|k| k % self.order);
            let energy: f64 = self.parts(user).map(|k| powers[k]).sum();
            let determined: f64 = rows().map(|k| 1.0 - loadings[k] * inverse.diagonal(k)).sum();
            let loading = f64::from(self.noise) * determined * self.frames as f64 / energy.max(1e-30);
            rows().for_each(|k| loadings[k] = loading.clamp(1e-5 * own(k), 1e3 * own(k)));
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
        let diagonal = self.parts(user).map(|k| self.gram[k % self.order * (self.order + 1)]);
        (diagonal.sum::<f32>() * self.users as f32 / self.width as f32).max(1e-24)
    }

    /// Writes the user's linear estimate, as long as its contribution has not been set.
    pub fn linear_estimate(&self, user: usize, output: &mut [Vec<Lanes>; 2]) {
        for (k, output) in self.parts(user).zip(output) {
            output.iter_mut().zip(self.x.chunks_exact(slab_length(self.width))).for_each(|(output, x)| *output = x[k]);
        }
    }

    /// Writes the estimate of the user's weight in each frame once the others' contributions are taken out. Rising
    /// order of users is the quick one.
    pub fn cancel_others(&mut self, user: usize, output: &mut [Vec<Lanes>; 2]) {
        if !self.group.contains(&user) {
            self.cancel_outside(user - user % GROUP);
        }
        let Self { users, order, .. } = *self;
        let Range { start: first, end } = self.group;
        let scale = self.energy(user).recip();
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for (k, output) in self.parts(user).zip(output) {
                    let row = &self.gram[k % order * order..][..order];
                    let slabs = self.x.chunks_exact(slab_length(self.width)).zip(&self.remainders);
                    for (output, (x, remainders)) in output.iter_mut().zip(slabs) {
                        let mut remainder = remainders[k / users][user - first];
                        for (row, x) in row.chunks_exact(users).zip(x[k / order * order..].chunks_exact(users)) {
                            for other in vector_steps(end - first).map(|step| first + step) {
                                remainder = remainder - x[other] * row[other];
                            }
                        }
                        *output = x[k] + remainder * scale;
                    }
                }
            },
        );
    }

    /// Takes up the group of users that begins at `first`.
    fn cancel_outside(&mut self, first: usize) {
        let kernel = Kernel::active();
        let Self { users, order, width, .. } = *self;
        self.group = first..users.min(first + GROUP);
        let size = self.group.len();
        for (part, k) in self.parts(first).enumerate() {
            let mut rows = self.gram[k % order * order..][..size * order].to_vec();
            rows.chunks_exact_mut(users).for_each(|row| row[self.group.clone()].fill(0.0));
            let slabs = self.x.chunks_exact(slab_length(width)).zip(self.z.chunks_exact(slab_length(width)));
            for (remainders, (x, z)) in self.remainders.iter_mut().zip(slabs) {
                let remainders = &mut remainders[part][..size];
                remainders.copy_from_slice(&z[k..k + size]);
                if size < users {
                    kernel.add_row_dots_side_by_side(&rows, order, -1.0, &x[k / order * order..][..order], remainders);
                }
            }
        }
    }

    pub fn set_contribution(&mut self, user: usize, contribution: &[Vec<Lanes>; 2]) {
        self.write(user, |part, slab| contribution[part][slab]);
    }

    pub fn clear_contribution(&mut self, user: usize) {
        self.write(user, |_, _| Lanes::ZERO);
    }

    fn write(&mut self, user: usize, value: impl Fn(usize, usize) -> Lanes) {
        if !self.group.contains(&user) {
            self.group = 0..0;
        }
        for (part, k) in self.parts(user).enumerate() {
            self.x.chunks_exact_mut(slab_length(self.width)).enumerate().for_each(|(slab, x)| x[k] = value(part, slab));
        }
    }

    pub fn contribution(&self, user: usize, frame: usize) -> Complex64 {
        let slab = &self.x[frame / LANES * slab_length(self.width)..];
        let mut parts = self.parts(user).map(|k| f64::from(slab[k].0[frame % LANES]));
        Complex64::new(parts.next().unwrap_or(0.0), parts.next().unwrap_or(0.0))
    }

    /// The waveforms of a user's real part and, if there is one, its imaginary part.
    fn parts(&self, user: usize) -> impl Iterator<Item = usize> + use<> {
        (user..self.width).step_by(self.users)
    }
}

/// An odd number of vectors, so that those of one waveform do not all fall in the same sets of a cache.
fn slab_length(width: usize) -> usize {
    width | 1
}

/// A symmetric matrix in single precision, row after row.
fn narrowed(matrix: &Matrix) -> Vec<f32> {
    (0..matrix.nrows()).flat_map(|k| matrix.column(k).iter().map(|&entry| entry as f32)).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::codes::Codes;
    use crate::kernel::{Precision, flat, flat_mut};
    use crate::model::Phase;

    #[test]
    fn cancelling_in_groups_equals_subtracting_waveforms() {
        const USERS: usize = 37;
        const FRAMES: usize = 21;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let [real, complex] = [false, true].map(|complex| Basis::new(Codes::random(USERS, 90, 2).unwrap(), complex));
        let steps: Vec<Phase> = (0..USERS).map(|_| Phase::from_cycles(random.random())).collect();
        for basis in [real.on_carriers(&steps), complex.on_carriers(&steps), real, complex] {
            let samples: Vec<f32> = (0..FRAMES * basis.dims()).map(|_| random.random_range(-1.0..1.0)).collect();
            let mut separation = Separation::new(&basis, &samples, &Control::default()).unwrap();
            let mut series = [0; 2].map(|_| Lanes::zeros(FRAMES));
            for user in (0..USERS).chain([36, 3, 3, 20]) {
                separation.cancel_others(user, &mut series);
                for (frame, y) in samples.chunks(basis.dims()).enumerate() {
                    let weights = (0..USERS).map(|other| separation.contribution(other, frame));
                    let weights = weights.clone().map(|w| w.re as f32).chain(weights.map(|w| w.im as f32));
                    let weights: Vec<f32> = weights.take(basis.width()).collect();
                    let mut residual = y.to_vec();
                    let mut products = vec![0.0; basis.width()];
                    basis.add_spread(Precision::Full, -1.0, &weights, &mut residual);
                    basis.correlate(Precision::Full, &residual, &mut products);
                    for (k, part) in separation.parts(user).zip(&series) {
                        let want = weights[k] + products[k] / separation.energy(user);
                        assert!((flat(part)[frame] - want).abs() < 1e-4, "user {user}, frame {frame}");
                    }
                }
                series.iter_mut().for_each(|part| flat_mut(part)[..FRAMES].fill_with(|| random.random()));
                separation.set_contribution(user, &series);
                if user % 5 == 3 {
                    separation.clear_contribution((user + 17) % USERS);
                }
            }
        }
    }
}
