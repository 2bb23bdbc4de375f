//! A variance for each site: one inverse an iteration.

use faer::Mat;

use super::{Posterior, Solver};
use crate::detect::algebra::{self, Inverse};
use crate::memo::Prepared;

pub(super) struct Gram(Mat<f64>);

impl Prepared for Gram {
    fn bytes(&self) -> usize {
        algebra::matrix_bytes(&self.0)
    }
}

#[derive(Default)]
pub(super) struct Separate {
    z: Vec<f64>,
    unexplained: Vec<f64>,
    inverse: Inverse,
}

impl Solver for Separate {
    type Factors = Gram;
    const SHARED: bool = false;

    fn prepare(gram: Mat<f64>) -> Gram {
        Gram(gram)
    }

    fn start(&mut self, _: &Gram, z: &[f64]) {
        z.clone_into(&mut self.z);
        self.unexplained.resize(z.len(), 0.0);
    }

    fn solve(&mut self, Gram(gram): &Gram, posterior: &mut Posterior) -> bool {
        if !self.inverse.compute(gram.as_ref(), |k| posterior.ridges[k]) {
            return false;
        }
        algebra::multiply(gram.as_ref(), &posterior.site_means, &mut self.unexplained);
        self.unexplained.iter_mut().zip(&self.z).for_each(|(entry, z)| *entry = z - *entry);
        algebra::multiply(self.inverse.matrix(), &self.unexplained, &mut posterior.shifts);
        posterior.variances.iter_mut().enumerate().for_each(|(k, variance)| *variance = self.inverse.diagonal(k));
        true
    }
}
