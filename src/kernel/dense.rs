//! Products with matrices of floats, stored row after row.

use std::iter::zip;

use super::simd::Simd;
use super::{Kernel, LANES, Lanes, dispatch};

/// Rows taken at once, so that each load of an input serves several.
const ROWS: usize = 4;

impl Kernel {
    /// The largest magnitude, or NaN if there is one.
    #[inline(always)]
    pub fn largest(self, values: &[f32]) -> f32 {
        // Compared as integers, NaN is the largest of all.
        dispatch!(self, |_simd| f32::from_bits(values.iter().fold(0, |top, value| value.abs().to_bits().max(top))))
    }

    /// Adds `scale × matrix × input` to `output`.
    pub fn add_row_dots(self, matrix: &[f32], scale: f32, input: &[f32], output: &mut [f32]) {
        dispatch!(self, |simd| {
            let row = |k: usize| &matrix[k * input.len()..][..input.len()];
            let (groups, rest) = output.as_chunks_mut::<ROWS>();
            for (group, output) in groups.iter_mut().enumerate() {
                let sums = dots::<_, ROWS>(simd, std::array::from_fn(|k| row(group * ROWS + k)), input);
                output.iter_mut().zip(sums).for_each(|(output, sum)| *output += scale * sum);
            }
            for (k, output) in (groups.len() * ROWS..).zip(rest) {
                *output += scale * dots(simd, [row(k)], input)[0];
            }
        });
    }

    /// Adds `scale × conj(matrix) × input` to `output`, each given as its real and its imaginary parts. It reads the
    /// matrix once, where four real products would read it twice.
    pub fn add_conjugate_row_dots(self, matrix: [&[f32]; 2], scale: f32, input: [&[f32]; 2], output: [&mut [f32]; 2]) {
        dispatch!(self, |simd| {
            let length = input[0].len();
            let [re, im] = output;
            for (k, (re, im)) in re.iter_mut().zip(im).enumerate() {
                let row = [&matrix[0][k * length..][..length], &matrix[1][k * length..][..length]];
                let sum = conjugate_dot(simd, row, input);
                *re += scale * sum[0];
                *im += scale * sum[1];
            }
        });
    }

    /// As [`Kernel::add_row_dots`] for sixteen vectors, one to a lane. Rows are `stride` apart, and are read as far as
    /// `input` goes.
    pub fn add_row_dots_side_by_side(
        self,
        matrix: &[f32],
        stride: usize,
        scale: f32,
        input: &[Lanes],
        output: &mut [Lanes],
    ) {
        dispatch!(self, |simd| {
            // A multiply-add waits for the last one into its sum, so there are as many rows as keep the units busy.
            let done = add_lane_dots::<_, { 2 * ROWS }>(simd, (matrix, stride), scale, input, output, 0);
            let done = add_lane_dots::<_, ROWS>(simd, (matrix, stride), scale, input, output, done);
            add_lane_dots::<_, 1>(simd, (matrix, stride), scale, input, output, done);
        });
    }

    /// Adds `scale × Σ weights[k] × row k` to `output`.
    pub fn add_weighted_rows(self, matrix: &[f32], scale: f32, weights: &[f32], output: &mut [f32]) {
        dispatch!(self, |simd| {
            let (groups, rest) = weights.as_chunks::<ROWS>();
            let (grouped_rows, other_rows) = matrix.split_at(groups.len() * ROWS * output.len());
            for (rows, weights) in grouped_rows.chunks_exact(ROWS * output.len()).zip(groups) {
                add_weighted_rows(simd, rows, weights.map(|weight| weight * scale), output);
            }
            for (row, weight) in other_rows.chunks_exact(output.len()).zip(rest) {
                add_weighted_rows(simd, row, [weight * scale], output);
            }
        });
    }

    /// `output = a × (b_re + j sign b_im)` entry by entry, each operand as its real and its imaginary parts.
    pub fn complex_products(self, a: &[Vec<Lanes>; 2], b: &[Vec<Lanes>; 2], sign: f32, output: &mut [Vec<Lanes>; 2]) {
        dispatch!(self, |simd| {
            let [re, im] = output;
            let sign = simd.splat(sign);
            let a = a[0].iter().zip(&a[1]);
            let b = b[0].iter().zip(&b[1]);
            for (((re, im), a), b) in re.iter_mut().zip(im).zip(a).zip(b) {
                let a_re = simd.load(&a.0.0);
                let a_im = simd.load(&a.1.0);
                let b_re = simd.load(&b.0.0);
                let b_im = simd.mul(sign, simd.load(&b.1.0));
                *re = simd.lanes(simd.neg_mul_add(a_im, b_im, simd.mul(a_re, b_re)));
                *im = simd.lanes(simd.mul_add(a_im, b_re, simd.mul(a_re, b_im)));
            }
        });
    }

    pub fn dot(self, a: &[f32], b: &[f32]) -> f32 {
        dispatch!(self, |simd| dots(simd, [a], b)[0])
    }

    /// The sum of squares in each lane.
    pub fn squares(self, values: &[Lanes]) -> Lanes {
        dispatch!(self, |simd| {
            // Four running sums hide the latency of a multiply-add.
            let mut sums = [simd.splat(0.0); 4];
            let (groups, rest) = values.as_chunks::<4>();
            for values in groups {
                for i in 0..4 {
                    sums[i] = simd.mul_add(simd.load(&values[i].0), simd.load(&values[i].0), sums[i]);
                }
            }
            for value in rest {
                sums[0] = simd.mul_add(simd.load(&value.0), simd.load(&value.0), sums[0]);
            }
            simd.lanes(simd.add(simd.add(sums[0], sums[1]), simd.add(sums[2], sums[3])))
        })
    }
}

/// Every row times the input. Each sum runs in the same order, however many are taken together.
#[inline(always)]
fn dots<S: Simd, const K: usize>(simd: S, rows: [&[f32]; K], input: &[f32]) -> [f32; K] {
    let (whole, rest) = input.as_chunks::<LANES>();
    let chunks = rows.map(|row| &row.as_chunks::<LANES>().0[..whole.len()]);
    let mut sums = [simd.splat(0.0); K];
    for (at, values) in whole.iter().enumerate() {
        for k in 0..K {
            sums[k] = simd.mul_add(simd.load(&chunks[k][at]), simd.load(values), sums[k]);
        }
    }
    let mut totals = [0.0; K];
    for k in 0..K {
        let products = rows[k][whole.len() * LANES..].iter().zip(rest).map(|(a, b)| a * b);
        totals[k] = products.fold(simd.lanes(sums[k]).sum(), |total, product| total + product);
    }
    totals
}

/// `Σ (a − jb)(x + jy)`.
#[inline(always)]
fn conjugate_dot<S: Simd>(simd: S, [a, b]: [&[f32]; 2], [x, y]: [&[f32]; 2]) -> [f32; 2] {
    let [mut ax, mut by, mut ay, mut bx] = [simd.splat(0.0); 4];
    let row = zip(a.as_chunks().0, b.as_chunks().0);
    for ((a, b), (x, y)) in row.zip(zip(x.as_chunks().0, y.as_chunks().0)) {
        ax = simd.mul_add(simd.load(a), simd.load(x), ax);
        by = simd.mul_add(simd.load(b), simd.load(y), by);
        ay = simd.mul_add(simd.load(a), simd.load(y), ay);
        bx = simd.mul_add(simd.load(b), simd.load(x), bx);
    }
    let mut re = simd.lanes(simd.add(ax, by)).sum();
    let mut im = simd.lanes(simd.sub(ay, bx)).sum();
    for at in a.len() / LANES * LANES..a.len() {
        re += a[at] * x[at] + b[at] * y[at];
        im += a[at] * y[at] - b[at] * x[at];
    }
    [re, im]
}

/// Takes `K` rows at a time from row `first` on, if there are registers for them. Gives the first row that is left.
#[inline(always)]
fn add_lane_dots<S: Simd, const K: usize>(
    simd: S,
    (matrix, stride): (&[f32], usize),
    scale: f32,
    input: &[Lanes],
    output: &mut [Lanes],
    mut first: usize,
) -> usize {
    let (whole, rest) = input.as_chunks::<LANES>();
    while let Some(output) = output[first..].first_chunk_mut::<K>().filter(|_| K <= S::ACCUMULATORS.max(ROWS)) {
        let rows: [_; K] = std::array::from_fn(|k| matrix[(first + k) * stride..][..input.len()].as_chunks::<LANES>());
        let mut sums = [simd.splat(0.0); K];
        for (line, values) in whole.iter().enumerate() {
            let entries: [_; K] = std::array::from_fn(|k| &rows[k].0[line]);
            for k in 0..K {
                simd.prefetch(entries[k].as_ptr().wrapping_add(K * stride));
            }
            for at in 0..LANES {
                for k in 0..K {
                    sums[k] = simd.mul_add(simd.splat(entries[k][at]), simd.load(&values[at].0), sums[k]);
                }
            }
        }
        for (at, values) in rest.iter().enumerate() {
            for k in 0..K {
                sums[k] = simd.mul_add(simd.splat(rows[k].1[at]), simd.load(&values.0), sums[k]);
            }
        }
        for k in 0..K {
            output[k] = simd.lanes(simd.mul_add(sums[k], simd.splat(scale), simd.load(&output[k].0)));
        }
        first += K;
    }
    first
}

#[inline(always)]
fn add_weighted_rows<S: Simd, const K: usize>(simd: S, rows: &[f32], weights: [f32; K], output: &mut [f32]) {
    let columns = output.len();
    let (whole, rest) = output.as_chunks_mut::<LANES>();
    let rows: [_; K] = std::array::from_fn(|k| rows[k * columns..][..columns].as_chunks::<LANES>());
    for (at, output) in whole.iter_mut().enumerate() {
        let mut sum = simd.load(output);
        for k in 0..K {
            sum = simd.mul_add(simd.splat(weights[k]), simd.load(&rows[k].0[at]), sum);
        }
        *output = simd.lanes(sum).0;
    }
    for (at, output) in rest.iter_mut().enumerate() {
        for k in 0..K {
            *output += weights[k] * rows[k].1[at];
        }
    }
}
