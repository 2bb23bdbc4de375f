//! What an instruction set must provide.

use bytemuck::Pod;

use super::{DOUBLES, Doubles, Kernel, LANES, Lanes, Words};

/// Sixteen-lane arithmetic. A value of an implementing type proves that the processor can run it.
pub(super) trait Simd: Copy {
    /// Sixteen floats.
    type F: Pod;
    /// Sixteen 32-bit integers.
    type I: Pod;
    /// Eight doubles.
    type D: Pod;
    /// `2^LOOKUP_BITS` floats.
    type Table: Pod;
    /// How many low bits of an index [`Simd::lookup`] reads.
    const LOOKUP_BITS: usize;
    /// How many running sums fit in registers beside their operands: a divisor of sixteen.
    const ACCUMULATORS: usize;

    fn kernel(self) -> Kernel;

    fn add(self, a: Self::F, b: Self::F) -> Self::F;
    fn sub(self, a: Self::F, b: Self::F) -> Self::F;
    fn mul(self, a: Self::F, b: Self::F) -> Self::F;
    fn div(self, a: Self::F, b: Self::F) -> Self::F;
    /// `a b + c`.
    fn mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    /// `c − a b`.
    fn neg_mul_add(self, a: Self::F, b: Self::F, c: Self::F) -> Self::F;
    fn min(self, a: Self::F, b: Self::F) -> Self::F;
    /// A bit for each lane in which `a < b`.
    fn below(self, a: Self::F, b: Self::F) -> u16;
    /// As many of these 32 entries as a table holds.
    fn table(self, entries: [Self::F; 2]) -> Self::Table;
    /// `table[index]` in each lane.
    fn lookup(self, table: &Self::Table, index: Self::I) -> Self::F;
    /// `a₀ b₀ a₁ b₁` and `a₂ b₂ a₃ b₃`, in each quarter.
    fn interleave(self, a: Self::F, b: Self::F) -> [Self::F; 2];
    /// `a₀ a₂ b₀ b₂` and `a₁ a₃ b₁ b₃`, of whole quarters.
    fn deal_quarters(self, a: Self::F, b: Self::F) -> [Self::F; 2];
    fn to_float(self, a: Self::I) -> Self::F;

    fn add_words(self, a: Self::I, b: Self::I) -> Self::I;
    fn sub_words(self, a: Self::I, b: Self::I) -> Self::I;
    fn and(self, a: Self::I, b: Self::I) -> Self::I;
    fn xor(self, a: Self::I, b: Self::I) -> Self::I;
    fn shift_left(self, a: Self::I, count: u32) -> Self::I;
    fn shift_right(self, a: Self::I, count: u32) -> Self::I;
    fn count_ones(self, a: Self::I) -> Self::I;

    /// The signed high byte of each half of a word, as that half.
    fn high_bytes(self, a: Self::I) -> Self::I;
    /// `sum + a₀ b₀ + a₁ b₁`, over the two signed halves of each word.
    fn dot_halves(self, a: Self::I, b: Self::I, sum: Self::I) -> Self::I;

    /// `a b + c`.
    fn mul_add_doubles(self, a: Self::D, b: Self::D, c: Self::D) -> Self::D;

    /// `a` itself, but computed after the value of the last such call. The compiler would otherwise finish one chain of
    /// steps before it starts the next, however they are written.
    #[inline(always)]
    fn in_order(self, a: Self::F) -> Self::F {
        a
    }

    /// The sums of the lanes of two vectors, by halving.
    #[inline(always)]
    fn totals(self, a: Self::F, b: Self::F) -> [f32; 2] {
        let [low, high] = self.interleave(a, b);
        let pairs = self.add(low, high);
        let [even, odd] = self.deal_quarters(pairs, pairs);
        let halves = self.add(even, odd);
        let [even, odd] = self.deal_quarters(halves, halves);
        let quarter = self.lanes(self.add(even, odd)).0;
        [quarter[0] + quarter[2], quarter[1] + quarter[3]]
    }

    /// Starts to fetch a cache line that will soon be read. Any address will do, even one past the end of an array.
    #[inline(always)]
    fn prefetch(self, _address: *const f32) {}

    /// Whether the core does [`Simd::dot_halves`] as often as [`Simd::mul_add`].
    #[inline(always)]
    fn has_quick_halves(self) -> bool {
        false
    }

    /// Whether it pays to trade half of the calls of [`Simd::dot_halves`] for two additions each.
    #[inline(always)]
    fn gains_from_winograd(self) -> bool {
        false
    }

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
    fn splat_double(self, value: f64) -> Self::D {
        self.load_doubles(&[value; DOUBLES])
    }

    #[inline(always)]
    fn load_doubles(self, values: &[f64; DOUBLES]) -> Self::D {
        bytemuck::cast(*values)
    }

    #[inline(always)]
    fn doubles(self, a: Self::D) -> Doubles {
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
