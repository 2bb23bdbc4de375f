//! The channel at one frame.

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::Complex32;

use super::{Basis, Channel, Profile};
use crate::kernel::{Kernel, Precision};
use crate::matrix::Matrix;
use crate::memo::Prepared;

/// One frame's `H`, with the scratch space for products with it.
pub(crate) struct FrameChannel<'a> {
    channel: &'a Channel,
    /// The channel's own, unless each frame has its codes.
    basis: Cow<'a, Basis>,
    /// Each column's weight; empty for a plain channel.
    weights: Vec<Complex32>,
    /// Each column's user is its index shifted right by this.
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
        let weights = channel.weights.as_ref();
        let mut frame_channel = Self {
            channel,
            basis: Cow::Borrowed(&channel.basis),
            weights: weights.map_or(Vec::new(), |weights| weights.initial.clone()),
            user_shift: weights.map_or(0, |weights| weights.modulation.axes().len().ilog2()),
            precision: Precision::Full,
            scratch: vec![0.0; if channel.is_plain() { 0 } else { channel.basis.width() }],
        };
        frame_channel.seek(frame);
        frame_channel
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    pub fn with_precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    pub fn seek(&mut self, frame: u64) {
        if let Some(frames) = self.channel.codes().each_frame() {
            let (first, step) = self.channel.code_frames;
            let codes = &frames[((first + frame * step) as usize).min(frames.len() - 1)];
            self.basis = Cow::Owned(Basis::new(codes.clone(), self.basis.has_complex_samples()));
        }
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

    /// Each column's weight; empty for a plain channel.
    pub fn weights(&self) -> &[Complex32] {
        &self.weights
    }

    /// `c`, the energy of each column's waveform.
    pub fn energies(&self) -> impl Iterator<Item = f32> {
        let basis = &*self.basis;
        let packed = self.basis.codes().bits().is_some();
        (0..self.channel.columns()).map(move |column| match &self.channel.weights {
            None if packed => 1.0,
            None => basis.inner_products(column, column)[0][0],
            Some(weights) => {
                let Complex32 { re, im } = self.weights[column];
                let user = column >> self.user_shift;
                let power = if let Cow::Owned(basis) = &self.basis {
                    basis.inner_products(user, user)
                } else {
                    weights.powers[user]
                };
                (re * re * power[0][0] + 2.0 * re * im * power[0][1] + im * im * power[1][1]).max(0.0)
            }
        })
    }

    /// κ: how much the waveforms interfere, against random ones. It is 1 for random ones, 0 for
    /// orthogonal ones, about the number of samples a chip for sampled replicas, and 2 for BPSK users that share a
    /// phase in a complex signal.
    pub fn interference_factor(&self, profile: &Profile) -> f32 {
        let basis = &*self.basis;
        if basis.has_complex_weights() && !basis.has_complex_samples() {
            return (profile.interference_factor / 2.0).max(1.0);
        }
        if !self.channel.interferes_by_phase() {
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
        let basis = &*self.basis;
        if self.channel.is_plain() {
            return basis.add_spread(self.precision, scale, symbols, samples);
        }
        self.scratch.fill(0.0);
        let (re, im) = self.scratch.split_at_mut(basis.users());
        for (column, (weight, symbol)) in self.weights.iter().zip(symbols).enumerate() {
            re[column >> self.user_shift] += weight.re * symbol;
            if let Some(im) = im.get_mut(column >> self.user_shift) {
                *im += weight.im * symbol;
            }
        }
        basis.add_spread(self.precision, scale, &self.scratch, samples);
    }

    /// `output = Hᵀ samples`.
    pub fn correlate(&mut self, samples: &[f32], output: &mut [f32]) {
        if self.channel.is_plain() {
            return self.basis.correlate(self.precision, samples, output);
        }
        self.basis.correlate(self.precision, samples, &mut self.scratch);
        self.project(&self.scratch, output);
    }

    /// From inner products with the basis to inner products with each column's waveform.
    pub(super) fn project(&self, products: &[f32], output: &mut [f32]) {
        let (re, im) = products.split_at(self.basis.users());
        let columns = output.iter_mut().zip(&self.weights);
        match (im.is_empty(), self.user_shift) {
            (true, _) => columns.zip(re).for_each(|((output, weight), re)| *output = weight.re * re),
            (false, 0) => columns.zip(re).zip(im).for_each(|(((out, w), re), im)| *out = w.re * re + w.im * im),
            (false, _) => {
                columns.enumerate().for_each(|(column, (out, w))| *out = w.re * re[column / 2] + w.im * im[column / 2])
            }
        }
    }

    /// `W = HᵀH`.
    pub fn gram(&self) -> Matrix {
        if self.channel.has_own_codes_per_frame() {
            return self.gram_used_once();
        }
        let basis = self.basis.gram();
        let users = self.basis.users();
        if self.channel.is_plain() {
            return basis.0.clone();
        }
        let columns = self.weights.len();
        if !self.basis.codes().is_complex() {
            let imaginary = f64::from(self.basis.has_complex_weights());
            return Matrix::from_fn(columns, columns, |row, column| {
                let [a, b] = [row, column].map(|at| self.weights[at]);
                let alignment = f64::from(a.re) * f64::from(b.re) + imaginary * f64::from(a.im) * f64::from(b.im);
                alignment * basis.0[(row >> self.user_shift, column >> self.user_shift)]
            });
        }
        let combine = |column: usize, entry: &dyn Fn(usize) -> f64| {
            let weight = self.weights[column];
            let user = column >> self.user_shift;
            f64::from(weight.re) * entry(user) + f64::from(weight.im) * entry(users + user)
        };
        let half =
            Matrix::from_fn(basis.0.nrows(), columns, |row, column| combine(column, &|column| basis.0[(row, column)]));
        Matrix::from_fn(columns, columns, |other, column| combine(other, &|row| half[(row, column)]))
    }

    /// `W` of codes that serve one frame, from products in single precision. Nothing is kept with the codes.
    fn gram_used_once(&self) -> Matrix {
        let codes = self.basis.codes();
        let users = codes.users();
        let scale = (codes.chips() as f32).recip();
        let weight = |column: usize| self.weights.get(column).copied().unwrap_or(Complex32::ONE);
        let columns = self.channel.columns();
        let mut gram = Matrix::zeros(columns, columns);
        let mut products = [0; 2].map(|_| vec![0.0; users]);
        for user in 0..users {
            // The complex inner products of this user's code with those up to it. Real samples have real codes.
            let [re, im] = products.each_mut().map(|part| &mut part[..=user]);
            re.fill(0.0);
            im.fill(0.0);
            let row = |part: usize| codes.planes()[part].dense_row(user).expect("each frame's codes are dense");
            match codes.complex_rows() {
                Some(rows) => Kernel::active().add_conjugate_row_dots(rows, scale, [row(0), row(1)], [re, im]),
                None => codes.planes()[0].add_correlations(Precision::Full, scale, row(0), re),
            }
            for column in user << self.user_shift..(user + 1) << self.user_shift {
                for (other, entry) in gram.column_mut(column)[..=column].iter_mut().enumerate() {
                    let product = Complex32::new(re[other >> self.user_shift], im[other >> self.user_shift]);
                    *entry = (weight(other).conj() * product * weight(column)).re.into();
                }
            }
        }
        gram.mirror_upper();
        gram
    }

    /// Something prepared from `W`: kept under `key` if `W` is the same in every frame, and otherwise built afresh.
    pub fn prepared<T: Prepared>(&self, key: u64, build: impl FnOnce(Matrix) -> T) -> Arc<T> {
        if self.channel.is_time_varying() {
            Arc::new(build(self.gram()))
        } else {
            self.channel.memo().get_keyed(&[key], || build(self.gram()))
        }
    }
}
