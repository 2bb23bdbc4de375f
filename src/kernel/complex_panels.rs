//! [Panels](super::panels) of complex numbers in fixed point, a word to an entry. Against floats they halve
//! the memory of a Hermitian Gram matrix, and a complex product takes two instructions where Gauss's form takes three.
//!
//! Operands lie in the unit disc and are rounded as for [integer panels](super::integer_panels). The diagonal stays in
//! floats. The other entries get as many steps as let a run of them be summed in 32 bits: for random codes, some 2500
//! to a standard deviation.

use std::array::from_fn;
use std::iter::zip;

use num_complex::Complex32;

use super::integer_panels::round;
use super::lanes::join;
use super::panels::STEPS;
use super::simd::Simd;
use super::{Kernel, LANES, Lanes, Words, dispatch};

/// The columns whose products are summed as integers.
const RUN: usize = 2 * LANES;
/// What the sizes of a run's entries may add up to, in steps. Rounding adds less than 1 to each, and to an operand.
const MAX_RUN_STEPS: f32 = (i32::MAX as u32 / (STEPS + 1) - RUN as u32) as f32;

/// A square matrix with a real diagonal.
#[derive(Debug)]
pub(crate) struct ComplexPanels {
    size: usize,
    diagonal: Vec<Lanes>,
    /// The real part is in the low half of a word.
    entries: Vec<Words>,
    /// What 1 stands for in a sum of products.
    scale: f32,
}

impl ComplexPanels {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> Complex32) -> Self {
        let off_diagonal = |row, column| if row < size && row != column { entry(row, column) } else { Complex32::ZERO };
        let column = |at: usize| from_fn(|lane| off_diagonal(at / size * LANES + lane, at % size));
        let columns: Vec<[Complex32; LANES]> = (0..size.div_ceil(LANES) * size).map(column).collect();
        let mut step = 1e-30_f32;
        for run in columns.chunks(size).flat_map(|panel| panel.chunks(RUN)) {
            for lane in 0..LANES {
                let sizes = run.iter().map(|column| column[lane].norm_sqr().sqrt());
                step = step.max(sizes.clone().fold(0.0, f32::max) / f32::from(i16::MAX));
                step = step.max(sizes.sum::<f32>() / MAX_RUN_STEPS);
            }
        }
        let word = |entry: Complex32| join((entry.re / step).round() as i32, (entry.im / step).round() as i32);
        let diagonal = |row| if row < size { entry(row, row).re } else { 0.0 };
        Self {
            size,
            diagonal: (0..size).step_by(LANES).map(|first| Lanes(from_fn(|lane| diagonal(first + lane)))).collect(),
            entries: columns.into_iter().map(|column| Words(column.map(word))).collect(),
            scale: step / STEPS as f32,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.diagonal[..])
    }
}

impl Kernel {
    /// Whether these panels multiply sixteen vectors more quickly than floats do. With one vector they always do, since
    /// that product is bound by how fast the matrix can be read.
    pub fn prefers_fixed_point_side_by_side(self) -> bool {
        dispatch!(self, |simd| simd.has_quick_halves())
    }

    /// `output = matrix × input`, for `VECTORS` vectors (1 or 16) padded with zeros to whole panels. The real parts are
    /// in the first half of `input` and `output`, and the imaginary parts in the second. `scratch` is as long as
    /// `input`.
    pub fn complex_product<const VECTORS: usize>(
        self,
        matrix: &ComplexPanels,
        input: &[Lanes],
        scratch: &mut [Words],
        output: &mut [Lanes],
    ) {
        dispatch!(self, |simd| {
            let (x, y) = input.split_at(input.len() / 2);
            let (re, im) = output.split_at_mut(x.len());
            let operands = &mut scratch.as_chunks_mut().0[..x.len()];
            for (at, (operands, (x, y))) in zip(&mut *operands, zip(x, y)).enumerate() {
                *operands = paired(simd, x, y);
                let diagonal = &matrix.diagonal[at / VECTORS].0;
                let diagonal = if VECTORS == 1 { simd.load(diagonal) } else { simd.splat(diagonal[at % LANES]) };
                re[at] = simd.lanes(simd.mul(diagonal, simd.load(&x.0)));
                im[at] = simd.lanes(simd.mul(diagonal, simd.load(&y.0)));
            }
            let bands = zip(re.chunks_exact_mut(VECTORS), im.chunks_exact_mut(VECTORS));
            for (panel, (re, im)) in zip(matrix.entries.chunks_exact(matrix.size), bands) {
                for (run, operands) in zip(panel.chunks(RUN), operands.chunks(RUN * VECTORS / LANES)) {
                    match VECTORS {
                        1 => add(simd, one_vector(simd, run, operands), matrix.scale, [&mut re[0], &mut im[0]]),
                        _ => add_side_by_side(simd, run, operands, matrix.scale, [re, im]),
                    }
                }
            }
        });
    }
}

/// `(x, −y)` and `(y, x)`, whose dots with an entry are the real and the imaginary part of its product with `x + jy`.
#[inline(always)]
fn paired<S: Simd>(simd: S, x: &Lanes, y: &Lanes) -> [Words; 2] {
    let x = round(simd, x, 0);
    let y = round(simd, y, 0);
    let minus_y = simd.sub_words(simd.splat_word(0), y);
    let low = simd.splat_word(0xffff);
    [
        simd.words(simd.blend(low, x, simd.shift_left(minus_y, 16))),
        simd.words(simd.blend(low, y, simd.shift_left(x, 16))),
    ]
}

#[inline(always)]
fn one_vector<S: Simd>(simd: S, run: &[Words], operands: &[[Words; 2]]) -> [S::I; 2] {
    let mut sums = [simd.splat_word(0); 2];
    for (columns, operands) in zip(run.chunks(LANES), operands) {
        for (lane, column) in zip(0..LANES, columns) {
            for part in 0..2 {
                sums[part] =
                    simd.dot_halves(simd.load_words(column), simd.splat_word(operands[part].0[lane]), sums[part]);
            }
        }
    }
    sums
}

/// Takes as many of the panel's rows at once as there are registers for.
#[inline(always)]
fn add_side_by_side<S: Simd>(simd: S, run: &[Words], operands: &[[Words; 2]], scale: f32, [re, im]: [&mut [Lanes]; 2]) {
    let rows = S::ACCUMULATORS / 2;
    for first in (0..LANES).step_by(rows) {
        let mut sums = [[simd.splat_word(0); 2]; LANES / 2];
        for (column, operands) in zip(run, operands) {
            for row in 0..rows {
                let entry = simd.splat_word(column.0[first + row]);
                for part in 0..2 {
                    sums[row][part] = simd.dot_halves(simd.load_words(&operands[part]), entry, sums[row][part]);
                }
            }
        }
        for row in 0..rows {
            add(simd, sums[row], scale, [&mut re[first + row], &mut im[first + row]]);
        }
    }
}

#[inline(always)]
fn add<S: Simd>(simd: S, sums: [S::I; 2], scale: f32, totals: [&mut Lanes; 2]) {
    for part in 0..2 {
        *totals[part] =
            simd.lanes(simd.mul_add(simd.to_float(sums[part]), simd.splat(scale), simd.load(&totals[part].0)));
    }
}
