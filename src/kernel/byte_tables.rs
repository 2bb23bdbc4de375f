//! AVX2's own way to the [signed sums](super::signed_sums) of one vector.
//!
//! Its permute of floats serves eight rows and three columns, and is slow on AMD's cores. Its shuffle of bytes serves
//! 32 rows and four columns. So the sums are tabulated in fixed point, and looked up in digits of six bits: four, which
//! are as fine as a float's mantissa, or three. Four terms add up within a byte, and only the table is rounded.

use std::arch::x86_64::*;
use std::array::from_fn;
use std::hint::black_box;

use bytemuck::{Zeroable, cast};

use super::bits::{SIGNS, WORD};
use super::{BitMatrix, Kernel, LANES, Words};

/// A table covers a nibble of columns.
const COLUMNS: usize = 4;
/// The words whose tables are made at once. They stay in the nearest cache, and their sums within 31 bits.
const STRIP: usize = 16;

/// Each digit of the sixteen signed sums, lowest first.
type Table = [__m128i; 4];
type WordTables = [Table; WORD / COLUMNS];

/// Half the range of this many digits.
const fn bias(digits: usize) -> i32 {
    1 << (6 * digits - 1)
}

/// A strip's largest input, in steps. Any signed sum of four, plus the bias, is positive and fits in the digits.
const fn steps(digits: usize) -> f32 {
    (bias(digits) / 64 * 15) as f32
}

/// Whether there are rows enough to repay the tables, and columns enough to repay the change of form.
pub(super) fn suits(matrix: &BitMatrix) -> bool {
    matrix.rows.min(matrix.columns) >= 160
}

/// Adds `scale × matrix × input` to `output`.
#[target_feature(enable = "avx2,fma")]
pub(super) fn add_signed_sums<const DIGITS: usize>(
    kernel: Kernel,
    matrix: &BitMatrix,
    scale: f32,
    input: &[f32],
    output: &mut [f32],
) {
    let bands = matrix.bands();
    let mut tables = [WordTables::zeroed(); STRIP];
    for (tiles, input) in matrix.tiles.chunks(STRIP * bands).zip(input[..matrix.columns].chunks(STRIP * WORD)) {
        if DIGITS == 4 {
            // A full product is often a request's first, with the matrix in no cache. Lookups stride through the strip,
            // which loads more quickly if it is read in order beforehand.
            black_box(tiles.iter().fold(0, |any, tile| any | tile.0[0]));
        }
        let tables = &mut tables[..input.len().div_ceil(WORD)];
        let step = tabulate_strip::<DIGITS>(kernel, input, tables);
        for (band, output) in (0..bands).step_by(2).zip(output[..matrix.rows].chunks_mut(2 * LANES)) {
            // A last band without a partner is its own.
            let sums = look_up_strip::<DIGITS>(tiles, bands, [band, (band + 1).min(bands - 1)], tables);
            output.iter_mut().zip(sums).for_each(|(output, sum)| *output += sum as f32 * (scale * step));
        }
    }
}

/// Gives the size of a step, which is not finite if an input is not.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn tabulate_strip<const DIGITS: usize>(kernel: Kernel, input: &[f32], tables: &mut [WordTables]) -> f32 {
    // Unlike `max`, this keeps a NaN.
    let largest = kernel.largest(input).clamp(1e-30, f32::INFINITY);
    let mut scaled = [0.0; STRIP * WORD];
    let per_step = steps(DIGITS) / largest;
    scaled.iter_mut().zip(input).for_each(|(scaled, value)| *scaled = value * per_step);
    for (table, values) in tables.as_flattened_mut().iter_mut().zip(scaled.as_chunks().0) {
        *table = tabulate(values, bias(DIGITS));
    }
    largest / steps(DIGITS)
}

#[inline]
#[target_feature(enable = "avx2,fma")]
fn tabulate(values: &[f32; COLUMNS], bias: i32) -> Table {
    let mut sums = _mm256_setzero_ps();
    for bit in 0..COLUMNS - 1 {
        sums = _mm256_fmadd_ps(cast::<_, [__m256; 2]>(SIGNS[bit])[0], _mm256_set1_ps(values[bit]), sums);
    }
    let last = _mm256_set1_ps(values[COLUMNS - 1]);
    let [a, b] = [_mm256_add_ps(sums, last), _mm256_sub_ps(sums, last)]
        .map(|sums| _mm256_add_epi32(_mm256_cvtps_epi32(sums), _mm256_set1_epi32(bias)));
    let twelve_bits = _mm256_set1_epi32(0xfff);
    let low = _mm256_packus_epi32(_mm256_and_si256(a, twelve_bits), _mm256_and_si256(b, twelve_bits));
    let high = _mm256_packus_epi32(_mm256_srli_epi32::<12>(a), _mm256_srli_epi32::<12>(b));
    cast([low, high].map(|pair| {
        let digits = _mm256_packus_epi16(_mm256_and_si256(pair, _mm256_set1_epi16(63)), _mm256_srli_epi16::<6>(pair));
        // Packing works within each half of a register, and so leaves the entries out of order.
        _mm256_permutevar8x32_epi32(digits, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))
    }))
}

/// The sums of two bands of rows, in steps.
#[inline]
#[target_feature(enable = "avx2")]
fn look_up_strip<const DIGITS: usize>(
    tiles: &[Words],
    bands: usize,
    pair: [usize; 2],
    tables: &[WordTables],
) -> [i32; 2 * LANES] {
    // Bytes are summed two at a time as 16-bit numbers, and the odd ones by themselves too.
    let [mut both, mut odd] = [[_mm256_setzero_si256(); DIGITS]; 2];
    for (tiles, tables) in tiles.chunks_exact(bands).zip(tables) {
        let bytes = gather_bytes(cast([tiles[pair[0]], tiles[pair[1]]]));
        for (bytes, tables) in bytes.as_chunks::<2>().0.iter().zip(tables.as_chunks::<4>().0) {
            let nibbles = [bytes[0], _mm256_srli_epi16::<4>(bytes[0]), bytes[1], _mm256_srli_epi16::<4>(bytes[1])]
                .map(|nibbles| _mm256_and_si256(nibbles, _mm256_set1_epi8(15)));
            for digit in 0..DIGITS {
                let term = |at: usize| _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(tables[at][digit]), nibbles[at]);
                let sum = _mm256_add_epi8(_mm256_add_epi8(term(0), term(1)), _mm256_add_epi8(term(2), term(3)));
                both[digit] = _mm256_add_epi16(both[digit], sum);
                odd[digit] = _mm256_add_epi16(odd[digit], _mm256_srli_epi16::<8>(sum));
            }
        }
    }
    let even: [_; DIGITS] = from_fn(|digit| _mm256_sub_epi16(both[digit], _mm256_slli_epi16::<8>(odd[digit])));
    let bias = _mm256_set1_epi32(bias(DIGITS) * tables.as_flattened().len() as i32);
    let low = |digits: [_; DIGITS]| join(digits.map(|halves| _mm256_and_si256(halves, _mm256_set1_epi32(0xffff))));
    let high = |digits: [_; DIGITS]| join(digits.map(|halves| _mm256_srli_epi32::<16>(halves)));
    cast([low(even), low(odd), high(even), high(odd)].map(|sums| _mm256_sub_epi32(sums, bias)))
}

/// Transposes the bytes at each place of a word: byte `i` in result `j` is byte `j` in `words[i]`.
#[inline]
#[target_feature(enable = "avx2")]
fn gather_bytes(words: [__m256i; 4]) -> [__m256i; 4] {
    let by_byte = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
    let [a, b, c, d] = words.map(|words| _mm256_shuffle_epi8(words, by_byte));
    let ab = _mm256_unpacklo_epi8(a, b);
    let cd = _mm256_unpacklo_epi8(c, d);
    let ab_high = _mm256_unpackhi_epi8(a, b);
    let cd_high = _mm256_unpackhi_epi8(c, d);
    [
        _mm256_unpacklo_epi16(ab, cd),
        _mm256_unpackhi_epi16(ab, cd),
        _mm256_unpacklo_epi16(ab_high, cd_high),
        _mm256_unpackhi_epi16(ab_high, cd_high),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn join<const DIGITS: usize>(digits: [__m256i; DIGITS]) -> __m256i {
    digits.into_iter().rfold(_mm256_setzero_si256(), |sum, digit| _mm256_add_epi32(_mm256_slli_epi32::<6>(sum), digit))
}
