//! The real linear model `y = H b + noise` that every detector works on.
//!
//! Column `j` of `H` is the waveform of bit `j`: its user's code times a complex weight. The weight carries the gain, a
//! QPSK bit's quadrature, and the carrier's phase at the start of the frame. So gains never touch the codes themselves.

mod basis;
mod cursor;
mod observations;
mod phase;
mod profile;

use std::sync::Arc;

use num_complex::{Complex32, Complex64};

pub(crate) use basis::{Basis, Strip};
pub(crate) use cursor::Cursor;
pub(crate) use observations::Observations;
pub(crate) use phase::Phase;
pub(crate) use profile::Profile;

use crate::choice::choices;
use crate::codes::Codes;
use crate::memo::Memo;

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

/// What lies between the users and the samples, beside the codes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Link<'a> {
    pub gains: Option<&'a [Complex64]>,
    /// In cycles a sample.
    pub frequency_offsets: Option<&'a [f64]>,
    pub modulation: Modulation,
    /// Whether the samples are complex.
    pub complex: bool,
}

/// The matrix `H` of every frame. Clones share what has been prepared.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    basis: Basis,
    /// Absent when the basis is `H` itself.
    weights: Option<Arc<Weights>>,
    pinned: bool,
}

#[derive(Debug)]
struct Weights {
    /// Each bit's weight in frame 0.
    initial: Vec<Complex32>,
    /// How far each bit's weight turns in a frame; empty if none does.
    turns: Vec<Phase>,
    /// Each user's `Basis::inner_products` with itself.
    powers: Vec<[[f32; 2]; 2]>,
    modulation: Modulation,
    /// Whether the codes were real before any carrier was put on them.
    real_codes: bool,
    memo: Memo,
}

impl Channel {
    pub fn new(codes: Codes, link: Link<'_>) -> Self {
        let (users, unit) = (codes.users(), codes.unit());
        let gain = |user: usize| link.gains.map_or(Complex64::ONE, |gains| gains[user]) * unit;
        let gains: Option<Vec<_>> = (link.gains.is_some() || unit != 1.0).then(|| (0..users).map(gain).collect());
        Self::in_stored_units(codes, Link { gains: gains.as_deref(), ..link })
    }

    /// As [`Channel::new`], with gains that multiply the codes as they are stored, whatever their unit.
    pub fn in_stored_units(codes: Codes, link: Link<'_>) -> Self {
        let (chips, basis) = (codes.chips() as u64, Basis::new(codes, link.complex));
        let Some(offsets) = link.frequency_offsets.filter(|offsets| offsets.iter().any(|&offset| offset != 0.0)) else {
            return Self::weighted(basis.clone(), &basis, link, &[]);
        };
        let steps: Vec<Phase> = offsets.iter().map(|&offset| Phase::from_cycles(offset)).collect();
        let turns: Vec<Phase> = steps.iter().map(|step| step.times(chips)).collect();
        Self::weighted(basis.on_carriers(&steps), &basis, link, &turns)
    }

    /// Weights on a basis that was derived from `original`. Each user's gain turns by its entry of `turns` a frame.
    pub fn weighted(basis: Basis, original: &Basis, link: Link<'_>, turns: &[Phase]) -> Self {
        if link.gains.is_none() && !basis.has_complex_weights() {
            return Self { basis, weights: None, pinned: false };
        }
        let (users, axes) = (0..basis.users(), link.modulation.axes());
        let gains = users.clone().map(|user| link.gains.map_or(Complex64::ONE, |gains| gains[user]));
        let narrow = |weight: Complex64| Complex32::new(weight.re as f32, weight.im as f32);
        let weights = Weights {
            initial: gains.flat_map(|gain| axes.iter().map(move |axis| narrow(gain * axis))).collect(),
            turns: turns.iter().flat_map(|&turn| axes.iter().map(move |_| turn)).collect(),
            powers: users.map(|user| basis.inner_products(user, user)).collect(),
            modulation: link.modulation,
            real_codes: !original.codes().is_complex(),
            memo: Memo::default(),
        };
        Self { basis, weights: Some(Arc::new(weights)), pinned: false }
    }

    /// The same, with every run taking the path that suits a long one. Then the rounding of a frame does not depend on
    /// how many come with it.
    pub fn pinned(self) -> Self {
        Self { pinned: true, ..self }
    }

    /// The channel whose frame `f` is this one's frame `first + f × stride`.
    pub fn every(&self, first: u64, stride: u64) -> Self {
        let Some(weights) = self.weights.as_deref().filter(|_| self.is_turning()) else { return self.clone() };
        let at_first = |(weight, turn): (&Complex32, &Phase)| weight * turn.times(first).phasor();
        let weights = Weights {
            initial: weights.initial.iter().zip(&weights.turns).map(at_first).collect(),
            turns: weights.turns.iter().map(|turn| turn.times(stride)).collect(),
            powers: weights.powers.clone(),
            memo: Memo::default(),
            ..*weights
        };
        Self { weights: Some(Arc::new(weights)), ..self.clone() }
    }

    /// Writes the noiseless samples of a frame.
    pub fn transmit(&self, frame: u64, symbols: &[f32], samples: &mut [f32]) {
        samples.fill(0.0);
        self.at(frame).add_spread(1.0, symbols, samples);
    }

    pub fn at(&self, frame: u64) -> Cursor<'_> {
        Cursor::new(self, frame)
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    pub fn codes(&self) -> &Codes {
        self.basis.codes()
    }

    /// The number of bits in a frame.
    pub fn bits(&self) -> usize {
        self.weights.as_ref().map_or(self.basis.users(), |weights| weights.initial.len())
    }

    /// The number of real values in a frame.
    pub fn dims(&self) -> usize {
        self.basis.dims()
    }

    /// Whether `H` is the codes themselves.
    pub fn is_plain(&self) -> bool {
        self.weights.is_none()
    }

    /// Whether `H` changes from frame to frame.
    pub fn is_turning(&self) -> bool {
        self.weights.as_ref().is_some_and(|weights| !weights.turns.is_empty())
    }

    pub fn is_pinned(&self) -> bool {
        self.pinned
    }

    /// Where to keep what is prepared from `H`. For a plain channel, that lasts as long as the codes.
    pub fn memo(&self) -> &Memo {
        self.weights.as_ref().map_or(self.codes().memo(), |weights| &weights.memo)
    }
}
