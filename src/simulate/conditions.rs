//! What every trial of an experiment has in common, and the sizes that follow from it.

use serde::{Deserialize, Serialize};

use crate::detectors::Settings;
use crate::theory::{check_iterations, check_noise};
use crate::{Detector, Error, Modulation, Result};

/// Keeps every product of a trial's sizes far inside 64 bits.
const MAX_TRIAL_SIZE: f64 = (1u64 << 36) as f64;
/// Past this, single-precision samples lose the weakest user in the rounding of the strongest.
const MAX_POWER_SPREAD_DB: f64 = 80.0;

/// The settings that hold at every point of an experiment, with the defaults filled in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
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
    /// Whether every frame has fresh codes of complex normal chips. Absent if not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rayleigh: bool,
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

impl Conditions {
    pub(crate) fn check(&self) -> Result<()> {
        let Self { chips, users, frames, .. } = *self;
        for (field, count) in [("chips", chips), ("users", users), ("frames", frames)] {
            if count == 0 {
                return Err(Error::value(field, format!("{field} is 0; give 1 or more")));
            }
        }
        let [longer, shorter] = [chips.max(users), chips.min(users)].map(|count| count as f64);
        if longer * if self.rayleigh { shorter * frames as f64 } else { shorter.max(frames as f64) } > MAX_TRIAL_SIZE {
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
        if self.rayleigh && (self.fixed_codes || self.has_offsets() || self.pilot_frames.is_some()) {
            let detail = "rayleigh draws every frame's codes, and the detector is given them; leave out codes, \
                          frequency_spread and blind";
            return Err(Error::invalid("unsupported", "rayleigh", detail));
        }
        if let Some(variance) = self.assumed_noise_variance {
            check_noise("assumed_noise_variance", variance)?;
        }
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

    /// The standard deviation of the noise in each real dimension.
    pub(super) fn deviation(&self, noise_variance: f64) -> f32 {
        (noise_variance / self.parts() as f64).sqrt() as f32
    }

    /// The noise variance that a detector is told, if any, where the truth is `noise_variance`.
    pub(super) fn assumed_noise(&self, detector: Detector, noise_variance: f64) -> Option<f64> {
        (!self.learn_noise || detector.needs_noise_variance())
            .then(|| self.assumed_noise_variance.unwrap_or(noise_variance))
    }

    pub(super) fn max_iterations(&self) -> usize {
        self.iterations.unwrap_or(Settings::USUAL_ITERATIONS)
    }

    /// The sizes, and whatever departs from the defaults.
    #[cfg(feature = "formats")]
    pub(crate) fn caption(&self) -> String {
        let codes = if self.fixed_codes {
            "fixed"
        } else if self.rayleigh {
            "Rayleigh-fading"
        } else {
            "random"
        };
        let modulation = self.modulation.name().to_uppercase();
        let phrases = [
            Some(format!("N = {} chips, K = {} users, {codes} codes, {modulation}", self.chips, self.users)),
            self.complex.then(|| "complex samples".into()),
            (self.power_spread_db > 0.0).then(|| format!("powers spread over {} dB", self.power_spread_db)),
            self.random_phases.then(|| "random phases".into()),
            self.has_offsets().then(|| format!("offsets within ±{} cycles a frame", self.frequency_spread)),
            (self.frames > 1).then(|| format!("{} frames a trial", self.frames)),
            self.pilot_frames.map(|pilots| format!("blind with {pilots} pilot frames")),
            self.assumed_noise_variance.map(|variance| format!("assumed noise variance {variance:?}")),
            self.learn_noise.then(|| "noise level learnt".into()),
        ];
        phrases.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}
