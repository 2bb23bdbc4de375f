//! Constellations.

use num_complex::Complex64;

use crate::choice::choices;

choices! {
    /// How a user's bits become a symbol.
    #[derive(Default)]
    Modulation in "modulation" {
        /// One bit: ±1.
        #[default]
        Bpsk = "bpsk",
        /// Two bits, I then Q: `(±1 ± j)/√2`.
        Qpsk = "qpsk",
    }
}

impl Modulation {
    /// The number of bits in a symbol.
    pub const fn bits(self) -> usize {
        match self {
            Self::Bpsk => 1,
            Self::Qpsk => 2,
        }
    }

    /// The symbol whose bits, as ±1, `bit` gives.
    pub(crate) fn symbol(self, bit: impl Fn(usize) -> f32) -> Complex64 {
        self.axes().iter().enumerate().map(|(index, axis)| axis * f64::from(bit(index))).sum()
    }

    /// What each of a symbol's bits is multiplied by.
    pub(crate) fn axes(self) -> &'static [Complex64] {
        use std::f64::consts::FRAC_1_SQRT_2;
        const QPSK: [Complex64; 2] = [Complex64::new(FRAC_1_SQRT_2, 0.0), Complex64::new(0.0, FRAC_1_SQRT_2)];
        match self {
            Self::Bpsk => &[Complex64::ONE],
            Self::Qpsk => &QPSK,
        }
    }
}
