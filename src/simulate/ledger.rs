//! Hands out one point's trials in slices, and books their tallies in the order of the trials.
//!
//! So the total always covers the first n trials, whichever thread finished first. A slice that reaches the target of
//! errors is not booked but handed out again in halves, until the very trial that reaches it is found.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::tally::Tally;

/// How long a slice should take: short enough for other work to get in between.
pub(super) const SLICE: Duration = Duration::from_millis(2);
/// How many finished slices may wait for a slow one before them.
pub(super) const BACKLOG: usize = 256;

pub(super) struct Ledger {
    /// For each detector, the sum over the trials before `booked`.
    total: Vec<Tally>,
    booked: u64,
    /// The first trial not yet handed out.
    next: u64,
    /// No trial from here on is needed.
    end: u64,
    target_errors: Option<u64>,
    /// Finished slices by their first trial, each with its end.
    waiting: BTreeMap<u64, (u64, Vec<Tally>)>,
    /// How many trials fill a slice.
    pace: u64,
    least_pace: u64,
}

impl Ledger {
    pub fn new(trials: Range<u64>, detectors: usize, target_errors: Option<u64>, least_pace: u64) -> Self {
        let Range { start, end } = trials;
        let total = vec![Tally::default(); detectors];
        Self {
            total,
            booked: start,
            next: start,
            end,
            target_errors,
            waiting: BTreeMap::new(),
            pace: least_pace,
            least_pace,
        }
    }

    pub fn total(&self) -> &[Tally] {
        &self.total
    }

    pub fn is_closed(&self) -> bool {
        self.booked == self.end
    }

    pub fn claim(&mut self) -> Option<Range<u64>> {
        (self.next < self.end && self.waiting.len() < BACKLOG).then(|| {
            let start = self.next;
            // Never more than half of what is left, which also halves a slice that is handed out again.
            self.next += self.pace.min((self.end - start).div_ceil(2));
            start..self.next
        })
    }

    pub fn finish(&mut self, trials: Range<u64>, tallies: Vec<Tally>, took: Duration) {
        if trials.start >= self.end {
            return;
        }
        let fitting = (trials.end - trials.start) as f64 * SLICE.div_duration_f64(took);
        self.pace = (fitting as u64).clamp(self.least_pace, 4 * self.pace);
        self.waiting.insert(trials.start, (trials.end, tallies));
        while let Some((end, tallies)) = self.waiting.remove(&self.booked) {
            if self.reaches_target(&tallies) {
                self.end = end;
                self.waiting.clear();
                if end - self.booked > 1 {
                    self.next = self.booked;
                    return;
                }
            }
            self.total.iter_mut().zip(&tallies).for_each(|(total, tally)| total.add(tally));
            self.booked = end;
        }
    }

    /// Every detector must reach it, so that all see the same trials.
    fn reaches_target(&self, slice: &[Tally]) -> bool {
        let sums = self.total.iter().zip(slice).map(|(total, tally)| total.errors.sum + tally.errors.sum);
        self.target_errors.is_some_and(|target| sums.min() >= Some(target))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::simulate::tally::Score;

    fn tally(errors: &[u64]) -> Vec<Tally> {
        let mut tally = Tally::default();
        errors.iter().for_each(|&errors| tally.record(&[Score { errors, trace: &[] }]));
        vec![tally]
    }

    #[test]
    fn a_stalled_slice_holds_back_only_so_many() {
        let mut ledger = Ledger::new(0..u64::MAX, 1, None, 1);
        let stalled = ledger.claim().unwrap();
        while let Some(trials) = ledger.claim() {
            ledger.finish(trials, tally(&[1]), SLICE);
        }
        ledger.finish(stalled, tally(&[1]), SLICE);
        assert_eq!(ledger.total()[0].trials, BACKLOG as u64 + 1);
        assert!(ledger.claim().is_some());
    }

    #[test]
    fn slices_settle_at_their_duration() {
        let mut ledger = Ledger::new(0..u64::MAX, 1, None, 1);
        let lengths = [(); 6].map(|()| {
            let trials = ledger.claim().unwrap();
            let length = trials.end - trials.start;
            ledger.finish(trials, tally(&[]), SLICE / 128 * length as u32);
            length
        });
        assert_eq!(lengths, [1, 4, 16, 64, 128, 128]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_schedule_stops_at_the_trial_that_reaches_the_target(
            errors in prop::collection::vec(0..4u64, 1..300),
            target in 1..400u64,
            threads in 1..9usize,
            schedule in prop::collection::vec((0..8usize, 0..4000u64), 1..20),
        ) {
            let mut ledger = Ledger::new(0..errors.len() as u64, 1, Some(target), 1);
            let mut running = Vec::new();
            for &(thread, micros) in schedule.iter().cycle() {
                running.extend(std::iter::from_fn(|| ledger.claim()).take(threads - running.len()));
                if running.is_empty() {
                    break;
                }
                let trials = running.swap_remove(thread % running.len());
                let tallies = tally(&errors[trials.start as usize..trials.end as usize]);
                ledger.finish(trials, tallies, Duration::from_micros(micros));
            }
            let needed = (1..errors.len()).find(|&count| errors[..count].iter().sum::<u64>() >= target);
            prop_assert!(ledger.is_closed());
            prop_assert_eq!(ledger.total(), tally(&errors[..needed.unwrap_or(errors.len())]));
        }
    }
}
