//! Between frames stored row after row and frames side by side, one to a lane.

use super::simd::Simd;
use super::{Kernel, LANES, LaneSet, Lanes, dispatch};

/// Which lanes have a row, and where in a buffer each one's starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rows {
    pub lanes: LaneSet,
    pub starts: [usize; LANES],
}

impl Rows {
    /// One row after another, `stride` apart.
    #[inline(always)]
    pub fn consecutive(lanes: LaneSet, stride: usize) -> Self {
        let mut starts = [0; LANES];
        if lanes == LaneSet::ALL {
            starts = std::array::from_fn(|lane| lane * stride);
        } else {
            lanes.iter().enumerate().for_each(|(row, lane)| starts[lane] = row * stride);
        }
        Self { lanes, starts }
    }
}

/// Fewer rows than this are copied more quickly entry by entry than in transposed squares.
const FEW: usize = 4;

impl Kernel {
    /// Copies entry `i` of each row to its lane of `output[i]`. The other lanes keep their values.
    pub fn rows_to_lanes(self, values: &[f32], rows: &Rows, output: &mut [Lanes]) {
        let squares = if rows.lanes.len() < FEW { 0 } else { output.len() / LANES };
        let (whole, rest) = output.split_at_mut(squares * LANES);
        if squares > 0 {
            dispatch!(self, |simd| {
                let mask = simd.load_words(&rows.lanes.mask());
                for (index, output) in whole.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                    let mut square = [simd.splat(0.0); LANES];
                    for lane in 0..LANES {
                        let start = rows.starts[lane] + index * LANES;
                        square[lane] = simd.load(&values[start..start + LANES].as_chunks().0[0]);
                    }
                    let square = transpose(simd, square);
                    for at in 0..LANES {
                        let old = simd.to_bits(simd.load(&output[at].0));
                        output[at] = simd.lanes(simd.as_floats(simd.blend(mask, simd.to_bits(square[at]), old)));
                    }
                }
            });
        }
        if !rest.is_empty() {
            for lane in rows.lanes.iter() {
                let row = &values[rows.starts[lane] + squares * LANES..];
                rest.iter_mut().zip(row).for_each(|(output, &value)| output.0[lane] = value);
            }
        }
    }

    /// Copies each row's lane of `input[i]` to entry `i` of that row.
    pub fn lanes_to_rows(self, input: &[Lanes], rows: &Rows, values: &mut [f32]) {
        let squares = if rows.lanes.len() < FEW { 0 } else { input.len() / LANES };
        let (whole, rest) = input.split_at(squares * LANES);
        if squares > 0 {
            dispatch!(self, |simd| {
                for (index, input) in whole.as_chunks::<LANES>().0.iter().enumerate() {
                    let square = transpose(simd, bytemuck::cast(*input));
                    for lane in 0..LANES {
                        if rows.lanes.contains(lane) {
                            let start = rows.starts[lane] + index * LANES;
                            values[start..start + LANES].copy_from_slice(&simd.lanes(square[lane]).0);
                        }
                    }
                }
            });
        }
        if !rest.is_empty() {
            for lane in rows.lanes.iter() {
                let row = &mut values[rows.starts[lane] + squares * LANES..];
                row.iter_mut().zip(rest).for_each(|(value, input)| *value = input.0[lane]);
            }
        }
    }
}

/// Transposes each 4 × 4 block in its place, and then the arrangement of the blocks.
#[inline(always)]
fn transpose<S: Simd>(simd: S, mut square: [S::F; LANES]) -> [S::F; LANES] {
    for [a, b, c, d] in square.as_chunks_mut().0 {
        let ac = simd.interleave(*a, *c);
        let bd = simd.interleave(*b, *d);
        [[*a, *b], [*c, *d]] = [simd.interleave(ac[0], bd[0]), simd.interleave(ac[1], bd[1])];
    }
    for row in 0..4 {
        let ab = simd.deal_quarters(square[row], square[row + 4]);
        let cd = simd.deal_quarters(square[row + 8], square[row + 12]);
        [square[row], square[row + 8]] = simd.deal_quarters(ab[0], cd[0]);
        [square[row + 4], square[row + 12]] = simd.deal_quarters(ab[1], cd[1]);
    }
    square
}
