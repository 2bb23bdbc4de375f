//! Arithmetic on either side of an FFT: products of spectra, and powers of correlations.

use std::iter::zip;

use num_complex::Complex32;

use super::simd::Simd;
use super::waveform::complex_product;
use super::{Kernel, LANES, Lanes, dispatch};

/// Sixteen bins of a spectrum with their real and imaginary parts apart, so that products need no shuffles.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SplitBins([Lanes; 2]);

impl SplitBins {
    /// A spectrum whose length is a multiple of [`LANES`].
    pub fn of(length: usize, bin: impl Fn(usize) -> Complex32) -> impl Iterator<Item = Self> {
        // The order that `Simd::interleave` turns into the natural one.
        const BINS: [usize; LANES] = [0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15];
        (0..length / LANES).map(move |vector| {
            let mut parts = [Lanes::default(); 2];
            for lane in 0..LANES {
                let value = bin(vector * LANES + BINS[lane]);
                parts[0].0[lane] = value.re;
                parts[1].0[lane] = value.im;
            }
            Self(parts)
        })
    }
}

impl Kernel {
    /// `product = a × b`, bin by bin.
    pub fn multiply_spectra(self, a: &[SplitBins], b: &[SplitBins], product: &mut [Complex32]) {
        let product: &mut [[[f32; LANES]; 2]] = bytemuck::cast_slice_mut(product.as_chunks_mut::<LANES>().0);
        dispatch!(self, |simd| {
            for (product, (SplitBins(a), SplitBins(b))) in zip(product, zip(a, b)) {
                let a = [simd.load(&a[0].0), simd.load(&a[1].0)];
                let b = [simd.load(&b[0].0), simd.load(&b[1].0)];
                let [re, im] = complex_product(simd, a, b);
                let [low, high] = simd.interleave(re, im);
                *product = [simd.lanes(low).0, simd.lanes(high).0];
            }
        });
    }

    /// `best[n]` is the highest sum of `powers[offset + n]` over the offsets of one line. The powers are not negative,
    /// each line has `length` offsets, and `best` is a whole number of pairs of vectors.
    pub fn highest_sums(self, powers: &[f32], lines: &[usize], length: usize, best: &mut [f32]) {
        let best = best.as_chunks_mut::<LANES>().0.as_chunks_mut::<2>().0;
        dispatch!(self, |simd| {
            for (powers, best) in zip((0..).step_by(2 * LANES).map(|first| &powers[first..]), best) {
                // The sums are negated, since vectors have a minimum and no maximum.
                let mut least = [simd.splat(0.0); 2];
                for line in lines.chunks_exact(length) {
                    let mut sums = [simd.splat(0.0); 2];
                    for &offset in line {
                        let row = powers[offset..offset + 2 * LANES].as_chunks::<LANES>().0;
                        sums = [simd.sub(sums[0], simd.load(&row[0])), simd.sub(sums[1], simd.load(&row[1]))];
                    }
                    least = [simd.min(least[0], sums[0]), simd.min(least[1], sums[1])];
                }
                for vector in 0..2 {
                    best[vector] = simd.lanes(simd.sub(simd.splat(0.0), least[vector])).0;
                }
            }
        });
    }

    /// `powers += |values|²`.
    pub fn add_powers(self, values: &[Complex32], powers: &mut [f32]) {
        self.vectorised(
            #[inline(always)]
            || {
                for (power, value) in zip(powers, values) {
                    *power += value.norm_sqr();
                }
            },
        );
    }

    /// The sums of the first three powers of `values × scale − 1`.
    pub fn deviation_sums(self, values: &[f32], scale: f32) -> [f32; 3] {
        let (whole, rest) = values.as_chunks::<LANES>();
        let sums = dispatch!(self, |simd| {
            let [mut first, mut second, mut third] = [simd.splat(0.0); 3];
            for values in whole {
                let deviation = simd.mul_add(simd.load(values), simd.splat(scale), simd.splat(-1.0));
                let square = simd.mul(deviation, deviation);
                first = simd.add(first, deviation);
                second = simd.add(second, square);
                third = simd.mul_add(square, deviation, third);
            }
            let [first, second] = simd.totals(first, second);
            [first, second, simd.totals(third, third)[0]]
        });
        rest.iter().map(|value| value * scale - 1.0).fold(sums, |[first, second, third], deviation| {
            [first + deviation, second + deviation.powi(2), third + deviation.powi(3)]
        })
    }
}
