//! Who transmits, and over what channel.

use std::ops::RangeInclusive;

use super::conditions::Conditions;
use crate::theory::Level;
use crate::{Codes, Error, Modulation, Result};

/// The largest integer that every reader of JSON keeps exact.
pub(super) const MAX_EXACT: u64 = 1 << 53;
/// Samples are simulated in single precision, at the scale of the codes.
const CHIP_ENERGIES: RangeInclusive<f64> = 1e-12..=1e12;
const BLIND_FRAMES: usize = 200;
const PILOT_FRAMES: usize = 8;

/// The codes, channel and noise of an experiment. The default channel is real, with unit gains.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scenario {
    /// The codes of every trial, in place of `chips` and `users`.
    pub codes: Option<Codes>,
    /// The length of the random ±1 codes that each trial draws afresh.
    pub chips: Option<usize>,
    /// The number of those codes.
    pub users: Option<usize>,
    /// E|n|² per sample, one for each point. Give this or `ebn0_db`.
    pub noise_variance: Option<Vec<f64>>,
    /// Eb/N0 in decibels of a user with unit gain, one for each point.
    pub ebn0_db: Option<Vec<f64>>,
    /// Drawn at random if absent.
    pub seed: Option<u64>,
    /// How many frames share a trial's codes and channel. By default 1, or 200 if `blind`.
    pub frames: Option<usize>,
    /// What each user sends.
    pub modulation: Modulation,
    /// Complex samples. QPSK, QAM, fading, complex codes, phases and frequency offsets each imply them.
    pub complex: bool,
    /// Rayleigh fading: every frame has fresh codes of complex normal chips, as a MIMO channel has.
    pub rayleigh: bool,
    /// Each user's power is drawn uniformly from 0 to this many decibels above unit gain.
    pub power_spread_db: f64,
    /// Each user's phase is drawn uniformly.
    pub random_phases: bool,
    /// Each user's frequency offset is drawn uniformly within ± this many cycles a frame.
    pub frequency_spread: f64,
    /// The receiver estimates the gains and frequency offsets, and is not told them.
    pub blind: bool,
    /// How many of the frames a blind receiver is told the symbols of. They are not counted. By default 8.
    pub pilot_frames: Option<usize>,
}

impl Scenario {
    /// The conditions for a receiver with default settings.
    pub(super) fn conditions(&self) -> Result<Conditions> {
        let Self { modulation, power_spread_db, random_phases, frequency_spread, blind, .. } = *self;
        if !blind && self.pilot_frames.is_some() {
            let detail = "pilot_frames is given, but only a blind receiver uses pilots: set blind, or leave it out";
            return Err(Error::value("pilot_frames", detail));
        }
        let size = |field: &str, given: Option<usize>, of_codes: Option<usize>| match (given, of_codes) {
            (Some(given), Some(found)) if given != found => {
                Err(Error::shape(field, format!("{field} is {given}, but codes has {found}; leave {field} out")))
            }
            _ => given.or(of_codes).ok_or_else(|| {
                Error::missing(field, format!("{field} is missing: give chips and users for random codes, or codes"))
            }),
        };
        let codes = self.codes.as_ref();
        if codes.is_some_and(|codes| codes.frames().is_some()) {
            let detail =
                "codes changes with every frame, which a simulation cannot take; give one table, or set rayleigh";
            return Err(Error::invalid("unsupported", "codes", detail));
        }
        let rotates = random_phases || frequency_spread > 0.0;
        let conditions = Conditions {
            chips: size("chips", self.chips, codes.map(Codes::chips))?,
            users: size("users", self.users, codes.map(Codes::users))?,
            fixed_codes: codes.is_some(),
            modulation,
            rayleigh: self.rayleigh,
            complex: self.complex
                || self.rayleigh
                || rotates
                || modulation != Modulation::Bpsk
                || codes.is_some_and(Codes::is_complex),
            power_spread_db,
            random_phases,
            frequency_spread,
            frames: self.frames.unwrap_or(if blind { BLIND_FRAMES } else { 1 }),
            pilot_frames: blind.then(|| self.pilot_frames.unwrap_or(PILOT_FRAMES)),
            assumed_noise_variance: None,
            learn_noise: false,
            iterations: None,
        };
        conditions.check()?;
        Ok(conditions)
    }

    pub(super) fn levels(&self, conditions: &Conditions) -> Result<Vec<Level>> {
        let energy = self.codes.as_ref().filter(|codes| !codes.is_binary()).map_or(1.0, mean_energy);
        if !CHIP_ENERGIES.contains(&energy) {
            let detail = format!("the chips of codes have a mean square of {energy:e}; scale them to about ±1");
            return Err(Error::value("codes", detail));
        }
        Level::resolve(self.noise_variance.as_deref(), self.ebn0_db.as_deref(), energy * conditions.noise_at_0_db())
    }

    pub(super) fn seed_or_random(&self) -> u64 {
        self.seed.unwrap_or_else(|| rand::random_range(0..MAX_EXACT))
    }
}

fn mean_energy(codes: &Codes) -> f64 {
    let parts = [Some(codes.to_real()), codes.to_imaginary()];
    parts.iter().flatten().flatten().map(|chip| chip * chip).sum::<f64>() / (codes.users() * codes.chips()) as f64
}
