//! Closed forms for one user alone and for the linear detectors (Tse and Hanly 1999).

use super::System;

impl System {
    pub fn single_user_ber(self) -> f64 {
        self.pam.ber(self.noise)
    }

    pub fn matched_filter_ber(self) -> f64 {
        self.pam.ber(self.noise + self.load)
    }

    pub fn decorrelator_ber(self) -> Option<f64> {
        (self.load < 1.0).then(|| self.pam.ber(self.noise / (1.0 - self.load)))
    }

    /// Density evolution with the linear estimate `x/(1 + v)` in place of tanh, whose fixed point solves
    /// `v = σ² + β v/(1 + v)` and `τ = σ₀² + β (v² + τ)/(1 + v)²`. Matched, `τ = v = 1/SIR`.
    pub fn lmmse_ber(self) -> f64 {
        let Self { load, noise, assumed, .. } = self;
        let half = (assumed + (load - 1.0)) / 2.0;
        let radius = (half * half + assumed).sqrt();
        // Each form of the root, and the denominator 1 − β/(1 + v)², is written so that nothing cancels.
        let v = if half >= 0.0 { half + radius } else { assumed / (radius - half) };
        self.pam.ber((noise + load * (v / (1.0 + v)).powi(2)) * (1.0 + v) / (2.0 * radius))
    }
}
