//! The blind receiver's error rate and missed users, against Eb/N0.

use serde::Serialize;

use super::scene::Scene;
use super::score::Score;
use crate::receiver::{Options, receive};
use crate::theory::System;
use crate::{Modulation, Result};

/// The trials at one Eb/N0.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct CapturePoint {
    pub ebn0_db: f64,
    pub trials: u64,
    #[serde(flatten)]
    pub score: Score,
    pub ber: f64,
    pub matched_filter_ber: f64,
    pub single_user_ber: f64,
}

impl CapturePoint {
    pub fn new(ebn0_db: f64) -> Self {
        let noise_variance = 0.5 * 10_f64.powf(-ebn0_db / 10.0);
        let single_user_ber = System::new(Modulation::Bpsk.pam(), 1.0, noise_variance, None).single_user_ber();
        Self { ebn0_db, trials: 0, score: Score::default(), ber: 0.0, matched_filter_ber: 0.0, single_user_ber }
    }

    pub fn add(&mut self, trial: Score) {
        self.trials += 1;
        self.score += trial;
        self.ber = self.score.ber();
        self.matched_filter_ber = self.score.matched_filter_ber();
    }
}

impl Scene {
    /// Transmits one capture, and receives it blind. A trial's bursts and noise are the same at every Eb/N0.
    pub(crate) fn trial(&self, seed: u64, trial: u64, ebn0_db: f64) -> Result<Score> {
        let capture = Self { ebn0_db, ..self.clone() }.transmit(seed ^ trial.wrapping_mul(0x9FB2_1C65_1E98_DF25))?;
        let reception =
            receive(&self.codes, &capture.signal()?, &Options { diagnostics: true, ..self.receiver_options() })?;
        Ok(capture.score(&reception.transmissions))
    }
}
