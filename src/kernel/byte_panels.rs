//! [Integer panels](super::integer_panels) at a byte an entry, for one vector, whose product is bound by how fast the
//! matrix can be read.
//!
//! Widening bytes is slower than reading them. So two panels share one, whose entries are `256 a + b + 128`. A shift
//! gives `a`, and the products with `b` are what is left of those with the whole. Sums wrap, and the result is exact.

use std::array::from_fn;

use super::Words;
use super::lanes::{join, split};
use super::simd::Simd;

const BIAS: i32 = 128;

#[derive(Debug)]
pub(super) struct BytePanels(Vec<Words>);

impl BytePanels {
    /// The largest entry that fits.
    pub const LARGEST: u32 = i8::MAX as u32;

    /// From plain panels, an even number of words wide.
    #[inline(always)]
    pub fn new(entries: &[Words], width: usize) -> Self {
        let share = |a: u32, b: u32| {
            let a = split(a);
            let b = split(b);
            join(256 * a[0] + b[0] + BIAS, 256 * a[1] + b[1] + BIAS)
        };
        let mut shared = Vec::with_capacity(entries.len().div_ceil(2 * width) * width);
        for pair in entries.chunks(2 * width) {
            // A last panel without a partner is its own.
            let columns = pair.iter().zip(&pair[pair.len() - width..]);
            shared.extend(columns.map(|(a, b)| Words(from_fn(|lane| share(a.0[lane], b.0[lane])))));
        }
        Self(shared)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    /// What the bias adds to every sum.
    #[inline(always)]
    pub fn offset(input: &[u32]) -> u32 {
        input.iter().flat_map(|&word| split(word)).sum::<i32>().wrapping_mul(BIAS).cast_unsigned()
    }

    /// The sums for one pair of panels. `offset` is that of the input.
    #[inline(always)]
    pub fn times<S: Simd>(&self, simd: S, pair: usize, input: &[u32], offset: u32) -> [S::I; 2] {
        // Running sums for even and odd columns hide the latency of a multiply-add.
        let [mut high, mut whole] = [[simd.splat_word(0); 2]; 2];
        for (columns, values) in self.0[pair * input.len()..].as_chunks::<2>().0.iter().zip(input.as_chunks::<2>().0) {
            for i in 0..2 {
                let entries = simd.load_words(&columns[i]);
                let values = simd.splat_word(values[i]);
                high[i] = simd.dot_halves(simd.high_bytes(entries), values, high[i]);
                whole[i] = simd.dot_halves(entries, values, whole[i]);
            }
        }
        let high = simd.add_words(high[0], high[1]);
        let whole = simd.add_words(whole[0], whole[1]);
        [high, simd.sub_words(whole, simd.add_words(simd.shift_left(high, 8), simd.splat_word(offset)))]
    }
}
