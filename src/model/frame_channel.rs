//! The channel at one frame.

use std::sync::Arc;

use num_complex::Complex32;

use super::{Channel, Modulation, Profile};
use crate::kernel::{Kernel, Precision};
use crate::matrix::Matrix;
use crate::memo::Prepared;

/// One frame's `H`, with the scratch space for products with it.
pub(crate) struct FrameChannel<'a> {
    channel: &'a Channel,
    /// Each bit's weight; empty for a plain channel.
    weights: Vec<Complex32>,
    /// Each bit's user is its index shifted right by this.
    user_shift: u32,
    precision: Precision,
    scratch: Vec<f32>,
}

impl Channel {
    pub fn at(&self, frame: u64) -> FrameChannel<'_> {
        FrameChannel::new(self, frame)
    }

    /// Writes the noiseless samples of a frame.
    pub fn transmit(&self, frame: u64, symbols: &[f32], samples: &mut [f32]) {
        samples.fill(0.0);
        self.at(frame).add_spread(1.0, symbols, samples);
    }
}

impl<'a> FrameChannel<'a> {
    fn new(channel: &'a Channel, frame: u64) -> Self {
        let precision = Precision::Full;
        let Some(weights) = &channel.weights else {
            return Self { channel, weights: Vec::new(), user_shift: 0, precision, scratch: Vec::new() };
        };
        let user_shift = weights.modulation.bits().ilog2();
        let scratch = vec![0.0; channel.basis.width()];
        let mut frame_channel = Self { channel, weights: weights.initial.clone(), user_shift, precision, scratch };
        frame_channel.seek(frame);
        frame_channel
    }

    pub fn with_precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    pub fn seek(&mut self, frame: u64) {
        let Some(weights) = self.channel.weights.as_ref().filter(|weights| !weights.phase_steps.is_empty()) else {
            return;
        };
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for ((weight, initial), step) in self.weights.iter_mut().zip(&weights.initial).zip(&weights.phase_steps)
                {
                    *weight = initial * step.times(frame).phasor();
                }
            },
        );
    }

    /// Moves to the frame of another view of the same channel.
    pub fn follow(&mut self, other: &FrameChannel<'_>) {
        self.weights.copy_from_slice(&other.weights);
    }

    /// Each bit's weight; empty for a plain channel.
    pub fn weights(&self) -> &[Complex32] {
        &self.weights
    }

    /// `c`, the energy of each bit's waveform.
    pub fn energies(&self) -> impl Iterator<Item = f32> {
        let basis = &self.channel.basis;
        let packed = self.channel.codes().bits().is_some();
        (0..self.channel.bits()).map(move |bit| match &self.channel.weights {
            None if packed => 1.0,
            None => basis.inner_products(bit, bit)[0][0],
            Some(weights) => {
                let Complex32 { re, im } = self.weights[bit];
                let power = weights.powers[bit >> self.user_shift];
                (re * re * power[0][0] + 2.0 * re * im * power[0][1] + im * im * power[1][1]).max(0.0)
            }
        })
    }

    /// κ: how much the waveforms interfere, against random ones. It is 1 for random ones, 0 for
    /// orthogonal ones, about the number of samples a chip for sampled replicas, and 2 for BPSK users that share a
    /// phase in a complex signal.
    pub fn interference_factor(&self, profile: &Profile) -> f32 {
        let Some(weights) = &self.channel.weights else { return profile.interference_factor };
        let basis = &self.channel.basis;
        if basis.has_complex_weights() && !basis.has_complex_samples() {
            return (profile.interference_factor / 2.0).max(1.0);
        }
        if !(basis.has_complex_samples() && weights.real_codes && weights.modulation == Modulation::Bpsk) {
            return profile.interference_factor;
        }
        let mut doubled = Complex32::ZERO;
        let mut power = 0.0;
        let mut own = 0.0;
        for weight in &self.weights {
            doubled += weight * weight;
            power += weight.norm_sqr();
            own += weight.norm_sqr().powi(2);
        }
        // The mean of cos 2(φₖ − φₗ) over pairs of different users, weighted by their powers.
        let alignment = (doubled.norm_sqr() - own) / (power * power - own).max(1e-3 * own).max(f32::MIN_POSITIVE);
        profile.interference_factor * (1.0 + alignment.clamp(0.0, 1.0))
    }

    /// Adds `scale × H × symbols` to `samples`.
    pub fn add_spread(&mut self, scale: f32, symbols: &[f32], samples: &mut [f32]) {
        let basis = &self.channel.basis;
        if self.channel.is_plain() {
            return basis.add_spread(self.precision, scale, symbols, samples);
        }
        self.scratch.fill(0.0);
        let (re, im) = self.scratch.split_at_mut(basis.users());
        for (bit, (weight, symbol)) in self.weights.iter().zip(symbols).enumerate() {
            re[bit >> self.user_shift] += weight.re * symbol;
            if let Some(im) = im.get_mut(bit >> self.user_shift) {
                *im += weight.im * symbol;
            }
        }
        basis.add_spread(self.precision, scale, &self.scratch, samples);
    }

    /// `output = Hᵀ samples`.
    pub fn correlate(&mut self, samples: &[f32], output: &mut [f32]) {
        if self.channel.is_plain() {
            return self.channel.basis.correlate(self.precision, samples, output);
        }
        self.channel.basis.correlate(self.precision, samples, &mut self.scratch);
        self.project(&self.scratch, output);
    }

    /// From inner products with the basis to inner products with each bit's waveform.
    pub(super) fn project(&self, products: &[f32], output: &mut [f32]) {
        let (re, im) = products.split_at(self.channel.basis.users());
        let bits = output.iter_mut().zip(&self.weights);
        match (im.is_empty(), self.user_shift) {
            (true, _) => bits.zip(re).for_each(|((output, weight), re)| *output = weight.re * re),
            (false, 0) => bits.zip(re).zip(im).for_each(|(((out, w), re), im)| *out = w.re * re + w.im * im),
            (false, _) => bits.enumerate().for_each(|(bit, (out, w))| *out = w.re * re[bit / 2] + w.im * im[bit / 2]),
        }
    }

    /// `W = HᵀH`.
    pub fn gram(&self) -> Matrix {
        let basis = self.channel.basis.gram();
        let users = self.channel.basis.users();
        if self.channel.is_plain() {
            return basis.0.clone();
        }
        let bits = self.weights.len();
        let complex = self.channel.basis.has_complex_weights();
        let combine = |bit: usize, entry: &dyn Fn(usize) -> f64| {
            let weight = self.weights[bit];
            let user = bit >> self.user_shift;
            f64::from(weight.re) * entry(user) + if complex { f64::from(weight.im) * entry(users + user) } else { 0.0 }
        };
        let half = Matrix::from_fn(basis.0.nrows(), bits, |row, bit| combine(bit, &|column| basis.0[(row, column)]));
        Matrix::from_fn(bits, bits, |bit, column| combine(bit, &|row| half[(row, column)]))
    }

    /// Something prepared from `W`: kept under `key` if `W` is the same in every frame, and otherwise built afresh.
    pub fn prepared<T: Prepared>(&self, key: u64, build: impl FnOnce(Matrix) -> T) -> Arc<T> {
        if self.channel.is_time_varying() {
            Arc::new(build(self.gram()))
        } else {
            self.channel.memo().get_keyed(key, || build(self.gram()))
        }
    }
}
