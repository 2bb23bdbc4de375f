//! Which theory applies to a simulated point.

use super::conditions::Conditions;
use crate::theory::{System, noise_at_0_db};
use crate::{Detector, Modulation};

/// What theory says of one detector at one noise level.
#[derive(Default)]
pub(crate) struct Expected {
    pub ber: Option<f64>,
    /// The error rate after each iteration, for the detectors that density evolution describes.
    pub iterations: Vec<f64>,
}

impl Conditions {
    pub(crate) fn expected(&self, detector: Detector, noise_variance: f64) -> Expected {
        let assumed = self.assumed_noise(detector, noise_variance);
        let ignores_it = matches!(detector, Detector::NeirottiSaad | Detector::NeirottiSaadPaper);
        let Some(system) = self.real_equivalent(noise_variance, assumed.filter(|_| !ignores_it)) else {
            return Expected::default();
        };
        let ber = match detector {
            Detector::NeirottiSaad | Detector::NeirottiSaadPaper | Detector::Kabashima => {
                let iterations: Vec<_> = system.evolution().take(self.max_iterations()).map(|step| step.ber).collect();
                let ber = match self.iterations {
                    Some(_) => iterations.last().copied(),
                    None => Some(system.reached_ber()),
                };
                return Expected { ber, iterations };
            }
            Detector::MatchedFilter => Some(system.matched_filter_ber()),
            Detector::Decorrelator => system.decorrelator_ber(),
            Detector::Lmmse => Some(system.lmmse_ber()).filter(|_| system.is_matched() || !self.modulation.is_qam()),
            _ if !system.is_matched() => None,
            Detector::Ep => Some(system.reached_ber()),
            Detector::Exact => Some(system.optimal_ber()),
            Detector::Auto => Some(system.reached_ber()).filter(|&reached| reached == system.optimal_ber()),
        };
        Expected { ber, iterations: Vec::new() }
    }

    /// The system of real users with the same error rates, where there is one.
    fn real_equivalent(&self, noise_variance: f64, assumed: Option<f64>) -> Option<System> {
        let phases_are_settled = self.random_phases || !self.has_offsets();
        let applies =
            !self.fixed_codes && self.power_spread_db == 0.0 && self.pilot_frames.is_none() && phases_are_settled;
        // BPSK users of one phase occupy half of a complex frame. At random phases they spread over all of it.
        let room = if (self.random_phases || self.rayleigh) && self.modulation == Modulation::Bpsk {
            self.dims()
        } else {
            self.chips
        };
        let scale = noise_at_0_db(self.modulation) / self.noise_at_0_db();
        applies.then(|| {
            System::new(
                self.modulation.pam(),
                self.users as f64 / room as f64,
                noise_variance * scale,
                assumed.map(|it| it * scale),
            )
        })
    }
}
