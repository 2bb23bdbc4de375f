//! AVX2 with FMA: two registers a vector.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::simd::Simd;
use super::{BitMatrix, Kernel, Precision, byte_tables};

type Floats = [__m256; 2];
type Integers = [__m256i; 2];
type Wide = [__m256d; 2];

/// Proof that the processor has AVX2 and FMA.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some(Self(()))
    }

    /// Runs `work`, compiled with the features enabled.
    #[inline(always)]
    pub(super) fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        #[inline]
        #[target_feature(enable = "avx2,fma")]
        fn enabled<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` comes only from `detect`, which found these features.
        unsafe { enabled(work) }
    }

    /// See [`byte_tables`].
    pub(super) fn add_signed_sums(
        self,
        matrix: &BitMatrix,
        precision: Precision,
        scale: f32,
        input: &[f32],
        output: &mut [f32],
    ) {
        let add = match precision {
            Precision::Full => byte_tables::add_signed_sums::<4>,
            Precision::Short => byte_tables::add_signed_sums::<3>,
        };
        // SAFETY: `self` proves the features that the function is compiled with.
        unsafe { add(self.kernel(), matrix, scale, input, output) }
    }
}

macro_rules! each_half {
    ($(fn $name:ident($($argument:ident: $type:ty),+) -> $output:ty { |$half:ident| $body:expr })+) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),+) -> $output {
            // SAFETY: the intrinsics touch no memory, and `self` proves the features that they need.
            unsafe { [{ let $half = 0; $body }, { let $half = 1; $body }] }
        }
    )+};
}

impl Simd for Avx2 {
    type F = Floats;
    type I = Integers;
    type D = Wide;
    type Table = __m256;
    const LOOKUP_BITS: usize = 3;
    const ACCUMULATORS: usize = 4;

    #[inline(always)]
    fn kernel(self) -> Kernel {
        Kernel::Avx2(self)
    }

    /// Zen 1 and Zen 2 do not. VAES came with the cores that do, from Zen 3 and Alder Lake on.
    #[inline(always)]
    fn has_quick_halves(self) -> bool {
        is_x86_feature_detected!("vaes")
    }

    #[inline(always)]
    fn table(self, entries: [Floats; 2]) -> __m256 {
        entries[0][0]
    }

    #[inline(always)]
    fn prefetch(self, address: *const f32) {
        // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 processor has it.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }

    /// Every product needs an addition of its own here, so Winograd's form takes no more instructions on any core.
    #[inline(always)]
    fn gains_from_winograd(self) -> bool {
        true
    }

    #[inline(always)]
    fn below(self, a: Floats, b: Floats) -> u16 {
        // SAFETY: the intrinsics touch no memory, and `self` proves the features that they need.
        unsafe {
            let low = _mm256_cmp_ps::<_CMP_LT_OQ>(a[0], b[0]);
            let high = _mm256_cmp_ps::<_CMP_LT_OQ>(a[1], b[1]);
            (_mm256_movemask_ps(low) | _mm256_movemask_ps(high) << 8) as u16
        }
    }

    /// Shuffles across the halves of a register are slow on AMD's cores, so the registers are narrowed first.
    #[inline(always)]
    fn totals(self, a: Floats, b: Floats) -> [f32; 2] {
        // SAFETY: the intrinsics touch no memory, and `self` proves the features that they need.
        unsafe {
            let (a, b) = (sum_of_quarters(a), sum_of_quarters(b));
            let pairs = _mm_add_ps(_mm_unpacklo_ps(a, b), _mm_unpackhi_ps(a, b));
            let [a, b, ..]: [f32; 4] = bytemuck::cast(_mm_add_ps(pairs, _mm_movehl_ps(pairs, pairs)));
            [a, b]
        }
    }

    each_half! {
        fn splat(value: f32) -> Floats { |_h| _mm256_set1_ps(value) }
        fn splat_word(value: u32) -> Integers { |_h| _mm256_set1_epi32(value.cast_signed()) }
        fn add(a: Floats, b: Floats) -> Floats { |h| _mm256_add_ps(a[h], b[h]) }
        fn sub(a: Floats, b: Floats) -> Floats { |h| _mm256_sub_ps(a[h], b[h]) }
        fn mul(a: Floats, b: Floats) -> Floats { |h| _mm256_mul_ps(a[h], b[h]) }
        fn div(a: Floats, b: Floats) -> Floats { |h| _mm256_div_ps(a[h], b[h]) }
        fn mul_add(a: Floats, b: Floats, c: Floats) -> Floats { |h| _mm256_fmadd_ps(a[h], b[h], c[h]) }
        fn splat_double(value: f64) -> Wide { |_h| _mm256_set1_pd(value) }
        fn mul_add_doubles(a: Wide, b: Wide, c: Wide) -> Wide { |h| _mm256_fmadd_pd(a[h], b[h], c[h]) }
        fn neg_mul_add(a: Floats, b: Floats, c: Floats) -> Floats { |h| _mm256_fnmadd_ps(a[h], b[h], c[h]) }
        fn min(a: Floats, b: Floats) -> Floats { |h| _mm256_min_ps(a[h], b[h]) }
        fn lookup(table: &__m256, index: Integers) -> Floats { |h| _mm256_permutevar8x32_ps(*table, index[h]) }
        fn interleave(a: Floats, b: Floats) -> [Floats; 2] { |h| [unpack(a[0], b[0])[h], unpack(a[1], b[1])[h]] }
        fn deal_quarters(a: Floats, b: Floats) -> [Floats; 2] { |h| [deal(a)[h], deal(b)[h]] }
        fn to_float(a: Integers) -> Floats { |h| _mm256_cvtepi32_ps(a[h]) }
        fn add_words(a: Integers, b: Integers) -> Integers { |h| _mm256_add_epi32(a[h], b[h]) }
        fn sub_words(a: Integers, b: Integers) -> Integers { |h| _mm256_sub_epi32(a[h], b[h]) }
        fn and(a: Integers, b: Integers) -> Integers { |h| _mm256_and_si256(a[h], b[h]) }
        fn xor(a: Integers, b: Integers) -> Integers { |h| _mm256_xor_si256(a[h], b[h]) }
        fn shift_left(a: Integers, count: u32) -> Integers {
            |h| _mm256_sllv_epi32(a[h], _mm256_set1_epi32(count as i32))
        }
        fn shift_right(a: Integers, count: u32) -> Integers {
            |h| _mm256_srlv_epi32(a[h], _mm256_set1_epi32(count as i32))
        }
        fn count_ones(a: Integers) -> Integers { |h| count_ones(a[h]) }
        fn high_bytes(a: Integers) -> Integers { |h| _mm256_srai_epi16::<8>(a[h]) }
        fn dot_halves(a: Integers, b: Integers, sum: Integers) -> Integers {
            |h| _mm256_add_epi32(sum[h], _mm256_madd_epi16(a[h], b[h]))
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn unpack(a: __m256, b: __m256) -> Floats {
    [_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn deal([low, high]: Floats) -> Floats {
    [_mm256_permute2f128_ps::<0x20>(low, high), _mm256_permute2f128_ps::<0x31>(low, high)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn sum_of_quarters([low, high]: Floats) -> __m128 {
    let halves = _mm256_add_ps(low, high);
    _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps::<1>(halves))
}

/// AVX2 has no population count: look up each nibble's, and add the eight of each word.
#[inline]
#[target_feature(enable = "avx2")]
fn count_ones(words: __m256i) -> __m256i {
    let table = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    let nibble = _mm256_set1_epi8(0x0f);
    let low = _mm256_shuffle_epi8(table, _mm256_and_si256(words, nibble));
    let high = _mm256_shuffle_epi8(table, _mm256_and_si256(_mm256_srli_epi32::<4>(words), nibble));
    let halves = _mm256_maddubs_epi16(_mm256_add_epi8(low, high), _mm256_set1_epi8(1));
    _mm256_madd_epi16(halves, _mm256_set1_epi16(1))
}
