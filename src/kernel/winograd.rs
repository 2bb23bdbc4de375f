//! [Integer panels](super::integer_panels) that trade a third of their multiplications for additions.
//!
//! `a x + b y = (a + y)(b + x) − a b − x y` (Winograd, 1968). The last two terms belong to a row or to a vector alone, so
//! they are summed beforehand. Of each three words, two are multiplied that way and one plainly. That makes two
//! multiplications and two additions: an even load for a core with as many spare adders as multipliers.
//!
//! Entries and operands are added as whole words, since only that instruction can broadcast from memory. A bias keeps
//! the low half of each sum positive, so that it never borrows from the high one. Sums wrap, and the result is exact.

use super::integer_panels::STEPS;
use super::simd::Simd;
use super::{LANES, Words};

/// Rows taken at once.
pub(super) const ROWS: usize = LANES / 2;

#[derive(Debug)]
pub(super) struct Winograd {
    entries: Vec<Words>,
    /// For each panel, what its rows' sums start from.
    offsets: Vec<Words>,
}

impl Winograd {
    /// What the caller adds to the low half of each word of the operands.
    pub const BIAS: u32 = 1 << 14;
    /// The largest entry with which the low halves stay within 15 bits.
    pub const LARGEST: u32 = Self::BIAS - STEPS - 1;

    /// From plain panels of `width` words.
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, mut entries: Vec<Words>, width: usize) -> Self {
        let mut offsets = Vec::with_capacity(entries.len() / width);
        for panel in entries.chunks_exact_mut(width) {
            let (mut offset, unbias) =
                (Self::offsets(simd, panel), simd.splat_word(Self::BIAS.wrapping_neg() & 0xffff));
            for words in &*panel {
                offset = simd.dot_halves(simd.load_words(words), unbias, offset);
            }
            offsets.push(simd.words(offset));
            // Adding to a negative low half will carry into the high one.
            for word in panel.as_chunks_mut().0.iter_mut().flat_map(|[a, b, _]| [a, b]).flat_map(|words| &mut words.0) {
                *word = word.wrapping_sub((*word & 0x8000) << 1);
            }
        }
        Self { entries, offsets }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.offsets[..])
    }

    /// `−Σ a b`, or `−Σ x y`.
    #[inline(always)]
    pub fn offsets<S: Simd>(simd: S, words: &[Words]) -> S::I {
        let mut sum = simd.splat_word(u32::MAX);
        for [a, b, _] in words.as_chunks().0 {
            sum = simd.dot_halves(simd.load_words(a), simd.load_words(b), sum);
        }
        // The complement of `s − 1` is `−s`.
        simd.xor(sum, simd.splat_word(u32::MAX))
    }

    /// The sums for half a panel's rows, from `first` on. `offsets` are those of the input.
    #[inline(always)]
    pub fn side_by_side<S: Simd>(&self, simd: S, first: usize, input: &[Words], offsets: S::I) -> [S::I; ROWS] {
        let (band, first) = (first / LANES, first % LANES / ROWS * ROWS);
        let (triples, rest) = self.entries[band * input.len()..][..input.len()].as_chunks();
        let (input_triples, input_rest) = input.as_chunks();
        // Two products into one sum would make the compiler split each into a multiplication and an addition.
        let (mut paired, mut plain) = ([simd.splat_word(0); ROWS], [simd.splat_word(0); ROWS]);
        for row in 0..ROWS {
            plain[row] = simd.splat_word(self.offsets[band].0[first + row]);
        }
        for ([a, b, c], [x, y, z]) in triples.iter().zip(input_triples) {
            let (x, y, z) = (simd.load_words(x), simd.load_words(y), simd.load_words(z));
            for row in 0..ROWS {
                let (a, b) = (simd.splat_word(a.0[first + row]), simd.splat_word(b.0[first + row]));
                paired[row] = simd.dot_halves(simd.add_words(a, y), simd.add_words(b, x), paired[row]);
                plain[row] = simd.dot_halves(z, simd.splat_word(c.0[first + row]), plain[row]);
            }
        }
        for (c, z) in rest.iter().zip(input_rest) {
            for row in 0..ROWS {
                plain[row] = simd.dot_halves(simd.load_words(z), simd.splat_word(c.0[first + row]), plain[row]);
            }
        }
        for row in 0..ROWS {
            plain[row] = simd.add_words(plain[row], simd.add_words(paired[row], offsets));
        }
        plain
    }
}
