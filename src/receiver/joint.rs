//! Joint detection: message passing over all the users that have been found, with their fits in the same loop.
//!
//! An iteration visits the users from the loudest down. Each despreads its symbols from the residual, takes their
//! posterior means, and cancels those. `docs/receiver.md` shows that the fixed points are those of AMP.

use std::sync::Arc;

use super::air::Air;
use super::plan::Plan;
use super::tracking::{Effort, Totals, Track};
use crate::Result;
use crate::control::Control;

/// Iterations stop when the mean squared change of the soft bits is below this.
const TOLERANCE: f32 = 5e-4;
const MOST_ITERATIONS: usize = 24;
/// The residual is steady once an iteration leaves this share of it.
const STEADY_SHARE: f32 = 0.8;
/// A user 60 dB above the noise needs about this many fits, each of which cancels it further.
const MOST_FITS: usize = 6;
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
        self.tracks.iter_mut().for_each(|track| track.extend(&self.plan, &self.air));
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
            let mut has_changed = self.air.excision.is_active() && self.air.excise(&self.plan, first - hop);
            for track in self.tracks.iter_mut().filter(|track| fit == 0 || track.is_fitted_afresh()) {
                has_changed |= track.refit(&self.plan, &mut self.air);
            }
            if !has_changed {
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
        tracks.iter_mut().for_each(|track| lock(track, &self.plan, &mut self.air));
        for iteration in 0..TRIAL_ITERATIONS {
            self.control.check()?;
            self.air.measure(from);
            self.air.noise.clear_variance(from);
            for track in tracks.iter_mut() {
                if iteration == 1 {
                    track.refit(&self.plan, &mut self.air);
                }
                track.update(&self.plan, &mut self.air, from, Effort::Everything, &mut Totals::default());
            }
        }
        let mut failed: Vec<_> =
            tracks.extract_if(.., |track| !track.has_own_signature(&self.plan, &self.air, false)).collect();
        tracks.iter_mut().chain(&mut failed).for_each(|track| track.withdraw(&mut self.air));
        tracks.iter_mut().for_each(|track| track.is_confirmed = true);
        self.air.measure(from);
        Ok(failed)
    }

    /// Takes out those doubtful tracks that a signal with another code follows, each looked at alone. Together they
    /// could explain that signal between them.
    pub fn screen(&mut self, tracks: &mut Vec<Track>) -> Vec<Track> {
        let is_ghost = |track: &mut Track| {
            !track.is_confirmed && {
                lock(track, &self.plan, &mut self.air);
                let is_followed = track.is_followed(&self.plan, &self.air);
                track.withdraw(&mut self.air);
                is_followed
            }
        };
        tracks.extract_if(.., is_ghost).collect()
    }

    /// Locks on new users and cancels them.
    pub fn take_in(&mut self, newcomers: Vec<Track>) -> Result<()> {
        let mut from = self.air.end();
        for mut track in newcomers {
            self.control.check()?;
            lock(&mut track, &self.plan, &mut self.air);
            from = from.min(track.on_air(&self.plan).start as i64);
            self.tracks.push(track);
        }
        self.tracks.sort_by(|a, b| b.level().total_cmp(&a.level()));
        self.settle((from - self.plan.hop_samples() / 4).max(self.air.open_from))
    }

    /// Fits the young users and detects everyone, from this sample on, until neither changes.
    pub fn settle(&mut self, from: i64) -> Result<()> {
        // A symbol that straddles the edge of the open samples is still open.
        let from = from - self.plan.symbol_samples();
        self.iterate(from, Effort::Symbols)?;
        let mut are_tones_settled = false;
        for fit in 0..MOST_FITS {
            self.iterate(from, Effort::Everything)?;
            are_tones_settled = are_tones_settled || !self.air.excise(&self.plan, from);
            let mut has_changed = !are_tones_settled;
            for track in &mut self.tracks {
                if track.is_lock_doubtful() {
                    lock(track, &self.plan, &mut self.air);
                    has_changed = true;
                } else if track.is_fitted_afresh() {
                    has_changed |= track.refit(&self.plan, &mut self.air);
                }
                if fit < 2 && !track.is_young() {
                    // A loud newcomer may have hidden this user's carrier.
                    track.refollow_from(from);
                }
            }
            if !has_changed {
                break;
            }
            self.iterate(from, Effort::Symbols)?;
        }
        self.tracks.iter_mut().for_each(|track| track.mend_slips(&self.plan));
        self.converge(from)?;
        self.air.measure(from);
        Ok(())
    }

    fn converge(&mut self, from: i64) -> Result<()> {
        let mut density = f32::INFINITY;
        let mut is_renewed = false;
        for iteration in 0..MOST_ITERATIONS {
            self.air.measure(from);
            let previous = std::mem::replace(&mut density, self.density(from));
            // Gains and extents are judged against the noise, so they wait until its level has stopped falling.
            let is_steady = density > STEADY_SHARE * previous;
            let effort =
                if is_steady && (!is_renewed || iteration % 3 == 0) { Effort::Everything } else { Effort::Symbols };
            let totals = self.visit_users(from, effort)?;
            is_renewed = is_steady && (is_renewed || effort == Effort::Everything);
            if is_renewed && totals.change <= TOLERANCE * totals.bits {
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
        let mut totals = Totals::default();
        for track in &mut self.tracks {
            self.control.check()?;
            track.update(&self.plan, &mut self.air, from, effort, &mut totals);
        }
        if totals.bits > 0.0 {
            self.iterations.push(totals);
        }
        Ok(totals)
    }
}

fn lock(track: &mut Track, plan: &Plan, air: &mut Air) {
    track.lock(plan, air);
    track.update(plan, air, i64::MIN / 2, Effort::Everything, &mut Totals::default());
}
