//! Which stretches of the block are searched, when, and for which codes.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::search::{Peak, Search};
use super::statistic::{Background, Dispersion};
use crate::Result;
use crate::receiver::air::Air;
use crate::receiver::joint::Joint;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;

/// A dwell is searched again once cancellation has brought its level down to this share.
const STALE_SHARE: f32 = 0.85;
/// A search of more operations than this waits for a fall of 2 dB. Its first peaks reach well below the threshold.
const COSTLY_OPERATIONS: f64 = 1e9;
const COSTLY_STALE_SHARE: f32 = 0.63;
/// A code that is on the air seldom comes again at another delay. Such codes take turns in the search if together they
/// cost more operations than this, but each still has one dwell in [`MOST_TURNS`].
const BUSY_OPERATIONS: f64 = 1e7;
const MOST_TURNS: usize = 3;
/// Past this many operations, they would be most of the work, and each has one dwell in [`COSTLY_TURNS`].
const COSTLY_BUSY_OPERATIONS: f64 = 2.5e8;
const COSTLY_TURNS: usize = 8;
/// Every code is searched where the level has risen by this factor since the dwell before.
const RISEN_LEVEL: f32 = 1.08;
/// The most peaks that one user keeps from one dwell.
const PEAKS_PER_USER: usize = 3;

pub(super) struct Dwell {
    pub samples: Range<i64>,
    pub peaks: Vec<Peak>,
    /// Counts from the start of the run.
    number: usize,
    /// The samples up to the next dwell.
    speaks_until: i64,
    /// The residual's density when it was searched.
    searched_at: f32,
    dispersion: Dispersion,
    /// Whether nobody has been cancelled since then.
    is_current: bool,
}

pub(super) struct Dwells {
    search: Arc<Search>,
    pub held: VecDeque<Dwell>,
    added: usize,
}

impl Dwells {
    pub fn new(search: Arc<Search>) -> Self {
        Self { search, held: VecDeque::new(), added: 0 }
    }

    /// Adds the dwells that the samples now cover.
    pub fn extend(&mut self, plan: &Plan, air: &Air) {
        let length = self.search.grid.dwell_segments as i64 * plan.segment_samples();
        let stride = self.search.grid.stride_segments as i64 * plan.segment_samples();
        let end = horizon(plan, air);
        let dwell = |number: usize, start: i64| Dwell {
            samples: start.max(air.open_from)..end.min(start.max(air.open_from) + length),
            peaks: Vec::new(),
            number,
            speaks_until: start + stride,
            searched_at: f32::INFINITY,
            dispersion: Dispersion::default(),
            is_current: true,
        };
        while self.added as i64 * stride + length <= end {
            self.held.push_back(dwell(self.added, self.added as i64 * stride));
            self.added += 1;
        }
        // The last dwell of a capture overlaps the one before it, or is all that a short capture has.
        if air.is_complete && (self.added == 0 || end - self.added as i64 * stride > plan.symbol_samples()) {
            self.held.push_back(dwell(self.added, end - length));
        }
        if let Some(last) = self.held.back_mut().filter(|_| air.is_complete) {
            last.speaks_until = i64::MAX;
        }
    }

    /// Searches the dwells that are new, or whose level has fallen since their last search.
    pub fn search_stale(&mut self, joint: &Joint) -> Result<()> {
        let mut previous_level = 0.0;
        for dwell in self.held.iter_mut().filter(|dwell| dwell.samples.end > joint.air.open_from) {
            dwell.samples.start = dwell.samples.start.max(joint.air.open_from);
            let level = joint.air.noise.mean_density(dwell.samples.clone());
            let is_calm = level < RISEN_LEVEL * std::mem::replace(&mut previous_level, level);
            let is_costly =
                self.search.operations((dwell.samples.end - dwell.samples.start) as f64) > COSTLY_OPERATIONS;
            if level >= dwell.searched_at * if is_costly { COSTLY_STALE_SHARE } else { STALE_SHARE } {
                continue;
            }
            let mut is_due = vec![true; joint.plan.spreading.users()];
            if is_calm && dwell.searched_at.is_infinite() && !joint.air.is_complete {
                resting_users(&self.search, joint, dwell.number).for_each(|user| is_due[user] = false);
            }
            let users: Vec<_> = (0..is_due.len()).filter(|&user| is_due[user]).collect();
            let (mut peaks, dispersion) = self.search.run(&joint.air, dwell.samples.clone(), &users, &joint.control)?;
            peaks.sort_by(|a, b| a.user.cmp(&b.user).then(b.energy.total_cmp(&a.energy)));
            dwell.peaks =
                peaks.chunk_by(|a, b| a.user == b.user).flat_map(|peaks| distinct(&joint.plan, peaks)).collect();
            dwell.dispersion = dispersion;
            dwell.searched_at = level;
            dwell.is_current = true;
        }
        Ok(())
    }

    /// Has the dwells from this sample on searched again.
    pub fn search_again_from(&mut self, sample: i64) {
        let later = self.held.iter_mut().filter(|dwell| dwell.samples.end > sample);
        later.for_each(|dwell| dwell.searched_at = f32::INFINITY);
    }

    /// Notes that somebody has been cancelled since the searches.
    pub fn outdate(&mut self) {
        self.held.iter_mut().for_each(|dwell| dwell.is_current = false);
    }

    pub fn background(&self, plan: &Plan, air: &Air) -> Background {
        let span = |dwell: &Dwell| (dwell.samples.start..dwell.speaks_until.min(horizon(plan, air)), dwell.dispersion);
        Background {
            searches: self.held.iter().map(span).collect(),
            dwell_samples: self.search.grid.dwell_segments as i64 * plan.segment_samples(),
            terms_per_segment: if air.noise.is_real { 0.5 } else { 1.0 },
        }
    }

    /// Drops the dwells that end before this sample. Says whether a spread signal was left unexplained in them.
    pub fn forget_before(&mut self, air: &Air, sample: i64) -> bool {
        let count = self.held.iter().take_while(|dwell| dwell.speaks_until <= sample).count();
        let is_unexplained =
            |dwell: Dwell| dwell.is_current && dwell.dispersion.is_significant && air.is_above_own_error(dwell.samples);
        self.held.drain(..count).any(is_unexplained)
    }
}

/// The end of the samples that may be searched.
fn horizon(plan: &Plan, air: &Air) -> i64 {
    air.end() - if air.is_complete { 0 } else { plan.lookahead_samples() }
}

/// The users who have long been on the air, and whose turn this dwell is not.
fn resting_users(search: &Search, joint: &Joint, dwell: usize) -> impl Iterator<Item = usize> {
    let steady = joint.tracks.iter().filter(|track| !track.is_young() && !track.has_ended);
    let mut busy: Vec<usize> = steady.map(|track| track.user).collect();
    busy.sort_unstable();
    busy.dedup();
    let operations = busy.len() as f64 * search.grid.operations_per_code(search.grid.dwell_segments as f64);
    let most = if operations > COSTLY_BUSY_OPERATIONS { COSTLY_TURNS } else { MOST_TURNS };
    let turns = ((operations / BUSY_OPERATIONS).ceil() as usize).min(busy.len()).clamp(1, most);
    busy.into_iter().enumerate().filter(move |(rank, _)| !(rank + dwell).is_multiple_of(turns)).map(|(_, user)| user)
}

/// One user's peaks, loudest first, without those that are the same signal at a neighbouring frequency.
fn distinct(plan: &Plan, peaks: &[Peak]) -> Vec<Peak> {
    let mut kept: Vec<Peak> = Vec::new();
    for peak in peaks {
        if kept.len() < PEAKS_PER_USER
            && !kept.iter().any(|other| is_near(plan, &other.timing, &peak.timing, peak.centre))
        {
            kept.push(peak.clone());
        }
    }
    kept
}

/// Whether two clocks of one code are within an echo of each other, at this sample.
pub(super) fn is_near(plan: &Plan, a: &Timing, b: &Timing, sample: i64) -> bool {
    let period = plan.spreading.segments_per_period as f64;
    let apart = (a.segment_at(sample as f64) - b.segment_at(sample as f64)).rem_euclid(period);
    apart.min(period - apart) * plan.spreading.segment_chips as f64 <= plan.delay_spread + 1.0
}
