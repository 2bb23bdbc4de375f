//! The steps of message passing that go entry by entry. Sums come back lane by lane.

use std::f32::consts::LOG2_E;

use super::simd::{ROUNDER, Simd};
use super::{Kernel, LANES, Lanes, dispatch};

/// What is believed of each bit, in the notation of `docs/algorithm.md`.
#[derive(Debug)]
pub(crate) struct Beliefs {
    /// `c`, the energy of the bit's waveform.
    pub energy: Vec<Lanes>,
    /// Half the prior LLR.
    pub prior: Vec<Lanes>,
    /// `h`, half the LLR.
    pub field: Vec<Lanes>,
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
    /// `Σ m²`.
    pub overlap: Lanes,
    /// `Σ (m − m_previous)²`.
    pub change: Lanes,
    /// `Σ c (1 − m²)`.
    pub uncertainty: Lanes,
    /// `Σ 1 / (1 + e^|2h|)`.
    pub errors: Lanes,
}

impl Kernel {
    /// `h = A (u + c × feedback) + prior` and `m = tanh h`.
    pub fn denoise(self, beliefs: &mut Beliefs, u: &[Lanes], precision: Lanes) -> Moments {
        dispatch!(self, |simd| denoise(simd, beliefs, u, precision))
    }

    /// `feedback = weight × m + (1 − weight) × feedback`.
    pub fn feed_back(self, beliefs: &mut Beliefs, weight: Lanes) {
        dispatch!(self, |simd| {
            let (new, old) = (simd.load(&weight.0), simd.load(&(Lanes::ONE - weight).0));
            for (feedback, mean) in beliefs.feedback.iter_mut().zip(&beliefs.mean) {
                *feedback = simd.lanes(simd.mul_add(new, simd.load(&mean.0), simd.mul(old, simd.load(&feedback.0))));
            }
        });
    }

    /// `u = z − w + memory × u`. Gives `x·z`, `x·(z − w)`, `x·u` with the old `u`, and `u·u` with the new.
    pub fn advance(self, u: &mut [Lanes], z: &[Lanes], w: &[Lanes], x: &[Lanes], memory: Lanes) -> [Lanes; 4] {
        dispatch!(self, |simd| {
            let memory = simd.load(&memory.0);
            let [mut xz, mut xd, mut xu, mut uu] = [simd.splat(0.0); 4];
            for (((u, z), w), x) in u.iter_mut().zip(z).zip(w).zip(x) {
                let (old, z, x) = (simd.load(&u.0), simd.load(&z.0), simd.load(&x.0));
                let difference = simd.sub(z, simd.load(&w.0));
                (xz, xd, xu) = (simd.mul_add(x, z, xz), simd.mul_add(x, difference, xd), simd.mul_add(x, old, xu));
                let new = simd.mul_add(memory, old, difference);
                (*u, uu) = (simd.lanes(new), simd.mul_add(new, new, uu));
            }
            [simd.lanes(xz), simd.lanes(xd), simd.lanes(xu), simd.lanes(uu)]
        })
    }

    /// Replaces each value by its `tanh`, to within 4e-7.
    pub fn tanh(self, values: &mut [f32]) {
        dispatch!(self, |simd| {
            let (whole, rest) = values.as_chunks_mut::<LANES>();
            for values in whole {
                *values = simd.lanes(decide(simd, simd.load(values)).0).0;
            }
            let last = simd.lanes(decide(simd, simd.load(&Lanes::padded(rest).0)).0);
            rest.copy_from_slice(&last.0[..rest.len()]);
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
                sum = simd.add(sum, decide(simd, simd.mul(simd.load(llr), simd.splat(0.5))).1);
            }
            simd.lanes(sum).sum()
        })
    }
}

#[inline(always)]
fn denoise<S: Simd>(simd: S, beliefs: &mut Beliefs, u: &[Lanes], precision: Lanes) -> Moments {
    let count = u.len();
    let (energy, prior, feedback) = (&beliefs.energy[..count], &beliefs.prior[..count], &beliefs.feedback[..count]);
    let (field, mean) = (&mut beliefs.field[..count], &mut beliefs.mean[..count]);
    let (precision, one) = (simd.load(&precision.0), simd.splat(1.0));
    let [mut overlap, mut change, mut uncertainty, mut errors, mut last_errors] = [simd.splat(0.0); 5];
    for at in 0..count {
        let c = simd.load(&energy[at].0);
        let cavity = simd.mul_add(c, simd.load(&feedback[at].0), simd.load(&u[at].0));
        let h = simd.mul_add(precision, cavity, simd.load(&prior[at].0));
        let (m, error) = decide(simd, h);
        let step = simd.sub(m, simd.load(&mean[at].0));
        overlap = simd.mul_add(m, m, overlap);
        change = simd.mul_add(step, step, change);
        uncertainty = simd.mul_add(c, simd.neg_mul_add(m, m, one), uncertainty);
        (errors, last_errors) = (simd.add(errors, last_errors), error);
        (field[at], mean[at]) = (simd.lanes(h), simd.lanes(m));
    }
    Moments {
        overlap: simd.lanes(overlap),
        change: simd.lanes(change),
        uncertainty: simd.lanes(uncertainty),
        errors: simd.lanes(simd.mul_add(last_errors, simd.load(&beliefs.last_present.0), errors)),
    }
}

/// `2⁻ᶠ` on [−½, ½], lowest power first, with a relative error below 3e-7. It is exact at 0, so that `tanh 0 = 0`.
const EXP2: [f32; 6] = [1.0, -0.693_146_94, 0.240_222_42, -0.055_507_34, 0.009_671_513, -0.001_326_472_7];

/// Probabilities stop at 2⁻¹⁰⁰, which keeps denormal numbers out.
const LEAST_EXPONENT: f32 = 100.0;

/// `tanh h`, and the probability `1 / (1 + e^|2h|)` that the sign of `h` is wrong.
#[inline(always)]
fn decide<S: Simd>(simd: S, h: S::F) -> (S::F, S::F) {
    let sign = simd.and(simd.to_bits(h), simd.splat_word(1 << 31));
    let size = simd.as_floats(simd.xor(simd.to_bits(h), sign));
    let size = simd.min(size, simd.splat(LEAST_EXPONENT / (2.0 * LOG2_E)));
    // e^−|2h| = 2^(whole − fraction), with `whole` an integer that goes straight into the exponent's bits.
    let rounded = simd.neg_mul_add(size, simd.splat(2.0 * LOG2_E), simd.splat(ROUNDER));
    let fraction = simd.mul_add(size, simd.splat(2.0 * LOG2_E), simd.sub(rounded, simd.splat(ROUNDER)));
    let mut power = simd.splat(EXP2[5]);
    for &coefficient in EXP2[..5].iter().rev() {
        power = simd.mul_add(power, fraction, simd.splat(coefficient));
    }
    let odds = simd.as_floats(simd.add_words(simd.to_bits(power), simd.shift_left(simd.to_bits(rounded), 23)));
    let error = simd.div(odds, simd.add(odds, simd.splat(1.0)));
    let mean = simd.neg_mul_add(error, simd.splat(2.0), simd.splat(1.0));
    (simd.as_floats(simd.xor(simd.to_bits(mean), sign)), error)
}
