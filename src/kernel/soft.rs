//! The steps of message passing that go entry by entry. Sums come back lane by lane.

use std::f32::consts::LOG2_E;
use std::iter::zip;

use super::simd::{ROUNDER, Simd};
use super::{Kernel, LANES, Lanes, dispatch};

/// What is believed of each bit, in the notation of `docs/algorithm.md`.
#[derive(Debug)]
pub(crate) struct Beliefs {
    /// `c`, the energy of the bit's waveform.
    pub energy: Vec<Lanes>,
    /// The prior LLR.
    pub prior: Vec<Lanes>,
    /// `2h`.
    pub llr: Vec<Lanes>,
    /// `m = tanh h`.
    pub mean: Vec<Lanes>,
    /// The mean that is fed back: `m`, or a running average of it.
    pub feedback: Vec<Lanes>,
    /// 1 in the lanes of the last vector that hold a bit, and 0 in its padding.
    pub last_present: Lanes,
}

/// Sums over the bits after a step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    /// `Σ (m − m_previous)²`.
    pub change: Lanes,
    /// `Σ c (1 − m²)`.
    pub uncertainty: Lanes,
    /// `Σ 1 / (1 + e^|2h|)`.
    pub errors: Lanes,
}

impl Kernel {
    /// `h = A (u + c × feedback) + prior / 2` and `m = tanh h`.
    #[inline(always)]
    pub fn denoise(self, beliefs: &mut Beliefs, u: &[Lanes], precision: Lanes) -> Moments {
        dispatch!(self, |simd| {
            let doubled = simd.load(&(precision * 2.0).0);
            let mut sums = [simd.splat(0.0); 4];
            let rest = denoise::<_, 4>(simd, beliefs, u, 0, doubled, &mut sums);
            denoise::<_, 1>(simd, beliefs, u, rest, doubled, &mut sums);
            let [change, uncertainty, errors, last_errors] = sums;
            let errors = simd.mul_add(last_errors, simd.load(&beliefs.last_present.0), errors);
            Moments { change: simd.lanes(change), uncertainty: simd.lanes(uncertainty), errors: simd.lanes(errors) }
        })
    }

    /// `feedback = weight × m + (1 − weight) × feedback`.
    #[inline(always)]
    pub fn feed_back(self, beliefs: &mut Beliefs, weight: Lanes) {
        dispatch!(self, |simd| {
            let new = simd.load(&weight.0);
            let old = simd.load(&(Lanes::ONE - weight).0);
            for (feedback, mean) in beliefs.feedback.iter_mut().zip(&beliefs.mean) {
                *feedback = simd.lanes(simd.mul_add(new, simd.load(&mean.0), simd.mul(old, simd.load(&feedback.0))));
            }
        });
    }

    /// `u = z − w + onsager × u`. Gives `x·z`, `x·(z − w)`, `x·u` with the old `u`, and `u·u` with the new.
    #[inline(always)]
    pub fn advance(self, u: &mut [Lanes], z: &[Lanes], w: &[Lanes], x: &[Lanes], onsager: Lanes) -> [Lanes; 4] {
        dispatch!(self, |simd| {
            let onsager = simd.load(&onsager.0);
            let [mut xz, mut xd, mut xu, mut uu] = [simd.splat(0.0); 4];
            for (((u, z), w), x) in u.iter_mut().zip(z).zip(w).zip(x) {
                let old = simd.load(&u.0);
                let z = simd.load(&z.0);
                let x = simd.load(&x.0);
                let difference = simd.sub(z, simd.load(&w.0));
                xz = simd.mul_add(x, z, xz);
                xd = simd.mul_add(x, difference, xd);
                xu = simd.mul_add(x, old, xu);
                let new = simd.mul_add(onsager, old, difference);
                *u = simd.lanes(new);
                uu = simd.mul_add(new, new, uu);
            }
            [simd.lanes(xz), simd.lanes(xd), simd.lanes(xu), simd.lanes(uu)]
        })
    }

    /// Replaces each value by its `tanh`, to within 4e-7.
    pub fn tanh(self, values: &mut [f32]) {
        dispatch!(self, |simd| {
            let (whole, rest) = values.as_chunks_mut::<LANES>();
            let mut last = Lanes::padded(rest).0;
            for values in whole.iter_mut().chain([&mut last]) {
                let h = simd.load(values);
                *values = simd.lanes(decide(simd, [simd.add(h, h)]).0[0]).0;
            }
            rest.copy_from_slice(&last[..rest.len()]);
        });
    }

    /// `Σ 1 / (1 + e^|LLR|)`: how many of the decisions are expected to be wrong.
    pub fn expected_errors(self, llr: &[f32]) -> f32 {
        dispatch!(self, |simd| {
            let (whole, rest) = llr.as_chunks::<LANES>();
            let mut last = [f32::MAX; LANES];
            last[..rest.len()].copy_from_slice(rest);
            let mut sum = simd.splat(0.0);
            for llr in whole.iter().chain([&last]) {
                sum = simd.add(sum, decide(simd, [simd.load(llr)]).1[0]);
            }
            simd.lanes(sum).sum()
        })
    }
}

/// Takes `N` vectors at a time from `first` on, for as long as there are that many. Gives where it stopped.
#[inline(always)]
fn denoise<S: Simd, const N: usize>(
    simd: S,
    beliefs: &mut Beliefs,
    u: &[Lanes],
    first: usize,
    precision: S::F,
    sums: &mut [S::F; 4],
) -> usize {
    let [change, uncertainty, errors, last_errors] = sums;
    let Beliefs { energy, prior, llr, mean, feedback, .. } = beliefs;
    let u = u[first..].as_chunks::<N>().0;
    let energy = energy[first..].as_chunks::<N>().0;
    let prior = prior[first..].as_chunks::<N>().0;
    let feedback = feedback[first..].as_chunks::<N>().0;
    let outputs = zip(llr[first..].as_chunks_mut::<N>().0, mean[first..].as_chunks_mut::<N>().0);
    for (((u, energy), (prior, feedback)), (llr, mean)) in zip(zip(u, energy), zip(prior, feedback)).zip(outputs) {
        let mut fresh = [precision; N];
        for i in 0..N {
            let cavity = simd.mul_add(simd.load(&energy[i].0), simd.load(&feedback[i].0), simd.load(&u[i].0));
            fresh[i] = simd.mul_add(precision, cavity, simd.load(&prior[i].0));
            llr[i] = simd.lanes(fresh[i]);
        }
        let (m, error) = decide(simd, fresh);
        for i in 0..N {
            let step = simd.sub(m[i], simd.load(&mean[i].0));
            *change = simd.mul_add(step, step, *change);
            let variance = simd.neg_mul_add(m[i], m[i], simd.splat(1.0));
            *uncertainty = simd.mul_add(simd.load(&energy[i].0), variance, *uncertainty);
            *errors = simd.add(*errors, *last_errors);
            *last_errors = error[i];
            mean[i] = simd.lanes(m[i]);
        }
    }
    first + N * u.len()
}

/// On [−½, ½], `2⁻ᶠ` is `(f² − ODD f + EVEN) / (f² + ODD f + EVEN)` with a relative error below 5e-7.
const EVEN: f32 = 25.039_106;
const ODD: f32 = 8.677_839;

/// Probabilities stop at 2⁻¹⁰⁰, which keeps denormal numbers out.
const LEAST_EXPONENT: f32 = 100.0;

/// `tanh(LLR / 2)`, and the probability `1 / (1 + e^|LLR|)` that the sign is wrong.
///
/// It is one long chain of steps. Taking each step for several vectors in turn keeps the processor's units busy.
#[inline(always)]
fn decide<S: Simd, const N: usize>(simd: S, llr: [S::F; N]) -> ([S::F; N], [S::F; N]) {
    macro_rules! each {
        ($i:ident => $step:expr) => {{
            let mut values = llr;
            for $i in 0..N {
                values[$i] = simd.in_order($step);
            }
            values
        }};
    }
    let sign = simd.splat_word(1 << 31);
    let log2_e = simd.splat(LOG2_E);
    let rounder = simd.splat(ROUNDER);
    let size = each!(i => simd.as_floats(simd.and(simd.to_bits(llr[i]), simd.splat_word(u32::MAX >> 1))));
    let size = each!(i => simd.min(size[i], simd.splat(LEAST_EXPONENT / LOG2_E)));
    // e^−|LLR| = 2^(whole − f), with `whole` an integer that goes straight into the exponent's bits.
    let whole = each!(i => simd.neg_mul_add(size[i], log2_e, rounder));
    let f = each!(i => simd.sub(whole[i], rounder));
    let f = each!(i => simd.mul_add(size[i], log2_e, f[i]));
    let even = each!(i => simd.mul_add(f[i], f[i], simd.splat(EVEN)));
    let against = each!(i => simd.neg_mul_add(f[i], simd.splat(ODD), even[i]));
    let in_favour = each!(i => simd.mul_add(f[i], simd.splat(ODD), even[i]));
    let exponent = each!(i => simd.as_floats(simd.shift_left(simd.to_bits(whole[i]), 23)));
    let against = each!(i => simd.as_floats(simd.add_words(simd.to_bits(against[i]), simd.to_bits(exponent[i]))));
    let total = each!(i => simd.add(against[i], in_favour[i]));
    let error = each!(i => simd.div(against[i], total[i]));
    let mean = each!(i => simd.neg_mul_add(error[i], simd.splat(2.0), simd.splat(1.0)));
    let mean = each!(i => simd.as_floats(simd.xor(simd.to_bits(mean[i]), simd.and(simd.to_bits(llr[i]), sign))));
    (mean, error)
}
