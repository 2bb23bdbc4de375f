//! AVX-512: one register a vector.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::Kernel;
use super::simd::Simd;

/// Proof that the processor has the features that [`Avx512::detect`] asks for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512 {
    spare_adders: bool,
}

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vnni")
            && is_x86_feature_detected!("avx512vpopcntdq");
        // AMD's cores, which alone have SSE4a, add on twice as many units as they multiply on. Intel's do not.
        present.then_some(Self { spare_adders: is_x86_feature_detected!("sse4a") })
    }

    /// The same instructions as the other maker's cores would use them.
    #[cfg(test)]
    pub(super) fn rival(self) -> Self {
        Self { spare_adders: !self.spare_adders }
    }

    /// Runs `work`, compiled with the features enabled.
    #[inline(always)]
    pub(super) fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        #[inline]
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,avx512vpopcntdq")]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` comes only from `detect`, which found these features.
        unsafe { enabled(work) }
    }
}

macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),+) -> $output:ty { $body:expr })+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),+) -> $output {
            // SAFETY: the intrinsics touch no memory, and `self` proves the features that they need.
            unsafe { $body }
        }
    )+};
}

impl Simd for Avx512 {
    type F = __m512;
    type I = __m512i;
    type D = __m512d;
    type Table = [__m512; 2];
    const LOOKUP_BITS: usize = 5;
    const ACCUMULATORS: usize = 16;

    #[inline(always)]
    fn kernel(self) -> Kernel {
        Kernel::Avx512(self)
    }

    #[inline(always)]
    fn table(self, entries: [__m512; 2]) -> [__m512; 2] {
        entries
    }

    #[inline(always)]
    fn has_quick_halves(self) -> bool {
        true
    }

    #[inline(always)]
    fn gains_from_winograd(self) -> bool {
        self.spare_adders
    }

    intrinsics! {
        fn in_order(a: __m512) -> __m512 { in_order(a) }
        fn splat(value: f32) -> __m512 { _mm512_set1_ps(value) }
        fn splat_word(value: u32) -> __m512i { _mm512_set1_epi32(value.cast_signed()) }
        fn add(a: __m512, b: __m512) -> __m512 { _mm512_add_ps(a, b) }
        fn sub(a: __m512, b: __m512) -> __m512 { _mm512_sub_ps(a, b) }
        fn mul(a: __m512, b: __m512) -> __m512 { _mm512_mul_ps(a, b) }
        fn div(a: __m512, b: __m512) -> __m512 { _mm512_div_ps(a, b) }
        fn mul_add(a: __m512, b: __m512, c: __m512) -> __m512 { _mm512_fmadd_ps(a, b, c) }
        fn splat_double(value: f64) -> __m512d { _mm512_set1_pd(value) }
        fn mul_add_doubles(a: __m512d, b: __m512d, c: __m512d) -> __m512d { _mm512_fmadd_pd(a, b, c) }
        fn neg_mul_add(a: __m512, b: __m512, c: __m512) -> __m512 { _mm512_fnmadd_ps(a, b, c) }
        fn min(a: __m512, b: __m512) -> __m512 { _mm512_min_ps(a, b) }
        fn below(a: __m512, b: __m512) -> u16 { _mm512_cmp_ps_mask::<_CMP_LT_OQ>(a, b) }
        fn lookup(table: &[__m512; 2], index: __m512i) -> __m512 { _mm512_permutex2var_ps(table[0], index, table[1]) }
        fn interleave(a: __m512, b: __m512) -> [__m512; 2] { [_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b)] }
        fn deal_quarters(a: __m512, b: __m512) -> [__m512; 2] {
            [_mm512_shuffle_f32x4::<0x88>(a, b), _mm512_shuffle_f32x4::<0xdd>(a, b)]
        }
        fn to_float(a: __m512i) -> __m512 { _mm512_cvtepi32_ps(a) }
        fn add_words(a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi32(a, b) }
        fn sub_words(a: __m512i, b: __m512i) -> __m512i { _mm512_sub_epi32(a, b) }
        fn and(a: __m512i, b: __m512i) -> __m512i { _mm512_and_si512(a, b) }
        fn xor(a: __m512i, b: __m512i) -> __m512i { _mm512_xor_si512(a, b) }
        fn shift_left(a: __m512i, count: u32) -> __m512i { _mm512_sllv_epi32(a, _mm512_set1_epi32(count as i32)) }
        fn shift_right(a: __m512i, count: u32) -> __m512i { _mm512_srlv_epi32(a, _mm512_set1_epi32(count as i32)) }
        fn count_ones(a: __m512i) -> __m512i { _mm512_popcnt_epi32(a) }
        fn high_bytes(a: __m512i) -> __m512i { _mm512_srai_epi16::<8>(a) }
        fn dot_halves(a: __m512i, b: __m512i, sum: __m512i) -> __m512i { _mm512_dpwssd_epi32(sum, a, b) }
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn in_order(mut value: __m512) -> __m512 {
    // SAFETY: the block holds no instruction.
    unsafe { std::arch::asm!("/* {} */", inout(zmm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
