//! A few consecutive frames, read in some way, and the best that the model can make of them.

use std::borrow::Cow;

use num_complex::Complex64;

use crate::Result;
use crate::codes::Codes;
use crate::control::Control;
use crate::frames::calibration::{Calibration, Probe};
use crate::frames::conditioner::Conditioner;
use crate::frames::detection::UserChannel;
use crate::frames::evidence::{Evidence, Sample};
use crate::frames::input::Input;
use crate::frames::options::{Gains, LEAST_BLIND_FRAMES, Options};
use crate::frames::{blind, silent};
use crate::model::Channel;
use crate::samples::Signal;

/// A window has this many frames, or fewer where they are long.
pub(super) const FRAMES: usize = 64;
pub(super) const SAMPLES: usize = 1 << 17;

#[derive(Clone)]
pub(super) struct Window<'a> {
    pub codes: Cow<'a, Codes>,
    /// Only what describes the channel.
    pub options: Options,
    /// With no offset left in it.
    pub signal: Signal,
    pub first_frame: u64,
    pub control: &'a Control,
    /// What has been applied to `signal`.
    pub conditioner: Conditioner,
}

/// The model fitted to a window.
pub(super) struct Explanation {
    pub evidence: Evidence,
    pub frames: usize,
    /// It counts the window's frames from 0.
    pub channel: Channel,
    /// Present if the gains were estimated from this window.
    pub users: Option<Vec<UserChannel>>,
}

impl Explanation {
    /// The log-likelihood ratio against noise alone, in nats a frame.
    pub fn score(&self) -> f64 {
        self.evidence.score.max(0.0) / self.frames as f64
    }
}

impl Window<'_> {
    /// Whether every frame has the same chips, so that a correlation finds them at any delay.
    pub fn has_short_codes(&self) -> bool {
        self.codes.frames().is_none() && !self.signal.is_descrambled()
    }

    pub fn with_signal(&self, signal: Signal) -> Self {
        Self { signal, ..self.clone() }
    }

    /// With a calibration as it stands, whose channel has the window begin at `first_frame`.
    pub fn explain_by(&self, calibration: &Calibration, first_frame: u64, gain: f64) -> Result<Explanation> {
        let frames = self.signal.frames();
        let calibration = Calibration { offset: Complex64::ZERO, ..calibration.clone() };
        let sample = Sample::of(Probe::all(frames), &calibration, &self.signal, first_frame, self.control);
        Ok(Explanation { evidence: sample.evidence(gain)?, frames, channel: sample.channel, users: None })
    }

    /// See [`Sample::second_opinion`].
    pub fn reconsider(&self, calibration: &Calibration, first_frame: u64, first: Explanation) -> Result<Explanation> {
        let calibration = Calibration { offset: Complex64::ZERO, ..calibration.clone() };
        let sample = Sample::of(Probe::all(first.frames), &calibration, &self.signal, first_frame, self.control);
        Ok(Explanation { evidence: sample.second_opinion(first.evidence)?, ..first })
    }

    /// With the scale, or the gains, and the silent users found afresh. `None` if the window cannot be read this way.
    pub fn explain(&self) -> Result<Option<Explanation>> {
        let Self { codes, options, signal, first_frame, control, .. } = self;
        if signal.peak() == 0.0 || options.check(codes, signal.is_complex()).is_err() {
            return Ok(None);
        }
        if options.gains == Gains::Estimate {
            if signal.frames() < LEAST_BLIND_FRAMES {
                return Ok(None);
            }
            let estimate = blind::estimate(&Input::new(codes, signal, options, control), Complex64::ZERO, None)?;
            let explanation = self.explain_by(&Calibration::new(estimate.channel, signal.unit()), 0, 1.0)?;
            return Ok(Some(Explanation { users: Some(estimate.users), ..explanation }));
        }
        let mut calibration = Calibration::given(codes, options, signal.is_complex());
        if let Some(silent) = silent::find(&Sample::new(&calibration, signal, *first_frame, control))? {
            calibration = calibration.without(silent);
        }
        let sample = Sample::new(&calibration, signal, *first_frame, control);
        if sample.power == 0.0 {
            return Ok(None);
        }
        let best = sample.best_gain(sample.evidence(1.0)?)?;
        self.explain_by(&calibration, *first_frame, best.gain).map(Some)
    }
}
