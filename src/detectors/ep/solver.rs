//! The linear step of expectation propagation.

use crate::matrix::Matrix;
use crate::memo::Prepared;

/// The Gaussian posterior. Precisions and fields are multiplied by the noise variance, so that none is needed here.
pub(super) struct Posterior {
    /// Each site's precision `λ`, and its precision times its mean, `γ`.
    pub site_precisions: Vec<f64>,
    pub site_shifts: Vec<f64>,
    /// With `M = (W + diag λ)⁻¹`, this is `M (z + γ)`.
    pub means: Vec<f64>,
    /// The diagonal of `M`, or its mean.
    pub variances: Vec<f64>,
}

pub(super) trait Solver: Default {
    type Factors: Prepared;
    /// Whether all the sites must have one precision.
    const SHARED: bool;

    fn prepare(gram: Matrix) -> Self::Factors;

    /// From the sites to the means and variances. Gives `false` if the posterior is not a proper Gaussian.
    fn solve(&mut self, factors: &Self::Factors, z: &[f64], posterior: &mut Posterior) -> bool;
}
