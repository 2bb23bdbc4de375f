//! Square matrices laid out for repeated products: the Gram matrices of message passing.
//!
//! A panel holds sixteen rows, column after column, so a product reads memory once and in order. It serves two shapes
//! of operand: one vector with its entries across the lanes, or sixteen vectors side by side, one to a lane.

use super::simd::Simd;
use super::{Kernel, LANES, Lanes, dispatch, flat};

/// The steps to which integer panels round an operand of 1. A little under 2¹⁴, which leaves Winograd's form room to
/// add an entry.
pub(super) const STEPS: u32 = 15 * 1024;

/// A matrix of floats.
#[derive(Debug)]
pub(crate) struct FloatPanels {
    size: usize,
    entries: Vec<Lanes>,
}

impl FloatPanels {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f32) -> Self {
        let column = |at: usize| {
            let first = at / size * LANES;
            Lanes(std::array::from_fn(|lane| if first + lane < size { entry(first + lane, at % size) } else { 0.0 }))
        };
        Self { size, entries: (0..size.div_ceil(LANES) * size).map(column).collect() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }
}

impl Kernel {
    /// `output = matrix × input`, for `VECTORS` vectors (1 or 16) padded with zeros to whole panels.
    pub fn float_product<const VECTORS: usize>(self, matrix: &FloatPanels, input: &[Lanes], output: &mut [Lanes]) {
        dispatch!(self, |simd| {
            for (panel, output) in matrix.entries.chunks_exact(matrix.size).zip(output.chunks_exact_mut(VECTORS)) {
                match output {
                    [output] => *output = one_vector(simd, panel, flat(input)),
                    _ => side_by_side(simd, panel, input, output),
                }
            }
        });
    }
}

#[inline(always)]
fn one_vector<S: Simd>(simd: S, panel: &[Lanes], input: &[f32]) -> Lanes {
    // Four running sums hide the latency of a multiply-add.
    let mut sums = [simd.splat(0.0); 4];
    let (groups, rest) = panel.as_chunks::<4>();
    for (columns, values) in groups.iter().zip(input.as_chunks::<4>().0) {
        for i in 0..4 {
            sums[i] = simd.mul_add(simd.load(&columns[i].0), simd.splat(values[i]), sums[i]);
        }
    }
    for (column, &value) in rest.iter().zip(&input[groups.len() * 4..]) {
        sums[0] = simd.mul_add(simd.load(&column.0), simd.splat(value), sums[0]);
    }
    simd.lanes(simd.add(simd.add(sums[0], sums[1]), simd.add(sums[2], sums[3])))
}

/// Takes as many of the panel's rows at once as there are registers for.
#[inline(always)]
fn side_by_side<S: Simd>(simd: S, panel: &[Lanes], input: &[Lanes], output: &mut [Lanes]) {
    for first in (0..LANES).step_by(S::ACCUMULATORS) {
        let mut sums = [simd.splat(0.0); LANES];
        // Each pass fetches its share of the next panel, which would otherwise hold up that panel's first pass.
        let ahead = flat(panel).as_ptr_range().end.wrapping_add(first * panel.len());
        for (at, (column, values)) in panel.iter().zip(input).enumerate() {
            simd.prefetch(ahead.wrapping_add(at * S::ACCUMULATORS));
            for row in 0..S::ACCUMULATORS {
                sums[row] = simd.mul_add(simd.load(&values.0), simd.splat(column.0[first + row]), sums[row]);
            }
        }
        for row in 0..S::ACCUMULATORS {
            output[first + row] = simd.lanes(sums[row]);
        }
    }
}
