//! A stream whose gains are estimated block by block, each user's carrier continuing from the block before.

use std::f64::consts::TAU;

use super::known::Step;
use super::mismatch::Mismatch;
use super::source::Source;
use crate::control::Control;
use crate::frames::detection::UserChannel;
use crate::frames::options::{LEAST_BLIND_FRAMES, too_few_frames};
use crate::frames::pass::Screening;
use crate::frames::{advice, binary, fit};
use crate::{Result, Warning};

/// Gains are estimated over blocks of this many frames: short enough to follow a drift, long enough to find weak users.
pub(super) const BLOCK_FRAMES: usize = 128;
/// While the same users are suspect, a block as a whole is diagnosed only this often.
const DIAGNOSIS_PERIOD: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Tracking {
    /// Each user's channel at the next frame, once it has been estimated.
    tracks: Option<Vec<UserChannel>>,
    /// The frames that were lost, if their gap was too long to carry the phases across.
    gap: Option<u64>,
    /// How the block that was last diagnosed looked, and how many have looked the same since.
    diagnosed: Option<(Screening, Vec<bool>)>,
    alike: usize,
}

impl Tracking {
    pub fn has_begun(&self) -> bool {
        self.tracks.is_some()
    }

    /// Carries the tracks over frames that were lost. A frequency is known well enough for about the length of the
    /// block that it was measured on.
    #[cfg(feature = "formats")]
    pub fn skip(&mut self, source: &Source, frames: u64) {
        let samples = frames as f64 * source.codes.chips() as f64;
        self.tracks.iter_mut().flatten().for_each(|track| advance(track, samples));
        let has_carriers = source.datatype.is_complex() || source.options.has_carriers();
        if self.has_begun() && has_carriers && frames > BLOCK_FRAMES as u64 {
            self.gap = Some(frames);
        }
    }

    /// Detects one block. Also gives a warning that must reach the user even if one like it has before.
    pub fn step(
        &mut self,
        source: &Source,
        bytes: &[u8],
        first: u64,
        mismatch: &mut Mismatch,
        control: &Control,
    ) -> Result<(Step, Option<Warning>)> {
        let bytes = &bytes[..bytes.len().min(BLOCK_FRAMES * source.frame_bytes())];
        let signal = source.decode_and_inspect(bytes, first)?;
        if !self.has_begun() && signal.frames() < LEAST_BLIND_FRAMES {
            return Err(too_few_frames(signal.frames()));
        }
        let chips = binary::as_chips_if_likelier(&source.input(&signal, first, control))?;
        let input = source.input(chips.as_ref().unwrap_or(&signal), first, control);
        let mut pass = input.calibrate(None, self.tracks.as_deref())?;
        pass.warnings.extend(chips.is_some().then(advice::of_binary_signal));
        let found = pass.users.clone().unwrap_or_default();

        let look = (pass.screening, found.iter().map(|user| user.active).collect());
        let is_due = self.diagnosed.as_ref() != Some(&look) || self.alike == DIAGNOSIS_PERIOD;
        self.alike = if is_due { 0 } else { self.alike + 1 };
        self.diagnosed = Some(look);
        if !is_due {
            pass.screening = Screening::Sound;
        }
        let findings = fit::test(&input, &pass)?;
        let mut detection = input.conclude(pass);
        let frames = first..first + signal.frames() as u64;
        let mut unfit = Vec::new();
        if is_due || !findings.is_empty() {
            unfit = mismatch.update(findings, frames.clone(), &mut detection.warnings);
        }
        if mismatch.is_present() && unfit.is_empty() {
            mismatch.overrule(&mut detection.warnings);
            unfit.push(frames);
        }

        let pilots = source.options.pilots.as_ref().map(|pilots| pilots.nrows() as u64);
        let open_signs = match (self.gap.take(), pilots) {
            (_, Some(pilots)) if first < pilots => None,
            (Some(frames), _) => Some(advice::of_open_signs(&format!("a gap of {frames} frames"))),
            (None, Some(_)) if !self.has_begun() => Some(advice::of_open_signs("joining the stream after its pilots")),
            _ => None,
        };
        let tracks = self.tracks.get_or_insert_with(|| found.clone());
        for (track, found) in tracks.iter_mut().zip(found) {
            // A user that has faded keeps its last track, to be picked up with the same sign.
            *track = if found.active { found } else { UserChannel { active: false, ..*track } };
            advance(track, (signal.frames() * signal.chips()) as f64);
        }
        Ok((Step { detection, was_examined: true, unfit }, open_signs))
    }
}

fn advance(track: &mut UserChannel, samples: f64) {
    track.phase = (track.phase + TAU * (track.frequency_offset * samples).fract()) % TAU;
}
