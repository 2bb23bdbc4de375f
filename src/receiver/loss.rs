//! Notices samples that were lost without a word from the source: every user jumps at once.
//!
//! As a rule the users' delays jump, so that all of them end and are found anew. If whole periods of the code are lost,
//! only their carriers' phases jump.

use std::ops::Range;

use super::plan::Plan;
use super::tracking::{PhaseSteps, Track};
use crate::crew;

/// Ends and starts within this many symbols of each other are taken to coincide.
const COINCIDENT_SYMBOLS: f64 = 4.0;
/// A user who resumes does so within this many cycles a symbol of its old carrier.
const SAME_CARRIER: f64 = 0.03;
/// The most that one user's step of phase counts for, in squared standard deviations.
const MOST_PER_USER: f32 = 25.0;

/// The sample, among these, at which the phases of the users jump together.
pub(super) fn phase_jump(plan: &Plan, tracks: &[Track], samples: Range<i64>) -> Option<i64> {
    #[derive(Clone, Default)]
    struct Sums {
        users: f32,
        capped: f32,
        whole: f32,
    }
    if tracks.len() < 2 || samples.is_empty() {
        return None;
    }
    let step = plan.segment_samples();
    let mut sums = vec![Sums::default(); ((samples.end - samples.start) / step) as usize];
    for steps in crew::map(tracks, |track| PhaseSteps::of(plan, track, samples.start)).into_iter().flatten() {
        for (sums, score) in sums.iter_mut().zip(steps.along(samples.start, step)) {
            let Some(score) = score else { continue };
            sums.users += 1.0;
            sums.capped += score.min(MOST_PER_USER);
            sums.whole += score;
        }
    }
    // More than any one user can give, and what a chi-squared passes less than once in 10⁸.
    let is_jump = |sums: &Sums| sums.capped > sums.users + 5.5 * (2.0 * sums.users).sqrt() + MOST_PER_USER;
    let jumps = sums.iter().enumerate().filter(|(_, sums)| is_jump(sums));
    jumps.max_by(|a, b| a.1.whole.total_cmp(&b.1.whole)).map(|(index, _)| samples.start + index as i64 * step)
}

/// Finds a place before sample `until` where all users end and begin again, and keeps the symbols about it from being
/// reported. Gives that place.
pub(super) fn close_at_loss(plan: &Plan, tracks: &mut [Track], until: i64) -> Option<f64> {
    let slack = COINCIDENT_SYMBOLS * plan.symbol_samples() as f64;
    let ends = tracks.iter().filter(|track| track.has_ended && track.reportable.end.is_infinite());
    let mut ends = ends.map(|track| track.on_air(plan).end).filter(|&end| end < until as f64 + 2.0 * slack);
    let (ended, resumed) = ends.find_map(|end| interruption(plan, tracks, end, slack))?;

    let edges = ended
        .iter()
        .map(|&at| tracks[at].on_air(plan).end)
        .chain(resumed.iter().map(|&at| tracks[at].on_air(plan).start));
    let place = edges.sum::<f64>() / (ended.len() + resumed.len()) as f64;
    // A jump of phase is placed less well than the end of a code.
    let is_blurred = ended.iter().any(|&at| tracks[at].has_jumped);
    let margin =
        plan.symbol_samples() as f64 / 2.0 + if is_blurred { 2.0 * plan.segment_samples() as f64 } else { 0.0 };
    ended.iter().for_each(|&at| tracks[at].reportable.end = place - margin);
    let begun = tracks.iter_mut().filter(|track| track.is_young() && (track.on_air(plan).start - place).abs() < slack);
    begun.for_each(|track| track.reportable.start = place + margin);
    Some(place)
}

/// The tracks that end about this sample and those that take over from them, if that is what nearly all do.
fn interruption(plan: &Plan, tracks: &[Track], sample: f64, slack: f64) -> Option<(Vec<usize>, Vec<usize>)> {
    let before =
        |&at: &usize| tracks[at].on_air(plan).start < sample - slack && tracks[at].on_air(plan).end > sample - slack;
    let on_air: Vec<_> = (0..tracks.len()).filter(before).collect();
    let ends = |&at: &usize| tracks[at].has_ended && tracks[at].on_air(plan).end < sample + slack;
    let ended: Vec<_> = on_air.iter().copied().filter(ends).collect();
    let resumes = |&at: &usize| {
        let new = &tracks[at];
        let is_same = |&old: &usize| {
            let cycles =
                (tracks[old].frequency - new.frequency) * plan.segment_samples() as f64 / std::f64::consts::TAU;
            tracks[old].user == new.user && cycles.abs() < SAME_CARRIER
        };
        new.is_young()
            && (new.on_air(plan).start - sample).abs() < slack
            && ended.iter().any(is_same)
            && !new.opens_with_preamble(plan)
    };
    let resumed: Vec<_> = (0..tracks.len()).filter(resumes).collect();
    (!resumed.is_empty() && 5 * ended.len() >= 4 * on_air.len() && 2 * resumed.len() >= ended.len())
        .then_some((ended, resumed))
}
