//! Matrices of ±1 at one bit an entry, and their products.

use super::simd::Simd;
use super::{Kernel, LANES, Lanes, Words, dispatch};

const WORD: usize = u32::BITS as usize;

/// A matrix in which bit 0 is +1 and bit 1 is −1.
///
/// A tile is sixteen rows by 32 columns, a word to a row. Tiles run down the rows first. Padding bits are zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BitMatrix {
    rows: usize,
    columns: usize,
    tiles: Vec<Words>,
}

impl BitMatrix {
    /// Takes row after row from `next_word(row, word)`: 32 columns a call, lowest bit first.
    #[inline(always)]
    pub fn from_rows(rows: usize, columns: usize, mut next_word: impl FnMut(usize, usize) -> u32) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        let bands = matrix.bands();
        for row in 0..rows {
            for word in 0..matrix.words() {
                matrix.tiles[word * bands + row / LANES].0[row % LANES] = next_word(row, word);
            }
        }
        matrix.clear_padding()
    }

    /// Takes bits from `next_bits` in storage order, which is the quickest way to a random matrix.
    #[inline(always)]
    pub fn from_stream(rows: usize, columns: usize, mut next_bits: impl FnMut() -> u64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for pair in bytemuck::cast_slice_mut::<_, [u32; 2]>(&mut matrix.tiles) {
            let bits = next_bits();
            *pair = [bits as u32, (bits >> WORD) as u32];
        }
        matrix.clear_padding()
    }

    fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, tiles: vec![Words::default(); rows.div_ceil(LANES) * columns.div_ceil(WORD)] }
    }

    fn clear_padding(mut self) -> Self {
        let (bands, spare_columns) = (self.bands(), self.words() * WORD - self.columns);
        for tile in self.tiles.iter_mut().rev().take(bands) {
            tile.0.iter_mut().for_each(|word| *word &= u32::MAX >> spare_columns);
        }
        if !self.rows.is_multiple_of(LANES) {
            self.tiles.chunks_exact_mut(bands).for_each(|tiles| tiles[bands - 1].0[self.rows % LANES..].fill(0));
        }
        self
    }

    /// How many groups of sixteen rows there are.
    pub fn bands(&self) -> usize {
        self.rows.div_ceil(LANES)
    }

    /// How many words a row takes.
    pub fn words(&self) -> usize {
        self.columns.div_ceil(WORD)
    }

    pub fn word(&self, row: usize, word: usize) -> u32 {
        self.tiles[word * self.bands() + row / LANES].0[row % LANES]
    }

    pub fn is_negative(&self, row: usize, column: usize) -> bool {
        self.word(row, column / WORD) >> (column % WORD) & 1 == 1
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.tiles[..])
    }
}

impl Kernel {
    /// Adds `scale × matrix × input` to each output.
    pub fn add_signed_sums<const R: usize>(
        self,
        matrix: &BitMatrix,
        scale: f32,
        inputs: [&[f32]; R],
        outputs: [&mut [f32]; R],
    ) {
        dispatch!(self, |simd| add_signed_sums(simd, matrix, scale, inputs, outputs));
    }

    /// In how many columns each row of band `left` (a vector) differs from each row of band `right` (a lane).
    pub fn differences(self, matrix: &BitMatrix, left: usize, right: usize) -> [Words; LANES] {
        dispatch!(self, |simd| differences(simd, matrix, left, right))
    }

    pub fn transpose(self, matrix: &BitMatrix) -> BitMatrix {
        dispatch!(self, |simd| transpose(simd, matrix))
    }
}

/// Lane `i` of entry `j` is the sign that bit `j` of `i` stands for.
const SIGNS: [[f32; LANES]; 4] = {
    let mut signs = [[1.0; LANES]; 4];
    let mut at = 0;
    while at < 4 * LANES {
        if (at % LANES) >> (at / LANES) & 1 == 1 {
            signs[at / LANES][at % LANES] = -1.0;
        }
        at += 1;
    }
    signs
};

/// The most lookup tables that one word needs, at three bits each.
const MAX_TABLES: usize = WORD.div_ceil(3);

/// Tabulates every signed sum of each few inputs, so that one lookup does those few columns of sixteen rows.
#[inline(always)]
fn add_signed_sums<S: Simd, const R: usize>(
    simd: S,
    matrix: &BitMatrix,
    scale: f32,
    inputs: [&[f32]; R],
    outputs: [&mut [f32]; R],
) {
    let whole_bands = matrix.rows / LANES;
    let outputs = outputs.map(|output| output[..matrix.rows].as_chunks_mut::<LANES>());
    let mut ragged = [simd.splat(0.0); R];
    let mut last_inputs = [[0.0; WORD]; R];
    let (whole_words, rest) = (matrix.columns / WORD, matrix.columns % WORD);
    if rest > 0 {
        for r in 0..R {
            last_inputs[r][..rest].copy_from_slice(&inputs[r][whole_words * WORD..matrix.columns]);
        }
    }
    let scale = simd.splat(scale);
    let mut tables = [[scale; MAX_TABLES]; R];
    for (word, tiles) in matrix.tiles.chunks_exact(matrix.bands()).enumerate() {
        for r in 0..R {
            let values = if word < whole_words { &inputs[r].as_chunks::<WORD>().0[word] } else { &last_inputs[r] };
            for table in 0..WORD.div_ceil(S::LOOKUP_BITS) {
                let first = table * S::LOOKUP_BITS;
                let mut sums = simd.mul(simd.load(&SIGNS[0]), simd.splat(values[first]));
                for bit in 1..S::LOOKUP_BITS.min(WORD - first) {
                    sums = simd.mul_add(simd.load(&SIGNS[bit]), simd.splat(values[first + bit]), sums);
                }
                tables[r][table] = sums;
            }
        }
        for (band, tile) in tiles[..whole_bands].iter().enumerate() {
            let mut sums = ragged;
            for r in 0..R {
                sums[r] = simd.load(&outputs[r].0[band]);
            }
            look_up(simd, &tables, tile, scale, &mut sums);
            for r in 0..R {
                outputs[r].0[band] = simd.lanes(sums[r]).0;
            }
        }
        if let Some(tile) = tiles.get(whole_bands) {
            look_up(simd, &tables, tile, scale, &mut ragged);
        }
    }
    for r in 0..R {
        let Lanes(sums) = simd.lanes(ragged[r]);
        outputs[r].1.iter_mut().zip(sums).for_each(|(output, sum)| *output += sum);
    }
}

#[inline(always)]
fn look_up<S: Simd, const R: usize>(
    simd: S,
    tables: &[[S::F; MAX_TABLES]; R],
    tile: &Words,
    scale: S::F,
    sums: &mut [S::F; R],
) {
    let (bits, count) = (simd.load_words(tile), WORD.div_ceil(S::LOOKUP_BITS));
    let mut indices = [bits; MAX_TABLES];
    for table in 0..count {
        indices[table] = simd.shift_right(bits, (table * S::LOOKUP_BITS) as u32);
    }
    // Adding in pairs shares the work between the adders and the multiply-add units.
    for r in 0..R {
        for pair in 0..count / 2 {
            let (a, b) = (2 * pair, 2 * pair + 1);
            let terms = simd.add(simd.lookup(tables[r][a], indices[a]), simd.lookup(tables[r][b], indices[b]));
            sums[r] = simd.mul_add(terms, scale, sums[r]);
        }
        if count % 2 == 1 {
            sums[r] = simd.mul_add(simd.lookup(tables[r][count - 1], indices[count - 1]), scale, sums[r]);
        }
    }
}

#[inline(always)]
fn differences<S: Simd>(simd: S, matrix: &BitMatrix, left: usize, right: usize) -> [Words; LANES] {
    let mut counts = [Words::default(); LANES];
    for first in (0..LANES).step_by(S::ACCUMULATORS) {
        let mut sums = [simd.splat_word(0); LANES];
        for tiles in matrix.tiles.chunks_exact(matrix.bands()) {
            let (rows, others) = (&tiles[left].0[first..][..S::ACCUMULATORS], simd.load_words(&tiles[right]));
            for (sum, &row) in sums.iter_mut().zip(rows) {
                *sum = simd.add_words(*sum, simd.count_ones(simd.xor(simd.splat_word(row), others)));
            }
        }
        for row in 0..S::ACCUMULATORS {
            counts[first + row] = simd.words(sums[row]);
        }
    }
    counts
}

/// Transposes 32 × 32 blocks by swapping ever smaller off-diagonal squares.
#[inline(always)]
fn transpose<S: Simd>(simd: S, matrix: &BitMatrix) -> BitMatrix {
    let mut result = BitMatrix::zeros(matrix.columns, matrix.rows);
    let (bands, low_half) = (result.bands(), simd.splat_word(0xffff));
    for (word, tiles) in matrix.tiles.chunks_exact(matrix.bands()).enumerate() {
        for (pair, tiles) in tiles.chunks(2).enumerate() {
            let upper = simd.load_words(&tiles[0]);
            let lower = simd.load_words(&tiles.get(1).copied().unwrap_or_default());
            let halves = [
                simd.blend(low_half, upper, simd.shift_left(lower, 16)),
                simd.blend(low_half, simd.shift_right(upper, 16), lower),
            ];
            for (band, mut tile) in (2 * word..bands).zip(halves) {
                tile = swap_squares::<S, 8>(simd, tile, 0x00ff_00ff);
                tile = swap_squares::<S, 4>(simd, tile, 0x0f0f_0f0f);
                tile = swap_squares::<S, 2>(simd, tile, 0x3333_3333);
                tile = swap_squares::<S, 1>(simd, tile, 0x5555_5555);
                result.tiles[pair * bands + band] = simd.words(tile);
            }
        }
    }
    result
}

#[inline(always)]
fn swap_squares<S: Simd, const SIDE: usize>(simd: S, tile: S::I, low_columns: u32) -> S::I {
    let (rows, mut partners, mut upper) = (simd.words(tile), Words::default(), Words::default());
    for lane in 0..LANES {
        partners.0[lane] = rows.0[lane ^ SIDE];
        upper.0[lane] = if lane & SIDE == 0 { u32::MAX } else { 0 };
    }
    let (partners, upper) = (simd.load_words(&partners), simd.load_words(&upper));
    let moved = simd.blend(upper, simd.shift_left(partners, SIDE as u32), simd.shift_right(partners, SIDE as u32));
    simd.blend(simd.xor(upper, simd.splat_word(!low_columns)), tile, moved)
}
