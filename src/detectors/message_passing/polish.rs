//! The last step of a clean frame, done again with care.

use crate::detectors::job::Job;
use crate::kernel::Kernel;

/// Keeps the precision finite when there is neither a signal nor a user.
pub(super) const LEAST_VARIANCE: f32 = 1e-24;

pub(super) struct Polished {
    pub variance: f32,
    pub precision: f32,
}

/// Redoes the last step of a frame whose bits are all certain, from its true residual. That keeps every digit of a
/// small noise variance, so that the LLRs of a clean frame do not depend on the route.
#[cold]
pub(super) fn polish(job: &Job<'_>, frame: usize, llr: &mut [f32]) -> Polished {
    let kernel = Kernel::active();
    let y = job.samples(frame);
    let mut frame_channel = job.channel.at(job.block.first_frame + frame as u64);
    let mut mean = Vec::new();
    let mut residual = y.to_vec();
    job.channel.soft_symbols(llr, &mut mean, &mut Vec::new());
    frame_channel.add_spread(-1.0, &mean, &mut residual);
    frame_channel.correlate(&residual, llr);
    let [variance, power] = [&residual, y].map(|samples| kernel.dot(samples, samples) / y.len() as f32);
    let precision = variance.max(1e-12 * power).max(LEAST_VARIANCE).recip();
    for (bit, ((llr, c), m)) in llr.iter_mut().zip(frame_channel.energies()).zip(mean).enumerate() {
        *llr = 2.0 * precision * (*llr + c * m) + job.priors(frame).map_or(0.0, |priors| priors[bit]);
    }
    Polished { variance, precision }
}
