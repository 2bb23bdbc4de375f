//! The two inner loops of Householder's reduction to tridiagonal form.

use super::simd::Simd;
use super::{DOUBLES, Doubles, Kernel, dispatch};

/// Rows of a matrix that are reflected together: enough running sums to hide the latency of a multiply-add.
pub(crate) type RowBand = [Doubles; 4];

impl Kernel {
    /// Subtracts `v wᵀ + w vᵀ` from a symmetric matrix, and in the same pass adds the result times `next` to `product`.
    ///
    /// The vectors' length says how large a leading block is meant. Of that, only the 8 × 8 tiles on or above the
    /// diagonal are read and written. Columns are `height` apart.
    pub fn update_and_multiply(
        self,
        matrix: &mut [Doubles],
        height: usize,
        [v, w]: [&[Doubles]; 2],
        next: &[Doubles],
        product: &mut [Doubles],
    ) {
        dispatch!(self, |simd| {
            for (index, column) in matrix.chunks_exact_mut(height).take(next.len() * DOUBLES).enumerate() {
                let band = index / DOUBLES;
                let lane = index % DOUBLES;
                let minus_v = simd.splat_double(-v[band].0[lane]);
                let minus_w = simd.splat_double(-w[band].0[lane]);
                let weight = simd.splat_double(next[band].0[lane]);
                let mut dot = simd.splat_double(0.0);
                let [v, w, next] = [v, w, next].map(|vector| &vector[..=band]);
                let column = &mut column[..=band];
                let product = &mut product[..=band];
                for at in 0..band + 1 {
                    let mut entries = simd.load_doubles(&column[at].0);
                    entries = simd.mul_add_doubles(simd.load_doubles(&v[at].0), minus_w, entries);
                    entries = simd.mul_add_doubles(simd.load_doubles(&w[at].0), minus_v, entries);
                    column[at] = simd.doubles(entries);
                    dot = simd.mul_add_doubles(entries, simd.load_doubles(&next[at].0), dot);
                    // A tile above the diagonal also stands for its mirror image.
                    if at < band {
                        let sum = simd.mul_add_doubles(entries, weight, simd.load_doubles(&product[at].0));
                        product[at] = simd.doubles(sum);
                    }
                }
                product[band].0[lane] += simd.doubles(dot).sum();
            }
        });
    }

    /// Multiplies a band of rows from the right by the reflection `I − v vᵀ`. `v` may be shorter than the rows.
    pub fn reflect_rows(self, rows: &mut [RowBand], v: &[f64]) {
        dispatch!(self, |simd| {
            let mut dots = [simd.splat_double(0.0); 4];
            for (column, &v) in rows.iter().zip(v) {
                for k in 0..4 {
                    dots[k] = simd.mul_add_doubles(simd.load_doubles(&column[k].0), simd.splat_double(v), dots[k]);
                }
            }
            for (column, &v) in rows.iter_mut().zip(v) {
                for k in 0..4 {
                    let entries = simd.load_doubles(&column[k].0);
                    column[k] = simd.doubles(simd.mul_add_doubles(dots[k], simd.splat_double(-v), entries));
                }
            }
        });
    }
}
