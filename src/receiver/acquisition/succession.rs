//! Tracks of one user at one delay, which follow each other: two transmissions, or two parts of one.

use std::f64::consts::TAU;

use super::dwells::is_near;
use crate::Result;
use crate::receiver::joint::Joint;
use crate::receiver::plan::Plan;
use crate::receiver::tracking::Track;
use crate::receiver::turns;

/// The parts of one transmission are no further apart than this: in symbols, in chips of delay, and in cycles a symbol.
const MOST_GAP_SYMBOLS: f64 = 1.5;
const MOST_DELAY_CHIPS: f64 = 0.3;
const MOST_CYCLES: f64 = 0.02;
/// The carrier is followed anew from this many symbols before a joint.
const REFOLLOWED_SYMBOLS: i64 = 8;

/// Two transmissions of one user at one delay cannot overlap. Otherwise each would take a share of the same symbols.
pub(super) fn keep_apart(plan: &Plan, newcomer: &mut Track, tracks: &mut [Track]) {
    let seen = newcomer.on_air(plan);
    let middle = (seen.start + seen.end) / 2.0;
    for other in tracks.iter_mut().filter(|other| other.user == newcomer.user) {
        let on_air = other.on_air(plan);
        if !is_near(plan, &other.timing, &newcomer.timing, middle as i64) {
            continue;
        }
        if other.has_ended && on_air.end < seen.end && on_air.start < middle {
            other.bounds.end = other.bounds.end.min(on_air.end as i64);
            newcomer.bounds.start = newcomer.bounds.start.max(on_air.end as i64);
        } else if on_air.start > seen.start {
            other.bounds.start = other.bounds.start.max(on_air.start as i64);
            newcomer.bounds.end = newcomer.bounds.end.min(on_air.start as i64);
        }
    }
}

/// Joins the parts of transmissions that a loud neighbour cut in two before it was cancelled.
pub(super) fn rejoin(joint: &mut Joint) -> Result<()> {
    let Joint { plan, air, tracks, .. } = joint;
    let count = tracks.len();
    for later in (0..count).rev() {
        if !tracks[later].is_young() {
            continue;
        }
        let Some(earlier) = tracks.iter().position(|track| is_continued_by(plan, track, &tracks[later])) else {
            continue;
        };
        let place = tracks[earlier].on_air(plan).end as i64;
        tracks[earlier].bounds.end = tracks[later].bounds.end;
        tracks[earlier].refollow_from(place - REFOLLOWED_SYMBOLS * plan.symbol_samples());
        turns::alone(air, |_, changes| tracks.remove(later).withdraw(changes));
    }
    if joint.tracks.len() < count { joint.settle(joint.air.open_from) } else { Ok(()) }
}

fn is_continued_by(plan: &Plan, earlier: &Track, later: &Track) -> bool {
    if earlier.user != later.user
        || !earlier.has_ended
        || earlier.has_jumped
        || earlier.bounds.end != later.bounds.start
    {
        return false;
    }
    let symbol = plan.symbol_samples() as f64;
    let gap = (later.on_air(plan).start - earlier.on_air(plan).end) / symbol;
    gap.abs() < MOST_GAP_SYMBOLS
        && (gap - gap.round()).abs() * (plan.signalling.chips_per_symbol as f64) < MOST_DELAY_CHIPS
        && (later.frequency - earlier.frequency).abs() * symbol / TAU < MOST_CYCLES
        && !later.opens_with_preamble(plan)
}
