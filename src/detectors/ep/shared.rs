//! One variance for all the sites: two rotations an iteration.
//!
//! `W = Q T Qᵀ` with `T` tridiagonal is the first and cheaper half of an eigendecomposition, and serves as well: a
//! solve with `T + λ I` and the trace of its inverse each take O(B).

use super::solver::{Posterior, Solver};
use crate::matrix::{Matrix, Tridiagonal};
use crate::memo::Prepared;

impl Prepared for Tridiagonal {
    fn bytes(&self) -> usize {
        self.rotation.bytes() + 2 * size_of_val(&self.links[..])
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

    fn prepare(gram: Matrix) -> Tridiagonal {
        Tridiagonal::new(gram)
    }

    fn solve(&mut self, factors: &Tridiagonal, z: &[f64], posterior: &mut Posterior) -> bool {
        let Tridiagonal { rotation, diagonal, links } = factors;
        let precision = posterior.site_precisions[0];
        let size = z.len();
        let Self { rotated, pivots } = self;
        rotated.resize(size, 0.0);
        pivots.resize(size, 0.0);
        posterior.means.iter_mut().zip(z).zip(&posterior.site_shifts).for_each(|((sum, z), shift)| *sum = z + shift);
        rotation.multiply_transposed(&posterior.means, rotated);

        // Eliminate downwards. Pivots are kept as their reciprocals.
        let mut pivot = 0.0;
        let mut carried = 0.0;
        for k in 0..size {
            carried = rotated[k] - links[k] * pivot * carried;
            pivot = (diagonal[k] + precision - links[k] * links[k] * pivot).recip();
            rotated[k] = carried;
            pivots[k] = pivot;
        }
        // Substitute upwards, and find the inverse's diagonal on the way.
        let mut mean = 0.0;
        let mut variance = 0.0;
        let mut trace = 0.0;
        for k in (0..size).rev() {
            mean = (rotated[k] - links[k + 1] * mean) * pivots[k];
            variance = pivots[k] + (links[k + 1] * pivots[k]).powi(2) * variance;
            rotated[k] = mean;
            trace += variance;
        }
        rotation.multiply(rotated, &mut posterior.means);
        posterior.variances.fill(trace / size as f64);
        pivots.iter().all(|pivot| pivot.is_finite() && *pivot > 0.0)
    }
}
