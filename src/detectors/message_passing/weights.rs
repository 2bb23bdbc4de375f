//! The users' complex weights, which stand between the real symbols and the basis.
//!
//! `H = B diag(w)`, so `W x = diag(w)ᴴ BᴴB diag(w) x`. Gains and the carriers' phases are all in `w`, and one Gram
//! matrix of the basis `B` serves every frame.

use std::array::from_fn;

use num_complex::Complex32;

use crate::kernel::{LANES, Lanes, vector_steps};
use crate::model::{Channel, Phase};

/// The weights of `FRAMES` frames, divided by `peak` so that no weighted symbol of ±1 has a part outside [−1, 1].
pub(super) struct Weights<const FRAMES: usize> {
    /// Each user's weight in frame 0, and how far it rotates in a frame. Both are padded to whole vectors.
    initial: Vec<Complex32>,
    phase_steps: Vec<Phase>,
    peak: f32,
    /// Whether a user has two real symbols, I and Q.
    has_quadrature: bool,
    re: Vec<Lanes>,
    im: Vec<Lanes>,
}

impl<const FRAMES: usize> Weights<FRAMES> {
    /// Every lane starts at frame 0.
    pub fn new(channel: &Channel) -> Self {
        let users = channel.basis().users();
        let axes = channel.columns() / users;
        let (mut initial, mut phase_steps): (Vec<Complex32>, Vec<Phase>) = channel.user_weights().unzip();
        let largest = initial.iter().map(Complex32::norm_sqr).fold(1e-30, f32::max);
        let peak = (axes as f32 * largest).sqrt();
        initial.iter_mut().for_each(|weight| *weight /= peak);
        initial.resize(users.next_multiple_of(LANES), Complex32::ZERO);
        phase_steps.resize(initial.len(), Phase::default());
        let part = |part: fn(Complex32) -> f32| {
            let vector = |at: usize| Lanes(from_fn(|lane| part(initial[(at * LANES + lane) / FRAMES])));
            (0..(users * FRAMES).div_ceil(LANES)).map(vector).collect()
        };
        let re = part(|weight| weight.re);
        let im = part(|weight| weight.im);
        Self { initial, phase_steps, peak, has_quadrature: axes == 2, re, im }
    }

    pub fn peak(&self) -> f32 {
        self.peak
    }

    /// Rotates each lane's weights to its frame.
    #[inline(always)]
    pub fn seek(&mut self, frames: &[u64; FRAMES]) {
        for at in vector_steps(self.re.len()) {
            let initial = &self.initial[at * LANES / FRAMES..][..LANES / FRAMES];
            let steps = &self.phase_steps[at * LANES / FRAMES..][..LANES / FRAMES];
            let mut re = Lanes::ZERO;
            let mut im = Lanes::ZERO;
            for lane in 0..LANES {
                let weight = initial[lane / FRAMES] * steps[lane / FRAMES].times(frames[lane % FRAMES]).phasor();
                re.0[lane] = weight.re;
                im.0[lane] = weight.im;
            }
            self.re[at] = re;
            self.im[at] = im;
        }
    }

    /// Writes each user's weight times its symbol: the real parts in the first half of `output`, and then the
    /// imaginary.
    #[inline(always)]
    pub fn apply(&self, symbols: &[Lanes], output: &mut [Lanes]) {
        let half = output.len() / 2;
        for at in vector_steps(self.re.len()) {
            let re = self.re[at];
            let im = self.im[at];
            if self.has_quadrature {
                let [i, q] = parted::<FRAMES>(symbols[2 * at], *symbols.get(2 * at + 1).unwrap_or(&Lanes::ZERO));
                output[at] = re * i - im * q;
                output[half + at] = im * i + re * q;
            } else {
                let i = symbols[at];
                output[at] = re * i;
                output[half + at] = im * i;
            }
        }
    }

    /// The transpose of [`Weights::apply`], times `scale`: from inner products with the basis to those with each
    /// symbol's waveform.
    #[inline(always)]
    pub fn project(&self, scale: f32, products: &[Lanes], output: &mut [Lanes]) {
        let half = products.len() / 2;
        for at in vector_steps(self.re.len()) {
            let re = products[at] * scale;
            let im = products[half + at] * scale;
            let i = self.re[at] * re + self.im[at] * im;
            if self.has_quadrature {
                let [first, second] = interleaved::<FRAMES>(i, self.re[at] * im - self.im[at] * re);
                output[2 * at] = first;
                if let Some(output) = output.get_mut(2 * at + 1) {
                    *output = second;
                }
            } else {
                output[at] = i;
            }
        }
    }
}

/// I and Q from two consecutive vectors of real symbols. In a lone frame they take turns across the lanes.
#[inline(always)]
fn parted<const FRAMES: usize>(first: Lanes, second: Lanes) -> [Lanes; 2] {
    if FRAMES > 1 {
        return [first, second];
    }
    let pairs: [[f32; 2]; LANES] = bytemuck::cast([first, second]);
    [Lanes(from_fn(|user| pairs[user][0])), Lanes(from_fn(|user| pairs[user][1]))]
}

/// The inverse of [`parted`].
#[inline(always)]
fn interleaved<const FRAMES: usize>(i: Lanes, q: Lanes) -> [Lanes; 2] {
    if FRAMES > 1 { [i, q] } else { bytemuck::cast::<[[f32; 2]; LANES], _>(from_fn(|user| [i.0[user], q.0[user]])) }
}
