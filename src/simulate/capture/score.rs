//! Holds what was received against what was sent.

use std::iter::zip;
use std::ops::AddAssign;

use super::transmitter::{Burst, Capture};
use crate::receiver::{Polarity, Transmission};

/// A transmission is a burst's if its symbols start within this many chips of the burst's, which allows for echoes.
const SLACK_CHIPS: f64 = 8.0;

/// Counts over one capture, or over many.
///
/// Where its polarity is unknown, a burst is forgiven one turn of the constellation. So a cycle slip costs bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Score {
    /// Those with a whole symbol in the capture.
    pub bursts: u64,
    /// Bursts of which nothing was reported.
    pub missed: u64,
    /// Transmissions that are no burst, or that are a second part of one.
    pub spurious: u64,
    /// Bursts that came with every bit, and every bit right.
    pub whole: u64,
    /// Of the bursts that were found.
    pub bits: u64,
    /// Those of `bits` that were not reported.
    pub lost_bits: u64,
    /// Those of `bits` that were reported wrongly.
    pub bit_errors: u64,
    /// As `whole`, for the matched filter. It is counted where the transmissions have diagnostics.
    pub matched_filter_whole: u64,
    /// As `bit_errors`, likewise.
    pub matched_filter_bit_errors: u64,
}

impl Score {
    /// The share of the bits that were wrong, where a lost bit counts as half wrong.
    pub fn ber(&self) -> f64 {
        self.rate(self.bit_errors)
    }

    /// The same for the matched filter.
    pub fn matched_filter_ber(&self) -> f64 {
        self.rate(self.matched_filter_bit_errors)
    }

    fn rate(&self, errors: u64) -> f64 {
        (errors as f64 + self.lost_bits as f64 / 2.0) / self.bits.max(1) as f64
    }
}

impl AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        self.bursts += other.bursts;
        self.missed += other.missed;
        self.spurious += other.spurious;
        self.whole += other.whole;
        self.bits += other.bits;
        self.lost_bits += other.lost_bits;
        self.bit_errors += other.bit_errors;
        self.matched_filter_whole += other.matched_filter_whole;
        self.matched_filter_bit_errors += other.matched_filter_bit_errors;
    }
}

impl Capture {
    /// Scores whole transmissions, not pieces.
    pub fn score(&self, transmissions: &[Transmission]) -> Score {
        let mut score = Score { spurious: transmissions.len() as u64, ..Score::default() };
        let mut unclaimed: Vec<&Transmission> = transmissions.iter().collect();
        for burst in self.bursts.iter().filter(|burst| !self.whole_symbols(burst).is_empty()) {
            score.bursts += 1;
            let shared = |found: &Transmission| self.compare(burst, found, &found.bits).count();
            let longest =
                (0..unclaimed.len()).map(|at| (shared(unclaimed[at]), at)).max().filter(|longest| longest.0 > 0);
            let Some((symbols, index)) = longest else {
                score.missed += 1;
                continue;
            };
            let found = unclaimed.swap_remove(index);
            let lost = ((self.whole_symbols(burst).len() - symbols) * self.bits_per_symbol) as u64;
            let turns = if found.polarity == Polarity::Known { 1 } else { 2 * self.bits_per_symbol };
            let errors = |bits: &[u8]| {
                let under =
                    |turn: usize| self.compare(burst, found, bits).map(|(sent, got)| wrong_bits(sent, got, turn)).sum();
                (0..turns).map(under).min().unwrap_or(0)
            };
            score.spurious -= 1;
            score.bits += (self.whole_symbols(burst).len() * self.bits_per_symbol) as u64;
            score.lost_bits += lost;
            score.bit_errors += errors(&found.bits);
            score.whole += u64::from(lost + errors(&found.bits) == 0);
            if let Some(diagnostics) = &found.diagnostics {
                score.matched_filter_bit_errors += errors(&diagnostics.matched_filter_bits);
                score.matched_filter_whole += u64::from(lost + errors(&diagnostics.matched_filter_bits) == 0);
            }
        }
        score
    }

    /// The bits of each whole symbol that a burst and a transmission share: as sent, and as in `bits`.
    fn compare<'a>(
        &self,
        burst: &'a Burst,
        found: &Transmission,
        bits: &'a [u8],
    ) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let width = self.bits_per_symbol;
        let offset = (found.start - burst.start) / self.symbol_samples(burst);
        let slack = (SLACK_CHIPS / self.chips_per_symbol as f64).min(0.45);
        let is_this = found.user == burst.user && (offset - offset.round()).abs() < slack;
        let whole = if is_this { self.whole_symbols(burst) } else { 0..0 };
        let numbered =
            zip(offset.round() as i64.., bits.chunks_exact(width)).take(if is_this { usize::MAX } else { 0 });
        let shared = numbered.filter_map(move |(symbol, got)| {
            Some((usize::try_from(symbol).ok().filter(|at| whole.contains(at))?, got))
        });
        shared.map(move |(symbol, got)| (&burst.bits[symbol * width..][..width], got))
    }
}

fn wrong_bits(sent: &[u8], got: &[u8], turn: usize) -> u64 {
    let turned = match *got {
        [i, q] => [[i, q], [1 - q, i], [1 - i, 1 - q], [q, 1 - i]][turn],
        _ => [got[0] ^ turn as u8; 2],
    };
    zip(sent, turned).filter(|&(&sent, got)| sent != got).count() as u64
}
