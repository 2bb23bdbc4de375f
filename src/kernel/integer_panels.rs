//! [Panels](super::panels) of small integers, for the Gram matrix of ±1 codes.
//!
//! Operands lie in [−1, 1] and are rounded to 15,360 steps each way, so 0 and ±1 are exact. Beyond that nothing is
//! rounded, and every form gives the same bits. Against floats, 16 bits halve the memory and double the arithmetic.

use std::iter::zip;

use super::byte_panels::BytePanels;
use super::lanes::join;
use super::panels::STEPS;
use super::simd::{ROUNDER, Simd};
use super::winograd::Winograd;
use super::{Kernel, LANES, Lanes, Words, dispatch};

/// Panels are a whole number of this many words wide.
const GROUP: usize = 4;

/// The matrix `I + scale × E`, with `E` in integers, for products with `VECTORS` vectors (1 or 16).
#[derive(Debug)]
pub(crate) struct IntegerPanels<const VECTORS: usize> {
    /// The words in a row, at two columns to a word.
    width: usize,
    scale: f32,
    form: Form,
}

#[derive(Debug)]
enum Form {
    Plain(Vec<Words>),
    /// Fewer bytes, by which a product with one vector is bound.
    Narrow(BytePanels),
    /// Fewer multiplications, by which a product with sixteen is bound.
    Winograd(Winograd),
}

impl Kernel {
    /// Whether these panels multiply more quickly than floats. Only x86 multiplies and adds pairs of halves in one
    /// step.
    pub fn prefers_integers(self) -> bool {
        cfg!(target_arch = "x86_64") && !matches!(self, Self::Scalar)
    }

    /// Builds a symmetric `E` from its 16 × 16 blocks on and above the diagonal, which must be zero past `size`.
    /// Gives `None` if an entry or a product could overflow.
    #[inline(always)]
    pub fn integer_panels<const VECTORS: usize>(
        self,
        size: usize,
        scale: f32,
        block: impl Fn(usize, usize) -> [[i32; LANES]; LANES],
    ) -> Option<IntegerPanels<VECTORS>> {
        let bands = size.div_ceil(LANES);
        let width = size.div_ceil(2).next_multiple_of(GROUP);
        let mut entries = vec![Words::default(); bands * width];
        let mut weights = vec![[0_u32; LANES]; bands];
        let mut largest = 0;
        let mut write = |panel: usize, band: usize, columns: &[[i32; LANES]; LANES]| {
            let words = &mut entries[panel * width..][..width][band * LANES / 2..];
            for (words, [even, odd]) in words.iter_mut().zip(columns.as_chunks::<2>().0) {
                for lane in 0..LANES {
                    let a = even[lane].unsigned_abs();
                    let b = odd[lane].unsigned_abs();
                    words.0[lane] = join(even[lane], odd[lane]);
                    weights[panel][lane] = weights[panel][lane].wrapping_add(a).wrapping_add(b);
                    largest |= a | b;
                }
            }
        };
        for upper in 0..bands {
            for lower in upper..bands {
                let rows = block(upper, lower);
                write(lower, upper, &rows);
                if lower > upper {
                    write(upper, lower, &std::array::from_fn(|column| std::array::from_fn(|row| rows[row][column])));
                }
            }
        }
        let heaviest = weights.as_flattened().iter().copied().max().unwrap_or(0);
        if largest > i16::MAX as u32 || heaviest > i32::MAX as u32 / STEPS {
            return None;
        }
        let form = dispatch!(self, |simd| match VECTORS {
            1 if largest <= BytePanels::LARGEST => Form::Narrow(BytePanels::new(&entries, width)),
            LANES if simd.gains_from_winograd() && largest <= Winograd::LARGEST => {
                Form::Winograd(Winograd::new(simd, entries, width))
            }
            _ => Form::Plain(entries),
        });
        Some(IntegerPanels { width, scale: scale / STEPS as f32, form })
    }

    /// As [`Kernel::float_product`]. `scratch` is at least half as long as `input`.
    #[inline(always)]
    pub fn integer_product<const VECTORS: usize>(
        self,
        matrix: &IntegerPanels<VECTORS>,
        input: &[Lanes],
        scratch: &mut [Words],
        output: &mut [Lanes],
    ) {
        dispatch!(self, |simd| match VECTORS {
            1 => matrix.times_one(simd, input, bytemuck::cast_slice_mut(scratch), output),
            _ => matrix.times_sixteen(simd, input, &mut scratch[..matrix.width], output),
        });
    }
}

impl<const VECTORS: usize> IntegerPanels<VECTORS> {
    pub fn bytes(&self) -> usize {
        match &self.form {
            Form::Plain(entries) => size_of_val(&entries[..]),
            Form::Narrow(matrix) => matrix.bytes(),
            Form::Winograd(matrix) => matrix.bytes(),
        }
    }

    #[inline(always)]
    fn times_one<S: Simd>(&self, simd: S, input: &[Lanes], rounded: &mut [u32], output: &mut [Lanes]) {
        for (words, input) in rounded.as_chunks_mut::<{ LANES / 2 }>().0.iter_mut().zip(input) {
            let steps: [[i32; 2]; LANES / 2] = bytemuck::cast(round(simd, input, 0));
            *words = steps.map(|[even, odd]| join(even, odd));
        }
        let rounded = &rounded[..self.width];
        match &self.form {
            Form::Plain(entries) => {
                for ((output, input), panel) in zip(output, input).zip(entries.chunks_exact(self.width)) {
                    *output = self.finish(simd, one_vector(simd, panel, rounded), input);
                }
            }
            Form::Narrow(matrix) => {
                let offset = BytePanels::offset(rounded);
                for (pair, (output, input)) in zip(output.chunks_mut(2), input.chunks(2)).enumerate() {
                    for ((output, input), sum) in zip(output, input).zip(matrix.times(simd, pair, rounded, offset)) {
                        *output = self.finish(simd, sum, input);
                    }
                }
            }
            Form::Winograd(_) => unreachable!("built only for sixteen vectors"),
        }
    }

    #[inline(always)]
    fn times_sixteen<S: Simd>(&self, simd: S, input: &[Lanes], rounded: &mut [Words], output: &mut [Lanes]) {
        let bias = if matches!(self.form, Form::Winograd(_)) { Winograd::BIAS } else { 0 };
        for (words, [even, odd]) in rounded.iter_mut().zip(input.as_chunks::<2>().0) {
            let even = round(simd, even, bias);
            let odd = simd.shift_left(round(simd, odd, 0), 16);
            *words = simd.words(simd.blend(simd.splat_word(0xffff), even, odd));
        }
        let bands = zip(output.as_chunks_mut::<LANES>().0, input.as_chunks::<LANES>().0);
        match &self.form {
            Form::Plain(entries) => {
                for ((output, input), panel) in bands.zip(entries.chunks_exact(self.width)) {
                    for first in (0..LANES).step_by(S::ACCUMULATORS) {
                        let sums = side_by_side(simd, panel, rounded, first);
                        for row in 0..S::ACCUMULATORS {
                            output[first + row] = self.finish(simd, sums[row], &input[first + row]);
                        }
                    }
                }
            }
            Form::Winograd(matrix) => {
                let offsets = Winograd::offsets(simd, rounded);
                for (band, (output, input)) in bands.enumerate() {
                    for first in (0..LANES).step_by(S::ACCUMULATORS) {
                        let sums = matrix.side_by_side(simd, (band, first), rounded, offsets);
                        for row in 0..S::ACCUMULATORS {
                            output[first + row] = self.finish(simd, sums[row], &input[first + row]);
                        }
                    }
                }
            }
            Form::Narrow(_) => unreachable!("built only for one vector"),
        }
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, sum: S::I, input: &Lanes) -> Lanes {
        simd.lanes(simd.mul_add(simd.to_float(sum), simd.splat(self.scale), simd.load(&input.0)))
    }
}

/// Leaves each value's steps, plus `bias`, in the low half of its word.
#[inline(always)]
pub(super) fn round<S: Simd>(simd: S, values: &Lanes, bias: u32) -> S::I {
    simd.to_bits(simd.mul_add(simd.load(&values.0), simd.splat(STEPS as f32), simd.splat(ROUNDER + bias as f32)))
}

#[inline(always)]
fn one_vector<S: Simd>(simd: S, panel: &[Words], input: &[u32]) -> S::I {
    // Several running sums hide the latency of a multiply-add.
    let mut sums = [simd.splat_word(0); GROUP];
    for (columns, values) in panel.as_chunks::<GROUP>().0.iter().zip(input.as_chunks::<GROUP>().0) {
        for i in 0..GROUP {
            sums[i] = simd.dot_halves(simd.load_words(&columns[i]), simd.splat_word(values[i]), sums[i]);
        }
    }
    simd.add_words(simd.add_words(sums[0], sums[1]), simd.add_words(sums[2], sums[3]))
}

/// The sums for as many of a panel's rows, from `first` on, as there are registers for.
#[inline(always)]
fn side_by_side<S: Simd>(simd: S, panel: &[Words], input: &[Words], first: usize) -> [S::I; LANES] {
    let mut sums = [simd.splat_word(0); LANES];
    for (column, values) in panel.iter().zip(input) {
        for row in 0..S::ACCUMULATORS {
            sums[row] = simd.dot_halves(simd.load_words(values), simd.splat_word(column.0[first + row]), sums[row]);
        }
    }
    sums
}
