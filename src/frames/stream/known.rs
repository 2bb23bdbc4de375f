//! A stream whose gains are given or assumed. Its frames come out at once, and are checked now and then.

use std::ops::Range;

use super::mismatch::Mismatch;
use super::source::Source;
use crate::control::Control;
use crate::frames::calibration::Calibration;
use crate::frames::detection::Detection;
use crate::frames::fit::confidence::Monitor;
use crate::frames::input::Input;
use crate::frames::pass::{Pass, Screening};
use crate::frames::{advice, binary, fit};
use crate::{Result, Warning};

/// Frames 0, 1, 3, 7, … are checked, then one in this many, and any at which the detector's confidence has changed.
const CHECK_PERIOD: u64 = 2048;
/// The most frames, and samples, that a check looks at.
const CHECK_FRAMES: usize = 64;
const CHECK_SAMPLES: usize = 1 << 17;

#[derive(Debug)]
pub(super) struct KnownGains {
    calibration: Calibration,
    /// Whether samples of 0 and 1 are chips.
    is_binary: bool,
    /// The last frames.
    recent: Vec<u8>,
    /// The next frame that is checked as a matter of routine.
    next_check: u64,
    monitor: Monitor,
    /// A change of confidence prompts no check before this frame. The wait doubles while such checks find nothing.
    patient_until: u64,
    patience: u64,
    /// Whether the first check may use frames that follow the first, and are at hand.
    pub looks_ahead: bool,
    has_begun: bool,
}

/// What a check makes of some frames.
struct Check {
    pass: Pass,
    is_binary: bool,
    findings: Vec<fit::Finding>,
    frames: Range<u64>,
}

/// Frames that have been detected, and what a check has said of them and of those before.
pub(super) struct Step {
    pub detection: Detection,
    pub was_examined: bool,
    pub unfit: Vec<Range<u64>>,
}

impl KnownGains {
    pub fn new(source: &Source) -> Self {
        let given = Calibration::given(&source.codes, &source.options, source.datatype.is_complex());
        Self {
            monitor: Monitor::new(&given.channel),
            calibration: Calibration { channel: given.channel.batch_invariant(), ..given },
            is_binary: false,
            recent: Vec::new(),
            next_check: 0,
            patient_until: 0,
            patience: 0,
            looks_ahead: false,
            has_begun: false,
        }
    }

    pub fn check_frames(source: &Source) -> usize {
        (CHECK_SAMPLES / source.codes.chips()).clamp(1, CHECK_FRAMES)
    }

    /// Forgets the frames before a gap, and has the one after it checked.
    #[cfg(feature = "formats")]
    pub fn resume(&mut self) {
        self.recent.clear();
        self.next_check = 0;
    }

    /// Detects some of the whole frames in `bytes`, at least one. The first has the number `first`.
    pub fn step(
        &mut self,
        source: &Source,
        bytes: &[u8],
        first: u64,
        mismatch: &mut Mismatch,
        control: &Control,
    ) -> Result<Step> {
        let frame_bytes = source.frame_bytes();
        let mut warnings = Vec::new();
        let mut unfit = Vec::new();
        let mut was_examined = first >= self.next_check;
        if was_examined {
            let check = self.routine_check(source, bytes, first, control)?;
            self.next_check = next_check(check.frames.end);
            unfit = self.adopt(check, mismatch, &mut warnings);
        }
        let count = (bytes.len() / frame_bytes).min((self.next_check - first) as usize);
        let mut signal = source.decode(&bytes[..count * frame_bytes], first)?;
        if let Some(chips) = self.is_binary.then(|| binary::as_chips(&signal)).flatten() {
            signal = chips;
        }
        let input = source.input(&signal, first, control);
        let mut pass = input.run(self.calibration.clone())?;
        let change = self.monitor.watch(&pass.decisions.llr, self.patient_until.saturating_sub(first) as usize);
        let count = change.unwrap_or(count);
        pass.decisions.truncate(count);
        if !was_examined || self.calibration.noiseless {
            warnings.append(&mut pass.warnings);
        }
        let mut detection = input.conclude(Pass { warnings, ..pass });
        if mismatch.is_present() {
            detection.distrust(0..count);
        }
        self.remember(source, &bytes[..count * frame_bytes]);
        mismatch.overrule(&mut detection.warnings);

        let end = first + count as u64;
        if change.is_some() && !self.recent.is_empty() {
            let check = self.check(source, &self.recent, end - (self.recent.len() / frame_bytes) as u64, control)?;
            let is_idle = check.findings.is_empty();
            self.patience = if is_idle { (2 * self.patience).clamp(16, CHECK_PERIOD) } else { 0 };
            self.patient_until = end + self.patience;
            unfit.extend(self.adopt(check, mismatch, &mut detection.warnings));
            was_examined = true;
        }
        Ok(Step { detection, was_examined, unfit })
    }

    fn routine_check(&mut self, source: &Source, bytes: &[u8], first: u64, control: &Control) -> Result<Check> {
        let frame_bytes = source.frame_bytes();
        // One frame cannot tell an offset from a symbol on a constant code, nor show most faults. Frames that are
        // sound are treated alike whether or not more were at hand.
        if !std::mem::replace(&mut self.has_begun, true) && self.looks_ahead {
            let ahead = &bytes[..bytes.len().min(Self::check_frames(source) * frame_bytes)];
            if let Ok(check) = self.check(source, ahead, first, control) {
                let calibration = &check.pass.calibration;
                let is_plain = calibration.offset == 0.0.into() && calibration.silent.is_none() && !check.is_binary;
                if !is_plain || !check.findings.is_empty() {
                    return Ok(check);
                }
            }
        }
        let window = [&self.recent, &bytes[..frame_bytes]].concat();
        self.check(source, &window, first - (self.recent.len() / frame_bytes) as u64, control)
    }

    fn check(&self, source: &Source, bytes: &[u8], first: u64, control: &Control) -> Result<Check> {
        let signal = source.decode_and_inspect(bytes, first)?;
        let input = source.input(&signal, first, control);
        let chips = binary::as_chips_if_likelier(&input)?;
        let input = Input { signal: chips.as_ref().unwrap_or(&signal), ..input };
        let mut pass = input.calibrate(Some(&self.calibration), None)?;
        pass.warnings.extend(chips.is_some().then(advice::of_binary_signal));
        pass.warnings.extend_from_slice(signal.warnings());
        let findings = fit::test(&input, &pass)?;
        Ok(Check { pass, is_binary: chips.is_some(), findings, frames: first..first + signal.frames() as u64 })
    }

    fn adopt(&mut self, check: Check, mismatch: &mut Mismatch, warnings: &mut Vec<Warning>) -> Vec<Range<u64>> {
        let Check { mut pass, is_binary, findings, frames } = check;
        let is_first = frames.start == 0;
        warnings.append(&mut pass.warnings);
        let unfit = mismatch.update(findings, frames, warnings);
        // Frames that do not fit teach nothing about the gain, and the users may come back at any moment.
        if pass.screening != Screening::Empty && (is_first || !mismatch.is_present()) {
            self.calibration = pass.calibration;
            self.is_binary = is_binary;
        } else if is_first {
            self.calibration = Calibration { offset: pass.calibration.offset, ..self.calibration.with_all_users() };
        }
        unfit
    }

    fn remember(&mut self, source: &Source, bytes: &[u8]) {
        let kept = (Self::check_frames(source) - 1) * source.frame_bytes();
        let newest = &bytes[bytes.len().saturating_sub(kept)..];
        self.recent.drain(..(self.recent.len() + newest.len()).saturating_sub(kept));
        self.recent.extend_from_slice(newest);
    }
}

/// The first frame from this one on that is checked as a matter of routine.
fn next_check(frame: u64) -> u64 {
    (frame + 1).next_power_of_two().min((frame + 1).next_multiple_of(CHECK_PERIOD)) - 1
}
