//! Joint detection: message passing over all the users that have been found, with their fits in the same loop.
//!
//! An iteration visits the users from the loudest down. Each despreads its symbols from the residual, takes their
//! posterior means, and cancels those. `docs/receiver.md` shows that the fixed points are those of AMP.

use std::iter::zip;
use std::sync::Arc;

use super::air::Air;
use super::plan::Plan;
use super::tracking::{Effort, Totals, Track};
use super::turns;
use crate::control::Control;
use crate::{Result, crew};

/// Iterations stop when the mean squared change of the soft bits is below this.
const TOLERANCE: f32 = 5e-4;
const MOST_ITERATIONS: usize = 24;
/// The residual is steady once an iteration leaves this share of it.
const STEADY_SHARE: f32 = 0.8;
/// From then on, gains and extents are renewed once in this many iterations.
const RENEWAL_ITERATIONS: usize = 3;
/// A user 60 dB above the noise needs about this many fits, each of which cancels it further.
const MOST_FITS: usize = 6;
/// A fit that changed little is made again only once the residual has fallen to this share.
const REFIT_SHARE: f32 = 0.93;
/// The carriers are followed across new samples again if a pass leaves less than this share of the residual, since
/// that pass saw them through interference. There are at most so many passes.
const CLEARED_SHARE: f32 = 0.3;
const MOST_PASSES: usize = 3;
const TRIAL_ITERATIONS: usize = 3;
/// Symbols that were decided before new samples came are decided again, this far back, in hops.
const REVISED_HOPS: f64 = 0.3;

pub(super) struct Joint {
    pub plan: Arc<Plan>,
    pub air: Air,
    pub tracks: Vec<Track>,
    pub control: Control,
    /// Of each iteration since the block last advanced.
    pub iterations: Vec<Totals>,
}

impl Joint {
    pub fn new(plan: Arc<Plan>, control: Control) -> Self {
        Self { air: Air::new(&plan), plan, tracks: Vec::new(), control, iterations: Vec::new() }
    }

    /// Carries the known users across the samples from `first` on, which are new.
    pub fn advance(&mut self, first: i64) -> Result<()> {
        let hop = self.plan.hop_samples();
        let from = first - (REVISED_HOPS * hop as f64) as i64 - self.plan.symbol_samples();
        if self.tracks.is_empty() {
            self.air.excise(&self.plan, first - hop);
            self.air.measure(first - hop);
            return Ok(());
        }
        crew::map(&mut self.tracks, |track| track.extend(&self.plan, &self.air));
        self.air.measure(from);
        for pass in 0..MOST_PASSES {
            let before = self.density(from);
            self.visit_users(from, Effort::Symbols)?;
            // Tones are looked for once the users are out.
            if pass == 0 {
                self.air.excise(&self.plan, first - hop);
            }
            self.air.measure(from);
            if pass + 1 == MOST_PASSES || self.density(from) > CLEARED_SHARE * before {
                break;
            }
            self.tracks.iter_mut().for_each(|track| track.refollow_from(from));
        }
        self.converge(from)?;
        for fit in 0..MOST_FITS {
            let have_tones_changed = self.air.excision.is_active() && self.air.excise(&self.plan, first - hop);
            if !(self.refit(|_, track| fit == 0 || track.is_fitted_afresh())?.contains(&true) || have_tones_changed) {
                break;
            }
            self.converge(from)?;
        }
        if self.tracks.iter().any(Track::is_lock_doubtful) {
            self.settle(self.air.open_from)?;
        }
        self.air.measure(from);
        Ok(())
    }

    /// Detects a few doubtful tracks among themselves. Leaves those that have signatures of their own, and gives the
    /// rest. Nothing of either is cancelled afterwards.
    pub fn try_out(&mut self, tracks: &mut Vec<Track>) -> Result<Vec<Track>> {
        let from = self.air.open_from - self.plan.symbol_samples();
        let Self { plan, air, control, .. } = self;
        for track in tracks.iter_mut() {
            lock(&mut [track], plan, air);
        }
        for iteration in 0..TRIAL_ITERATIONS {
            control.check()?;
            air.measure(from);
            air.noise.clear_variance(from);
            for track in tracks.iter_mut() {
                if iteration == 1 {
                    turns::alone(air, |air, changes| track.refit(plan, air, changes));
                }
                turns::alone(air, |air, changes| track.update(plan, air, from, Effort::Everything, changes));
            }
        }
        let mut failed: Vec<_> =
            tracks.extract_if(.., |track| !track.has_own_signature(&self.plan, &self.air, false)).collect();
        self.withdraw(tracks.iter_mut().chain(&mut failed))?;
        tracks.iter_mut().for_each(|track| track.is_confirmed = true);
        self.air.measure(from);
        Ok(failed)
    }

    /// Takes out those doubtful tracks that a signal with another code follows, each looked at alone. Together they
    /// could explain that signal between them.
    pub fn screen(&mut self, tracks: &mut Vec<Track>) -> Result<Vec<Track>> {
        let Self { plan, air, control, .. } = self;
        let doubtful = tracks.iter_mut().filter(|track| !track.is_confirmed);
        crew::map(doubtful, |track| control.check().map(|()| track.lock(plan, air)))
            .into_iter()
            .collect::<Result<()>>()?;
        let is_ghost = |track: &mut Track| {
            !track.is_confirmed && {
                cancel_anew(track, plan, air);
                let is_followed = track.is_followed(plan, air);
                turns::alone(air, |_, changes| track.withdraw(changes));
                is_followed
            }
        };
        Ok(tracks.extract_if(.., is_ghost).collect())
    }

    /// Puts back all that was cancelled of these tracks.
    pub fn withdraw<'a>(&mut self, tracks: impl IntoIterator<Item = &'a mut Track>) -> Result<()> {
        turns::take(tracks, &self.plan, &mut self.air, &self.control, |track, _, changes| track.withdraw(changes))?;
        Ok(())
    }

    /// Locks on new users and cancels them.
    pub fn take_in(&mut self, mut newcomers: Vec<Track>) -> Result<()> {
        for mut group in turns::groups(&self.plan, &mut newcomers) {
            self.control.check()?;
            lock(&mut group, &self.plan, &mut self.air);
        }
        let from = newcomers.iter().map(|track| track.on_air(&self.plan).start as i64).fold(self.air.end(), i64::min);
        self.tracks.extend(newcomers);
        self.tracks.sort_by(|a, b| b.level().total_cmp(&a.level()));
        self.settle((from - self.plan.hop_samples() / 4).max(self.air.open_from))
    }

    /// Fits the young users and detects everyone, from this sample on, until neither changes.
    pub fn settle(&mut self, from: i64) -> Result<()> {
        // A symbol that straddles the edge of the open samples is still open.
        let from = from - self.plan.symbol_samples();
        self.iterate(from, Effort::Symbols)?;
        let mut are_tones_settled = false;
        let mut is_due = vec![true; self.tracks.len()];
        let mut fitted_at = f32::INFINITY;
        for fit in 0..MOST_FITS {
            self.iterate(from, Effort::Everything)?;
            are_tones_settled = are_tones_settled || !self.air.excise(&self.plan, from);
            let is_doubtful: Vec<bool> = self.tracks.iter().map(Track::is_lock_doubtful).collect();
            self.lock_doubtful()?;
            let density = self.density(from);
            if density < REFIT_SHARE * fitted_at {
                fitted_at = density;
                is_due.fill(true);
            }
            is_due = self.refit(|index, track| is_due[index] && !is_doubtful[index] && track.is_fitted_afresh())?;
            zip(&mut is_due, is_doubtful).for_each(|(is_due, is_locked_anew)| *is_due |= is_locked_anew);
            let has_changed = !are_tones_settled || is_due.contains(&true);
            if fit < 2 {
                // A loud newcomer may have hidden the others' carriers.
                self.tracks.iter_mut().filter(|track| !track.is_young()).for_each(|track| track.refollow_from(from));
            }
            if !has_changed {
                break;
            }
            self.iterate(from, Effort::Symbols)?;
        }
        crew::map(&mut self.tracks, |track| track.mend_slips(&self.plan));
        self.converge(from)?;
        self.air.measure(from);
        Ok(())
    }

    /// Fits the tracks that are due, given their indices. Says of each whether it changed enough to detect again.
    fn refit(&mut self, is_due: impl Fn(usize, &Track) -> bool) -> Result<Vec<bool>> {
        let Self { plan, air, tracks, control, .. } = self;
        let is_due: Vec<bool> = tracks.iter().enumerate().map(|(index, track)| is_due(index, track)).collect();
        let due = zip(tracks, &is_due).filter_map(|(track, is_due)| is_due.then_some(track));
        let changed = turns::take(due, plan, air, control, |track, air, changes| track.refit(plan, air, changes))?;
        let mut changed = changed.into_iter();
        Ok(is_due.iter().map(|&is_due| is_due && changed.next() == Some(true)).collect())
    }

    fn lock_doubtful(&mut self) -> Result<()> {
        let Self { plan, air, tracks, control, .. } = self;
        for mut group in turns::groups(plan, tracks.iter_mut().filter(|track| track.is_lock_doubtful())) {
            // Those who lock together are not cancelled meanwhile, so they are fewer than a group.
            let size = (group.len() / 2).max(2);
            for few in group.chunks_mut(size) {
                turns::take(few.iter_mut().map(|track| &mut **track), plan, air, control, |track, _, changes| {
                    track.withdraw(changes)
                })?;
                lock(few, plan, air);
            }
        }
        Ok(())
    }

    fn converge(&mut self, from: i64) -> Result<()> {
        let mut density = f32::INFINITY;
        let mut renewed_at = None;
        for iteration in 0..MOST_ITERATIONS {
            self.air.measure(from);
            let previous = std::mem::replace(&mut density, self.density(from));
            // Gains and extents are judged against the noise, so they wait until its level has stopped falling.
            let is_steady = density > STEADY_SHARE * previous;
            renewed_at = renewed_at.filter(|_| is_steady);
            let is_due = is_steady && renewed_at.is_none_or(|at| iteration >= at + RENEWAL_ITERATIONS);
            if is_due {
                renewed_at = Some(iteration);
            }
            let totals = self.visit_users(from, if is_due { Effort::Everything } else { Effort::Symbols })?;
            if renewed_at.is_some() && totals.change <= TOLERANCE * totals.bits {
                break;
            }
        }
        Ok(())
    }

    fn density(&self, from: i64) -> f32 {
        self.air.noise.mean_density(from..self.air.modelled_end(&self.plan))
    }

    fn iterate(&mut self, from: i64, effort: Effort) -> Result<Totals> {
        self.air.measure(from);
        self.visit_users(from, effort)
    }

    fn visit_users(&mut self, from: i64, effort: Effort) -> Result<Totals> {
        self.air.noise.clear_variance(from);
        let Self { plan, air, tracks, control, .. } = self;
        let update = |track: &mut Track, air: &Air, changes: &mut _| track.update(plan, air, from, effort, changes);
        let totals: Totals = turns::take(tracks, plan, air, control, update)?.into_iter().sum();
        if totals.bits > 0.0 {
            self.iterations.push(totals);
        }
        Ok(totals)
    }
}

/// Locks tracks of which nothing is cancelled, and cancels them. They do that one after another: of two that are the
/// same signal, the second then finds nothing left.
fn lock(tracks: &mut [&mut Track], plan: &Plan, air: &mut Air) {
    crew::map(&mut *tracks, |track| track.lock(plan, air));
    tracks.iter_mut().for_each(|track| cancel_anew(track, plan, air));
}

fn cancel_anew(track: &mut Track, plan: &Plan, air: &mut Air) {
    turns::alone(air, |air, changes| track.update(plan, air, i64::MIN / 2, Effort::Everything, changes));
}
