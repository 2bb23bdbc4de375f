//! Codes, gains and carriers together.

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};

use super::basis::Basis;
use super::modulation::{Modulation, Pam};
use super::phase::Phase;
use crate::codes::Codes;
use crate::kernel::Kernel;
use crate::memo::{Memo, Prepared};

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

impl Link<'_> {
    fn needs_weights(&self, basis: &Basis) -> bool {
        self.gains.is_some() || basis.has_complex_weights()
    }

    /// Numbers that are the same only for the same link.
    fn key(&self) -> Vec<u64> {
        let gains: &[u64] = bytemuck::cast_slice(self.gains.unwrap_or_default());
        let offsets: &[u64] = bytemuck::cast_slice(self.frequency_offsets.unwrap_or_default());
        [&[self.modulation as u64, self.complex.into(), gains.len() as u64], gains, offsets].concat()
    }
}

/// The matrix `H` of every frame. Clones share what has been prepared.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub(super) basis: Basis,
    /// Absent when the basis is `H` itself.
    pub(super) weights: Option<Arc<Weights>>,
    batch_invariant: bool,
    /// Of codes that change with every frame: which this channel's frame 0 has, and the step to the next.
    pub(super) code_frames: (u64, u64),
}

#[derive(Debug)]
pub(super) struct Weights {
    /// Each column's weight in frame 0.
    pub initial: Vec<Complex32>,
    /// How far each column's weight rotates in a frame; empty if none does.
    pub phase_steps: Vec<Phase>,
    /// Each user's `Basis::inner_products` with itself.
    pub powers: Vec<[[f32; 2]; 2]>,
    pub modulation: Modulation,
    /// Whether the codes were real before any carrier was put on them.
    pub real_codes: bool,
    memo: Memo,
}

impl Weights {
    fn new(basis: &Basis, original: &Basis, link: Link<'_>, phase_steps: &[Phase]) -> Self {
        let users = 0..basis.users();
        let axes = link.modulation.axes();
        let gains = users.clone().map(|user| link.gains.map_or(Complex64::ONE, |gains| gains[user]));
        let narrow = |weight: Complex64| Complex32::new(weight.re as f32, weight.im as f32);
        Self {
            initial: gains.flat_map(|gain| axes.iter().map(move |axis| narrow(gain * axis))).collect(),
            phase_steps: phase_steps.iter().flat_map(|&step| axes.iter().map(move |_| step)).collect(),
            powers: users.map(|user| basis.inner_products(user, user)).collect(),
            modulation: link.modulation,
            real_codes: !original.codes().is_complex(),
            memo: Memo::default(),
        }
    }
}

impl Prepared for Weights {
    fn bytes(&self) -> usize {
        let lists = size_of_val(&self.initial[..]) + size_of_val(&self.phase_steps[..]) + size_of_val(&self.powers[..]);
        lists + self.memo.bytes()
    }
}

impl Channel {
    pub fn new(codes: Codes, link: Link<'_>) -> Self {
        let users = codes.users();
        let unit = codes.unit();
        let gain = |user: usize| link.gains.map_or(Complex64::ONE, |gains| gains[user]) * unit;
        let gains: Option<Vec<_>> = (link.gains.is_some() || unit != 1.0).then(|| (0..users).map(gain).collect());
        Self::in_stored_units(codes, Link { gains: gains.as_deref(), ..link })
    }

    /// As [`Channel::new`], with gains that multiply the codes as they are stored, whatever their unit.
    ///
    /// The codes keep the weights of the newest link, and so whatever has been prepared from them.
    pub fn in_stored_units(codes: Codes, link: Link<'_>) -> Self {
        let chips = codes.chips() as u64;
        let original = Basis::new(codes, link.complex);
        let offsets = link.frequency_offsets.filter(|offsets| offsets.iter().any(|&offset| offset != 0.0));
        let steps: Vec<Phase> = offsets.unwrap_or_default().iter().map(|&offset| Phase::from_cycles(offset)).collect();
        let basis = if steps.is_empty() { original.clone() } else { original.on_carriers(&steps) };
        let weigh = || {
            let phase_steps: Vec<Phase> = steps.iter().map(|step| step.times(chips)).collect();
            Weights::new(&basis, &original, link, &phase_steps)
        };
        let weights = link.needs_weights(&basis).then(|| original.codes().memo().get_keyed(&link.key(), weigh));
        Self { basis, weights, batch_invariant: false, code_frames: (0, 1) }
    }

    /// Weights on a basis that was derived from `original`. Each user's gain rotates by its entry of `phase_steps` a
    /// frame.
    pub fn weighted(basis: Basis, original: &Basis, link: Link<'_>, phase_steps: &[Phase]) -> Self {
        let weights = link.needs_weights(&basis).then(|| Arc::new(Weights::new(&basis, original, link, phase_steps)));
        Self { basis, weights, batch_invariant: false, code_frames: (0, 1) }
    }

    /// The same, with every run taking the path that suits a long one. Then the rounding of a frame does not depend on
    /// how many come with it.
    pub fn batch_invariant(self) -> Self {
        Self { batch_invariant: true, ..self }
    }

    /// The same with no gain for these users.
    pub fn muting(&self, users: &[usize]) -> Self {
        let ones = vec![Complex64::ONE; self.basis.users()];
        let link = Link { gains: Some(&ones), ..Link::default() };
        let explicit = || Self::weighted(self.basis.clone(), &self.basis, link, &[]).weights;
        let weights = self.weights.clone().or_else(explicit).expect("a channel with gains has weights");
        let mut initial = weights.initial.clone();
        let columns = initial.len() / ones.len();
        users.iter().for_each(|user| initial[user * columns..][..columns].fill(Complex32::ZERO));
        let weights = Weights {
            initial,
            phase_steps: weights.phase_steps.clone(),
            powers: weights.powers.clone(),
            memo: Memo::default(),
            ..*weights
        };
        Self { weights: Some(Arc::new(weights)), ..self.clone() }
    }

    /// The channel whose frame `f` is this one's frame `first + f × stride`.
    pub fn every(&self, first: u64, stride: u64) -> Self {
        if self.has_own_codes_per_frame() {
            let (start, step) = self.code_frames;
            return Self { code_frames: (start + first * step, step * stride), ..self.clone() };
        }
        let Some(weights) = self.weights.as_deref().filter(|_| self.is_time_varying()) else { return self.clone() };
        let at_first = |(weight, step): (&Complex32, &Phase)| weight * step.times(first).phasor();
        let weights = Weights {
            initial: weights.initial.iter().zip(&weights.phase_steps).map(at_first).collect(),
            phase_steps: weights.phase_steps.iter().map(|step| step.times(stride)).collect(),
            powers: weights.powers.clone(),
            memo: Memo::default(),
            ..*weights
        };
        Self { weights: Some(Arc::new(weights)), ..self.clone() }
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    pub fn codes(&self) -> &Codes {
        self.basis.codes()
    }

    pub fn pam(&self) -> Pam {
        self.weights.as_ref().map_or(Modulation::Bpsk, |weights| weights.modulation).pam()
    }

    /// The number of bits in a frame.
    pub fn bits(&self) -> usize {
        self.columns() * self.pam().bits()
    }

    /// The real symbols that carry a frame's bits, which are given as ±1.
    pub fn modulate<'b>(&self, bits: &'b [f32]) -> Cow<'b, [f32]> {
        let pam = self.pam();
        let level = |column| pam.moments(|depth| bits[pam.bit_index(column, depth)]).0;
        if pam.is_binary() { bits.into() } else { (0..self.columns()).map(level).collect() }
    }

    /// The posterior mean and variance of each real symbol, from a frame's LLRs. The bits of a Gray label count as
    /// independent.
    pub fn soft_symbols(&self, llr: &[f32], means: &mut Vec<f32>, variances: &mut Vec<f32>) {
        let pam = self.pam();
        means.clear();
        means.extend(llr.iter().map(|llr| llr / 2.0));
        Kernel::active().tanh(means);
        variances.clear();
        if pam.is_binary() {
            return variances.extend(means.iter().map(|m| 1.0 - m * m));
        }
        let moments = |column| pam.moments(|depth| means[pam.bit_index(column, depth)]);
        (*means, *variances) = (0..self.columns()).map(moments).unzip();
    }

    /// The number of real symbols in a frame.
    pub fn columns(&self) -> usize {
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
    pub fn is_time_varying(&self) -> bool {
        self.has_own_codes_per_frame() || self.weights.as_ref().is_some_and(|weights| !weights.phase_steps.is_empty())
    }

    /// Whether the waveforms' energies change from frame to frame. In complex samples, no rotation changes them.
    pub fn has_varying_energies(&self) -> bool {
        self.has_own_codes_per_frame() || self.is_time_varying() && !self.basis.has_complex_samples()
    }

    /// Whether users interfere more as their phases align: BPSK on real codes, in complex samples.
    pub fn interferes_by_phase(&self) -> bool {
        let is_real = |weights: &Weights| weights.real_codes && weights.modulation == Modulation::Bpsk;
        self.basis.has_complex_samples() && self.weights.as_deref().is_some_and(is_real)
    }

    /// The weight of each user's first real symbol in frame 0, and how far it rotates in a frame. That of a second
    /// symbol is `j` times it. A plain channel has none.
    pub fn user_weights(&self) -> impl Iterator<Item = (Complex32, Phase)> {
        let weights = self.weights.as_deref();
        let initial = weights.map_or(&[][..], |weights| &weights.initial);
        let steps = weights.map_or(&[][..], |weights| &weights.phase_steps);
        let axes = self.columns() / self.basis.users();
        (0..initial.len() / axes)
            .map(move |user| (initial[user * axes], steps.get(user * axes).copied().unwrap_or_default()))
    }

    pub fn has_own_codes_per_frame(&self) -> bool {
        self.codes().each_frame().is_some()
    }

    /// Whether the symbols are ±1 and the codes are the same in every frame, as in plain CDMA.
    pub fn is_binary_on_fixed_codes(&self) -> bool {
        self.pam().is_binary() && !self.has_own_codes_per_frame()
    }

    pub fn is_batch_invariant(&self) -> bool {
        self.batch_invariant
    }

    /// Where to keep what is prepared from `H`. For a plain channel, that lasts as long as the codes.
    pub fn memo(&self) -> &Memo {
        self.weights.as_ref().map_or(self.codes().memo(), |weights| &weights.memo)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_keep_and_weigh_the_newest_link_only() {
        let codes = Codes::random(40, 100, 1).unwrap();
        let gains = [Complex64::I; 40];
        let channel = |offset: f64| {
            let offsets = [offset; 40];
            let link =
                Link { gains: Some(&gains), frequency_offsets: Some(&offsets), complex: true, ..Link::default() };
            Channel::new(codes.clone(), link)
        };
        let first = channel(0.01);
        let unprepared = codes.bytes();
        assert!(unprepared > 8 * 40 * 100);
        let gram = first.basis().gram();
        assert!(codes.bytes() >= unprepared + gram.bytes());
        let again = channel(0.01);
        assert!(Arc::ptr_eq(&gram, &again.basis().gram()) && std::ptr::eq(first.memo(), again.memo()));

        let watched = Arc::downgrade(&gram);
        drop((first, again, gram));
        channel(0.02);
        assert_eq!(codes.bytes(), unprepared);
        assert!(watched.upgrade().is_none());
    }
}
