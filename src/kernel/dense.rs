//! Products with matrices of floats, stored row after row.

use super::simd::Simd;
use super::{Kernel, LANES, Lanes, dispatch};

/// Rows taken at once, so that each load of an input serves several.
const ROWS: usize = 4;

impl Kernel {
    /// Adds `scale × matrix × input` to each output.
    pub fn add_row_dots<const R: usize>(
        self,
        matrix: &[f32],
        scale: f32,
        inputs: [&[f32]; R],
        outputs: [&mut [f32]; R],
    ) {
        dispatch!(self, |simd| add_row_dots(simd, matrix, scale, inputs, outputs));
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
            let ([re, im], sign) = (output, simd.splat(sign));
            let (a, b) = (a[0].iter().zip(&a[1]), b[0].iter().zip(&b[1]));
            for (((re, im), a), b) in re.iter_mut().zip(im).zip(a).zip(b) {
                let (a_re, a_im) = (simd.load(&a.0.0), simd.load(&a.1.0));
                let (b_re, b_im) = (simd.load(&b.0.0), simd.mul(sign, simd.load(&b.1.0)));
                *re = simd.lanes(simd.neg_mul_add(a_im, b_im, simd.mul(a_re, b_re)));
                *im = simd.lanes(simd.mul_add(a_im, b_re, simd.mul(a_re, b_im)));
            }
        });
    }

    pub fn dot(self, a: &[f32], b: &[f32]) -> f32 {
        dispatch!(self, |simd| dots(simd, [a], [b])[0][0])
    }
}

#[inline(always)]
fn add_row_dots<S: Simd, const R: usize>(
    simd: S,
    matrix: &[f32],
    scale: f32,
    inputs: [&[f32]; R],
    outputs: [&mut [f32]; R],
) {
    let columns = inputs[0].len();
    let (rows, row) = (matrix.len() / columns, |k: usize| &matrix[k * columns..][..columns]);
    let grouped = if R * ROWS <= S::ACCUMULATORS { rows - rows % ROWS } else { 0 };
    for first in (0..grouped).step_by(ROWS) {
        let sums = dots::<S, ROWS, R>(simd, std::array::from_fn(|k| row(first + k)), inputs);
        for r in 0..R {
            for k in 0..ROWS {
                outputs[r][first + k] += scale * sums[k][r];
            }
        }
    }
    for k in grouped..rows {
        let [sums] = dots(simd, [row(k)], inputs);
        for r in 0..R {
            outputs[r][k] += scale * sums[r];
        }
    }
}

/// Every row times every input. Each sum runs in the same order, however many are taken together.
#[inline(always)]
fn dots<S: Simd, const K: usize, const R: usize>(simd: S, rows: [&[f32]; K], inputs: [&[f32]; R]) -> [[f32; R]; K] {
    let length = inputs[0].len();
    let whole = length / LANES;
    let mut sums = [[simd.splat(0.0); R]; K];
    let row_chunks = rows.map(|row| &row.as_chunks::<LANES>().0[..whole]);
    let input_chunks = inputs.map(|input| &input.as_chunks::<LANES>().0[..whole]);
    for at in 0..whole {
        for k in 0..K {
            for r in 0..R {
                sums[k][r] = simd.mul_add(simd.load(&row_chunks[k][at]), simd.load(&input_chunks[r][at]), sums[k][r]);
            }
        }
    }
    let mut totals = [[0.0; R]; K];
    for k in 0..K {
        for r in 0..R {
            totals[k][r] = Lanes::sum(simd.lanes(sums[k][r]));
        }
    }
    for at in whole * LANES..length {
        for k in 0..K {
            for r in 0..R {
                totals[k][r] += rows[k][at] * inputs[r][at];
            }
        }
    }
    totals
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
