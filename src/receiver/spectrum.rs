//! The mean power spectrum of the input, by Bartlett's method with a Hann window.

use std::f32::consts::PI;
use std::iter::zip;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::plan::Plan;
use crate::kernel::{Kernel, Planes};

pub(super) const BINS: usize = 256;

/// After this many frames the spectrum is good to 0.15 dB, and one batch of samples stands for [`SPARSE_BATCHES`].
const DENSE_FRAMES: u64 = 1024;
const SPARSE_BATCHES: u64 = 13;

pub(super) struct Periodogram {
    transform: Arc<dyn Fft<f32>>,
    /// At unit energy, so that white noise gives its variance in every bin.
    window: Vec<f32>,
    sums: Vec<f64>,
    frames: u64,
    batches: u64,
}

impl Periodogram {
    pub fn new(plan: &Plan) -> Self {
        let scale = (8.0 / 3.0 / BINS as f32).sqrt();
        let window = (0..BINS).map(|at| scale * (PI * (at as f32 + 0.5) / BINS as f32).sin().powi(2)).collect();
        Self { transform: plan.fft(BINS, FftDirection::Forward), window, sums: vec![0.0; BINS], frames: 0, batches: 0 }
    }

    /// Takes in as many whole frames as these samples hold.
    pub fn add(&mut self, samples: &Planes) {
        let weight = if self.frames < DENSE_FRAMES { 1 } else { SPARSE_BATCHES };
        self.batches += 1;
        if !self.batches.is_multiple_of(weight) {
            return;
        }
        let whole = samples.len() / BINS * BINS;
        let windowed =
            zip(samples.span(0..whole).iter(), self.window.iter().cycle()).map(|(sample, weight)| sample * weight);
        let mut frames: Vec<Complex32> = windowed.collect();
        if whole > 0 {
            self.transform.process(&mut frames);
        }
        let mut powers = [0.0; BINS];
        frames.chunks_exact(BINS).for_each(|frame| Kernel::active().add_powers(frame, &mut powers));
        zip(&mut self.sums, powers).for_each(|(sum, power)| *sum += weight as f64 * f64::from(power));
        self.frames += weight * (whole / BINS) as u64;
    }

    /// From half the sample rate below zero, up.
    pub fn powers(&self) -> impl Iterator<Item = f64> {
        let (positive, negative) = self.sums.split_at(BINS / 2);
        negative.iter().chain(positive).map(|sum| sum / self.frames.max(1) as f64)
    }

    /// The variance of the noise, over that of white noise with the density found in the users' band.
    ///
    /// It is below 1 where the radio's filter is narrower than its sample rate.
    pub fn noise_share(&self, white_variance: f64) -> f64 {
        // A bin that is only a little low is so by chance.
        let chance = (1.0 - 4.0 / (self.frames as f64).sqrt()).min(0.8);
        let share = |power: f64| if power < chance * white_variance { power / white_variance } else { 1.0 };
        (self.powers().map(share).sum::<f64>() / BINS as f64).max(1.0 / BINS as f64)
    }
}
