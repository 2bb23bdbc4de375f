//! Householder's reduction of a symmetric matrix (Golub and Van Loan, *Matrix Computations*, 8.3.1), from the last
//! column to the first.

use super::Matrix;
use crate::kernel::{DOUBLES, Doubles, Kernel, RowBand};

/// `Q T Qᵀ`, with `Q` orthogonal and `T` tridiagonal.
pub(crate) struct Tridiagonal {
    /// `Q`.
    pub rotation: Matrix,
    pub diagonal: Vec<f64>,
    /// Entry `k` joins rows `k − 1` and `k`; the first and the last are zero.
    pub links: Vec<f64>,
}

impl Tridiagonal {
    pub fn new(mut matrix: Matrix) -> Self {
        let size = matrix.rows;
        let height = matrix.height();
        let mut diagonal = vec![0.0; size];
        let mut links = vec![0.0; size + 1];
        let mut reflectors = Matrix::zeros(size, size);
        // The last reflection changes the matrix by `−v wᵀ − w vᵀ`. That waits for the pass that the next one needs.
        let mut v = vec![Doubles::ZERO; height];
        let mut w = v.clone();
        let mut next_v = v.clone();
        let mut next_w = v.clone();
        for k in (0..size).rev() {
            let column = flat_mut(&mut next_v);
            column.fill(0.0);
            let v_entries = flat(&v);
            let w_entries = flat(&w);
            for (row, entry) in matrix.column(k)[..=k].iter().enumerate() {
                column[row] = entry - v_entries[row] * w_entries[k] - w_entries[row] * v_entries[k];
            }
            diagonal[k] = std::mem::take(&mut column[k]);
            links[k] = make_reflector(&mut column[..k]);
            reflectors.column_mut(k).copy_from_slice(&column[..size]);

            next_w.fill(Doubles::ZERO);
            let block = &next_v[..k.div_ceil(DOUBLES)];
            Kernel::active().update_and_multiply(&mut matrix.entries, height, [&v, &w], block, &mut next_w);
            let product = flat_mut(&mut next_w);
            let reflector = &flat(&next_v)[..k];
            product[k..].fill(0.0);
            let half = 0.5 * dot(product, reflector);
            product.iter_mut().zip(reflector).for_each(|(w, v)| *w -= half * v);
            std::mem::swap(&mut v, &mut next_v);
            std::mem::swap(&mut w, &mut next_w);
        }
        Self { rotation: multiply_out(&reflectors, matrix), diagonal, links }
    }
}

/// Turns `x` into the `v` for which `(I − v vᵀ) x` is zero but for its last entry, and gives that entry.
fn make_reflector(x: &mut [f64]) -> f64 {
    let Some((last, rest)) = x.split_last_mut() else { return 0.0 };
    let others = dot(rest, rest);
    if others < f64::MIN_POSITIVE {
        rest.fill(0.0);
        return std::mem::take(last);
    }
    let norm = (others + *last * *last).sqrt().copysign(*last);
    *last += norm;
    let scale = (norm * *last).sqrt().recip();
    x.iter_mut().for_each(|entry| *entry *= scale);
    -norm
}

/// The product of the reflections, written over `rotation`.
fn multiply_out(reflectors: &Matrix, mut rotation: Matrix) -> Matrix {
    const BAND: usize = size_of::<RowBand>() / size_of::<f64>();
    let size = reflectors.rows;
    let mut rows = vec![RowBand::default(); size];
    // Rows of `Qᵀ` are columns of `Q`. Reflection `k` leaves the rows from `k` on as the identity has them.
    for first in (0..size).step_by(BAND) {
        let members = first..size.min(first + BAND);
        rows.fill(RowBand::default());
        for k in members.clone() {
            flat_mut(&mut rows[k])[k - first] = 1.0;
        }
        for k in first + 1..size {
            Kernel::active().reflect_rows(&mut rows, &reflectors.column(k)[..k]);
        }
        for k in members {
            rotation.column_mut(k).iter_mut().zip(&rows).for_each(|(entry, band)| *entry = flat(band)[k - first]);
        }
    }
    rotation
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline]
fn flat(vectors: &[Doubles]) -> &[f64] {
    bytemuck::cast_slice(vectors)
}

#[inline]
fn flat_mut(vectors: &mut [Doubles]) -> &mut [f64] {
    bytemuck::cast_slice_mut(vectors)
}
