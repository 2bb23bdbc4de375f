//! Linear algebra in double precision, for the detectors that factorise the Gram matrix.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, ColMut, ColRef, Mat, MatMut, MatRef, Par, Side};

use super::Shape;
use crate::kernel::{Kernel, Lanes};
use crate::{Error, Result};

/// The most bits a frame for which a B × B matrix is factorised. That takes seconds, and cannot be interrupted.
pub(super) const MAX_BITS: usize = 2048;
/// Up to this size the sweep kernel is quicker than a blocked factorisation.
const SWEPT: usize = 64;

pub(super) fn check_size(detector: &str, shape: Shape, limit: usize) -> Result<()> {
    if shape.bits <= limit {
        return Ok(());
    }
    let found = format!("{detector} takes at most {limit} bits a frame, and these codes carry {}", shape.bits);
    Err(Error::too_large("detector", format!("{found}; use auto, which picks a detector that fits")))
}

/// `output = matrix × input`.
pub(super) fn multiply(matrix: MatRef<'_, f64>, input: &[f64], output: &mut [f64]) {
    let (input, output) = (ColRef::from_slice(input), ColMut::from_slice_mut(output));
    matmul(output.as_mat_mut(), Accum::Replace, matrix, input.as_mat(), 1.0, Par::Seq);
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) fn matrix_bytes(matrix: &Mat<f64>) -> usize {
    matrix.nrows() * matrix.ncols() * size_of::<f64>()
}

/// The inverse of a symmetric matrix plus a diagonal, in storage that is reused.
#[derive(Debug, Default)]
pub(crate) struct Inverse {
    size: usize,
    stride: usize,
    /// Doubles, on whole cache lines.
    storage: Vec<Lanes>,
    scratch: Vec<f64>,
}

impl Inverse {
    /// Inverts `matrix + diag(ridge)`. Gives `false` if that is not positive definite.
    pub fn compute(&mut self, matrix: &Mat<f64>, ridge: impl Fn(usize) -> f64) -> bool {
        let size = matrix.nrows();
        let stride = size.next_multiple_of(8);
        (self.size, self.stride) = (size, stride);
        self.storage.resize(size * stride / 8, Lanes::ZERO);
        self.scratch.resize(stride, 0.0);
        let entries: &mut [f64] = bytemuck::cast_slice_mut(&mut self.storage);
        for (k, column) in entries.chunks_exact_mut(stride).enumerate() {
            column[..size].copy_from_slice(matrix.col_as_slice(k));
            column[k] += ridge(k);
        }
        if size > SWEPT {
            let mut entries = MatMut::from_column_major_slice_with_stride_mut(entries, size, size, stride);
            return entries.llt(Side::Lower).map(|factor| entries.copy_from(factor.inverse())).is_ok();
        }
        let inverted = Kernel::active().invert(entries, size, stride, &mut self.scratch);
        for row in 1..size {
            let (above, below) = entries.split_at_mut(row * stride);
            above.chunks_exact_mut(stride).zip(&*below).for_each(|(other, &entry)| other[row] = entry);
        }
        inverted
    }

    pub fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice_with_stride(
            bytemuck::cast_slice(&self.storage),
            self.size,
            self.size,
            self.stride,
        )
    }

    pub fn diagonal(&self, k: usize) -> f64 {
        self.matrix()[(k, k)]
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.storage[..])
    }
}

/// The least that is added to the diagonal for a bit of this energy. With less, the rounding of `z` to single precision
/// would swamp the estimates wherever the codes are singular.
pub(super) fn least_ridge(energy: f64) -> f64 {
    (1e-5 * energy).max(1e-24)
}
