//! One variance for all the sites: two rotations an iteration.
//!
//! `W = Q T Qᵀ` with `T` tridiagonal is the first and cheaper half of an eigendecomposition, and serves as well: a
//! solve with `T + λ I` and the trace of its inverse each take O(B).

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::tridiag::{tridiag_in_place, tridiag_in_place_scratch};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflect_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::{Conj, Mat, Par};

use super::{Posterior, Solver};
use crate::detectors::algebra;
use crate::memo::Prepared;

pub(super) struct Tridiagonal {
    rotation: Mat<f64>,
    diagonal: Vec<f64>,
    /// Entry `k` joins rows `k − 1` and `k`; the first and the last are zero.
    links: Vec<f64>,
}

impl Prepared for Tridiagonal {
    fn bytes(&self) -> usize {
        algebra::matrix_bytes(&self.rotation) + 2 * size_of_val(&self.links[..])
    }
}

#[derive(Default)]
pub(super) struct Shared {
    rotated: Vec<f64>,
    pivots: Vec<f64>,
}

impl Solver for Shared {
    type Factors = Tridiagonal;
    const SHARED: bool = true;

    fn prepare(mut gram: Mat<f64>) -> Tridiagonal {
        const BLOCK: usize = 16;
        let size = gram.nrows();
        let (rest, mut rotation) = (size - 1, Mat::identity(size, size));
        let mut factors = Mat::zeros(BLOCK, rest);
        let scratch = tridiag_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        let mut memory = MemBuffer::new(scratch.or(reflect_scratch::<f64>(rest, BLOCK, rest)));
        let stack = MemStack::new(&mut memory);
        tridiag_in_place(gram.as_mut(), factors.as_mut(), Par::Seq, stack, Default::default());
        let (reflectors, lower_right) = (gram.submatrix(1, 0, rest, rest), rotation.submatrix_mut(1, 1, rest, rest));
        reflect(reflectors, factors.as_ref(), Conj::No, lower_right, Par::Seq, stack);
        let link = |k: usize| if (1..size).contains(&k) { gram[(k, k - 1)] } else { 0.0 };
        let diagonal = (0..size).map(|k| gram[(k, k)]).collect();
        Tridiagonal { rotation, diagonal, links: (0..=size).map(link).collect() }
    }

    fn solve(&mut self, factors: &Tridiagonal, z: &[f64], posterior: &mut Posterior) -> bool {
        let (Tridiagonal { rotation, diagonal, links }, ridge, size) = (factors, posterior.ridges[0], z.len());
        let Self { rotated, pivots } = self;
        rotated.resize(size, 0.0);
        pivots.resize(size, 0.0);
        posterior.means.iter_mut().zip(z).zip(&posterior.pulls).for_each(|((sum, z), pull)| *sum = z + pull);
        algebra::multiply(rotation.transpose(), &posterior.means, rotated);

        // Eliminate downwards. Pivots are kept as their reciprocals.
        let (mut pivot, mut carried) = (0.0, 0.0);
        for k in 0..size {
            carried = rotated[k] - links[k] * pivot * carried;
            pivot = (diagonal[k] + ridge - links[k] * links[k] * pivot).recip();
            (rotated[k], pivots[k]) = (carried, pivot);
        }
        // Substitute upwards, and find the inverse's diagonal on the way.
        let (mut mean, mut variance, mut trace) = (0.0, 0.0, 0.0);
        for k in (0..size).rev() {
            mean = (rotated[k] - links[k + 1] * mean) * pivots[k];
            variance = pivots[k] + (links[k + 1] * pivots[k]).powi(2) * variance;
            (rotated[k], trace) = (mean, trace + variance);
        }
        algebra::multiply(rotation.as_ref(), rotated, &mut posterior.means);
        posterior.variances.fill(trace / size as f64);
        pivots.iter().all(|pivot| pivot.is_finite() && *pivot > 0.0)
    }
}
