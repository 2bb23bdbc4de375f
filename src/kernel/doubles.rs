//! Products with matrices of doubles, stored column after column in whole [`Doubles`].

use super::simd::Simd;
use super::{DOUBLES, Doubles, Kernel, dispatch};

/// Columns taken at once, so that each load of a vector serves several. It divides the padded size of any matrix.
const COLUMNS: usize = 4;

impl Kernel {
    /// `output = matrixᵀ × input`. Columns are as long as `input` once it is padded, and their padding is zero.
    pub fn column_dots(self, matrix: &[Doubles], input: &[f64], output: &mut [f64]) {
        dispatch!(self, |simd| {
            let (whole, rest) = input.as_chunks::<DOUBLES>();
            let last = simd.load_doubles(&Doubles::padded(rest).0);
            let height = input.len().div_ceil(DOUBLES);
            for (columns, output) in matrix.chunks_exact(COLUMNS * height).zip(output.chunks_mut(COLUMNS)) {
                let columns: [_; COLUMNS] = std::array::from_fn(|k| &columns[k * height..][..height]);
                let mut sums = [simd.splat_double(0.0); COLUMNS];
                for at in 0..height {
                    let values = if at < whole.len() { simd.load_doubles(&whole[at]) } else { last };
                    for k in 0..COLUMNS {
                        sums[k] = simd.mul_add_doubles(simd.load_doubles(&columns[k][at].0), values, sums[k]);
                    }
                }
                for k in 0..COLUMNS {
                    if let Some(output) = output.get_mut(k) {
                        *output = simd.doubles(sums[k]).sum();
                    }
                }
            }
        });
    }

    /// `output = matrix × input`. Columns are as long as `output` once it is padded.
    pub fn weighted_columns(self, matrix: &[Doubles], input: &[f64], output: &mut [f64]) {
        dispatch!(self, |simd| {
            let height = output.len().div_ceil(DOUBLES);
            output.fill(0.0);
            let (whole, rest) = output.as_chunks_mut::<DOUBLES>();
            let mut last = Doubles::ZERO;
            for (columns, weights) in matrix.chunks_exact(DOUBLES * height).zip(input.chunks(DOUBLES)) {
                let columns: [_; DOUBLES] = std::array::from_fn(|k| &columns[k * height..][..height]);
                let weights = Doubles::padded(weights).0;
                for at in 0..height {
                    let output = whole.get_mut(at).unwrap_or(&mut last.0);
                    let mut sum = simd.load_doubles(output);
                    for k in 0..DOUBLES {
                        let column = simd.load_doubles(&columns[k][at].0);
                        sum = simd.mul_add_doubles(column, simd.splat_double(weights[k]), sum);
                    }
                    *output = simd.doubles(sum).0;
                }
            }
            rest.copy_from_slice(&last.0[..rest.len()]);
        });
    }

    /// Adds `left × rightᵀ` to the 8 × 8 tiles of a square matrix that lie on or above its diagonal.
    ///
    /// Each factor has `depth` columns, and is stored in bands: all the columns of eight rows, then of the next eight.
    pub fn add_outer_products(self, left: &[Doubles], right: &[Doubles], depth: usize, matrix: &mut [Doubles]) {
        dispatch!(self, |simd| {
            let height = left.len() / depth;
            let bands = right.chunks_exact(depth).zip(matrix.chunks_exact_mut(DOUBLES * height));
            for (band, (right, columns)) in bands.enumerate() {
                for (row, left) in left.chunks_exact(depth).enumerate().take(band + 1) {
                    add_tile(simd, left, right, &mut columns[row..], height);
                }
            }
        });
    }
}

#[inline(always)]
fn add_tile<S: Simd>(simd: S, left: &[Doubles], right: &[Doubles], tile: &mut [Doubles], height: usize) {
    let width = S::ACCUMULATORS.min(DOUBLES);
    for first in (0..DOUBLES).step_by(width) {
        let mut sums = [simd.splat_double(0.0); DOUBLES];
        for k in 0..width {
            sums[k] = simd.load_doubles(&tile[(first + k) * height].0);
        }
        for (left, right) in left.iter().zip(right) {
            let left = simd.load_doubles(&left.0);
            for k in 0..width {
                sums[k] = simd.mul_add_doubles(left, simd.splat_double(right.0[first + k]), sums[k]);
            }
        }
        for k in 0..width {
            tile[(first + k) * height] = simd.doubles(sums[k]);
        }
    }
}
