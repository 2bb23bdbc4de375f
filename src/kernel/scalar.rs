//! Portable arithmetic, in plain loops that the compiler may vectorise.

use super::Kernel;
use super::lanes::{join, split};
use super::simd::Simd;
use super::{Doubles, LANES, Lanes, Words};

#[derive(Clone, Copy, Debug)]
pub(super) struct Scalar;

impl Scalar {
    /// Runs `work` as a function of its own. Inlined into a larger one, its loops are vectorised far worse.
    #[inline(never)]
    pub fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }
}

macro_rules! each_lane {
    ($(
        fn $name:ident($($vector:ident: $type:ty),+ $(; $count:ident)?) -> $output:ident { |$i:ident| $body:expr }
    )+) => {$(
        #[inline(always)]
        fn $name(self, $($vector: $type),+ $(, $count: u32)?) -> $output {
            let mut output = $output::default();
            for $i in 0..LANES {
                output.0[$i] = $body;
            }
            output
        }
    )+};
}

impl Simd for Scalar {
    type F = Lanes;
    type I = Words;
    type D = Doubles;
    type Table = Lanes;
    const LOOKUP_BITS: usize = 4;
    const ACCUMULATORS: usize = 2;

    #[inline(always)]
    fn kernel(self) -> Kernel {
        Kernel::Scalar
    }

    #[inline(always)]
    fn table(self, entries: [Lanes; 2]) -> Lanes {
        entries[0]
    }

    #[inline(always)]
    fn below(self, a: Lanes, b: Lanes) -> u16 {
        (0..LANES).fold(0, |bits, i| bits | u16::from(a.0[i] < b.0[i]) << i)
    }

    #[inline(always)]
    fn interleave(self, a: Lanes, b: Lanes) -> [Lanes; 2] {
        let half = |half: usize| Lanes(std::array::from_fn(|i| [a, b][i % 2].0[i / 4 * 4 + 2 * half + i % 4 / 2]));
        [half(0), half(1)]
    }

    #[inline(always)]
    fn deal_quarters(self, a: Lanes, b: Lanes) -> [Lanes; 2] {
        let [a, b]: [[[f32; 4]; 4]; 2] = bytemuck::cast([a, b]);
        bytemuck::cast([[a[0], a[2], b[0], b[2]], [a[1], a[3], b[1], b[3]]])
    }

    #[inline(always)]
    fn mul_add_doubles(self, a: Doubles, b: Doubles, c: Doubles) -> Doubles {
        Doubles(std::array::from_fn(|i| a.0[i] * b.0[i] + c.0[i]))
    }

    each_lane! {
        fn add(a: Lanes, b: Lanes) -> Lanes { |i| a.0[i] + b.0[i] }
        fn sub(a: Lanes, b: Lanes) -> Lanes { |i| a.0[i] - b.0[i] }
        fn mul(a: Lanes, b: Lanes) -> Lanes { |i| a.0[i] * b.0[i] }
        fn div(a: Lanes, b: Lanes) -> Lanes { |i| a.0[i] / b.0[i] }
        fn mul_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes { |i| a.0[i] * b.0[i] + c.0[i] }
        fn neg_mul_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes { |i| c.0[i] - a.0[i] * b.0[i] }
        fn min(a: Lanes, b: Lanes) -> Lanes { |i| if a.0[i] < b.0[i] { a.0[i] } else { b.0[i] } }
        fn lookup(table: &Lanes, index: Words) -> Lanes { |i| table.0[index.0[i] as usize % LANES] }
        fn to_float(a: Words) -> Lanes { |i| a.0[i].cast_signed() as f32 }
        fn add_words(a: Words, b: Words) -> Words { |i| a.0[i].wrapping_add(b.0[i]) }
        fn sub_words(a: Words, b: Words) -> Words { |i| a.0[i].wrapping_sub(b.0[i]) }
        fn and(a: Words, b: Words) -> Words { |i| a.0[i] & b.0[i] }
        fn xor(a: Words, b: Words) -> Words { |i| a.0[i] ^ b.0[i] }
        fn shift_left(a: Words; count) -> Words { |i| a.0[i] << count }
        fn shift_right(a: Words; count) -> Words { |i| a.0[i] >> count }
        fn count_ones(a: Words) -> Words { |i| a.0[i].count_ones() }
        fn high_bytes(a: Words) -> Words { |i| join(split(a.0[i])[0] >> 8, split(a.0[i])[1] >> 8) }
        fn dot_halves(a: Words, b: Words, sum: Words) -> Words { |i| sum.0[i].wrapping_add(dot_halves(a.0[i], b.0[i])) }
    }
}

#[inline(always)]
fn dot_halves(a: u32, b: u32) -> u32 {
    let a = split(a);
    let b = split(b);
    (a[0] * b[0]).wrapping_add(a[1] * b[1]).cast_unsigned()
}
