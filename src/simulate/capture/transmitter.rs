//! From bursts of bits to the samples that a radio would record.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::iter::zip;
use std::ops::Range;

use ndarray::Array2;
use num_complex::Complex32;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pulse::{PulseTable, SPAN_CHIPS};
use crate::{Complex64, Result, Signal};

/// Noise is drawn in blocks of this many samples, each from a seed of its own, so that any range can be made alone.
const NOISE_BLOCK: u64 = 4096;

/// One transmission, as it was sent.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// The row of the codes.
    pub user: usize,
    /// The sample at which the first chip begins. It is negative for a user who was on the air before the capture.
    pub start: f64,
    /// For QPSK, I and then Q.
    pub bits: Vec<u8>,
    /// Of all the paths together, against noise of variance 1.
    pub ebn0_db: f64,
    /// In radians, at `start`.
    pub phase: f64,
    /// The carrier frequency offset (CFO) at `start`, in cycles a sample.
    pub frequency: f64,
    /// How much that changes in a sample.
    pub drift: f64,
    /// Phase noise, in radians at the start of each symbol. It may be empty.
    pub phase_noise: Vec<f32>,
    /// Positive if the chips come fast.
    pub clock_offset_ppm: f64,
    /// Each echo's delay in chips, and its gain against the direct path.
    pub echoes: Vec<(f64, Complex64)>,
}

/// Bursts in complex white noise of variance 1. The samples are made when they are asked for.
#[derive(Clone, Debug)]
pub struct Capture {
    /// What was sent. Change them to make a scene of your own.
    pub bursts: Vec<Burst>,
    /// The length of the capture.
    pub samples: u64,
    pub(super) codes: Array2<Complex32>,
    pub(super) scrambling: Vec<Complex32>,
    pub(super) samples_per_chip: f64,
    pub(super) chips_per_symbol: usize,
    pub(super) bits_per_symbol: usize,
    pub(super) pulse: PulseTable,
    pub(super) noise_seed: u64,
}

impl Capture {
    /// All the samples, as one frame.
    ///
    /// # Errors
    /// If the capture is empty, or a burst has been given a level that is not finite.
    pub fn signal(&self) -> Result<Signal> {
        let samples = ndarray::Array1::from(self.render(0..self.samples)).insert_axis(ndarray::Axis(0));
        let parts = samples.view().split_complex();
        Signal::from_complex(parts.re, parts.im)
    }

    /// Some of the samples. They are the same however the capture is cut.
    ///
    /// # Panics
    /// If a burst has been given a user that the codes do not have.
    pub fn render(&self, range: Range<u64>) -> Vec<Complex32> {
        let mut samples = Vec::with_capacity(range.end.saturating_sub(range.start) as usize);
        for block in range.start / NOISE_BLOCK..range.end.div_ceil(NOISE_BLOCK) {
            let mut generator =
                Xoshiro256PlusPlus::seed_from_u64(self.noise_seed ^ block.wrapping_mul(0xD134_2543_DE82_EF95));
            let mut part = || Distribution::<f32>::sample(&StandardNormal, &mut generator) * FRAC_1_SQRT_2 as f32;
            let noise = (block * NOISE_BLOCK..(block + 1) * NOISE_BLOCK).map(|at| (at, Complex32::new(part(), part())));
            samples.extend(noise.filter(|sample| range.contains(&sample.0)).map(|sample| sample.1));
        }
        for burst in &self.bursts {
            let energy =
                self.symbol_samples(burst) * (1.0 + burst.echoes.iter().map(|echo| echo.1.norm_sqr()).sum::<f64>());
            let amplitude = (10_f64.powf(burst.ebn0_db / 10.0) * self.bits_per_symbol as f64 / energy).sqrt();
            for &(delay, gain) in [(0.0, Complex64::ONE)].iter().chain(&burst.echoes) {
                self.add_path(burst, delay, gain * amplitude, range.start, &mut samples);
            }
        }
        samples
    }

    /// How long one of a burst's symbols lasts, in samples.
    pub fn symbol_samples(&self, burst: &Burst) -> f64 {
        self.samples_per_chip * self.chips_per_symbol as f64 / (1.0 + burst.clock_offset_ppm * 1e-6)
    }

    /// Those of a burst's symbols that lie wholly within the capture.
    pub fn whole_symbols(&self, burst: &Burst) -> Range<usize> {
        let symbols_until = |sample: f64| (sample - burst.start) / self.symbol_samples(burst);
        let end = (symbols_until(self.samples as f64) as usize).min(burst.bits.len() / self.bits_per_symbol);
        (symbols_until(0.0).ceil() as usize).min(end)..end
    }

    /// 1 for BPSK, and 2 for QPSK.
    pub fn bits_per_symbol(&self) -> usize {
        self.bits_per_symbol
    }

    fn add_path(&self, burst: &Burst, delay_chips: f64, gain: Complex64, first: u64, samples: &mut [Complex32]) {
        let symbol_samples = self.symbol_samples(burst);
        let chip_samples = symbol_samples / self.chips_per_symbol as f64;
        let chip_count = (burst.bits.len() / self.bits_per_symbol * self.chips_per_symbol) as f64;
        // In chips from the centre of the first one.
        let time = |index: usize| ((first + index as u64) as f64 - burst.start) / chip_samples - 0.5 - delay_chips;
        let index = |time: f64| {
            (((time + 0.5 + delay_chips) * chip_samples + burst.start - first as f64) as usize).min(samples.len())
        };
        let reached = index(-(SPAN_CHIPS as f64))..index(chip_count + SPAN_CHIPS as f64);
        if reached.is_empty() {
            return;
        }
        let first_chip = time(reached.start).floor() as i64 + 1 - SPAN_CHIPS as i64;
        let chips = first_chip..time(reached.end).floor() as i64 + 1 + SPAN_CHIPS as i64;
        let (re, im): (Vec<f32>, Vec<f32>) =
            chips.map(|chip| self.chip(burst, chip)).map(|chip| (chip.re, chip.im)).unzip();
        let gain = Complex32::new(gain.re as f32, gain.im as f32);
        for (index, sample) in zip(reached.clone(), &mut samples[reached]) {
            let whole = time(index).floor();
            let row = self.pulse.row(time(index) - whole);
            let nearby = (whole as i64 + 1 - SPAN_CHIPS as i64 - first_chip) as usize;
            let shaped = Complex32::new(dot(row, &re[nearby..]), dot(row, &im[nearby..]));
            let elapsed = (first + index as u64) as f64 - burst.start;
            let cycles = (burst.frequency + burst.drift * elapsed / 2.0) * elapsed;
            let phase = burst.phase
                + TAU * (cycles - (cycles as i64) as f64)
                + interpolated(&burst.phase_noise, elapsed / symbol_samples);
            *sample += shaped * gain * Complex32::cis(phase as f32);
        }
    }

    /// Symbol times code times scrambling. Outside the burst it is zero.
    fn chip(&self, burst: &Burst, chip: i64) -> Complex32 {
        let Ok(chip) = usize::try_from(chip) else { return Complex32::ZERO };
        let sign = |bit: u8| 1.0 - 2.0 * f32::from(bit);
        let first_bit = chip / self.chips_per_symbol * self.bits_per_symbol;
        let symbol = match burst.bits.get(first_bit..first_bit + self.bits_per_symbol) {
            Some(&[bit]) => sign(bit).into(),
            Some(&[i, q]) => Complex32::new(sign(i), sign(q)) * FRAC_1_SQRT_2 as f32,
            _ => Complex32::ZERO,
        };
        symbol * self.codes[[burst.user, chip % self.codes.ncols()]] * self.scrambling[chip % self.scrambling.len()]
    }
}

fn dot(weights: &[f32; 2 * SPAN_CHIPS], chips: &[f32]) -> f32 {
    let mut sums = [0.0; 4];
    for (weights, chips) in zip(weights.as_chunks::<4>().0, chips[..2 * SPAN_CHIPS].as_chunks::<4>().0) {
        sums = std::array::from_fn(|lane| sums[lane] + weights[lane] * chips[lane]);
    }
    sums.iter().sum()
}

/// Between evenly spaced values, along straight lines.
fn interpolated(values: &[f32], position: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let position = position.clamp(0.0, last as f64);
    let [before, after] = [position as usize, last.min(position as usize + 1)].map(|index| f64::from(values[index]));
    before + (after - before) * position.fract()
}
