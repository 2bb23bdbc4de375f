//! Finds what the options leave open (offset, scale, gains, silent users), and detects with it.

use num_complex::Complex64;

use super::calibration::Calibration;
use super::detection::UserChannel;
use super::evidence::Sample;
use super::input::Input;
use super::options::Gains;
use super::pass::{Pass, Screening};
use super::scale::{self, Verdict};
use super::{advice, blind, noiseless, offset, silent, soft};
use crate::Result;
use crate::detectors::Detector;

/// How often detection is repeated to settle an offset.
const OFFSET_ROUNDS: usize = 3;

impl Input<'_> {
    /// A stream passes what it has learned so far: `start` if the gains are known, and `tracks` if they are estimated.
    pub fn calibrate(&self, start: Option<&Calibration>, tracks: Option<&[UserChannel]>) -> Result<Pass> {
        if self.is_blind() {
            return self.without_offset(|offset| self.with_estimated_gains(offset, tracks));
        }
        let given = || Calibration::given(self.codes, self.options, self.signal.is_complex());
        let start = start.map_or_else(given, Calibration::with_all_users);
        self.without_offset(|offset| self.with_known_gains(Calibration { offset, ..start.clone() }))
    }

    /// Runs `pass`. If the users do not explain the samples' mean, repeats it until the offset that it is given agrees
    /// with the one that its decisions imply.
    fn without_offset(&self, pass: impl Fn(Complex64) -> Result<Pass>) -> Result<Pass> {
        let measure =
            |pass: &Pass| offset::measure(&pass.calibration, self.signal, self.channel_frame(), &pass.decisions);
        let Some(mean) = offset::suspect_mean(self.signal, self.codes.users()) else { return pass(Complex64::ZERO) };
        // An estimated gain on a constant code would explain any mean, so only gains that are known can clear one.
        if !self.is_blind() {
            let plain = pass(Complex64::ZERO)?;
            if measure(&plain).1 {
                return Ok(plain);
            }
        }
        let mut result = pass(mean)?;
        // If the mean was all that a constant code carried, it is that user's pilot.
        if !self.signal.is_descrambled() && self.mutes_constant_code(&result) {
            return pass(Complex64::ZERO);
        }
        for _ in 0..OFFSET_ROUNDS {
            match measure(&result) {
                (_, true) => break,
                (offset, false) => result = pass(offset)?,
            }
        }
        result.warnings.extend(advice::of_offset(result.calibration.offset, self.signal));
        Ok(result)
    }

    fn mutes_constant_code(&self, pass: &Pass) -> bool {
        let channel = &pass.calibration.channel;
        let columns = channel.columns() / self.codes.users();
        let energies: Vec<f32> = channel.at(0).energies().step_by(columns).collect();
        let is_muted = |user: usize| energies[user] == 0.0 || pass.screening == Screening::Empty;
        let offsets = self.options.offsets_of(self.codes.users());
        (0..self.codes.users()).any(|user| is_muted(user) && offsets[user] == 0.0 && self.codes.is_constant(user))
    }

    fn with_known_gains(&self, mut calibration: Calibration) -> Result<Pass> {
        let options = self.options;
        let mut sample = Sample::new(&calibration, self.signal, self.first_frame, self.control);
        // The detector's own result is often all that the screen needs, unless the screen fails.
        let serves = sample.can_be_screened_by(options) && !sample.is_far_off();
        let mut first = if serves { Some(self.run(calibration.clone())?) } else { None };
        let screen = scale::screen(&sample, first.as_ref().map(|pass| &pass.decisions))?;

        let mut verdict = Verdict::Agrees;
        if let Some(gain) = noiseless::gain(&sample, screen) {
            calibration.noiseless = true;
            verdict = Verdict::Gain(gain);
        } else if !screen.is_sound {
            if let Some(silent) = silent::find(&sample)? {
                calibration = calibration.without(silent);
                sample = Sample::new(&calibration, self.signal, self.first_frame, self.control);
            }
            verdict = scale::judge(&sample)?;
        }
        let follows_paper = matches!(options.detector, Detector::NeirottiSaadPaper | Detector::Kabashima);
        let corrects = options.gains == Gains::Assumed && !follows_paper;
        let gain = (calibration.applied_gain(self.signal) * verdict.factor()).clamp(f64::MIN_POSITIVE, f64::MAX);
        let is_rescaled = corrects && verdict != Verdict::Agrees;
        if is_rescaled {
            calibration.gain = gain;
        }
        if is_rescaled || calibration.noiseless || calibration.silent.is_some() {
            first = None;
        }
        let mut pass = first.map_or_else(|| self.run(calibration), Ok)?;
        if matches!(verdict, Verdict::Silence(_)) {
            pass.screening = Screening::Empty;
            pass.warnings.push(advice::of_silence());
            return Ok(pass);
        }
        if !screen.is_sound {
            pass.screening = Screening::Suspect;
        }
        if scale::is_notable(verdict.factor(), options.modulation.pam()) {
            pass.warnings.push(advice::of_gain(
                options,
                gain / self.codes.unit() / options.scrambling_size(),
                corrects,
            ));
        }
        Ok(pass)
    }

    /// Estimates the channel, following `tracks` from earlier in a stream, and detects with it.
    fn with_estimated_gains(&self, offset: Complex64, tracks: Option<&[UserChannel]>) -> Result<Pass> {
        let estimate = blind::estimate(self, offset, tracks)?;
        let warnings = advice::of_estimate(&estimate).collect();
        let screening = if estimate.users.iter().all(|user| !user.active) {
            Screening::Empty
        } else if estimate.is_conjugated {
            Screening::Conjugated
        } else if estimate.is_even && estimate.unlocked.is_empty() && estimate.ambiguous.is_empty() {
            Screening::Sound
        } else {
            Screening::Suspect
        };
        let mut pass = self.run(Calibration { offset, ..Calibration::new(estimate.channel, self.signal.unit()) })?;
        soft::allow_for_loss_of_lock(&estimate.unlocked, self.options.modulation.bits(), &mut pass.decisions);
        Ok(Pass { users: Some(estimate.users), screening, warnings, ..pass })
    }
}
