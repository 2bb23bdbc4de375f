//! Square matrices laid out for repeated products: the Gram matrices of message passing.
//!
//! A panel holds sixteen rows, column after column, so a product reads memory once and in order. It serves two shapes
//! of operand: one vector with its entries across the lanes, or sixteen vectors side by side, one to a lane.

use super::simd::{ROUNDER, Simd};
use super::{Kernel, LANES, Lanes, Words, dispatch, flat};

/// A matrix of floats.
#[derive(Debug)]
pub(crate) struct FloatPanels {
    size: usize,
    entries: Vec<Lanes>,
}

/// The matrix `I + scale × E`, with `E` in exact 16-bit integers, two columns to a word.
///
/// Operands lie in [−1, 1] and are rounded to steps of 2⁻¹⁴, so 0 and ±1 are exact. This halves the memory of floats
/// and doubles their multiply-add rate.
#[derive(Debug)]
pub(crate) struct IntegerPanels {
    pairs: usize,
    scale: f32,
    entries: Vec<Words>,
}

const STEPS: f32 = 16384.0;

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

impl IntegerPanels {
    /// Builds a symmetric `E` from its 16 × 16 blocks on and above the diagonal, which must be zero past `size`.
    /// Gives `None` if an entry or a product could overflow.
    #[inline(always)]
    pub fn symmetric(size: usize, scale: f32, block: impl Fn(usize, usize) -> [[i32; LANES]; LANES]) -> Option<Self> {
        let bands = size.div_ceil(LANES);
        let pairs = size.div_ceil(2);
        let mut entries = vec![Words::default(); bands * pairs];
        let mut weights = vec![[0_u32; LANES]; bands];
        let mut largest = 0;
        let mut write = |panel: usize, band: usize, columns: &[[i32; LANES]; LANES]| {
            let words = &mut entries[panel * pairs..][..pairs][band * LANES / 2..];
            for (words, [even, odd]) in words.iter_mut().zip(columns.as_chunks::<2>().0) {
                for lane in 0..LANES {
                    let (a, b) = (even[lane].unsigned_abs(), odd[lane].unsigned_abs());
                    words.0[lane] = even[lane].cast_unsigned() & 0xffff | odd[lane].cast_unsigned() << 16;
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
        let fits = largest <= i16::MAX as u32 && heaviest <= i32::MAX as u32 / STEPS as u32;
        fits.then_some(Self { pairs, scale: scale / STEPS, entries })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }
}

impl Kernel {
    /// `output = matrix × input`, for `VECTORS` vectors (1 or 16) padded with zeros to whole panels.
    pub fn float_product<const VECTORS: usize>(self, matrix: &FloatPanels, input: &[Lanes], output: &mut [Lanes]) {
        dispatch!(self, |simd| {
            let panels = bytemuck::cast_slice(&matrix.entries);
            product::<_, _, VECTORS>(simd, &Floats, panels, matrix.size, bytemuck::cast_slice(input), output);
        });
    }

    /// The same for integers. `scratch` is at least half as long as `input`.
    pub fn integer_product<const VECTORS: usize>(
        self,
        matrix: &IntegerPanels,
        input: &[Lanes],
        scratch: &mut [Words],
        output: &mut [Lanes],
    ) {
        dispatch!(self, |simd| {
            if VECTORS == 1 {
                let words: &mut [u32] = bytemuck::cast_slice_mut(scratch);
                let rounded = |value: f32| (value * STEPS + ROUNDER).to_bits();
                for (word, &[even, odd]) in words.iter_mut().zip(flat(input).as_chunks::<2>().0) {
                    *word = rounded(even) & 0xffff | rounded(odd) << 16;
                }
            } else {
                for (words, [even, odd]) in scratch.iter_mut().zip(input.as_chunks::<2>().0) {
                    let (even, odd) = (round(simd, even), simd.shift_left(round(simd, odd), 16));
                    *words = simd.words(simd.blend(simd.splat_word(0xffff), even, odd));
                }
            }
            let arithmetic = Halves { scale: matrix.scale, input };
            product::<_, _, VECTORS>(simd, &arithmetic, &matrix.entries, matrix.pairs, scratch, output);
        });
    }
}

#[inline(always)]
fn round<S: Simd>(simd: S, values: &Lanes) -> S::I {
    simd.to_bits(simd.mul_add(simd.load(&values.0), simd.splat(STEPS), simd.splat(ROUNDER)))
}

/// How the words of a product are read.
trait Arithmetic {
    fn mul_add<S: Simd>(simd: S, a: S::I, b: S::I, sum: S::I) -> S::I;
    fn add<S: Simd>(simd: S, a: S::I, b: S::I) -> S::I;
    /// From a sum to the output vector with this index.
    fn finish<S: Simd>(&self, simd: S, sum: S::I, index: usize) -> S::F;
}

struct Floats;

struct Halves<'a> {
    scale: f32,
    input: &'a [Lanes],
}

impl Arithmetic for Floats {
    #[inline(always)]
    fn mul_add<S: Simd>(simd: S, a: S::I, b: S::I, sum: S::I) -> S::I {
        simd.to_bits(simd.mul_add(simd.as_floats(a), simd.as_floats(b), simd.as_floats(sum)))
    }

    #[inline(always)]
    fn add<S: Simd>(simd: S, a: S::I, b: S::I) -> S::I {
        simd.to_bits(simd.add(simd.as_floats(a), simd.as_floats(b)))
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, sum: S::I, _: usize) -> S::F {
        simd.as_floats(sum)
    }
}

impl Arithmetic for Halves<'_> {
    #[inline(always)]
    fn mul_add<S: Simd>(simd: S, a: S::I, b: S::I, sum: S::I) -> S::I {
        simd.dot_halves(a, b, sum)
    }

    #[inline(always)]
    fn add<S: Simd>(simd: S, a: S::I, b: S::I) -> S::I {
        simd.add_words(a, b)
    }

    #[inline(always)]
    fn finish<S: Simd>(&self, simd: S, sum: S::I, index: usize) -> S::F {
        simd.mul_add(simd.to_float(sum), simd.splat(self.scale), simd.load(&self.input[index].0))
    }
}

#[inline(always)]
fn product<S: Simd, A: Arithmetic, const VECTORS: usize>(
    simd: S,
    arithmetic: &A,
    panels: &[Words],
    width: usize,
    input: &[Words],
    output: &mut [Lanes],
) {
    for (band, (panel, output)) in panels.chunks_exact(width).zip(output.as_chunks_mut::<VECTORS>().0).enumerate() {
        if VECTORS == 1 {
            let sum = one_vector::<S, A>(simd, panel, bytemuck::cast_slice(input));
            output[0] = simd.lanes(arithmetic.finish(simd, sum, band));
            continue;
        }
        for first in (0..LANES).step_by(S::ACCUMULATORS) {
            let sums = side_by_side::<S, A>(simd, panel, input, first);
            for row in first..first + S::ACCUMULATORS {
                output[row] = simd.lanes(arithmetic.finish(simd, sums[row - first], band * LANES + row));
            }
        }
    }
}

#[inline(always)]
fn one_vector<S: Simd, A: Arithmetic>(simd: S, panel: &[Words], input: &[u32]) -> S::I {
    // Four running sums hide the latency of a multiply-add.
    let mut sums = [simd.splat_word(0); 4];
    let (groups, rest) = panel.as_chunks::<4>();
    for (columns, values) in groups.iter().zip(input.as_chunks::<4>().0) {
        for i in 0..4 {
            sums[i] = A::mul_add(simd, simd.load_words(&columns[i]), simd.splat_word(values[i]), sums[i]);
        }
    }
    for (column, &value) in rest.iter().zip(&input[groups.len() * 4..]) {
        sums[0] = A::mul_add(simd, simd.load_words(column), simd.splat_word(value), sums[0]);
    }
    A::add(simd, A::add(simd, sums[0], sums[1]), A::add(simd, sums[2], sums[3]))
}

/// The sums for as many of a panel's rows, from `first` on, as there are registers for.
#[inline(always)]
fn side_by_side<S: Simd, A: Arithmetic>(simd: S, panel: &[Words], input: &[Words], first: usize) -> [S::I; LANES] {
    let mut sums = [simd.splat_word(0); LANES];
    for (column, values) in panel.iter().zip(input) {
        let values = simd.load_words(values);
        for (sum, &entry) in sums.iter_mut().zip(&column.0[first..][..S::ACCUMULATORS]) {
            *sum = A::mul_add(simd, values, simd.splat_word(entry), *sum);
        }
    }
    sums
}
