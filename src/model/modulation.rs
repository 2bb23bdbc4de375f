//! Constellations. A square one is two real ones, I and Q, each a pulse-amplitude modulation (PAM).

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex64;

use crate::choice::choices;

choices! {
    /// How a user's bits become a symbol of unit mean energy.
    #[derive(Default)]
    Modulation in "modulation" {
        /// One bit: ±1.
        #[default]
        Bpsk = "bpsk",
        /// Two bits, I then Q: `(±1 ± j)/√2`.
        Qpsk = "qpsk",
        /// Four bits, mapped as in 3GPP TS 38.211, 5.1.4: the signs of I and Q, then their sizes.
        Qam16 = "16qam",
        /// Six bits, mapped as in 3GPP TS 38.211, 5.1.5.
        Qam64 = "64qam",
    }
}

impl Modulation {
    /// The number of bits in a symbol.
    pub const fn bits(self) -> usize {
        self.axes().len() * self.pam().bits()
    }

    /// What each of a symbol's real parts is multiplied by.
    pub(crate) const fn axes(self) -> &'static [Complex64] {
        const QUADRATURE: [Complex64; 2] = [Complex64::new(FRAC_1_SQRT_2, 0.0), Complex64::new(0.0, FRAC_1_SQRT_2)];
        if matches!(self, Self::Bpsk) { &[Complex64::ONE] } else { &QUADRATURE }
    }

    /// The levels of each real part.
    pub(crate) const fn pam(self) -> Pam {
        Pam(match self {
            Self::Bpsk | Self::Qpsk => 1,
            Self::Qam16 => 2,
            Self::Qam64 => 3,
        })
    }

    pub(crate) fn is_qam(self) -> bool {
        !self.pam().is_binary()
    }

    /// The symbol whose bits, as ±1, `bit` gives.
    pub(crate) fn symbol(self, bit: impl Fn(usize) -> f32) -> Complex64 {
        let pam = self.pam();
        let part = |axis: usize| f64::from(pam.moments(|depth| bit(pam.bit_index(axis, depth))).0);
        self.axes().iter().enumerate().map(|(index, axis)| axis * part(index)).sum()
    }
}

/// Evenly spaced levels of unit mean energy, with Gray labels of this many bits.
///
/// Binary digit `d` of a label is the level's bit at depth `d`: depth 0 is the sign, and the others halve the range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pam(usize);

impl Pam {
    pub const MAX_BITS: usize = 3;
    pub const MAX_LEVELS: usize = 1 << Self::MAX_BITS;

    pub const fn bits(self) -> usize {
        self.0
    }

    pub const fn levels(self) -> usize {
        1 << self.0
    }

    pub const fn is_binary(self) -> bool {
        self.0 == 1
    }

    /// The size of the innermost level, which is half the distance between neighbours.
    pub const fn step(self) -> f32 {
        // 1, 1/√5 and 1/√21.
        [1.0, 0.447_213_6, 0.218_217_9][self.0 - 1]
    }

    /// A label's bit at a depth, as ±1.
    #[inline(always)]
    pub fn sign(label: usize, depth: usize) -> f32 {
        if label >> depth & 1 == 0 { 1.0 } else { -1.0 }
    }

    #[inline(always)]
    pub fn level(self, label: usize) -> f32 {
        self.moments(|depth| Self::sign(label, depth)).0
    }

    /// The mean and variance of the level, where its bits are independent and have these means.
    #[inline(always)]
    pub fn moments(self, mean_of_bit: impl Fn(usize) -> f32) -> (f32, f32) {
        let mut mean = 1.0;
        let mut square = 1.0;
        for depth in (1..self.0).rev() {
            let middle = (1 << (self.0 - depth)) as f32;
            let shift = mean_of_bit(depth) * mean;
            square += middle * (middle - 2.0 * shift);
            mean = middle - shift;
        }
        let mean = mean_of_bit(0) * mean * self.step();
        (mean, (square * self.step() * self.step() - mean * mean).max(0.0))
    }

    /// Where a real symbol's bit stands among the bits of a frame. In QAM, I's and Q's take turns.
    #[inline(always)]
    pub fn bit_index(self, column: usize, depth: usize) -> usize {
        column / 2 * 2 * self.0 + 2 * depth + column % 2
    }

    /// The least load, in real symbols a real dimension, at which AMP can stall at a poor fixed point; and the load
    /// past which it does so even without noise. The tests of `theory` derive both.
    pub fn threshold_loads(self) -> (f32, f32) {
        [(1.4752, 2.0854), (0.9830, 1.3629), (0.8424, 1.1573)][self.0 - 1]
    }
}
