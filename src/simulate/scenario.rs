//! Who transmits, and over what channel.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::theory::{Level, check_iterations, check_noise};
use crate::{Codes, Error, Modulation, Result};

/// The largest integer that every reader of JSON keeps exact.
pub(super) const MAX_EXACT: u64 = 1 << 53;
/// Keeps every product of a trial's sizes far inside 64 bits.
const MAX_TRIAL_SIZE: f64 = (1u64 << 36) as f64;
/// Past this, single-precision samples lose the weakest user in the rounding of the strongest.
const MAX_POWER_SPREAD_DB: f64 = 80.0;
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
    /// Complex samples. QPSK, complex codes, phases and frequency offsets each imply them.
    pub complex: bool,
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

/// The settings that hold at every point of an experiment, with the defaults filled in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Conditions {
    /// The length of the codes.
    pub chips: usize,
    /// The number of codes.
    pub users: usize,
    /// Whether every trial uses the same codes.
    pub fixed_codes: bool,
    /// What each user sends.
    pub modulation: Modulation,
    /// Whether the samples are complex.
    pub complex: bool,
    /// The range of the users' powers above unit gain, in decibels.
    pub power_spread_db: f64,
    /// Whether the users' phases are random.
    pub random_phases: bool,
    /// The largest frequency offset, in cycles a frame.
    pub frequency_spread: f64,
    /// Frames in a trial, pilots included.
    pub frames: usize,
    /// Frames whose symbols a blind receiver is told. Absent if it is told the channel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pilot_frames: Option<usize>,
    /// What detectors that take a noise level are told. Absent if it is the truth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assumed_noise_variance: Option<f64>,
    /// Whether detectors that can learn the noise level are left to.
    pub learn_noise: bool,
    /// How many iterations are run. Absent if detectors stop when they settle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iterations: Option<usize>,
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
        let rotates = random_phases || frequency_spread > 0.0;
        let conditions = Conditions {
            chips: size("chips", self.chips, codes.map(Codes::chips))?,
            users: size("users", self.users, codes.map(Codes::users))?,
            fixed_codes: codes.is_some(),
            modulation,
            complex: self.complex || rotates || modulation != Modulation::Bpsk || codes.is_some_and(Codes::is_complex),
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

impl Conditions {
    pub(crate) fn check(&self) -> Result<()> {
        let Self { chips, users, frames, .. } = *self;
        for (field, count) in [("chips", chips), ("users", users), ("frames", frames)] {
            if count == 0 {
                return Err(Error::value(field, format!("{field} is 0; give 1 or more")));
            }
        }
        let [longer, shorter] = [chips.max(users), chips.min(users)].map(|count| count as f64);
        if longer * shorter.max(frames as f64) > MAX_TRIAL_SIZE {
            let field = if frames as f64 > shorter { "frames" } else { "chips" };
            let detail =
                format!("{chips} chips, {users} users and {frames} frames are more than memory holds; ask for fewer");
            return Err(Error::too_large(field, detail));
        }
        for (field, value, most, unit) in [
            ("power_spread_db", self.power_spread_db, MAX_POWER_SPREAD_DB, "decibels"),
            ("frequency_spread", self.frequency_spread, chips as f64 / 2.0, "cycles a frame"),
        ] {
            if !(0.0..=most).contains(&value) {
                return Err(Error::value(field, format!("{field} is {value:?}; give 0 to {most} {unit}")));
            }
        }
        if let Some(pilots) = self.pilot_frames.filter(|pilots| !(1..frames).contains(pilots)) {
            let detail =
                format!("pilot_frames is {pilots} and frames is {frames}; give at least 1 pilot, and more frames");
            return Err(Error::value("pilot_frames", detail));
        }
        self.assumed_noise_variance.map(|variance| check_noise("assumed_noise_variance", variance)).transpose()?;
        self.iterations.map_or(Ok(()), check_iterations)
    }

    /// The noise variance at which a code of unit energy has an Eb/N0 of 1.
    pub(crate) fn noise_at_0_db(&self) -> f64 {
        self.parts() as f64 / (2 * self.modulation.bits()) as f64
    }

    /// Real numbers in a sample.
    pub(super) fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// Real numbers in a frame.
    pub(super) fn dims(&self) -> usize {
        self.chips * self.parts()
    }

    pub(super) fn frame_bits(&self) -> usize {
        self.users * self.modulation.bits()
    }

    /// The frames of a trial that are not pilots.
    pub(super) fn counted_frames(&self) -> u64 {
        (self.frames - self.pilot_frames.unwrap_or(0)) as u64
    }

    pub(super) fn counted_bits(&self) -> u64 {
        self.counted_frames() * self.frame_bits() as u64
    }

    pub(super) fn has_gains(&self) -> bool {
        self.power_spread_db > 0.0 || self.random_phases
    }

    pub(super) fn has_offsets(&self) -> bool {
        self.frequency_spread > 0.0
    }
}

/// A caption: the sizes, and whatever departs from the defaults.
impl fmt::Display for Conditions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let codes = if self.fixed_codes { "fixed" } else { "random" };
        let modulation = self.modulation.name().to_uppercase();
        write!(formatter, "N = {} chips, K = {} users, {codes} codes, {modulation}", self.chips, self.users)?;
        let details = [
            self.complex.then(|| "complex samples".into()),
            (self.power_spread_db > 0.0).then(|| format!("powers spread over {} dB", self.power_spread_db)),
            self.random_phases.then(|| "random phases".into()),
            self.has_offsets().then(|| format!("offsets within ±{} cycles a frame", self.frequency_spread)),
            (self.frames > 1).then(|| format!("{} frames a trial", self.frames)),
            self.pilot_frames.map(|pilots| format!("blind with {pilots} pilot frames")),
            self.assumed_noise_variance.map(|variance| format!("assumed noise variance {variance:?}")),
            self.learn_noise.then(|| "noise level learnt".into()),
        ];
        details.iter().flatten().try_for_each(|detail: &String| write!(formatter, ", {detail}"))
    }
}
