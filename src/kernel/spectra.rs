//! Arithmetic on either side of an FFT: products of spectra, and powers of correlations.

use std::iter::zip;

use num_complex::Complex32;

use super::simd::Simd;
use super::waveform::total;
use super::{Kernel, LANES, dispatch};

impl Kernel {
    /// `product = a × b`, bin by bin.
    pub fn multiply_spectra(self, a: &[Complex32], b: &[Complex32], product: &mut [Complex32]) {
        self.vectorised(
            #[inline(always)]
            || {
                for (product, (a, b)) in zip(product, zip(a, b)) {
                    *product = a * b;
                }
            },
        );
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
            [total(simd, first), total(simd, second), total(simd, third)]
        });
        rest.iter().map(|value| value * scale - 1.0).fold(sums, |[first, second, third], deviation| {
            [first + deviation, second + deviation.powi(2), third + deviation.powi(3)]
        })
    }
}
