//! The inverse of a positive definite matrix, by Gauss-Jordan sweeps (J. Goodnight, *A tutorial on the SWEEP operator*,
//! 1979). That takes `n³/2` multiply-adds, as Cholesky's factorisation and the inverse from it would.

use super::Matrix;
use crate::kernel::{DOUBLES, Doubles, Kernel};

/// Up to this size, pivots are swept one at a time. Beyond it, a panel of them updates the matrix at once.
const UNBLOCKED: usize = 64;
/// The pivots in a panel.
const PANEL: usize = 2 * DOUBLES;

/// The inverse of a symmetric matrix plus a diagonal, in storage that is reused.
#[derive(Debug, Default)]
pub(crate) struct Inverse {
    matrix: Matrix,
    scratch: Vec<Doubles>,
}

impl Inverse {
    /// Inverts `matrix + diag(ridge)`. Gives `false` if that is not positive definite.
    pub fn compute(&mut self, matrix: &Matrix, ridge: impl Fn(usize) -> f64) -> bool {
        self.matrix.rows = matrix.rows;
        self.matrix.columns = matrix.columns;
        self.matrix.entries.clone_from(&matrix.entries);
        for k in 0..matrix.rows {
            self.matrix[(k, k)] += ridge(k);
        }
        let inverted = if matrix.rows <= UNBLOCKED { self.sweep() } else { self.sweep_panels() };
        self.matrix.mirror_upper();
        inverted
    }

    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    pub fn diagonal(&self, k: usize) -> f64 {
        self.matrix[(k, k)]
    }

    pub fn bytes(&self) -> usize {
        self.matrix.bytes() + size_of_val(&self.scratch[..])
    }

    fn sweep(&mut self) -> bool {
        let size = self.matrix.rows;
        let height = self.matrix.height();
        self.scratch.resize(height, Doubles::ZERO);
        let entries = bytemuck::cast_slice_mut(&mut self.matrix.entries);
        Kernel::active().invert(entries, size, height * DOUBLES, bytemuck::cast_slice_mut(&mut self.scratch))
    }

    /// The same arithmetic, with the columns outside a panel brought up to date only after its last pivot.
    fn sweep_panels(&mut self) -> bool {
        let kernel = Kernel::active();
        let matrix = &mut self.matrix;
        let height = matrix.height();
        self.scratch.resize(3 * PANEL * height, Doubles::ZERO);
        for first in (0..matrix.rows).step_by(PANEL) {
            let pivots = first..matrix.rows.min(first + PANEL);
            let depth = pivots.len();
            let (panel, factors) = self.scratch.split_at_mut(depth * height);
            let (left, right) = factors[..2 * depth * height].split_at_mut(depth * height);
            for (pivot, column) in pivots.clone().zip(panel.chunks_exact_mut(height)) {
                matrix.read_from_upper(pivot, bytemuck::cast_slice_mut(column));
            }
            if !kernel.sweep_panel(panel, first, depth, left, right) {
                return false;
            }
            kernel.add_outer_products(left, right, depth, &mut matrix.entries);
            for (pivot, column) in pivots.zip(panel.chunks_exact(height)) {
                matrix.write_to_upper(pivot, bytemuck::cast_slice(column));
            }
        }
        bytemuck::cast_slice_mut::<_, f64>(&mut matrix.entries).iter_mut().for_each(|entry| *entry = -*entry);
        true
    }
}

impl Matrix {
    /// A padded column of a symmetric matrix whose upper triangle alone is up to date.
    fn read_from_upper(&self, k: usize, column: &mut [f64]) {
        column[..k].copy_from_slice(&self.column(k)[..k]);
        for (other, entry) in self.entries.chunks_exact(self.height()).zip(column).skip(k) {
            *entry = other[k / DOUBLES].0[k % DOUBLES];
        }
    }

    fn write_to_upper(&mut self, k: usize, column: &[f64]) {
        let height = self.height();
        self.column_mut(k)[..k].copy_from_slice(&column[..k]);
        for (other, entry) in self.entries.chunks_exact_mut(height).zip(column).skip(k) {
            other[k / DOUBLES].0[k % DOUBLES] = *entry;
        }
    }
}
