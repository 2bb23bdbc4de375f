//! The order in which users take their turns against the residual.
//!
//! One after another, each would see all that those before it have cancelled, which converges soonest. A few users of
//! about the same power hardly disturb each other, though. So they take their turn as a *group*, against the same
//! residual, and threads can share them.

use super::air::Air;
use super::plan::Plan;
use super::tracking::{Changes, Track};
use crate::control::Control;
use crate::{Result, crew};

/// A group has one user for this many chips of a segment, at most. Simultaneous updates diverge from twice that load.
const CHIPS_PER_USER: usize = 8;
/// Bounds the time between checks for cancellation.
const MOST_USERS: usize = 32;

/// Gives each of these tracks its turn, and makes each group's changes before the next group's turn.
pub(super) fn take<'a, R: Send>(
    tracks: impl IntoIterator<Item = &'a mut Track>,
    plan: &Plan,
    air: &mut Air,
    control: &Control,
    turn: impl Fn(&mut Track, &Air, &mut Changes) -> R + Sync,
) -> Result<Vec<R>> {
    let mut results = Vec::new();
    for group in groups(plan, tracks) {
        control.check()?;
        let (mut changes, more): (Vec<_>, Vec<_>) = crew::map(group, |track| {
            let mut changes = Changes::default();
            let result = turn(track, air, &mut changes);
            (changes, result)
        })
        .into_iter()
        .unzip();
        Changes::apply(&mut changes, air);
        results.extend(more);
    }
    Ok(results)
}

/// One track's turn, alone.
pub(super) fn alone<R>(air: &mut Air, turn: impl FnOnce(&Air, &mut Changes) -> R) -> R {
    let mut changes = [Changes::default()];
    let result = turn(air, &mut changes[0]);
    Changes::apply(&mut changes, air);
    result
}

/// Runs of tracks in which none is loud enough for its cross-correlation to rival another, or to rival the noise.
pub(super) fn groups<'a>(plan: &Plan, tracks: impl IntoIterator<Item = &'a mut Track>) -> Vec<Vec<&'a mut Track>> {
    let chips = plan.spreading.segment_chips;
    let most = chips.div_ceil(CHIPS_PER_USER).min(MOST_USERS);
    let mut groups: Vec<Vec<&mut Track>> = Vec::new();
    for track in tracks {
        let is_peer = |other: &&mut Track| {
            let louder = track.snr().max(other.snr());
            louder < chips as f32 && track.snr().min(other.snr()) >= plan.tier() * louder
        };
        match groups.last_mut().filter(|group| group.len() < most && group.iter().all(is_peer)) {
            Some(group) => group.push(track),
            None => groups.push(vec![track]),
        }
    }
    groups
}
