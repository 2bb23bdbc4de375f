//! A variance for each site: one inverse an iteration.

use super::{Posterior, Solver};
use crate::matrix::{Inverse, Matrix};
use crate::memo::Prepared;

pub(super) struct Gram(Matrix);

impl Prepared for Gram {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

#[derive(Default)]
pub(super) struct Separate {
    pulled: Vec<f64>,
    inverse: Inverse,
}

impl Solver for Separate {
    type Factors = Gram;
    const SHARED: bool = false;

    fn prepare(gram: Matrix) -> Gram {
        Gram(gram)
    }

    fn solve(&mut self, Gram(gram): &Gram, z: &[f64], posterior: &mut Posterior) -> bool {
        if !self.inverse.compute(gram, |k| posterior.ridges[k]) {
            return false;
        }
        self.pulled.clear();
        self.pulled.extend(z.iter().zip(&posterior.pulls).map(|(z, pull)| z + pull));
        self.inverse.matrix().multiply(&self.pulled, &mut posterior.means);
        posterior.variances.iter_mut().enumerate().for_each(|(k, variance)| *variance = self.inverse.diagonal(k));
        true
    }
}
