//! Gauss-Jordan sweeps, which invert a positive definite matrix one pivot after another.

use super::simd::Simd;
use super::{DOUBLES, Doubles, Kernel, dispatch, vector_steps};

impl Kernel {
    /// Inverts a symmetric `size × size` matrix in place by Gauss-Jordan sweeps, reading and writing its lower
    /// triangle. Rows are `stride` apart, the next multiple of eight. Gives `false`, and leaves rubbish, if a pivot is
    /// not positive.
    pub fn invert(self, matrix: &mut [f64], size: usize, stride: usize, scratch: &mut [f64]) -> bool {
        self.vectorised(
            #[inline(always)]
            || {
                let column = &mut scratch[..stride];
                for pivot in 0..size {
                    let diagonal = matrix[pivot * stride + pivot];
                    if diagonal.is_nan() || diagonal <= 0.0 {
                        return false;
                    }
                    column[..pivot].copy_from_slice(&matrix[pivot * stride..][..pivot]);
                    for row in pivot..size {
                        column[row] = matrix[row * stride + pivot];
                    }
                    column[size..].fill(0.0);
                    let reciprocal = diagonal.recip();
                    let blocks = matrix.as_chunks_mut::<DOUBLES>().0;
                    for (block, others) in column.as_chunks::<DOUBLES>().0.iter().enumerate() {
                        let others = others.map(|other| other * reciprocal);
                        let first = block * DOUBLES;
                        for row in vector_steps(size - first).map(|step| first + step) {
                            let entries = &mut blocks[row * (stride / DOUBLES) + block];
                            let factor = column[row];
                            *entries = std::array::from_fn(|i| entries[i] - factor * others[i]);
                        }
                    }
                    for other in 0..size {
                        matrix[other.max(pivot) * stride + other.min(pivot)] = column[other] * reciprocal;
                    }
                    matrix[pivot * stride + pivot] = -reciprocal;
                }
                matrix.iter_mut().for_each(|entry| *entry = -*entry);
                true
            },
        )
    }

    /// Sweeps `depth` whole columns of a symmetric matrix, from column `first` on, on their own pivots.
    ///
    /// The other columns are still owed `left × rightᵀ`, laid out for [`Kernel::add_outer_products`]. Gives `false` if
    /// a pivot is not positive.
    pub fn sweep_panel(
        self,
        panel: &mut [Doubles],
        first: usize,
        depth: usize,
        left: &mut [Doubles],
        right: &mut [Doubles],
    ) -> bool {
        dispatch!(self, |simd| {
            let height = panel.len() / depth;
            for step in 0..depth {
                let band = (first + step) / DOUBLES;
                let lane = (first + step) % DOUBLES;
                let (before, rest) = panel.split_at_mut(step * height);
                let (pivots, after) = rest.split_at_mut(height);
                let diagonal = pivots[band].0[lane];
                if diagonal.is_nan() || diagonal <= 0.0 {
                    return false;
                }
                let reciprocal = diagonal.recip();
                for column in before.chunks_exact_mut(height).chain(after.chunks_exact_mut(height)) {
                    let factor = column[band].0[lane] * reciprocal;
                    for (entries, pivots) in column.iter_mut().zip(&*pivots) {
                        let sum = simd.load_doubles(&entries.0);
                        let sum = simd.mul_add_doubles(simd.load_doubles(&pivots.0), simd.splat_double(-factor), sum);
                        *entries = simd.doubles(sum);
                    }
                    column[band].0[lane] = factor;
                }
                for at in vector_steps(height) {
                    left[at * depth + step] = Doubles(pivots[at].0.map(|entry| -entry));
                    pivots[at] = Doubles(pivots[at].0.map(|entry| entry * reciprocal));
                    right[at * depth + step] = pivots[at];
                }
                pivots[band].0[lane] = -reciprocal;
            }
            true
        })
    }
}
