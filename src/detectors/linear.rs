//! What the matched filter and the decorrelator share: LLRs and a noise estimate from unbiased linear estimates.

use super::demapper;
use super::per_frame::Observed;
use crate::model::Pam;

/// How a linear estimate `x = b + error` of one real symbol errs: with variance `noise_gain × σ² + interference`.
#[derive(Clone, Copy, Debug)]
pub(super) struct ErrorModel {
    /// Infinite for a symbol that has no energy.
    pub noise_gain: f64,
    pub interference: f64,
}

impl ErrorModel {
    fn precision(self, noise_variance: f64) -> f64 {
        (self.noise_gain * noise_variance + self.interference).recip()
    }

    /// By how much a symbol's expected squared error exceeds that of the nearest level, over the noise gain.
    fn hidden_energy(self, pam: Pam, estimate: f64, noise_variance: f64) -> f64 {
        let step = f64::from(pam.step());
        let precision = self.precision(noise_variance);
        let nearest = nearest_level(pam, estimate);
        let neighbours = [nearest - 2.0 * step, nearest + 2.0 * step].into_iter();
        let hidden = neighbours.filter(|level| level.abs() < pam.levels() as f64 * step).map(|level| {
            let excess = (estimate - level).powi(2) - (estimate - nearest).powi(2);
            let llr = precision * excess / 2.0;
            if llr < 20.0 { excess / self.noise_gain / (1.0 + llr.exp()) } else { 0.0 }
        });
        hidden.sum()
    }
}

pub(super) fn nearest_level(pam: Pam, estimate: f64) -> f64 {
    if pam.is_binary() {
        return estimate.signum();
    }
    let step = f64::from(pam.step());
    let outermost = (pam.levels() - 1) as f64;
    (2.0 * (estimate / (2.0 * step)).floor() + 1.0).clamp(-outermost, outermost) * step
}

pub(super) fn write_llr(pam: Pam, estimates: &[f64], models: &[ErrorModel], noise_variance: f64, llr: &mut [f32]) {
    for (column, (estimate, model)) in estimates.iter().zip(models).enumerate() {
        let precision = model.precision(noise_variance);
        demapper::write_llr(pam, column, precision * estimate, precision, None, llr);
    }
}

/// Estimates σ² by expectation maximisation. `decided` is the noise energy of the frame if every decision is right;
/// each wrong one hides some more.
pub(super) fn learn_noise(observed: &Observed<'_>, estimates: &[f64], models: &[ErrorModel], decided: f64) -> f64 {
    const MAX_STEPS: usize = 20;
    let mut variance = (decided / observed.dims).max(observed.floor);
    for _ in 0..MAX_STEPS {
        let hidden = estimates.iter().zip(models).map(|(&x, model)| model.hidden_energy(observed.pam, x, variance));
        let next = ((decided + hidden.sum::<f64>()) / observed.dims).max(observed.floor);
        if (std::mem::replace(&mut variance, next) - next).abs() < 0.01 * next {
            break;
        }
    }
    variance
}
