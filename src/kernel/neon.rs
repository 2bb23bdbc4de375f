//! NEON, on 64-bit Arm: four registers a vector.

#![allow(unsafe_code)]

use std::arch::aarch64::*;

use bytemuck::cast;

use super::Kernel;
use super::simd::Simd;

type Floats = [float32x4_t; 4];
type Integers = [uint32x4_t; 4];
type Wide = [float64x2_t; 4];

/// Every 64-bit Arm processor that runs an operating system has NEON, so there is nothing to detect.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon;

impl Neon {
    /// Runs `work`. The features are those of the whole program already.
    #[inline(always)]
    pub(super) fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        #[inline]
        fn apart<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        apart(work)
    }
}

macro_rules! each_quarter {
    ($(fn $name:ident($($argument:ident: $type:ty),+) -> $output:ty { |$q:ident| $body:expr })+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),+) -> $output {
            // SAFETY: the intrinsics touch no memory, and need nothing but NEON.
            unsafe { [{ let $q = 0; $body }, { let $q = 1; $body }, { let $q = 2; $body }, { let $q = 3; $body }] }
        }
    )+};
}

impl Simd for Neon {
    type F = Floats;
    type I = Integers;
    type D = Wide;
    /// Two registers. Lookups in three or four are slower by more than their larger tables would save.
    type Table = [uint8x16_t; 2];
    const LOOKUP_BITS: usize = 3;
    const ACCUMULATORS: usize = 4;

    #[inline(always)]
    fn kernel(self) -> Kernel {
        Kernel::Neon(self)
    }

    #[inline(always)]
    fn table(self, entries: [Floats; 2]) -> [uint8x16_t; 2] {
        cast([entries[0][0], entries[0][1]])
    }

    #[inline(always)]
    fn below(self, a: Floats, b: Floats) -> u16 {
        let weights: Integers = cast::<[u32; 16], _>(std::array::from_fn(|lane| 1 << lane));
        // SAFETY: the intrinsics touch no memory, and need nothing but NEON.
        unsafe {
            let bits = |q: usize| vandq_u32(vcltq_f32(a[q], b[q]), weights[q]);
            vaddvq_u32(vorrq_u32(vorrq_u32(bits(0), bits(1)), vorrq_u32(bits(2), bits(3)))) as u16
        }
    }

    #[inline(always)]
    fn interleave(self, a: Floats, b: Floats) -> [Floats; 2] {
        // SAFETY: the intrinsics touch no memory, and need nothing but NEON.
        unsafe { [[0, 1, 2, 3].map(|q| vzip1q_f32(a[q], b[q])), [0, 1, 2, 3].map(|q| vzip2q_f32(a[q], b[q]))] }
    }

    #[inline(always)]
    fn deal_quarters(self, a: Floats, b: Floats) -> [Floats; 2] {
        [[a[0], a[2], b[0], b[2]], [a[1], a[3], b[1], b[3]]]
    }

    each_quarter! {
        fn splat(value: f32) -> Floats { |_q| vdupq_n_f32(value) }
        fn splat_word(value: u32) -> Integers { |_q| vdupq_n_u32(value) }
        fn splat_double(value: f64) -> Wide { |_q| vdupq_n_f64(value) }
        fn add(a: Floats, b: Floats) -> Floats { |q| vaddq_f32(a[q], b[q]) }
        fn sub(a: Floats, b: Floats) -> Floats { |q| vsubq_f32(a[q], b[q]) }
        fn mul(a: Floats, b: Floats) -> Floats { |q| vmulq_f32(a[q], b[q]) }
        fn div(a: Floats, b: Floats) -> Floats { |q| vdivq_f32(a[q], b[q]) }
        fn mul_add(a: Floats, b: Floats, c: Floats) -> Floats { |q| vfmaq_f32(c[q], a[q], b[q]) }
        fn neg_mul_add(a: Floats, b: Floats, c: Floats) -> Floats { |q| vfmsq_f32(c[q], a[q], b[q]) }
        fn mul_add_doubles(a: Wide, b: Wide, c: Wide) -> Wide { |q| vfmaq_f64(c[q], a[q], b[q]) }
        fn min(a: Floats, b: Floats) -> Floats { |q| vbslq_f32(vcltq_f32(a[q], b[q]), a[q], b[q]) }
        fn lookup(table: &[uint8x16_t; 2], index: Integers) -> Floats { |q| lookup(table, index[q]) }
        fn to_float(a: Integers) -> Floats { |q| vcvtq_f32_s32(cast(a[q])) }
        fn add_words(a: Integers, b: Integers) -> Integers { |q| vaddq_u32(a[q], b[q]) }
        fn sub_words(a: Integers, b: Integers) -> Integers { |q| vsubq_u32(a[q], b[q]) }
        fn and(a: Integers, b: Integers) -> Integers { |q| vandq_u32(a[q], b[q]) }
        fn xor(a: Integers, b: Integers) -> Integers { |q| veorq_u32(a[q], b[q]) }
        fn shift_left(a: Integers, count: u32) -> Integers { |q| vshlq_u32(a[q], vdupq_n_s32(count as i32)) }
        fn shift_right(a: Integers, count: u32) -> Integers { |q| vshlq_u32(a[q], vdupq_n_s32(-(count as i32))) }
        fn count_ones(a: Integers) -> Integers { |q| vpaddlq_u16(vpaddlq_u8(vcntq_u8(cast(a[q])))) }
        fn high_bytes(a: Integers) -> Integers { |q| cast(vshrq_n_s16::<8>(cast(a[q]))) }
        fn dot_halves(a: Integers, b: Integers, sum: Integers) -> Integers { |q| dot_halves(a[q], b[q], sum[q]) }
    }
}

/// NEON looks up bytes, so each index becomes those of its float's four.
#[inline]
#[target_feature(enable = "neon")]
fn lookup(table: &[uint8x16_t; 2], index: uint32x4_t) -> float32x4_t {
    let bytes = vmlaq_n_u32(vdupq_n_u32(0x0302_0100), vandq_u32(index, vdupq_n_u32(7)), 0x0404_0404);
    cast(vqtbl2q_u8(uint8x16x2_t(table[0], table[1]), cast(bytes)))
}

#[inline]
#[target_feature(enable = "neon")]
fn dot_halves(a: uint32x4_t, b: uint32x4_t, sum: uint32x4_t) -> uint32x4_t {
    let [a, b, sum]: [int32x4_t; 3] = cast([a, b, sum]);
    let low = vmlal_s16(sum, vmovn_s32(a), vmovn_s32(b));
    cast(vmlal_s16(low, vshrn_n_s32::<16>(a), vshrn_n_s32::<16>(b)))
}
