//! What the matched filter and the decorrelator share: LLRs and a noise estimate from unbiased linear estimates.

use super::per_frame::Observed;

/// How a linear estimate `x = b + error` of one bit errs: with variance `noise_gain × σ² + interference`.
#[derive(Clone, Copy, Debug)]
pub(super) struct ErrorModel {
    /// Infinite for a bit that has no energy.
    pub noise_gain: f64,
    pub interference: f64,
}

impl ErrorModel {
    fn llr(self, estimate: f64, noise_variance: f64) -> f64 {
        2.0 * estimate / (self.noise_gain * noise_variance + self.interference)
    }
}

pub(super) fn write_llr(estimates: &[f64], models: &[ErrorModel], noise_variance: f64, llr: &mut [f32]) {
    for ((llr, &estimate), model) in llr.iter_mut().zip(estimates).zip(models) {
        *llr = model.llr(estimate, noise_variance) as f32;
    }
}

/// Estimates σ² by expectation maximisation. `decided` is the noise energy of the frame if every decision is right;
/// each wrong one hides `4 |x| / noise_gain` more.
pub(super) fn learn_noise(observed: &Observed<'_>, estimates: &[f64], models: &[ErrorModel], decided: f64) -> f64 {
    const MAX_STEPS: usize = 20;
    let mut variance = (decided / observed.dims).max(observed.floor);
    for _ in 0..MAX_STEPS {
        let hidden = estimates.iter().zip(models).map(|(estimate, model)| {
            let llr = model.llr(estimate.abs(), variance);
            if llr < 20.0 { 4.0 * estimate.abs() / model.noise_gain / (1.0 + llr.exp()) } else { 0.0 }
        });
        let next = ((decided + hidden.sum::<f64>()) / observed.dims).max(observed.floor);
        if (std::mem::replace(&mut variance, next) - next).abs() < 0.01 * next {
            break;
        }
    }
    variance
}
