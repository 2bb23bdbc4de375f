//! The true posterior, by enumeration in the log domain.
//!
//! **Rule.** With `e(b) = ‖y − H b‖²`, each of the `2ᴮ` candidates weighs `P(b) exp(−e / 2σ²)`. An unknown σ² is
//! first estimated as the geometric mean of `e / N` under the weights `P(b) e^(−N/2)`, in which it is integrated out.
//! Those weights themselves would give LLRs that are far too timid on short frames.
//!
//! The candidates form a table: the first half of the real symbols choose a column and the rest a row. Every LLR
//! follows from the sums of the rows and of the columns, each kept about its own largest term, so that no LLR overflows
//! or loses digits.
//!
//! S. Verdú, *Minimum probability of error for asynchronous Gaussian multiple-access channels* (1986).

use std::ops::Range;

use super::decisions::Ending;
use super::job::Job;
use super::per_frame::Observed;
use super::{Cost, Decisions, Method, Noise, algebra};
use crate::Result;
use crate::matrix::Matrix;
use crate::memo::Prepared;
use crate::model::Pam;

pub(super) const MAX_BITS: usize = 24;

pub(super) const METHOD: Method = Method {
    run,
    cost: |shape, _| {
        algebra::check_bits("exact", shape, MAX_BITS)?;
        let operations = shape.frames as f64 * 900.0 * f64::from(1 << shape.bits());
        Ok(shape.factorised(0.0) + Cost { operations, bytes: 1e6 })
    },
    noise: Noise::Optional,
    iterates: false,
    takes_priors: true,
};

/// What of `bᵀ W b` is the same in every frame.
struct Quadratic {
    gram: Matrix,
    levels: Levels,
    low: Range<usize>,
    high: Range<usize>,
    of_column: Vec<f64>,
    of_row: Vec<f64>,
}

impl Prepared for Quadratic {
    fn bytes(&self) -> usize {
        self.gram.bytes() + size_of_val(&self.of_column[..]) + size_of_val(&self.of_row[..])
    }
}

impl Quadratic {
    fn new(gram: Matrix, pam: Pam) -> Self {
        let split = gram.nrows().div_ceil(2);
        let low = 0..split;
        let high = split..gram.nrows();
        let levels = Levels { pam, values: std::array::from_fn(|label| pam.level(label).into()) };
        let table = |symbols: &Range<usize>| {
            let form = |index| levels.sum(index, symbols, |k| levels.sum(index, symbols, |l| gram[(k, l)]));
            (0..1 << (symbols.len() * pam.bits())).map(form).collect()
        };
        Self { of_column: table(&low), of_row: table(&high), gram, levels, low, high }
    }
}

/// The level of each label. An index holds the labels of some real symbols, the first in its lowest digits.
struct Levels {
    pam: Pam,
    values: [f64; Pam::MAX_LEVELS],
}

impl Levels {
    /// `Σ bₖ value(k)` over `symbols`, at the levels that `index` gives them.
    fn sum(&self, index: usize, symbols: &Range<usize>, value: impl Fn(usize) -> f64) -> f64 {
        let label = |place: usize| index >> (place * self.pam.bits()) & (self.pam.levels() - 1);
        symbols.clone().enumerate().map(|(place, k)| self.values[label(place)] * value(k)).sum()
    }

    /// The same for every index, at one addition each.
    fn sums(&self, symbols: &Range<usize>, value: impl Fn(usize) -> f64, sums: &mut Vec<f64>) {
        all_sums(symbols.clone().map(value), &self.values[..self.pam.levels()], sums);
    }
}

/// Every sum of the `values`, each times one of the `factors`. The first value's choice changes fastest.
fn all_sums(values: impl Iterator<Item = f64>, factors: &[f64], sums: &mut Vec<f64>) {
    sums.clear();
    sums.push(0.0);
    for value in values {
        let count = sums.len();
        factors[1..].iter().for_each(|_| sums.extend_from_within(..count));
        for (sums, factor) in sums.chunks_exact_mut(count).zip(factors) {
            sums.iter_mut().for_each(|sum| *sum += factor * value);
        }
    }
}

/// Where the bit of each binary digit of an index stands in a frame.
fn bit_indices(pam: Pam, symbols: &Range<usize>) -> impl Iterator<Item = usize> {
    symbols.clone().flat_map(move |symbol| (0..pam.bits()).map(move |depth| pam.bit_index(symbol, depth)))
}

/// A sum of exponentials, as its largest exponent and the sum relative to that term.
#[derive(Clone, Copy)]
struct LogSum {
    top: f64,
    relative: f64,
}

impl LogSum {
    const EMPTY: Self = Self { top: f64::MIN, relative: 0.0 };
    /// Terms this far below the top change no digit of a single-precision LLR, even 2¹² of them together.
    const NEGLIGIBLE: f64 = -26.0;

    fn add(&mut self, exponent: f64, factor: f64) {
        match exponent - self.top {
            ..Self::NEGLIGIBLE => {}
            gap @ ..=0.0 => self.relative += factor * gap.exp(),
            gap => *self = Self { top: exponent, relative: factor + self.relative * (-gap).exp() },
        }
    }

    fn ln(self) -> f64 {
        self.top + self.relative.ln()
    }
}

#[derive(Default)]
struct Tables {
    /// For the columns, then the rows: the sum of the priors, and `−2 z·b`.
    priors: [Vec<f64>; 2],
    linear: [Vec<f64>; 2],
    sums: [Vec<LogSum>; 2],
    cross: Vec<f64>,
}

fn run(job: &Job<'_>) -> Result<Decisions> {
    let mut tables = Tables::default();
    let pam = job.channel.pam();
    job.each_frame(
        pam.bits() as u64,
        |gram| Quadratic::new(gram, pam),
        |quadratic, observed, llr, _| {
            let given = job.settings.noise_variance.map(f64::from);
            let variance = given.map_or_else(|| tables.enumerate(job, quadratic, observed, None), Ok)?;
            tables.enumerate(job, quadratic, observed, Some(variance))?;
            for (symbols, sums) in [&quadratic.low, &quadratic.high].into_iter().zip(&tables.sums) {
                for (digit, bit) in bit_indices(pam, symbols).enumerate() {
                    let mut sides = [LogSum::EMPTY; 2];
                    sums.iter()
                        .enumerate()
                        .for_each(|(index, sum)| sides[index >> digit & 1].add(sum.top, sum.relative));
                    llr[bit] = (sides[0].ln() - sides[1].ln()) as f32;
                }
            }
            Ok(Ending::at_once(variance))
        },
    )
}

impl Tables {
    /// Fills in the sums for a given σ². Without one, gives an estimate of it instead.
    fn enumerate(
        &mut self,
        job: &Job<'_>,
        quadratic: &Quadratic,
        observed: &Observed<'_>,
        given: Option<f64>,
    ) -> Result<f64> {
        let Quadratic { gram, levels, low, high, of_column, of_row } = quadratic;
        for (side, symbols) in [low, high].into_iter().enumerate() {
            let priors = bit_indices(levels.pam, symbols).map(|bit| observed.prior(bit) / 2.0);
            all_sums(priors, &[1.0, -1.0], &mut self.priors[side]);
            levels.sums(symbols, |k| -2.0 * observed.z[k], &mut self.linear[side]);
            self.sums[side].clear();
            self.sums[side].resize(self.linear[side].len(), LogSum::EMPTY);
        }
        let slope = given.map(|variance| -0.5 / variance.max(observed.floor));
        let [columns, rows] = &mut self.sums;
        let mut total = LogSum::EMPTY;
        let mut log_energy = LogSum::EMPTY;
        for (row, row_sum) in rows.iter_mut().enumerate() {
            job.control.check()?;
            levels.sums(low, |k| 2.0 * levels.sum(row, high, |l| gram[(l, k)]), &mut self.cross);
            let shared = observed.energy + of_row[row] + self.linear[1][row];
            for (column, column_sum) in columns.iter_mut().enumerate() {
                let e = shared + of_column[column] + self.linear[0][column] + self.cross[column];
                let prior = self.priors[0][column] + self.priors[1][row];
                if let Some(slope) = slope {
                    row_sum.add(prior + slope * e, 1.0);
                    column_sum.add(prior + slope * e, 1.0);
                } else {
                    let log = e.max(observed.dims * observed.floor).ln();
                    total.add(prior - 0.5 * observed.dims * log, 1.0);
                    log_energy.add(prior - 0.5 * observed.dims * log, log);
                }
            }
        }
        Ok(given.unwrap_or_else(|| (log_energy.relative / total.relative).exp() / observed.dims))
    }
}
