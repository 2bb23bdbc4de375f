//! A variance for each site: one inverse an iteration.

use super::solver::{Posterior, Solver};
use crate::matrix::{Inverse, Matrix};
use crate::memo::Prepared;

pub(super) struct Gram(pub Matrix);

impl Prepared for Gram {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

#[derive(Default)]
pub(super) struct Separate {
    shifted: Vec<f64>,
    inverse: Inverse,
}

impl Solver for Separate {
    type Factors = Gram;
    const SHARED: bool = false;

    fn prepare(gram: Matrix) -> Gram {
        Gram(gram)
    }

    fn solve(&mut self, Gram(gram): &Gram, z: &[f64], posterior: &mut Posterior) -> bool {
        if !self.inverse.compute(gram, |k| posterior.site_precisions[k]) {
            return false;
        }
        self.shifted.clear();
        self.shifted.extend(z.iter().zip(&posterior.site_shifts).map(|(z, shift)| z + shift));
        self.inverse.matrix().multiply(&self.shifted, &mut posterior.means);
        posterior.variances.iter_mut().enumerate().for_each(|(k, variance)| *variance = self.inverse.diagonal(k));
        true
    }
}
