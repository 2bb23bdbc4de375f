//! Matrices of ±1 at one bit an entry.

use super::simd::Simd;
use super::{Kernel, LANES, Words, dispatch};

pub(super) const WORD: usize = u32::BITS as usize;

/// Lane `i` of entry `j` is the sign that bit `j` of `i` stands for.
pub(super) const SIGNS: [[f32; LANES]; 4] = {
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

/// A matrix in which bit 0 is +1 and bit 1 is −1.
///
/// A tile is sixteen rows by 32 columns, a word to a row. Tiles run down the rows first. Padding bits are zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BitMatrix {
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) tiles: Vec<Words>,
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
        let bands = self.bands();
        let spare_columns = self.words() * WORD - self.columns;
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
    /// In how many columns each row of band `left` (a vector) differs from each row of band `right` (a lane).
    pub fn differences(self, matrix: &BitMatrix, left: usize, right: usize) -> [Words; LANES] {
        dispatch!(self, |simd| differences(simd, matrix, left, right))
    }

    pub fn transpose(self, matrix: &BitMatrix) -> BitMatrix {
        dispatch!(self, |simd| transpose(simd, matrix))
    }
}

#[inline(always)]
fn differences<S: Simd>(simd: S, matrix: &BitMatrix, left: usize, right: usize) -> [Words; LANES] {
    let mut counts = [Words::default(); LANES];
    for first in (0..LANES).step_by(S::ACCUMULATORS) {
        let mut sums = [simd.splat_word(0); LANES];
        for tiles in matrix.tiles.chunks_exact(matrix.bands()) {
            let rows = &tiles[left].0[first..][..S::ACCUMULATORS];
            let others = simd.load_words(&tiles[right]);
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
    let bands = result.bands();
    let low_half = simd.splat_word(0xffff);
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
    let rows = simd.words(tile);
    let mut partners = Words::default();
    let mut upper = Words::default();
    for lane in 0..LANES {
        partners.0[lane] = rows.0[lane ^ SIDE];
        upper.0[lane] = if lane & SIDE == 0 { u32::MAX } else { 0 };
    }
    let partners = simd.load_words(&partners);
    let upper = simd.load_words(&upper);
    let moved = simd.blend(upper, simd.shift_left(partners, SIDE as u32), simd.shift_right(partners, SIDE as u32));
    simd.blend(simd.xor(upper, simd.splat_word(!low_columns)), tile, moved)
}
