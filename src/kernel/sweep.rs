//! The inverse of a small positive definite matrix, without the set-up that a blocked factorisation pays for.

use super::{Kernel, vector_steps};

const WIDTH: usize = 8;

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
                    let blocks = matrix.as_chunks_mut::<WIDTH>().0;
                    for (block, others) in column.as_chunks::<WIDTH>().0.iter().enumerate() {
                        let (others, first) = (others.map(|other| other * reciprocal), block * WIDTH);
                        for row in vector_steps(size - first).map(|step| first + step) {
                            let (entries, factor) = (&mut blocks[row * (stride / WIDTH) + block], column[row]);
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
}
