//! Products with a matrix of ±1 whose rows each ride on a carrier.
//!
//! A carrier's phasor at chip `32 w + i` is the product of those at `32 w` and at `i`. Two short tables and the bits
//! therefore stand for a dense complex matrix twenty times their size, whose product would wait on memory.

use std::array::from_fn;
use std::iter::zip;

use num_complex::Complex32;

use super::bits::WORD;
use super::simd::Simd;
use super::{BitMatrix, Kernel, LANES, Lanes, dispatch};

/// The frames that share each load of the phasors.
const GROUP: usize = 4;

/// The real and the imaginary parts of sixteen rows' phasors.
type Phasors = [Lanes; 2];

#[derive(Debug)]
pub(crate) struct CarrierMatrix {
    signs: BitMatrix,
    /// For each band, its phasors in the columns of the first word.
    within: Vec<[Phasors; WORD]>,
    /// Band after band, its phasors in the first column of each word.
    starts: Vec<Phasors>,
}

impl CarrierMatrix {
    /// `phasor(row, column)` must be `e^{jω column}`, for some `ω` of that row.
    pub fn new(signs: BitMatrix, phasor: impl Fn(usize, usize) -> Complex32) -> Self {
        let of_band = |band: usize, column: usize| {
            let mut parts = [Lanes::ZERO; 2];
            for (lane, row) in zip(0..LANES, band * LANES..signs.rows) {
                Complex32 { re: parts[0].0[lane], im: parts[1].0[lane] } = phasor(row, column);
            }
            parts
        };
        let within = (0..signs.bands()).map(|band| from_fn(|column| of_band(band, column))).collect();
        let start = |at: usize| of_band(at / signs.words(), at % signs.words() * WORD);
        let starts = (0..signs.tiles.len()).map(start).collect();
        Self { signs, within, starts }
    }

    pub fn bytes(&self) -> usize {
        self.signs.bytes() + size_of_val(&self.within[..]) + size_of_val(&self.starts[..])
    }
}

impl Kernel {
    /// Whether [`Kernel::carrier_dots`] has the registers to take frames in groups. It is then the quickest form even
    /// for many frames.
    pub fn groups_carrier_dots(self) -> bool {
        dispatch!(self, |simd| has_room_for_a_group(simd))
    }

    /// `output = scale × conj(matrix) × frame`, for frame after frame. In each, the real parts precede the imaginary.
    pub fn carrier_dots(self, matrix: &CarrierMatrix, scale: f32, frames: &[f32], output: &mut [f32]) {
        let [dims, width] = [matrix.signs.columns, matrix.signs.rows].map(|count| 2 * count);
        dispatch!(self, |simd| {
            let grouped = if has_room_for_a_group(simd) { frames.len() / dims / GROUP * GROUP } else { 0 };
            for first in (0..grouped).step_by(GROUP) {
                dots::<_, GROUP>(simd, matrix, scale, &frames[first * dims..], &mut output[first * width..]);
            }
            for frame in grouped..frames.len() / dims {
                dots::<_, 1>(simd, matrix, scale, &frames[frame * dims..], &mut output[frame * width..]);
            }
        });
    }
}

#[inline(always)]
fn has_room_for_a_group<S: Simd>(_: S) -> bool {
    S::ACCUMULATORS >= 4 * GROUP
}

/// For the first `FRAMES` frames. Each sum runs in the same order, however many they are.
#[inline(always)]
fn dots<S: Simd, const FRAMES: usize>(simd: S, matrix: &CarrierMatrix, scale: f32, frames: &[f32], output: &mut [f32]) {
    let signs = &matrix.signs;
    let part = |index: usize| frames[index * signs.columns..][..signs.columns].as_chunks::<WORD>();
    let parts: [_; FRAMES] = from_fn(|frame| [part(2 * frame), part(2 * frame + 1)]);
    let mut last_words = [[[0.0; WORD]; 2]; FRAMES];
    if !signs.columns.is_multiple_of(WORD) {
        for (last, (_, rest)) in zip(last_words.as_flattened_mut(), parts.as_flattened()) {
            last[..rest.len()].copy_from_slice(rest);
        }
    }
    for band in 0..signs.bands() {
        let mut totals = [[simd.splat(0.0); 2]; FRAMES];
        for (word, [cos, sin]) in matrix.starts[band * signs.words()..][..signs.words()].iter().enumerate() {
            let tile = simd.load_words(&signs.tiles[word * signs.bands() + band]);
            let input = from_fn(|at| from_fn(|part| parts[at][part].0.get(word).unwrap_or(&last_words[at][part])));
            let sums = word_sums::<S, FRAMES>(simd, tile, &matrix.within[band], input);
            let cos = simd.load(&cos.0);
            let sin = simd.load(&sin.0);
            for ([total_re, total_im], [re, im]) in zip(&mut totals, sums) {
                *total_re = simd.mul_add(sin, im, simd.mul_add(cos, re, *total_re));
                *total_im = simd.neg_mul_add(sin, re, simd.mul_add(cos, im, *total_im));
            }
        }
        for (output, &total) in zip(output.chunks_exact_mut(signs.rows), totals.as_flattened()) {
            let values = simd.lanes(simd.mul(total, simd.splat(scale))).0;
            match &mut output[band * LANES..] {
                whole if whole.len() >= LANES => whole[..LANES].copy_from_slice(&values),
                rest => rest.copy_from_slice(&values[..rest.len()]),
            }
        }
    }
}

/// `Σ sign × conj(phasor) × (x + jy)` over one word of columns, for each frame.
#[inline(always)]
fn word_sums<S: Simd, const FRAMES: usize>(
    simd: S,
    mut tile: S::I,
    phasors: &[Phasors; WORD],
    input: [[&[f32; WORD]; 2]; FRAMES],
) -> [[S::F; 2]; FRAMES] {
    let mut sums = [[simd.splat(0.0); 4]; FRAMES];
    // Doubling the tile brings each column in turn to the place of a float's sign.
    for column in (0..WORD).rev() {
        let signs = simd.and(tile, simd.splat_word(1 << 31));
        tile = simd.add_words(tile, tile);
        let cos = simd.as_floats(simd.xor(signs, simd.to_bits(simd.load(&phasors[column][0].0))));
        let sin = simd.as_floats(simd.xor(signs, simd.to_bits(simd.load(&phasors[column][1].0))));
        for frame in 0..FRAMES {
            let [cos_x, sin_x, cos_y, sin_y] = &mut sums[frame];
            let [x, y] = input[frame];
            *cos_x = simd.mul_add(cos, simd.splat(x[column]), *cos_x);
            *sin_x = simd.mul_add(sin, simd.splat(x[column]), *sin_x);
            *cos_y = simd.mul_add(cos, simd.splat(y[column]), *cos_y);
            *sin_y = simd.mul_add(sin, simd.splat(y[column]), *sin_y);
        }
    }
    let mut parts = [[simd.splat(0.0); 2]; FRAMES];
    for (parts, [cos_x, sin_x, cos_y, sin_y]) in zip(&mut parts, sums) {
        *parts = [simd.add(cos_x, sin_y), simd.sub(cos_y, sin_x)];
    }
    parts
}
