//! Sixteen symmetric systems `W + diag λ`, one to a lane, solved through `L D Lᵀ`.

use crate::kernel::{Lanes, vector_steps};
use crate::matrix::Matrix;

/// Rows are updated by this many others at a time, which is what keeps the work in registers.
const BLOCK: usize = 4;

pub(super) struct Cholesky {
    size: usize,
    /// The lower triangle of `W`, row after row.
    gram: Vec<Lanes>,
    /// `L⁻¹` likewise. Its diagonal is 1, and holds `D⁻¹` instead.
    factor: Vec<Lanes>,
    row: Vec<Lanes>,
    /// The diagonal of the inverse.
    pub variances: Vec<Lanes>,
}

/// Where a row of a lower triangle starts.
#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        let [gram, factor] = [0; 2].map(|_| vec![Lanes::ZERO; start(size)]);
        Self { size, gram, factor, row: vec![Lanes::ZERO; size], variances: vec![Lanes::ZERO; size] }
    }

    pub fn load(&mut self, lane: usize, gram: &Matrix) {
        for row in 0..self.size {
            let entries = self.gram[start(row)..=start(row) + row].iter_mut().zip(gram.column(row));
            entries.for_each(|(entry, &value)| entry.0[lane] = value as f32);
        }
    }

    pub fn entry_on_diagonal(&self, row: usize) -> &Lanes {
        &self.gram[start(row) + row]
    }

    /// `output −= W × input`.
    #[inline(always)]
    pub fn subtract_product(&self, input: &[Lanes], output: &mut [Lanes]) {
        for row in 0..self.size {
            let gram = &self.gram[start(row)..=start(row) + row];
            let mut sum = gram[row] * input[row];
            for k in vector_steps(row) {
                sum = sum + gram[k] * input[k];
                output[k] = output[k] - gram[k] * input[row];
            }
            output[row] = output[row] - sum;
        }
    }

    /// Builds `L⁻¹` a row at a time. With `w` a row of `W`, that row of `L` is `D⁻¹ L⁻¹ w` over the rows before it, and
    /// that row of `L⁻¹` is minus the sum of the rows before it, weighted by the row of `L`.
    #[inline(always)]
    pub fn factorise(&mut self, loadings: &[Lanes]) {
        for row in 0..self.size {
            let gram = &self.gram[start(row)..=start(row) + row];
            let (earlier, rest) = self.factor.split_at_mut(start(row));
            let new = &mut rest[..=row];
            let mut pivot = gram[row] + loadings[row];
            let whole = row / BLOCK * BLOCK;
            for first in (0..whole).step_by(BLOCK) {
                pivot = pivot - eliminate::<BLOCK>(earlier, first, gram, new);
            }
            for first in whole..row {
                pivot = pivot - eliminate::<1>(earlier, first, gram, new);
            }
            // No pivot is below its loading, except by rounding.
            new[row] = Lanes::ONE / pivot.max(loadings[row]);
            for k in vector_steps(row) {
                self.variances[k] = self.variances[k] + new[k] * new[k] * new[row];
            }
            self.variances[row] = new[row];
        }
    }

    /// `values = (W + diag λ)⁻¹ values`.
    #[inline(always)]
    pub fn solve(&mut self, values: &mut [Lanes]) {
        self.row.copy_from_slice(values);
        for row in 0..self.size {
            let factor = &self.factor[start(row)..=start(row) + row];
            let mut sum = self.row[row];
            for k in vector_steps(row) {
                sum = sum + factor[k] * self.row[k];
            }
            values[row] = sum * factor[row];
            for k in vector_steps(row) {
                values[k] = values[k] + factor[k] * values[row];
            }
        }
    }
}

/// Takes `ROWS` earlier rows from `first` on out of the `new` one. Gives what they take from its pivot.
#[inline(always)]
fn eliminate<const ROWS: usize>(earlier: &[Lanes], first: usize, gram: &[Lanes], new: &mut [Lanes]) -> Lanes {
    let rows: [&[Lanes]; ROWS] = std::array::from_fn(|i| &earlier[start(first + i)..=start(first + i) + first + i]);
    let heads: [&[Lanes]; ROWS] = std::array::from_fn(|i| &rows[i][..first]);
    let mut sums: [Lanes; ROWS] = std::array::from_fn(|i| gram[first + i]);
    for k in vector_steps(first) {
        for i in 0..ROWS {
            sums[i] = sums[i] + heads[i][k] * gram[k];
        }
    }
    let mut taken = Lanes::ZERO;
    for i in vector_steps(ROWS) {
        for k in vector_steps(i) {
            sums[i] = sums[i] + rows[i][first + k] * gram[first + k];
        }
        let weight = sums[i] * rows[i][first + i];
        taken = taken + weight * sums[i];
        sums[i] = weight;
        new[first + i] = Lanes::ZERO - weight;
        for k in vector_steps(i) {
            new[first + k] = new[first + k] - rows[i][first + k] * weight;
        }
    }
    for k in vector_steps(first) {
        let mut entry = new[k];
        for i in 0..ROWS {
            entry = entry - heads[i][k] * sums[i];
        }
        new[k] = entry;
    }
    taken
}
