//! [Integer panels](super::integer_panels) that trade half their multiplications for additions, for a core whose adders
//! would otherwise idle.
//!
//! `a x + b y = (a + y)(b + x) − a b − x y` (Winograd, 1968). The last two terms belong to a row or to a vector alone,
//! so they are summed beforehand.
//!
//! Entries and operands are added as whole words, since only that instruction can broadcast from memory. A bias keeps
//! the low half of each sum positive, so that it never borrows from the high one. Sums wrap, and the result is exact.

use bytemuck::{cast_slice, cast_slice_mut};

use super::panels::STEPS;
use super::simd::Simd;
use super::{LANES, Words};

#[derive(Debug)]
pub(super) struct Winograd {
    /// Panels, each cut into slats of as many rows as there are registers for, so that a pass reads straight on.
    entries: Vec<Words>,
    /// For each panel, what its rows' sums start from.
    offsets: Vec<Words>,
}

impl Winograd {
    /// What the caller adds to the low half of each word of the operands.
    pub const BIAS: u32 = 1 << 14;
    /// The largest entry with which the low halves stay within 15 bits.
    pub const LARGEST: u32 = Self::BIAS - STEPS - 1;

    /// From plain panels, an even number of words wide.
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, mut entries: Vec<Words>, width: usize) -> Self {
        let mut offsets = Vec::with_capacity(entries.len() / width);
        for panel in entries.chunks_exact_mut(width) {
            let mut offset = Self::offsets(simd, panel);
            let unbias = simd.splat_word(Self::BIAS.wrapping_neg() & 0xffff);
            for words in &*panel {
                offset = simd.dot_halves(simd.load_words(words), unbias, offset);
            }
            offsets.push(simd.words(offset));
            let plain = panel.to_vec();
            let slats = (0..LANES).step_by(S::ACCUMULATORS);
            let columns = slats.flat_map(|first| plain.iter().map(move |words| &words.0[first..][..S::ACCUMULATORS]));
            for (words, column) in cast_slice_mut::<_, u32>(panel).chunks_exact_mut(S::ACCUMULATORS).zip(columns) {
                for (word, plain) in words.iter_mut().zip(column) {
                    // Adding to a negative low half will carry into the high one.
                    *word = plain.wrapping_sub((plain & 0x8000) << 1);
                }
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
        let mut sum = simd.splat_word(0);
        for [a, b] in words.as_chunks().0 {
            sum = simd.dot_halves(simd.load_words(a), simd.load_words(b), sum);
        }
        simd.sub_words(simd.splat_word(0), sum)
    }

    /// The sums for one slat of a panel, whose rows begin at `first`. `offsets` are those of the input.
    #[inline(always)]
    pub fn side_by_side<S: Simd>(
        &self,
        simd: S,
        (band, first): (usize, usize),
        input: &[Words],
        offsets: S::I,
    ) -> [S::I; LANES] {
        let start = (band * LANES + first) * input.len();
        let length = S::ACCUMULATORS * input.len();
        let slat: &[u32] = &cast_slice(&self.entries)[start..][..length];
        let mut sums = [simd.splat_word(0); LANES];
        for row in 0..S::ACCUMULATORS {
            sums[row] = simd.splat_word(self.offsets[band].0[first + row]);
        }
        for (words, [x, y]) in slat.chunks_exact(2 * S::ACCUMULATORS).zip(input.as_chunks().0) {
            let x = simd.load_words(x);
            let y = simd.load_words(y);
            for row in 0..S::ACCUMULATORS {
                let a = simd.splat_word(words[row]);
                let b = simd.splat_word(words[S::ACCUMULATORS + row]);
                sums[row] = simd.dot_halves(simd.add_words(a, y), simd.add_words(b, x), sums[row]);
            }
        }
        for sum in &mut sums[..S::ACCUMULATORS] {
            *sum = simd.add_words(*sum, offsets);
        }
        sums
    }
}
