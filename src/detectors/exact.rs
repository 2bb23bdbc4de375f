//! The true posterior, by enumeration in the log domain.
//!
//! **Rule.** With `e(b) = ‖y − H b‖²`, each of the `2ᴮ` candidates weighs `P(b) exp(−e / 2σ²)`. An unknown σ² is
//! first estimated as the geometric mean of `e / N` under the weights `P(b) e^(−N/2)`, in which it is integrated out.
//! Those weights themselves would give LLRs that are far too timid on short frames.
//!
//! The candidates form a table: the low bits choose a column and the high bits a row. Every LLR follows from the sums
//! of the rows and of the columns, each kept about its own largest term, so that no LLR overflows or loses digits.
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

pub(super) const MAX_BITS: usize = 24;

pub(super) const METHOD: Method = Method {
    run,
    cost: |shape, _| {
        algebra::check_size("exact", shape, MAX_BITS)?;
        let operations = shape.frames as f64 * 900.0 * f64::from(1 << shape.bits);
        Ok(shape.factorised(0.0) + Cost { operations, bytes: 1e6 })
    },
    noise: Noise::Optional,
    iterates: false,
    takes_priors: true,
};

/// What of `bᵀ W b` is the same in every frame.
struct Quadratic {
    gram: Matrix,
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
    fn new(gram: Matrix) -> Self {
        let split = gram.nrows().div_ceil(2);
        let low = 0..split;
        let high = split..gram.nrows();
        let table = |bits: &Range<usize>| {
            let form = |index| signed_sum(index, bits, |k| signed_sum(index, bits, |l| gram[(k, l)]));
            (0..1 << bits.len()).map(form).collect()
        };
        Self { of_column: table(&low), of_row: table(&high), gram, low, high }
    }
}

/// `Σ bₖ value(k)` over `bits`, whose symbols are the binary digits of `index`.
fn signed_sum(index: usize, bits: &Range<usize>, value: impl Fn(usize) -> f64) -> f64 {
    bits.clone().enumerate().map(|(digit, k)| if index >> digit & 1 == 0 { value(k) } else { -value(k) }).sum()
}

/// The same for every index, at one addition each.
fn signed_sums(bits: &Range<usize>, value: impl Fn(usize) -> f64, sums: &mut Vec<f64>) {
    sums.clear();
    sums.push(0.0);
    for value in bits.clone().map(value) {
        let half = sums.len();
        sums.extend_from_within(..);
        sums[..half].iter_mut().for_each(|sum| *sum += value);
        sums[half..].iter_mut().for_each(|sum| *sum -= value);
    }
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
    job.each_frame(0, Quadratic::new, |quadratic, observed, llr, _| {
        let given = job.settings.noise_variance.map(f64::from);
        let variance = given.map_or_else(|| tables.enumerate(job, quadratic, observed, None), Ok)?;
        tables.enumerate(job, quadratic, observed, Some(variance))?;
        for (bits, sums) in [&quadratic.low, &quadratic.high].into_iter().zip(&tables.sums) {
            for (digit, llr) in llr[bits.clone()].iter_mut().enumerate() {
                let mut sides = [LogSum::EMPTY; 2];
                sums.iter().enumerate().for_each(|(index, sum)| sides[index >> digit & 1].add(sum.top, sum.relative));
                *llr = (sides[0].ln() - sides[1].ln()) as f32;
            }
        }
        Ok(Ending::at_once(variance))
    })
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
        let Quadratic { gram, low, high, of_column, of_row } = quadratic;
        for (side, bits) in [low, high].into_iter().enumerate() {
            signed_sums(bits, |k| observed.prior(k) / 2.0, &mut self.priors[side]);
            signed_sums(bits, |k| -2.0 * observed.z[k], &mut self.linear[side]);
            self.sums[side].clear();
            self.sums[side].resize(1 << bits.len(), LogSum::EMPTY);
        }
        let slope = given.map(|variance| -0.5 / variance.max(observed.floor));
        let [columns, rows] = &mut self.sums;
        let mut total = LogSum::EMPTY;
        let mut log_energy = LogSum::EMPTY;
        for (row, row_sum) in rows.iter_mut().enumerate() {
            job.control.check()?;
            signed_sums(low, |k| 2.0 * signed_sum(row, high, |l| gram[(l, k)]), &mut self.cross);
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
