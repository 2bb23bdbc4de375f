//! Products with a matrix of ±1 whose rows each ride on a carrier.
//!
//! A carrier's phasor at chip `32 w + i` is the product of those at `32 w` and at `i`. Two short tables and the bits
//! therefore stand for a dense complex matrix twenty times their size, whose product would wait on memory.

use std::iter::zip;

use num_complex::Complex32;

use super::bits::WORD;
use super::simd::Simd;
use super::{BitMatrix, Kernel, LANES, Lanes, dispatch};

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
        let within = (0..signs.bands()).map(|band| std::array::from_fn(|column| of_band(band, column))).collect();
        let start = |at: usize| of_band(at / signs.words(), at % signs.words() * WORD);
        let starts = (0..signs.tiles.len()).map(start).collect();
        Self { signs, within, starts }
    }

    pub fn bytes(&self) -> usize {
        self.signs.bytes() + size_of_val(&self.within[..]) + size_of_val(&self.starts[..])
    }
}

impl Kernel {
    /// As [`Kernel::add_conjugate_row_dots`].
    pub fn add_carrier_dots(self, matrix: &CarrierMatrix, scale: f32, input: [&[f32]; 2], output: [&mut [f32]; 2]) {
        let signs = &matrix.signs;
        let [(x, x_rest), (y, y_rest)] = input.map(|part| part[..signs.columns].as_chunks::<WORD>());
        let [x_last, y_last] = [x_rest, y_rest].map(|rest| std::array::from_fn(|at| *rest.get(at).unwrap_or(&0.0)));
        let [re, im] = output;
        dispatch!(self, |simd| {
            for (band, (re, im)) in zip(re.chunks_mut(LANES), im.chunks_mut(LANES)).enumerate() {
                let mut total_re = simd.splat(0.0);
                let mut total_im = simd.splat(0.0);
                for (word, [cos, sin]) in matrix.starts[band * signs.words()..][..signs.words()].iter().enumerate() {
                    let tile = simd.load_words(&signs.tiles[word * signs.bands() + band]);
                    let input = [x.get(word).unwrap_or(&x_last), y.get(word).unwrap_or(&y_last)];
                    let [re, im] = word_sums(simd, tile, &matrix.within[band], input);
                    let cos = simd.load(&cos.0);
                    let sin = simd.load(&sin.0);
                    total_re = simd.add(total_re, simd.mul_add(sin, im, simd.mul(cos, re)));
                    total_im = simd.add(total_im, simd.neg_mul_add(sin, re, simd.mul(cos, im)));
                }
                zip(re, simd.lanes(total_re).0).for_each(|(output, total)| *output += scale * total);
                zip(im, simd.lanes(total_im).0).for_each(|(output, total)| *output += scale * total);
            }
        });
    }
}

/// `Σ sign × conj(phasor) × (x + jy)` over one word of columns.
#[inline(always)]
fn word_sums<S: Simd>(simd: S, mut tile: S::I, phasors: &[Phasors; WORD], [x, y]: [&[f32; WORD]; 2]) -> [S::F; 2] {
    let [mut cos_x, mut sin_y, mut cos_y, mut sin_x] = [simd.splat(0.0); 4];
    // Doubling the tile brings each column in turn to the place of a float's sign.
    for column in (0..WORD).rev() {
        let signs = simd.and(tile, simd.splat_word(1 << 31));
        tile = simd.add_words(tile, tile);
        let cos = simd.as_floats(simd.xor(signs, simd.to_bits(simd.load(&phasors[column][0].0))));
        let sin = simd.as_floats(simd.xor(signs, simd.to_bits(simd.load(&phasors[column][1].0))));
        cos_x = simd.mul_add(cos, simd.splat(x[column]), cos_x);
        sin_x = simd.mul_add(sin, simd.splat(x[column]), sin_x);
        cos_y = simd.mul_add(cos, simd.splat(y[column]), cos_y);
        sin_y = simd.mul_add(sin, simd.splat(y[column]), sin_y);
    }
    [simd.add(cos_x, sin_y), simd.sub(cos_y, sin_x)]
}
