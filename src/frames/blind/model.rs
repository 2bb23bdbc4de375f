//! The part of the carrier frequency offsets (CFO) that is modelled within a frame.

use std::f64::consts::PI;

use num_complex::Complex64;

use crate::frames::detection::UserChannel;
use crate::model::{Basis, Channel, Link, Modulation, Phase};
use crate::real::finite;

/// The codes on the carriers that are modelled sample by sample.
pub(super) struct Model {
    pub basis: Basis,
    /// In cycles a sample.
    pub carriers: Vec<f64>,
    pub modulation: Modulation,
}

impl Model {
    pub fn new(original: &Basis, carriers: Vec<f64>, modulation: Modulation) -> Self {
        let steps: Vec<Phase> = carriers.iter().map(|&carrier| Phase::from_cycles(carrier)).collect();
        let plain = carriers.iter().all(|&carrier| carrier == 0.0);
        Self { basis: if plain { original.clone() } else { original.on_carriers(&steps) }, carriers, modulation }
    }

    pub fn channel(&self, original: &Basis, users: &[UserChannel], unit: f64) -> Channel {
        let chips = original.codes().chips() as f64;
        let gain = |(user, carrier): (&UserChannel, &f64)| {
            let amplitude = if user.active { finite(user.amplitude / unit).min(1e12) } else { 0.0 };
            Complex64::from_polar(amplitude, user.phase + PI * (user.frequency_offset - carrier) * (chips - 1.0))
        };
        let gains: Vec<Complex64> = users.iter().zip(&self.carriers).map(gain).collect();
        let mut phase_steps: Vec<Phase> =
            users.iter().map(|user| Phase::from_cycles(user.frequency_offset * chips)).collect();
        if phase_steps.iter().all(|&step| step == Phase::default()) {
            phase_steps.clear();
        }
        let link = Link { gains: Some(&gains), modulation: self.modulation, ..Link::default() };
        Channel::weighted(self.basis.clone(), original, link, &phase_steps)
    }
}
