//! Notices samples that were lost without a word from the source: every user jumps at once.
//!
//! As a rule the users' delays jump, so that all of them end and are found anew. If whole periods of the code are lost,
//! only their carriers' phases jump.

use super::plan::Plan;
use super::tracking::{PhaseSteps, Track};

/// Ends and starts within this many symbols of each other are taken to coincide.
const COINCIDENT_SYMBOLS: f64 = 4.0;
/// A user who resumes does so within this many cycles a symbol of its old carrier.
const SAME_CARRIER: f64 = 0.03;
/// The most that one user's step of phase counts for, in squared standard deviations.
const MOST_PER_USER: f32 = 25.0;

/// The sample, among these, at which the phases of the users jump together.
pub(super) fn phase_jump(plan: &Plan, tracks: &[Track], samples: std::ops::Range<i64>) -> Option<i64> {
    let steps: Vec<_> = tracks.iter().filter_map(|track| PhaseSteps::of(plan, track, samples.start)).collect();
    if steps.len() < 2 {
        return None;
    }
    let excess = |sample: i64, most: f32| {
        let scores = steps.iter().filter_map(|steps| steps.score(sample));
        let (users, sum) = scores.fold((0.0, 0.0), |(users, sum), score| (users + 1.0, sum + score.min(most)));
        // Eight standard deviations above the mean of a chi-squared, and more than any one user can give.
        sum - users - 8.0 * f32::sqrt(2.0 * users) - MOST_PER_USER
    };
    let stride = PhaseSteps::span_segments(plan) as i64 * plan.segment_samples() / 4;
    let coarse = samples.step_by(stride as usize).find(|&sample| excess(sample, MOST_PER_USER) > 0.0)?;
    let fine = (coarse - stride..coarse + 5 * stride).step_by(plan.segment_samples() as usize / 2);
    fine.map(|sample| (sample, excess(sample, f32::INFINITY))).max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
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
    let is_blurred = ended.iter().any(|&at| tracks[at].cut.is_some());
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
