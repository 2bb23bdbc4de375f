//! The chips that each user sends, scrambled, and cut into segments.
//!
//! A segment is the stretch over which the receiver adds chips coherently before it knows anything: a symbol, or one
//! period of a code that repeats within a symbol.

use num_complex::Complex32;

use crate::codes::scrambling_chips;
use crate::kernel::{Kernel, Planes, Span};
use crate::{Codes, Complex64, Error, Result};

/// The search keeps a row of cells as long as the period for each step of a clock's drift.
const MAX_PERIOD_CHIPS: usize = 1 << 20;
/// Every candidate's period is held as floats.
const MAX_CHIPS_IN_ALL: usize = 1 << 24;

#[derive(Debug)]
pub(super) struct Spreading {
    /// One period for each user, at unit mean power.
    periods: Vec<Planes>,
    is_complex: bool,
    pub segment_chips: usize,
    pub segments_per_symbol: usize,
    /// More than one for a long or scrambled code.
    pub segments_per_period: usize,
}

/// The chips of one segment.
#[derive(Clone, Copy)]
pub(super) struct Chips<'a> {
    pub values: Span<'a>,
    pub is_complex: bool,
}

impl Spreading {
    pub fn new(codes: &Codes, chips_per_symbol: usize, scrambling: Option<&[Complex64]>) -> Result<Self> {
        let scrambling = scrambling.map(|chips| checked_scrambling(chips, chips_per_symbol)).transpose()?;
        let period = match &scrambling {
            Some(chips) => least_common_multiple(chips.len(), codes.chips()),
            None => codes.chips(),
        };
        if period > MAX_PERIOD_CHIPS || period * codes.users() > MAX_CHIPS_IN_ALL {
            let found = format!("{} codes that repeat after {period} chips are too many to search", codes.users());
            let limit = format!("the limits are {MAX_PERIOD_CHIPS} chips each and {MAX_CHIPS_IN_ALL} in all");
            return Err(Error::too_large("codes", format!("{found}: {limit}; give fewer or shorter codes")));
        }
        let period_of = |user: usize| {
            let part = |part: usize, chip: usize| codes.planes().get(part).map_or(0.0, |plane| plane.get(user, chip));
            let code = (0..codes.chips()).map(|chip| Complex64::new(part(0, chip).into(), part(1, chip).into()));
            let scrambler = scrambling.as_deref().unwrap_or(&[Complex64::ONE]).iter().cycle();
            let chips: Vec<_> = code.cycle().zip(scrambler).map(|(chip, by)| chip * by).take(period).collect();
            let power = chips.iter().map(Complex64::norm_sqr).sum::<f64>() / period as f64;
            let scale = power.max(f64::MIN_POSITIVE).sqrt().recip();
            chips.iter().map(|chip| Complex32::new((chip.re * scale) as f32, (chip.im * scale) as f32)).collect()
        };
        let periods: Vec<Planes> = (0..codes.users()).map(period_of).collect();
        let segment_chips = period.min(chips_per_symbol);
        Ok(Self {
            is_complex: periods.iter().any(|period| period.im.iter().any(|&part| part != 0.0)),
            periods,
            segment_chips,
            segments_per_symbol: chips_per_symbol / segment_chips,
            segments_per_period: period / segment_chips,
        })
    }

    pub fn users(&self) -> usize {
        self.periods.len()
    }

    /// A user's whole period.
    pub fn period(&self, user: usize) -> &Planes {
        &self.periods[user]
    }

    /// Segment 0 opens the period.
    pub fn segment(&self, user: usize, segment: i64) -> Chips<'_> {
        let first = segment.rem_euclid(self.segments_per_period as i64) as usize * self.segment_chips;
        Chips { values: self.periods[user].span(first..first + self.segment_chips), is_complex: self.is_complex }
    }
}

impl Chips<'_> {
    /// `lags[l] += Σᵢ conj(chipᵢ) × samples[i × samples_per_chip + l]`.
    pub fn add_correlation(self, samples: Span<'_>, samples_per_chip: usize, lags: &mut Planes) {
        let add = |chips, samples, lags| Kernel::active().add_shifted_copies(chips, samples, samples_per_chip, lags);
        add(self.values.re, samples.re, &mut lags.re);
        add(self.values.re, samples.im, &mut lags.im);
        if self.is_complex {
            let negated: Vec<f32> = self.values.im.iter().map(|part| -part).collect();
            Kernel::active().add_shifted_copies(self.values.im, samples.im, samples_per_chip, &mut lags.re);
            Kernel::active().add_shifted_copies(&negated, samples.re, samples_per_chip, &mut lags.im);
        }
    }
}

/// The chips, scaled so that their products stay finite.
fn checked_scrambling(chips: &[Complex64], chips_per_symbol: usize) -> Result<Vec<Complex64>> {
    if chips.is_empty() || !chips.len().is_multiple_of(chips_per_symbol) {
        let found = format!("scrambling has {} chips and chips_per_symbol is {chips_per_symbol}", chips.len());
        return Err(Error::shape("scrambling", format!("{found}; it must cover a whole number of symbols")));
    }
    let chips = scrambling_chips(chips);
    if let Some(at) = chips.iter().position(|chip| !chip.is_finite() || *chip == Complex64::ZERO) {
        let rule = "its chips must be finite and not 0, unless all of them are bits";
        return Err(Error::value("scrambling", format!("scrambling[{at}] is {}; {rule}", chips[at])));
    }
    let peak = chips.iter().map(|chip| chip.re.abs().max(chip.im.abs())).fold(0.0, f64::max);
    Ok(chips.iter().map(|chip| chip / peak).collect())
}

fn least_common_multiple(a: usize, b: usize) -> usize {
    let mut pair = [a, b];
    while pair[1] != 0 {
        pair = [pair[1], pair[0] % pair[1]];
    }
    (a / pair[0]).saturating_mul(b)
}
