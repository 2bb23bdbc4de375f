//! The last step of a clean frame, done again with care.

use super::{Job, LEAST_VARIANCE};
use crate::detectors::soft_symbols;
use crate::kernel::Kernel;

pub(super) struct Polished {
    pub variance: f32,
    pub precision: f32,
}

/// Redoes the last step of a frame whose bits are all certain, from its true residual. That keeps every digit of a
/// small noise variance, so that the LLRs of a clean frame do not depend on the route.
#[cold]
pub(super) fn polish(job: &Job<'_>, frame: usize, llr: &mut [f32]) -> Polished {
    let (kernel, y) = (Kernel::active(), job.samples(frame));
    let mut cursor = job.channel.at(job.block.first_frame + frame as u64);
    let (mut mean, mut residual) = (Vec::new(), y.to_vec());
    soft_symbols(llr, &mut mean);
    cursor.add_spread(-1.0, &mean, &mut residual);
    cursor.correlate(&residual, llr);
    let [variance, power] = [&residual, y].map(|samples| kernel.dot(samples, samples) / y.len() as f32);
    let precision = variance.max(1e-12 * power).max(LEAST_VARIANCE).recip();
    for (bit, ((llr, c), m)) in llr.iter_mut().zip(cursor.energies()).zip(mean).enumerate() {
        *llr = 2.0 * precision * (*llr + c * m) + job.priors(frame).map_or(0.0, |priors| priors[bit]);
    }
    Polished { variance, precision }
}
