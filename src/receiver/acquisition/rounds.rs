//! Search inside the loop: admit the loudest peaks, cancel them, and search what is left.

use std::ops::Range;
use std::sync::Arc;

use super::dwells::{Dwells, is_near};
use super::search::{Peak, Search};
use super::succession::{keep_apart, rejoin};
use super::verify::Verifier;
use crate::receiver::air::Air;
use crate::receiver::joint::Joint;
use crate::receiver::plan::Plan;
use crate::receiver::tracking::{Origin, Track};
use crate::{Result, crew};

/// Each round goes at least 6 dB down, so this is ample for the range that cancellation has.
const MOST_ROUNDS: usize = 20;
/// A peak that was rejected gets another chance once the level is down to this share.
const RETRIAL_SHARE: f32 = 0.7;
/// In a crowd, nobody may pass the detection test. If this many pass the lax one, they are admitted on trial together.
const LEAST_CROWD: usize = 5;
/// A few loud signals can hide each other too. They are tried this many at a time, until so many trials have failed.
const MOST_ON_TRIAL: usize = 6;
const MOST_FAILED_TRIALS: usize = 4;
/// Noise gives a dwell a false peak for about one code in twelve. Once a run of peaks has failed the longer look, one
/// for every four codes and this many more, the weaker ones are dropped unseen.
const SPARE_FAILURES: usize = 8;
/// Bounds the work and the memory of a block.
pub(in crate::receiver) const MOST_TRACKS: usize = 1024;

/// A peak that stands out of the noise.
struct Candidate {
    origin: Origin,
    energy: f32,
    /// A doubtful peak is taken for what it is only in a crowd.
    surprise: f32,
    /// Its place among the dwells' peaks.
    source: [usize; 2],
}

pub(in crate::receiver) struct Acquirer {
    search: Arc<Search>,
    verifier: Verifier,
    dwells: Dwells,
}

impl Acquirer {
    pub fn new(plan: &Plan, search: Arc<Search>) -> Self {
        Self {
            verifier: Verifier::new(plan, search.grid.dwell_segments),
            dwells: Dwells::new(Arc::clone(&search)),
            search,
        }
    }

    /// Finds whoever is new in the block, and detects them jointly with the rest.
    pub fn acquire(&mut self, joint: &mut Joint) -> Result<()> {
        let plan = Arc::clone(&joint.plan);
        self.dwells.extend(&plan, &joint.air);
        let mut rejected: Vec<Track> = Vec::new();
        let mut failed_trials = 0;
        let mut judged_at = f32::INFINITY;
        for _ in 0..MOST_ROUNDS {
            self.dwells.search_stale(joint)?;
            let density = joint.air.noise.mean_density(joint.air.open_from..joint.air.modelled_end(&plan));
            if density < RETRIAL_SHARE * judged_at {
                rejected.clear();
                judged_at = density;
            }
            rejected.extend(self.test_young_tracks(joint, self.search.grid.lax_threshold())?);
            let candidates = self.candidates(joint, &rejected)?;
            let room = MOST_TRACKS.saturating_sub(joint.tracks.len());
            let (mut admitted, is_blind_trial) = self.admit(&plan, candidates, room);
            if admitted.is_empty() || (is_blind_trial && failed_trials >= MOST_FAILED_TRIALS) {
                break;
            }
            rejected.extend(joint.screen(&mut admitted)?);
            if is_blind_trial && !admitted.is_empty() {
                rejected.extend(joint.try_out(&mut admitted)?);
            }
            failed_trials += usize::from(admitted.is_empty());
            if !admitted.is_empty() {
                self.dwells.outdate();
                admitted.iter_mut().for_each(|track| keep_apart(&plan, track, &mut joint.tracks));
                joint.take_in(admitted)?;
            }
        }
        self.test_young_tracks(joint, self.search.grid.threshold())?;
        self.dwells.held.iter_mut().for_each(|dwell| dwell.peaks.clear());
        rejoin(joint)
    }

    /// Has the dwells from this sample on searched again.
    pub fn search_again_from(&mut self, sample: i64) {
        self.dwells.search_again_from(sample);
    }

    /// Drops the dwells that end before this sample. Says whether a spread signal was left unexplained in them.
    pub fn forget_before(&mut self, air: &Air, sample: i64) -> bool {
        self.dwells.forget_before(air, sample)
    }

    /// Tests the young tracks again, now that the others are cancelled. A neighbour's cross-correlation fails here,
    /// once that neighbour has been found. A track that is not confirmed stays on trial if its detection statistic
    /// reaches `least`. Gives the tracks that failed.
    fn test_young_tracks(&mut self, joint: &mut Joint, least: f32) -> Result<Vec<Track>> {
        let Joint { plan, air, tracks, .. } = &mut *joint;
        let background = self.dwells.background(plan, air);
        let others = plan.spreading.segment_chips as f32 - 1.0;
        let threshold = self.search.grid.threshold();
        // Whether it fails, and whether it is promoted.
        let test = |track: &mut Track| {
            let powers = track.powers().map(|(sample, power)| (sample, power / track.colour.max(1.0)));
            let untruncated = |mean: f32| 1.0 + others * ((mean - 1.0) / others).max(0.0).ln_1p();
            let stretch = background.best_stretch(&powers.collect::<Vec<_>>(), untruncated);
            let stands_out = stretch.surprise >= threshold;
            let passes = (stands_out && track.is_confirmed)
                || (stretch.noise_surprise >= threshold && track.has_own_signature(plan, air, stands_out));
            let is_promoted = passes && !track.is_confirmed;
            track.is_confirmed |= passes;
            (!passes && (stands_out || stretch.surprise < least), is_promoted)
        };
        let verdicts = crew::map(tracks.iter_mut().filter(|track| track.is_young()), test);
        let is_any_promoted = verdicts.iter().any(|verdict| verdict.1);
        let mut failures = verdicts.iter().map(|verdict| verdict.0);
        let mut failed: Vec<_> =
            tracks.extract_if(.., |track| track.is_young() && failures.next() == Some(true)).collect();
        let is_remnant = |track: &Track| track.is_young() && tracks.iter().any(|other| track.is_remnant_of(other));
        let mut remnants = Vec::from_iter(tracks.iter().map(is_remnant)).into_iter();
        failed.extend(tracks.extract_if(.., |_| remnants.next() == Some(true)));
        joint.withdraw(&mut failed)?;
        if is_any_promoted || !failed.is_empty() {
            joint.settle(joint.air.open_from)?;
            self.dwells.search_stale(joint)?;
        }
        Ok(failed)
    }

    /// Looks at the peaks from the loudest down, until they are too weak to be admitted with the loudest that passed.
    fn candidates(&mut self, joint: &Joint, rejected: &[Track]) -> Result<Vec<Candidate>> {
        let plan = &*joint.plan;
        let background = &self.dwells.background(plan, &joint.air);
        let threshold = self.search.grid.threshold();
        let lax = self.search.grid.lax_threshold();
        let places = self
            .dwells
            .held
            .iter()
            .enumerate()
            .flat_map(|(at, dwell)| (0..dwell.peaks.len()).map(move |peak| [at, peak]));
        let mut places: Vec<_> = places.collect();
        places.sort_by(|a, b| self.peak(*b).energy.total_cmp(&self.peak(*a).energy));
        let mut candidates: Vec<Candidate> = Vec::new();
        let mut spent = Vec::new();
        let mut loudest = 0.0_f32;
        let mut failures = vec![0; self.dwells.held.len()];
        let most_failures = SPARE_FAILURES + plan.spreading.users() / 4;
        for source in places {
            let peak = self.peak(source);
            if peak.energy < loudest * plan.tier() / 2.0 {
                break;
            }

            // The same user in another dwell may be another burst, and much weaker at another delay it may be a
            // neighbour's cross-correlation. Both wait for the next round.
            let goes_first = |other: &Candidate| {
                let is_stronger = other.surprise >= lax && self.peak(other.source).energy > 2.0 * peak.energy;
                other.origin.user == peak.user
                    && (is_stronger || is_near(plan, &other.origin.timing, &peak.timing, peak.centre))
            };
            if candidates.iter().any(goes_first) {
                continue;
            }
            let is_known = |samples: Range<i64>| {
                joint.tracks.iter().chain(rejected).filter(|track| track.user == peak.user).any(|track| {
                    let on_air = track.on_air(plan);
                    let shared = on_air.end.min(samples.end as f64) - on_air.start.max(samples.start as f64);
                    is_near(plan, &track.timing, &peak.timing, peak.centre)
                        && shared > 0.9 * (samples.end - samples.start) as f64
                })
            };
            if failures[source[0]] >= most_failures || is_known(self.dwells.held[source[0]].samples.clone()) {
                spent.push(source);
                continue;
            }
            joint.control.check()?;
            let (timing, stretch) = self.verifier.verify(plan, &joint.air, background, peak, threshold);
            failures[source[0]] = if stretch.noise_surprise < threshold { failures[source[0]] + 1 } else { 0 };
            if stretch.noise_surprise < threshold || is_known(stretch.samples.clone()) {
                spent.push(source);
                continue;
            }
            let snr = (stretch.mean - 1.0) * peak.colour.max(1.0);
            let energy = snr * joint.air.noise.mean_density(stretch.samples.clone());
            if stretch.surprise >= threshold {
                loudest = loudest.max(energy.min(peak.energy));
            }
            let origin = Origin {
                user: peak.user,
                timing,
                frequency: peak.frequency,
                seen: stretch.samples,
                snr,
                colour: peak.colour,
            };
            let surprise = if stretch.surprise >= threshold || stretch.is_in_crowd { stretch.surprise } else { 0.0 };
            candidates.push(Candidate { origin, energy, surprise, source });
        }
        spent.into_iter().for_each(|source| self.spend(source));
        Ok(candidates)
    }

    /// The loudest candidates, as tracks: weaker ones may be no more than their cross-correlation. Also says whether
    /// they stand out of the noise alone, and not of what else is on the air.
    fn admit(&mut self, plan: &Plan, mut candidates: Vec<Candidate>, room: usize) -> (Vec<Track>, bool) {
        let [strict, lax] = [self.search.grid.threshold(), self.search.grid.lax_threshold()];
        let passing = |threshold: f32| candidates.iter().filter(|candidate| candidate.surprise >= threshold).count();
        let least = match [passing(strict), passing(lax)] {
            [sure, likely] if likely >= sure + LEAST_CROWD => lax,
            [sure, _] if sure > 0 => strict,
            _ => 0.0,
        };
        candidates.retain(|candidate| candidate.surprise >= least);
        candidates.sort_by(|a, b| b.energy.total_cmp(&a.energy));
        let weakest = candidates.first().map_or(0.0, |loudest| loudest.energy * plan.tier());
        candidates.retain(|candidate| candidate.energy >= weakest);
        candidates.truncate(if least > 0.0 { room } else { room.min(MOST_ON_TRIAL) });
        candidates.iter().for_each(|candidate| self.spend(candidate.source));
        self.dwells.held.iter_mut().for_each(|dwell| dwell.peaks.retain(|peak| peak.energy > 0.0));
        let track = |candidate: &Candidate| Track::new(plan, &candidate.origin, candidate.surprise >= strict);
        (candidates.iter().map(track).collect(), least == 0.0)
    }

    fn peak(&self, [dwell, peak]: [usize; 2]) -> &Peak {
        &self.dwells.held[dwell].peaks[peak]
    }

    /// Marks a peak to be dropped at the end of the round.
    fn spend(&mut self, [dwell, peak]: [usize; 2]) {
        self.dwells.held[dwell].peaks[peak].energy = 0.0;
    }
}
