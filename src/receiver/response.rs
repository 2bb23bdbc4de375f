//! Responses to one chip, held as spectra, so that a delay is a phase ramp.
//!
//! A response has [`ResponseGrid::bins`] bins, from the most negative frequency up. In time it spans
//! [`ResponseGrid::lags`] samples, with the chip's centre in the middle.

use std::f64::consts::TAU;
use std::iter::zip;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use crate::kernel::Planes;

/// How far a pulse rings on each side of its path, in chips, before it is 60 dB down.
const RINGING_CHIPS: f64 = 8.0;
/// Points of a delay profile in a chip.
pub(super) const PROFILE_STEPS: usize = 4;

pub(super) struct ResponseGrid {
    /// The span in time.
    pub chips: usize,
    oversampling: usize,
    /// The declared pulse, at unit energy.
    pub pulse: Vec<f32>,
    /// Of each bin, in radians a chip.
    pub frequencies: Vec<f32>,
    to_lags: Arc<dyn Fft<f32>>,
    from_lags: Arc<dyn Fft<f32>>,
    to_fine: Arc<dyn Fft<f32>>,
    from_fine: Arc<dyn Fft<f32>>,
    to_profile: Arc<dyn Fft<f32>>,
}

impl ResponseGrid {
    pub fn new(spread: f64, oversampling: usize, pulse: impl Fn(f64) -> f64, planner: &mut FftPlanner<f32>) -> Self {
        let chips = ((2.0 * (spread + RINGING_CHIPS)).ceil() as usize).next_power_of_two();
        // At one sample a chip, the bins still cover the whole pulse, and alias on the way to the samples.
        let bins = chips * oversampling.max(2);
        let cycles = (0..bins).map(|bin| (bin as f64 - bins as f64 / 2.0) / chips as f64);
        let norm = cycles.clone().map(|frequency| pulse(frequency).powi(2)).sum::<f64>().sqrt();
        Self {
            chips,
            oversampling,
            pulse: cycles.clone().map(|frequency| (pulse(frequency) / norm) as f32).collect(),
            frequencies: cycles.map(|frequency| (TAU * frequency) as f32).collect(),
            to_lags: planner.plan_fft_inverse(chips * oversampling),
            from_lags: planner.plan_fft_forward(chips * oversampling),
            to_fine: planner.plan_fft_inverse(bins),
            from_fine: planner.plan_fft_forward(bins),
            to_profile: planner.plan_fft_inverse(chips * PROFILE_STEPS),
        }
    }

    pub fn bins(&self) -> usize {
        self.pulse.len()
    }

    pub fn lags(&self) -> usize {
        self.chips * self.oversampling
    }

    pub fn declared(&self) -> Vec<Complex32> {
        self.pulse.iter().map(Complex32::from).collect()
    }

    /// What each bin is multiplied by under a delay.
    pub fn ramp(&self, delay_chips: f64) -> impl Iterator<Item = Complex32> + use<> {
        let step = -TAU * delay_chips / self.chips as f64;
        let turn = Complex64::cis(step);
        let mut phasor = Complex64::cis(-step * (self.bins() / 2) as f64);
        (0..self.bins()).map(move |_| {
            let value = Complex32::new(phasor.re as f32, phasor.im as f32);
            phasor *= turn;
            value
        })
    }

    /// The samples of a response whose chip is centred `fraction` of a sample after the middle lag.
    pub fn taps(&self, response: &[Complex32], fraction: f64) -> Planes {
        let scale = (self.lags() as f32).sqrt().recip();
        let delayed = zip(response, self.ramp(self.centre_chips(fraction))).map(|(bin, ramp)| bin * ramp * scale);
        self.inverse(&*self.to_lags, delayed).into_iter().collect()
    }

    /// The adjoint of [`ResponseGrid::taps`].
    pub fn spectrum(&self, lags: &Planes, fraction: f64) -> Vec<Complex32> {
        let mut bins: Vec<_> = lags.all().iter().collect();
        self.from_lags.process(&mut bins);
        let scale = (self.lags() as f32).sqrt().recip();
        let ramp = self.ramp(-self.centre_chips(fraction));
        zip(self.folded(bins.len()), ramp).map(|(bin, ramp)| bins[bin] * ramp * scale).collect()
    }

    /// The power of a spectrum's inverse transform, as pairs of a delay in chips and a power, in order of delay.
    pub fn profile(&self, spectrum: impl Iterator<Item = Complex32>) -> impl Iterator<Item = (f64, f32)> {
        let mut values = self.inverse(&*self.to_profile, spectrum);
        let half = values.len() / 2;
        values.rotate_left(half);
        let delay = move |index: usize| (index as f64 - half as f64) / PROFILE_STEPS as f64;
        values.into_iter().enumerate().map(move |(index, value)| (delay(index), value.norm_sqr()))
    }

    /// A response in time, at two or more taps a chip, with the chip's centre in the middle.
    pub fn fine_taps(&self, response: &[Complex32]) -> Vec<Complex32> {
        let scale = (self.bins() as f32).sqrt().recip();
        let mut taps = self.inverse(&*self.to_fine, response.iter().map(|bin| bin * scale));
        taps.rotate_left(self.bins() / 2);
        taps
    }

    /// The inverse of [`ResponseGrid::fine_taps`].
    pub fn fine_spectrum(&self, mut taps: Vec<Complex32>) -> Vec<Complex32> {
        taps.rotate_left(self.bins() / 2);
        self.from_fine.process(&mut taps);
        let scale = (self.bins() as f32).sqrt().recip();
        self.folded(self.bins()).map(|bin| taps[bin] * scale).collect()
    }

    fn centre_chips(&self, fraction: f64) -> f64 {
        self.chips as f64 / 2.0 + fraction / self.oversampling as f64
    }

    fn inverse(&self, transform: &dyn Fft<f32>, spectrum: impl Iterator<Item = Complex32>) -> Vec<Complex32> {
        let mut values = vec![Complex32::ZERO; transform.len()];
        for (bin, value) in zip(self.folded(values.len()), spectrum) {
            values[bin] += value;
        }
        transform.process(&mut values);
        values
    }

    /// Where each bin falls in a transform of this length.
    fn folded(&self, length: usize) -> impl Iterator<Item = usize> + use<> {
        let first = (length - self.bins() / 2 % length) % length;
        (first..length).chain((0..length).cycle()).take(self.bins())
    }
}
