//! Dense matrices of doubles, with the two factorisations that the detectors need.
//!
//! A general library would take longer to compile than the rest of this crate, and be slower on small matrices.

mod inverse;
#[cfg(test)]
mod tests;
mod tridiagonal;

use std::ops::{Index, IndexMut};

pub(crate) use inverse::Inverse;
pub(crate) use tridiagonal::Tridiagonal;

use crate::kernel::{DOUBLES, Doubles, Kernel};

/// A matrix stored column after column, padded with zeros to whole 8 × 8 tiles.
#[derive(Clone, Debug, Default)]
pub(crate) struct Matrix {
    rows: usize,
    columns: usize,
    entries: Vec<Doubles>,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, entries: vec![Doubles::ZERO; rows.div_ceil(DOUBLES) * columns.next_multiple_of(DOUBLES)] }
    }

    /// The matrix of `entry(row, column)`.
    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for column in 0..columns {
            for (row, value) in matrix.column_mut(column).iter_mut().enumerate() {
                *value = entry(row, column);
            }
        }
        matrix
    }

    /// `A Aᵀ`, where `A` has `size` rows of `length` entries, given by `entry(row, column)`.
    pub fn gram(size: usize, length: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        /// Columns of `A` taken at once. Two bands of this depth fit in the nearest cache.
        const DEPTH: usize = 128;
        let mut gram = Self::zeros(size, size);
        let mut bands = Vec::new();
        for first in (0..length).step_by(DEPTH) {
            let depth = DEPTH.min(length - first);
            bands.clear();
            bands.resize(gram.height() * depth, Doubles::ZERO);
            for row in 0..size {
                for (column, lanes) in (first..).zip(&mut bands[row / DOUBLES * depth..][..depth]) {
                    lanes.0[row % DOUBLES] = entry(row, column);
                }
            }
            Kernel::active().add_outer_products(&bands, &bands, depth, &mut gram.entries);
        }
        gram.mirror_upper();
        gram
    }

    pub fn nrows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn column(&self, column: usize) -> &[f64] {
        &bytemuck::cast_slice(&self.entries[column * self.height()..])[..self.rows]
    }

    #[inline]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        let start = column * self.height();
        &mut bytemuck::cast_slice_mut(&mut self.entries[start..])[..self.rows]
    }

    pub fn trace(&self) -> f64 {
        (0..self.rows).map(|k| self[(k, k)]).sum()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    /// `output = self × input`.
    pub fn multiply(&self, input: &[f64], output: &mut [f64]) {
        assert_eq!((output.len(), input.len()), (self.rows, self.columns));
        Kernel::active().weighted_columns(&self.entries, input, output);
    }

    /// `output = selfᵀ × input`.
    pub fn multiply_transposed(&self, input: &[f64], output: &mut [f64]) {
        assert_eq!((input.len(), output.len()), (self.rows, self.columns));
        Kernel::active().column_dots(&self.entries, input, output);
    }

    /// Makes a square matrix symmetric, from what lies above its diagonal.
    pub fn mirror_upper(&mut self) {
        let height = self.height();
        for band in 0..height {
            let (left, right) = self.entries.split_at_mut(band * DOUBLES * height);
            for (row, columns) in left.chunks_exact_mut(DOUBLES * height).enumerate() {
                let tile: [_; DOUBLES] = std::array::from_fn(|k| right[k * height + row]);
                for k in 0..DOUBLES {
                    columns[k * height + band] = Doubles(tile.map(|column| column.0[k]));
                }
            }
            for column in 1..DOUBLES {
                for row in 0..column {
                    right[row * height + band].0[column] = right[column * height + band].0[row];
                }
            }
        }
    }

    /// The length of a padded column, in vectors.
    #[inline]
    fn height(&self) -> usize {
        self.rows.div_ceil(DOUBLES)
    }
}

/// The entry at `(row, column)`.
impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        debug_assert!(row < self.rows && column < self.columns);
        &self.entries[column * self.height() + row / DOUBLES].0[row % DOUBLES]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        debug_assert!(row < self.rows && column < self.columns);
        let start = column * self.height();
        &mut self.entries[start + row / DOUBLES].0[row % DOUBLES]
    }
}
