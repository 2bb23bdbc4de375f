//! The samples of the block as every user sees them: what is left to explain, and how noisy that is.

use std::ops::Range;

use super::excision::Excision;
use super::noise::NoiseMap;
use super::plan::Plan;
use super::residual::Residual;
use crate::kernel::Span;

/// A share of the noise that makes a difference to the decisions.
const NOTABLE_CHANGE: f32 = 0.02;
/// Users whose channels are not quite steady leave up to this share of their power behind.
const OWN_ERROR: f32 = 1e-3;

pub(super) struct Air {
    pub residual: Residual,
    pub noise: NoiseMap,
    pub excision: Excision,
    /// The samples before any cancellation, kept for diagnostics alone.
    pub input: Option<Residual>,
    /// Symbols that end before this sample have been reported, and stay as they are.
    pub open_from: i64,
    /// Whether the last sample has come.
    pub is_complete: bool,
}

impl Air {
    pub fn new(plan: &Plan) -> Self {
        Self {
            residual: Residual::default(),
            noise: NoiseMap::new(plan),
            excision: Excision::default(),
            input: plan.signalling.diagnostics.then(Residual::default),
            open_from: 0,
            is_complete: false,
        }
    }

    pub fn end(&self) -> i64 {
        self.residual.end()
    }

    /// Symbols that reach past the newest sample cannot be cancelled yet. They all begin after this one.
    pub fn modelled_end(&self, plan: &Plan) -> i64 {
        self.end() - if self.is_complete { 0 } else { 2 * (plan.symbol_samples() + plan.reach_samples()) }
    }

    pub fn append(&mut self, samples: Span<'_>) {
        let first = self.end();
        self.residual.append(samples);
        self.noise.extend(&self.residual, first);
        if let Some(input) = &mut self.input {
            input.append(samples);
        }
    }

    /// Brings the levels up to date from this sample on.
    pub fn measure(&mut self, from: i64) {
        self.noise.measure(&self.residual, from);
    }

    /// Estimates tones anew from this sample on. Says whether that changed the residual enough to detect again.
    pub fn excise(&mut self, plan: &Plan, from: i64) -> bool {
        let range = from..self.modelled_end(plan);
        let change = self.excision.renew(plan, &mut self.residual, range.clone());
        self.noise.passed_share = self.excision.passed_share();
        change > NOTABLE_CHANGE * self.noise.mean_density(range)
    }

    /// Whether the residual in these samples is clearly more than what imperfect cancellation leaves.
    pub fn is_above_own_error(&self, samples: Range<i64>) -> bool {
        self.noise.uncancelled_share(samples) > OWN_ERROR
    }

    /// Closes the samples before this one, and keeps only those that open symbols still overlap.
    pub fn close_before(&mut self, plan: &Plan, sample: i64) {
        self.open_from = sample;
        let kept = sample - 2 * (plan.symbol_samples() + plan.reach_samples()) - Excision::frame_samples(plan) as i64;
        self.residual.forget_before(kept);
        self.noise.forget_before(kept);
        self.excision.forget_before(kept);
        if let Some(input) = &mut self.input {
            input.forget_before(kept);
        }
    }
}
