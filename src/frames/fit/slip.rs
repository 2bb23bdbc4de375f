//! Where in a block its frames begin to be misaligned.
//!
//! The detector's confidence shows that only if calibration went by the sound frames. Where those are few, it has not.

use std::ops::Range;

use super::diagnosis::cut;
use super::search::Search;
use crate::frames::input::Input;
use crate::frames::pass::Pass;

/// Frames that are judged together in the bisection.
const GROUP: usize = 16;

/// The first frame that starts `shift` samples after its cut, given that the frames from `known` on do.
pub(super) fn first_shifted_frame(input: &Input<'_>, pass: &Pass, shift: isize, known: usize) -> usize {
    let is_shifted =
        |start: usize| preferences(input, pass, shift, start..(start + GROUP).min(known)).iter().sum::<f32>() > 0.0;
    let mut shifted = known.saturating_sub(GROUP);
    if known < GROUP || input.codes.frames().is_some() || input.signal.is_descrambled() || !is_shifted(shifted) {
        return known;
    }
    // No frame before `sound` is shifted, and the group at `shifted` is.
    let mut sound = 0;
    while shifted - sound > GROUP {
        let middle = usize::midpoint(sound, shifted);
        if is_shifted(middle) { shifted = middle } else { sound = middle }
    }
    let mut best = (0.0, sound);
    let mut sum = 0.0;
    for (frame, preference) in (sound..).zip(preferences(input, pass, shift, sound..shifted + GROUP)) {
        sum += preference;
        if sum < best.0 {
            best = (sum, frame + 1);
        }
    }
    best.1
}

/// For each frame but the last, by how much the shift enlarges the matched filter's outputs.
fn preferences(input: &Input<'_>, pass: &Pass, shift: isize, frames: Range<usize>) -> Vec<f32> {
    let window = cut(input, pass, frames);
    let search = Search::new(&window);
    let sizes = |delay: usize| {
        let outputs = search.outputs(search.samples[delay..].iter().copied());
        let frames = outputs.chunks_exact(input.codes.users());
        frames.map(|outputs| outputs.iter().map(|z| z.norm_sqr().sqrt()).sum()).collect::<Vec<f32>>()
    };
    let shifted = sizes(shift.rem_euclid(input.codes.chips() as isize) as usize);
    shifted.into_iter().zip(sizes(0)).map(|(shifted, aligned)| shifted - aligned).collect()
}
