//! Sixteen symmetric systems `W + diag λ`, one to a lane, solved through `L D Lᵀ`.
//!
//! Matrices are lower triangles, row after row, of an even order. Every step is made of dot products of two rows with
//! two others, which take one load for each multiply-add and store nothing.

use std::iter::zip;

use super::simd::Simd;
use super::{Kernel, Lanes, dispatch};

pub(crate) struct Cholesky {
    size: usize,
    gram: Vec<Lanes>,
    /// `L` below the diagonal, and `D⁻¹`.
    factor: Vec<Lanes>,
    reciprocals: Vec<Lanes>,
    /// Two rows of `L D`, or two columns of `L⁻¹`.
    pair: [Vec<Lanes>; 2],
    /// The diagonal of the inverse.
    variances: Vec<Lanes>,
}

/// Where a row of a lower triangle starts.
#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        let order = size.next_multiple_of(2);
        let [gram, factor] = [0; 2].map(|_| vec![Lanes::ZERO; start(order)]);
        let [reciprocals, first, second, variances] = [0; 4].map(|_| vec![Lanes::ZERO; order]);
        Self { size, gram, factor, reciprocals, pair: [first, second], variances }
    }

    /// Sets one lane of a row of `W`, as far as the diagonal.
    pub fn load(&mut self, lane: usize, row: usize, values: impl Iterator<Item = f32>) {
        zip(&mut self.gram[start(row)..=start(row) + row], values).for_each(|(entry, value)| entry.0[lane] = value);
    }

    pub fn entry_on_diagonal(&self, row: usize) -> &Lanes {
        &self.gram[start(row) + row]
    }

    /// The diagonal of `(W + diag λ)⁻¹`.
    pub fn variances(&self) -> &[Lanes] {
        &self.variances[..self.size]
    }

    /// `output −= W × input`.
    pub fn subtract_product(&self, kernel: Kernel, input: &[Lanes], output: &mut [Lanes]) {
        dispatch!(kernel, |simd| {
            for row in 0..self.size {
                let gram = &self.gram[start(row)..=start(row) + row];
                subtract_multiple(simd, &gram[..row], &input[row], output);
                output[row] = simd.lanes(less_dot(simd, &output[row], gram, input));
            }
        });
    }

    /// Finds `L`, `D` and the variances. The `loadings` are `λ`.
    pub fn factorise(&mut self, kernel: Kernel, loadings: &[Lanes]) {
        dispatch!(kernel, |simd| {
            for row in (0..self.size).step_by(2) {
                self.factorise_rows(simd, row, [loadings[row], *loadings.get(row + 1).unwrap_or(&Lanes::ONE)]);
            }
            for column in (0..self.size).step_by(2) {
                self.invert_columns(simd, column);
            }
        });
    }

    /// `values = (W + diag λ)⁻¹ values`.
    pub fn solve(&self, kernel: Kernel, values: &mut [Lanes]) {
        dispatch!(kernel, |simd| {
            let factor = |row: usize| &self.factor[start(row)..][..row];
            for row in 0..self.size {
                values[row] = simd.lanes(less_dot(simd, &values[row], factor(row), values));
            }
            for (value, reciprocal) in zip(&mut *values, &self.reciprocals) {
                *value = simd.lanes(simd.mul(simd.load(&value.0), simd.load(&reciprocal.0)));
            }
            for row in (0..self.size).rev() {
                let (earlier, rest) = values.split_at_mut(row);
                subtract_multiple(simd, factor(row), &rest[0], earlier);
            }
        });
    }

    /// Two rows of `L`, from `row` on: `(L D)ᵢⱼ = Wᵢⱼ − Σₖ (L D)ᵢₖ Lⱼₖ`.
    #[inline(always)]
    fn factorise_rows<S: Simd>(&mut self, simd: S, row: usize, loadings: [Lanes; 2]) {
        let Self { gram, factor, reciprocals, pair, .. } = self;
        let load = |lanes: &Lanes| simd.load(&lanes.0);
        let starts = [start(row), start(row + 1)];
        for column in (0..row).step_by(2) {
            let others = [&factor[start(column)..][..column], &factor[start(column + 1)..][..column]];
            let sums = dots(simd, [&pair[0], &pair[1]], others);
            let link = load(&factor[start(column + 1) + column]);
            for i in 0..2 {
                let left = simd.sub(load(&gram[starts[i] + column]), sums[i][0]);
                let right = simd.neg_mul_add(left, link, simd.sub(load(&gram[starts[i] + column + 1]), sums[i][1]));
                for (j, entry) in [(column, left), (column + 1, right)] {
                    pair[i][j] = simd.lanes(entry);
                    factor[starts[i] + j] = simd.lanes(simd.mul(entry, load(&reciprocals[j])));
                }
            }
        }
        let sums = dots(simd, [&pair[0], &pair[1]], [&factor[starts[0]..][..row], &factor[starts[1]..][..row]]);
        let left_over = |i: usize, j: usize| gram[starts[i] + row + j] - simd.lanes(sums[i][j]);
        // No pivot is below its loading, except by rounding.
        reciprocals[row] = Lanes::ONE / (left_over(0, 0) + loadings[0]).max(loadings[0]);
        let link = left_over(1, 0) * reciprocals[row];
        factor[starts[1] + row] = link;
        reciprocals[row + 1] = Lanes::ONE / (left_over(1, 1) - link * left_over(1, 0) + loadings[1]).max(loadings[1]);
    }

    /// Two columns of `−L⁻¹` by forward substitution, from `column` on, and their variances `Σᵢ (L⁻¹)ᵢⱼ² / Dᵢ`.
    #[inline(always)]
    fn invert_columns<S: Simd>(&mut self, simd: S, column: usize) {
        let Self { size, factor, reciprocals, pair, variances, .. } = self;
        let load = |lanes: &Lanes| simd.load(&lanes.0);
        let link = factor[start(column + 1) + column];
        pair[0][..2].copy_from_slice(&[Lanes::splat(-1.0), link]);
        pair[1][..2].copy_from_slice(&[Lanes::ZERO, Lanes::splat(-1.0)]);
        let mut totals =
            [load(&(reciprocals[column] + link * link * reciprocals[column + 1])), load(&reciprocals[column + 1])];
        for row in (column + 2..*size).step_by(2) {
            let done = row - column;
            let rows = [&factor[start(row) + column..][..done], &factor[start(row + 1) + column..][..done]];
            let sums = dots(simd, [&pair[0], &pair[1]], rows);
            let link = load(&factor[start(row + 1) + row]);
            for j in 0..2 {
                let upper = simd.sub(simd.splat(0.0), sums[j][0]);
                let lower = simd.sub(simd.mul(link, sums[j][0]), sums[j][1]);
                for (i, entry) in [(0, upper), (1, lower)] {
                    pair[j][done + i] = simd.lanes(entry);
                    totals[j] = simd.mul_add(simd.mul(entry, entry), load(&reciprocals[row + i]), totals[j]);
                }
            }
        }
        variances[column] = simd.lanes(totals[0]);
        variances[column + 1] = simd.lanes(totals[1]);
    }
}

/// The dot product of each of `left` with each of `right`, as far as those go.
#[inline(always)]
fn dots<S: Simd>(simd: S, left: [&[Lanes]; 2], right: [&[Lanes]; 2]) -> [[S::F; 2]; 2] {
    let mut sums = [[simd.splat(0.0); 2]; 2];
    for ((a, b), (x, y)) in zip(zip(left[0], left[1]), zip(right[0], right[1])) {
        let left = [simd.load(&a.0), simd.load(&b.0)];
        let right = [simd.load(&x.0), simd.load(&y.0)];
        for i in 0..2 {
            for j in 0..2 {
                sums[i][j] = simd.mul_add(left[i], right[j], sums[i][j]);
            }
        }
    }
    sums
}

/// `value − row · input`.
#[inline(always)]
fn less_dot<S: Simd>(simd: S, value: &Lanes, row: &[Lanes], input: &[Lanes]) -> S::F {
    let mut sum = simd.load(&value.0);
    for (entry, input) in zip(row, input) {
        sum = simd.neg_mul_add(simd.load(&entry.0), simd.load(&input.0), sum);
    }
    sum
}

/// `output −= factor × row`.
#[inline(always)]
fn subtract_multiple<S: Simd>(simd: S, row: &[Lanes], factor: &Lanes, output: &mut [Lanes]) {
    let factor = simd.load(&factor.0);
    for (output, entry) in zip(output, row) {
        *output = simd.lanes(simd.neg_mul_add(simd.load(&entry.0), factor, simd.load(&output.0)));
    }
}
