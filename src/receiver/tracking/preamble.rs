//! Finds a burst's first symbol and its polarity from the bits with which it opens.

use std::f32::consts::LN_2;
use std::iter::zip;

use super::track::Track;
use crate::receiver::plan::Plan;

/// The preamble is looked for this many symbols to each side of where the burst's energy starts.
const SLACK_SYMBOLS: usize = 8;
/// The log-likelihood ratio, against random bits, that makes a match. Twelve clear bits reach it.
const MATCH: f32 = 8.0;
/// The log-likelihood by which the polarity must beat the others.
const POLARITY_MARGIN: f32 = 2.5;
/// One wrong bit counts against a match by no more than this, however sure it looks.
const WORST_BIT: f32 = -6.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Opening {
    pub symbol: i64,
    /// In quarters of a cycle.
    pub turns: u8,
}

impl Track {
    pub fn opens_with_preamble(&self, plan: &Plan) -> bool {
        self.find_preamble(plan, self.first_symbol).is_some()
    }

    /// Where the preamble lies, if it opens this transmission. No symbol before `earliest` can be its first.
    pub(super) fn find_preamble(&self, plan: &Plan, earliest: i64) -> Option<Opening> {
        let rows = plan.signalling.preamble.as_ref()?;
        let bits = rows.row(self.user.min(rows.nrows() - 1));
        let axes = plan.signalling.modulation.bits();
        let onset = self.index(self.extent.start.max(earliest));
        let active_end = self.active().end;
        let presence =
            |from: usize, to: usize| self.symbols[from..to].iter().map(|symbol| symbol.presence).sum::<f32>();
        let score = |start: usize, turns: u8| {
            let llrs = self.symbols[start..active_end]
                .iter()
                .flat_map(|symbol| turned(symbol.llr, turns).into_iter().take(axes));
            let agreement = |(llr, &bit): (f32, &u8)| LN_2 - (if bit == 0 { -llr } else { llr }).exp().ln_1p();
            let matched: f32 = zip(llrs, bits).map(agreement).map(|evidence| evidence.max(WORST_BIT)).sum();
            matched + presence(start.min(onset), onset) - presence(onset, start.max(onset))
        };
        let starts =
            onset.saturating_sub(SLACK_SYMBOLS).max(self.index(earliest))..active_end.min(onset + SLACK_SYMBOLS + 1);
        let openings = starts.flat_map(|start| (0..4).step_by(2 / axes).map(move |turns| (start, turns)));
        let mut scored: Vec<_> = openings.map(|(start, turns)| (score(start, turns), start, turns)).collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0));
        let &(best, start, turns) = scored.first()?;

        // A short preamble is believed only where the burst was seen to begin.
        let was_seen_to_begin = self.extent.start > earliest;
        let needed = if was_seen_to_begin { MATCH.min(0.5 * LN_2 * bits.len() as f32) } else { MATCH };
        let is_clear = scored.iter().all(|rival| rival.2 == turns || rival.0 < best - POLARITY_MARGIN);
        (best > needed && is_clear).then_some(Opening { symbol: self.first_symbol + start as i64, turns })
    }
}

/// The two parts of a complex number, after it is turned by so many quarters of a cycle.
pub(super) fn turned([re, im]: [f32; 2], turns: u8) -> [f32; 2] {
    [[re, im], [-im, re], [-re, -im], [im, -re]][usize::from(turns % 4)]
}
