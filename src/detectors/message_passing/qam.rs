//! AMP's denoiser for QAM, where each real symbol has four or eight levels and not two.
//!
//! Here `Beliefs::llr` holds the field `A (Hᵀr + c m)`. The bits' LLRs are worked out from it only when they are
//! wanted.

use super::space::{of_lane, per_column};
use crate::detectors::demapper;
use crate::kernel::{Beliefs, Kernel, LANES, Lanes, Moments, flat, flat_mut, vector_steps};
use crate::model::{Channel, Pam};

pub(super) struct Qam {
    pam: Pam,
    columns: usize,
    /// For each vector of symbols, their prior LLRs at each depth. Empty without priors.
    priors: Vec<Lanes>,
}

impl Qam {
    pub fn new<const FRAMES: usize>(channel: &Channel, has_priors: bool) -> Self {
        let pam = channel.pam();
        let vectors = if has_priors { per_column::<FRAMES>(channel.columns()).len() * pam.bits() } else { 0 };
        Self { pam, columns: channel.columns(), priors: vec![Lanes::ZERO; vectors] }
    }

    /// Sets a lane's priors and its mean. Gives the sum of its symbols' variances, weighted by their energies.
    pub fn start<const FRAMES: usize>(&mut self, beliefs: &mut Beliefs, lane: usize, priors: &[f32]) -> f32 {
        let pam = self.pam;
        let mut total = 0.0;
        for column in 0..self.columns {
            let at = column * FRAMES + lane % FRAMES;
            let prior = |depth| priors[pam.bit_index(column, depth)];
            (0..pam.bits()).for_each(|depth| self.priors[at / LANES * pam.bits() + depth].0[at % LANES] = prior(depth));
            let (mean, variance) = pam.moments(|depth| (prior(depth) / 2.0).tanh());
            flat_mut(&mut beliefs.mean)[at] = mean;
            total += flat(&beliefs.energy)[at] * variance;
        }
        total
    }

    /// As `Kernel::denoise`, but it does not count errors.
    pub fn denoise(&self, beliefs: &mut Beliefs, u: &[Lanes], precision: Lanes) -> Moments {
        let depths = if self.priors.is_empty() { 0 } else { self.pam.bits() };
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                let mut sums = Moments { change: Lanes::ZERO, uncertainty: Lanes::ZERO, errors: Lanes::ZERO };
                for at in vector_steps(u.len()) {
                    let energy = beliefs.energy[at];
                    let field = precision * (u[at] + energy * beliefs.feedback[at]);
                    let priors = &self.priors[at * depths..][..depths];
                    let (mean, variance) = demapper::moments(self.pam, field, precision * energy, priors);
                    let step = mean - beliefs.mean[at];
                    sums.change = sums.change + step * step;
                    sums.uncertainty = sums.uncertainty + energy * variance;
                    beliefs.llr[at] = field;
                    beliefs.mean[at] = mean;
                }
                sums
            },
        )
    }

    /// The LLRs of the frame in a lane, whose last iteration had this `precision`.
    pub fn write_llr<const FRAMES: usize>(
        &self,
        beliefs: &mut Beliefs,
        lane: usize,
        precision: f32,
        priors: Option<&[f32]>,
        llr: &mut [f32],
    ) {
        let symbols = of_lane::<FRAMES>(&mut beliefs.llr, lane).zip(of_lane::<FRAMES>(&mut beliefs.energy, lane));
        for (column, (field, energy)) in symbols.take(self.columns).enumerate() {
            demapper::write_llr(self.pam, column, (*field).into(), f64::from(precision * *energy), priors, llr);
        }
    }
}
