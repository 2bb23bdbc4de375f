//! What an instruction set must provide.

use bytemuck::Pod;

use super::{LANES, Lanes, Words};

/// Sixteen-lane arithmetic. A value of an implementing type proves that the processor can run it.
pub(super) trait Simd: Copy {
    /// Sixteen floats.
    type F: Pod;
    /// Sixteen 32-bit integers.
    type I: Pod;
    /// How many low bits of an index [`Simd::lookup`] reads.
    const LOOKUP_BITS: usize;
    /// How many running sums fit in registers beside their operands: a divisor of sixteen.
    const ACCUMULATORS: usize;

    fn add(self, a: Self::F, b: Self::F) -> Self::F;
    fn sub(self, a: Self::F, b: Self::F) -> Self::F;
    fn mul(self, a: Self::F, b: Self::F) -> Self::F;
    fn div(self, a: Self::F, b: Self::F) -> Self::F;
    /// `a b + c`.
    fn mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    /// `c − a b`.
    fn neg_mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    fn min(self, a: Self::F, b: Self::F) -> Self::F;
    /// `table[index]` in each lane.
    fn lookup(self, table: Self::F, index: Self::I) -> Self::F;
    fn to_float(self, a: Self::I) -> Self::F;

    fn add_words(self, a: Self::I, b: Self::I) -> Self::I;
    fn and(self, a: Self::I, b: Self::I) -> Self::I;
    fn xor(self, a: Self::I, b: Self::I) -> Self::I;
    fn shift_left(self, a: Self::I, count: u32) -> Self::I;
    fn shift_right(self, a: Self::I, count: u32) -> Self::I;
    fn count_ones(self, a: Self::I) -> Self::I;
    /// `sum + a₀ b₀ + a₁ b₁`, with each word of `a` and `b` read as two signed 16-bit halves.
    fn dot_halves(self, a: Self::I, b: Self::I, sum: Self::I) -> Self::I;

    #[inline(always)]
    fn splat(self, value: f32) -> Self::F {
        self.load(&[value; LANES])
    }

    #[inline(always)]
    fn splat_word(self, value: u32) -> Self::I {
        self.load_words(&Words([value; LANES]))
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> Self::F {
        bytemuck::cast(*values)
    }

    #[inline(always)]
    fn load_words(self, words: &Words) -> Self::I {
        bytemuck::cast(*words)
    }

    #[inline(always)]
    fn lanes(self, a: Self::F) -> Lanes {
        bytemuck::cast(a)
    }

    #[inline(always)]
    fn words(self, a: Self::I) -> Words {
        bytemuck::cast(a)
    }

    #[inline(always)]
    fn to_bits(self, a: Self::F) -> Self::I {
        bytemuck::cast(a)
    }

    #[inline(always)]
    fn as_floats(self, a: Self::I) -> Self::F {
        bytemuck::cast(a)
    }

    /// The bits of `a` where `mask` is set, and those of `b` elsewhere.
    #[inline(always)]
    fn blend(self, mask: Self::I, a: Self::I, b: Self::I) -> Self::I {
        self.xor(b, self.and(mask, self.xor(a, b)))
    }
}

/// Added to a float below 2²² in size, this rounds it to an integer and leaves that in the sum's low bits.
pub(super) const ROUNDER: f32 = 12_582_912.0;
