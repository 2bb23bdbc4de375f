//! Arithmetic on sampled waveforms: despreading, cancellation, filtering and mixing.

use std::iter::zip;

use num_complex::{Complex32, Complex64};

use super::planes::{Span, SpanMut};
use super::simd::Simd;
use super::{Kernel, LANES, Lanes, dispatch};

impl Kernel {
    /// `Σ samples × conj(waveform)`.
    #[inline(always)]
    pub fn correlate(self, samples: Span<'_>, waveform: Span<'_>) -> Complex32 {
        let mut sum = dispatch!(self, |simd| {
            let [mut rr, mut ii, mut ir, mut ri] = [simd.splat(0.0); 4];
            for ([x_re, x_im], [w_re, w_im]) in zip(vectors(simd, samples), vectors(simd, waveform)) {
                rr = simd.mul_add(x_re, w_re, rr);
                ii = simd.mul_add(x_im, w_im, ii);
                ir = simd.mul_add(x_im, w_re, ir);
                ri = simd.mul_add(x_re, w_im, ri);
            }
            complex_total(simd, simd.add(rr, ii), simd.sub(ir, ri))
        });
        for (sample, wave) in zip(tail(samples).iter(), tail(waveform).iter()) {
            sum += sample * wave.conj();
        }
        sum
    }

    /// `Σ |samples|²`.
    pub fn waveform_energy(self, samples: Span<'_>) -> f32 {
        self.correlate(samples, samples).re
    }

    /// `samples += factor × waveform`.
    #[inline(always)]
    pub fn add_waveform(self, samples: SpanMut<'_>, waveform: Span<'_>, factor: Complex32) {
        let (re, re_tail) = samples.re.as_chunks_mut::<LANES>();
        let (im, im_tail) = samples.im.as_chunks_mut::<LANES>();
        dispatch!(self, |simd| {
            let f_re = simd.splat(factor.re);
            let f_im = simd.splat(factor.im);
            for ((re, im), [w_re, w_im]) in zip(zip(re, im), vectors(simd, waveform)) {
                *re = simd.lanes(simd.neg_mul_add(f_im, w_im, simd.mul_add(f_re, w_re, simd.load(re)))).0;
                *im = simd.lanes(simd.mul_add(f_im, w_re, simd.mul_add(f_re, w_im, simd.load(im)))).0;
            }
        });
        for ((re, im), wave) in zip(zip(re_tail, im_tail), tail(waveform).iter()) {
            *re += (factor * wave).re;
            *im += (factor * wave).im;
        }
    }

    /// `Σ taps × samples`: one output of a filter whose length is a multiple of [`LANES`].
    #[inline(always)]
    pub fn filter_once(self, taps: &[f32], samples: Span<'_>) -> Complex32 {
        dispatch!(self, |simd| {
            let [mut re, mut im] = [simd.splat(0.0); 2];
            for (taps, [x_re, x_im]) in zip(taps.as_chunks::<LANES>().0, vectors(simd, samples)) {
                re = simd.mul_add(simd.load(taps), x_re, re);
                im = simd.mul_add(simd.load(taps), x_im, im);
            }
            complex_total(simd, re, im)
        })
    }

    /// The energy of the first `count` outputs of a symmetric filter of odd length. `samples` has all that whole
    /// vectors of outputs take.
    pub fn filtered_energy(self, taps: &[f32], samples: Span<'_>, count: usize) -> f32 {
        let (outer, middle) = (&taps[..taps.len() / 2], taps[taps.len() / 2]);
        dispatch!(self, |simd| {
            let mut energy = simd.splat(0.0);
            for first in (0..count).step_by(LANES) {
                let window = samples.part(first..first + taps.len() - 1 + LANES);
                let at = {
                    #[inline(always)]
                    |parts: &[f32], lag: usize| {
                        simd.load(parts[lag..].first_chunk().expect("the window holds every lag"))
                    }
                };
                let mut re = simd.mul(simd.splat(middle), at(window.re, outer.len()));
                let mut im = simd.mul(simd.splat(middle), at(window.im, outer.len()));
                for (lag, &tap) in outer.iter().enumerate() {
                    let mirrored = taps.len() - 1 - lag;
                    re = simd.mul_add(simd.splat(tap), simd.add(at(window.re, lag), at(window.re, mirrored)), re);
                    im = simd.mul_add(simd.splat(tap), simd.add(at(window.im, lag), at(window.im, mirrored)), im);
                }
                let powers = simd.mul_add(re, re, simd.mul(im, im));
                energy = match count - first {
                    LANES.. => simd.add(energy, powers),
                    left => simd.mul_add(powers, simd.load(&Lanes::padded(&[1.0; LANES][..left]).0), energy),
                };
            }
            simd.totals(energy, energy)[0]
        })
    }

    /// `sums[n] += Σᵢ weights[i] × rows[i × stride + n]`, where the length of `sums` is a multiple of [`LANES`].
    ///
    /// With a stride of one this is a filter. With the samples in a chip, it correlates a code at many lags.
    pub fn add_shifted_copies(self, weights: &[f32], rows: &[f32], stride: usize, sums: &mut [f32]) {
        let sums = sums.as_chunks_mut::<LANES>().0;
        dispatch!(self, |simd| {
            let done = add_shifted_copies::<_, 4, 1>(simd, weights, rows, stride, sums, 0);
            let done = add_shifted_copies::<_, 2, 2>(simd, weights, rows, stride, sums, done);
            add_shifted_copies::<_, 1, 4>(simd, weights, rows, stride, sums, done);
        });
    }

    /// Multiplies sample n by `exp(j (phase + n × step))`, in radians.
    pub fn mix(self, samples: SpanMut<'_>, phase: f64, step: f64) {
        // The phasor advances in double precision, so that its error does not grow along the samples.
        let turn = Complex64::cis(step);
        let mut stride = Complex64::ONE;
        let mut ramp = [[0.0; LANES]; 2];
        for lane in 0..LANES {
            ramp[0][lane] = stride.re as f32;
            ramp[1][lane] = stride.im as f32;
            stride *= turn;
        }
        let mut phasor = Complex64::cis(phase);
        let (re, re_tail) = samples.re.as_chunks_mut::<LANES>();
        let (im, im_tail) = samples.im.as_chunks_mut::<LANES>();
        dispatch!(self, |simd| {
            let ramp = [simd.load(&ramp[0]), simd.load(&ramp[1])];
            for (re, im) in zip(re, im) {
                let carrier = complex_product(simd, ramp, [simd.splat(phasor.re as f32), simd.splat(phasor.im as f32)]);
                let mixed = complex_product(simd, carrier, [simd.load(re), simd.load(im)]);
                *re = simd.lanes(mixed[0]).0;
                *im = simd.lanes(mixed[1]).0;
                phasor *= stride;
            }
        });
        for (re, im) in zip(re_tail, im_tail) {
            let mixed = Complex32::new(*re, *im) * Complex32::new(phasor.re as f32, phasor.im as f32);
            *re = mixed.re;
            *im = mixed.im;
            phasor *= turn;
        }
    }
}

#[inline(always)]
fn vectors<S: Simd>(simd: S, samples: Span<'_>) -> impl Iterator<Item = [S::F; 2]> {
    zip(samples.re.as_chunks::<LANES>().0, samples.im.as_chunks::<LANES>().0).map(
        #[inline(always)]
        move |(re, im)| [simd.load(re), simd.load(im)],
    )
}

/// The samples past the last whole vector.
#[inline(always)]
fn tail(samples: Span<'_>) -> Span<'_> {
    Span { re: samples.re.as_chunks::<LANES>().1, im: samples.im.as_chunks::<LANES>().1 }
}

#[inline(always)]
pub(super) fn complex_product<S: Simd>(simd: S, a: [S::F; 2], b: [S::F; 2]) -> [S::F; 2] {
    [simd.neg_mul_add(a[1], b[1], simd.mul(a[0], b[0])), simd.mul_add(a[1], b[0], simd.mul(a[0], b[1]))]
}

#[inline(always)]
fn complex_total<S: Simd>(simd: S, re: S::F, im: S::F) -> Complex32 {
    let [re, im] = simd.totals(re, im);
    Complex32::new(re, im)
}

/// Does `WIDTH` vectors of sums at a time, from `first` on. Gives the first vector that is left.
///
/// Each vector is summed in `CHAINS` parts, so that no product waits for the one before it.
#[inline(always)]
fn add_shifted_copies<S: Simd, const WIDTH: usize, const CHAINS: usize>(
    simd: S,
    weights: &[f32],
    rows: &[f32],
    stride: usize,
    sums: &mut [[f32; LANES]],
    mut first: usize,
) -> usize {
    while let Some(sums) = sums[first..].first_chunk_mut::<WIDTH>() {
        let mut running = [[simd.splat(0.0); WIDTH]; CHAINS];
        let mut start = first * LANES;
        let mut add = {
            #[inline(always)]
            |running: &mut [S::F; WIDTH], weight: f32| {
                let row = rows[start..start + WIDTH * LANES].as_chunks::<LANES>().0;
                for vector in 0..WIDTH {
                    running[vector] = simd.mul_add(simd.splat(weight), simd.load(&row[vector]), running[vector]);
                }
                start += stride;
            }
        };
        let (groups, rest) = weights.as_chunks::<CHAINS>();
        for group in groups {
            for chain in 0..CHAINS {
                add(&mut running[chain], group[chain]);
            }
        }
        for &weight in rest {
            add(&mut running[0], weight);
        }
        for vector in 0..WIDTH {
            let mut sum = simd.load(&sums[vector]);
            for chain in 0..CHAINS {
                sum = simd.add(sum, running[chain][vector]);
            }
            sums[vector] = simd.lanes(sum).0;
        }
        first += WIDTH;
    }
    first
}
