//! Quick statistics of the matched filter's outputs, which suggest the hypotheses that are worth a detection.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rustfft::FftPlanner;

use super::window::Window;
use crate::Result;
use crate::frames::calibration::Calibration;
use crate::frames::options::{Gains, Options};
use crate::model::{Channel, Modulation, Phase};
use crate::samples::Signal;

/// The most users that are searched for by FFT, and the most samples that those transforms have in all.
const USERS: usize = 64;
const TRANSFORMED_SAMPLES: usize = 1 << 20;
/// The spectrum from frame to frame has this many bins.
const FINE_BINS: usize = 1024;
/// A faint tone has a frequency only if its peak passes the bin of none by this many times the mean bin.
const CLEAR_TONE: f32 = 4.0;

pub(super) struct Search<'a> {
    window: &'a Window<'a>,
    /// As QPSK on complex samples, so that correlating gives both parts of each user's output.
    channel: Channel,
    pub samples: Vec<Complex32>,
}

/// The size of one user's outputs at each delay.
pub(super) struct DelayProfile {
    pub mean_size: Vec<f32>,
    pub mean_square: Vec<f32>,
}

impl<'a> Search<'a> {
    pub fn new(window: &'a Window<'a>) -> Self {
        let options = Options { modulation: Modulation::Qpsk, ..window.options.clone() };
        let channel = Calibration::given(&window.codes, &options, true).channel.every(window.first_frame, 1);
        Self { window, channel, samples: window.signal.samples().collect() }
    }

    fn chips(&self) -> usize {
        self.window.codes.chips()
    }

    /// As many of `users` as can be afforded, spread evenly.
    pub fn affordable(&self, users: &[usize]) -> Vec<usize> {
        let count = (TRANSFORMED_SAMPLES / self.samples.len()).clamp(1, USERS);
        users.iter().copied().step_by(users.len().div_ceil(count).max(1)).collect()
    }

    /// Each user's output in each frame, with its declared phase taken out.
    pub fn outputs(&self, samples: impl IntoIterator<Item = Complex32>) -> Vec<Complex32> {
        let samples: Vec<Complex32> = samples.into_iter().collect();
        let mut frame_channel = self.channel.at(0);
        let mut parts = vec![0.0; self.channel.bits()];
        let mut outputs = Vec::new();
        for (frame, y) in samples.chunks_exact(self.chips()).enumerate() {
            let y: Vec<f32> = y.iter().map(|y| y.re).chain(y.iter().map(|y| y.im)).collect();
            frame_channel.seek(frame as u64);
            frame_channel.correlate(&y, &mut parts);
            outputs.extend(parts.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)));
        }
        outputs
    }

    /// The mean size of the outputs over that of the samples. It is greatest where the signal is read rightly.
    pub fn focus(&self, signal: &Signal) -> f32 {
        let outputs = self.outputs(signal.samples());
        let power = signal.samples().map(|y| y.norm_sqr()).sum::<f32>() / (signal.frames() * signal.chips()) as f32;
        outputs.iter().map(|z| z.norm_sqr().sqrt()).sum::<f32>() / outputs.len() as f32 / power.sqrt().max(1e-30)
    }

    /// Correlates `samples`, as a ring, with these users' codes at every delay. Codes count as of unit energy.
    pub fn delay_profiles(&self, samples: &[Complex32], users: &[usize]) -> Result<Vec<DelayProfile>> {
        let length = samples.len();
        let frames = (length / self.chips()) as f32;
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(length);
        let inverse = planner.plan_fft_inverse(length);
        let mut spectrum = samples.to_vec();
        forward.process(&mut spectrum);
        let profile = |&user: &usize| {
            self.window.control.check()?;
            let mut outputs = self.code(user);
            outputs.resize(length, Complex32::ZERO);
            forward.process(&mut outputs);
            outputs.iter_mut().zip(&spectrum).for_each(|(code, y)| *code = y * code.conj() / length as f32);
            inverse.process(&mut outputs);
            let mut profile = DelayProfile { mean_size: vec![0.0; self.chips()], mean_square: vec![0.0; self.chips()] };
            for frame in outputs.chunks_exact(self.chips()) {
                for ((size, square), z) in profile.mean_size.iter_mut().zip(&mut profile.mean_square).zip(frame) {
                    *size += z.norm_sqr().sqrt() / frames;
                    *square += z.norm_sqr() / frames;
                }
            }
            Ok(profile)
        };
        users.iter().map(profile).collect()
    }

    /// The carrier that all the users share: its frequency in cycles a sample, and its phase at the first sample, up
    /// to the modulation's symmetry.
    pub fn carrier(&self, users: &[usize]) -> (f64, f64) {
        let order = if self.window.options.modulation == Modulation::Bpsk { 2 } else { 4 };
        // From frame to frame a frequency shows only up to a multiple of this.
        let alias = 1.0 / (order * self.chips()) as f64;
        let coarse = if self.window.codes.frames().is_none() { self.coarse_frequency(users) } else { 0.0 };
        let mut centres = vec![0.0];
        if coarse.abs() > alias / 4.0 {
            centres.extend([coarse - alias, coarse, coarse + alias]);
        }
        let fits = centres.into_iter().map(|centre| self.fine_frequency(centre, order, users));
        let (mut frequency, _) = fits.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        // Under a fiftieth of a cycle in the window is no frequency that could be measured.
        if frequency.abs() * (self.samples.len() as f64) < 0.02 {
            frequency = 0.0;
        }
        let tone: Complex32 = self.outputs(self.mixed(frequency, 0.0)).into_iter().map(|z| raise(z, order)).sum();
        (frequency, f64::from(tone.arg()) / order as f64)
    }

    /// The samples with a carrier taken off.
    pub fn mixed(&self, frequency: f64, phase: f64) -> impl Iterator<Item = Complex32> {
        let first = Phase::from_cycles(-phase / TAU);
        let step = Phase::from_cycles(-frequency);
        self.samples.iter().zip(0..).map(move |(y, at)| y * first.plus(step.times(at)).phasor())
    }

    /// The correlation of neighbouring samples, less that of neighbouring chips, as a share of what could be added.
    pub fn excess_smoothness(&self, users: &[usize]) -> f32 {
        let smoothness = |values: &[Complex32]| {
            let product: Complex32 = values.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
            product / values.iter().map(Complex32::norm_sqr).sum::<f32>().max(1e-30)
        };
        let of_codes =
            users.iter().map(|&user| smoothness(&self.code(user))).sum::<Complex32>().norm() / users.len() as f32;
        (smoothness(&self.samples).norm() - of_codes) / (1.0 - of_codes).max(0.1)
    }

    /// From the spectrum within a frame, once the code is taken off: good to an eighth of a cycle a frame.
    fn coarse_frequency(&self, users: &[usize]) -> f64 {
        let bins = (4 * self.chips()).next_power_of_two();
        let fft = FftPlanner::new().plan_fft_forward(bins);
        let mut total = vec![0.0; bins];
        for code in users.iter().take(8).map(|&user| self.code(user)) {
            for frame in self.samples.chunks_exact(self.chips()).take(16) {
                let mut spectrum: Vec<Complex32> = frame.iter().zip(&code).map(|(y, chip)| y * chip.conj()).collect();
                spectrum.resize(bins, Complex32::ZERO);
                fft.process(&mut spectrum);
                total.iter_mut().zip(spectrum).for_each(|(total, bin)| *total += bin.norm_sqr().sqrt());
            }
        }
        signed(peak(&total), bins) as f64 / bins as f64
    }

    /// From the tone that is left once the modulation is removed. Also gives the tone's height.
    fn fine_frequency(&self, centre: f64, order: usize, users: &[usize]) -> (f64, f32) {
        let outputs = self.outputs(self.mixed(centre, 0.0));
        let fft = FftPlanner::new().plan_fft_forward(FINE_BINS);
        let mut total = vec![0.0; FINE_BINS];
        let tone_of = |user: usize| outputs[user..].iter().step_by(self.window.codes.users()).map(|&z| raise(z, order));
        let mut add_spectrum = |users: &[usize]| {
            let mut tone = vec![Complex32::ZERO; FINE_BINS];
            users.iter().for_each(|&user| tone.iter_mut().zip(tone_of(user)).for_each(|(sum, z)| *sum += z));
            fft.process(&mut tone);
            total.iter_mut().zip(tone).for_each(|(total, bin)| *total += bin.norm_sqr());
        };
        // QAM leaves a faint tone, so users whose phases are declared add theirs coherently.
        let options = &self.window.options;
        let is_coherent = options.modulation.is_qam() && options.gains != Gains::Estimate;
        users.chunks(if is_coherent { users.len().max(1) } else { 1 }).for_each(&mut add_spectrum);
        let by_chance = if is_coherent { CLEAR_TONE * total.iter().sum::<f32>() / FINE_BINS as f32 } else { 0.0 };
        let is_clear = outputs.len() > self.window.codes.users() && total[peak(&total)] >= total[0] + by_chance;
        let bin = if is_clear { peak(&total) } else { 0 };
        (centre + signed(bin, FINE_BINS) as f64 / (FINE_BINS * order * self.chips()) as f64, total[bin])
    }

    /// One user's code, on its declared carrier, at unit energy.
    fn code(&self, user: usize) -> Vec<Complex32> {
        let planes = self.channel.codes().planes();
        let part = |part: usize, chip| planes.get(part).map_or(0.0, |plane| plane.get(user, chip));
        let code: Vec<Complex32> = (0..self.chips()).map(|chip| Complex32::new(part(0, chip), part(1, chip))).collect();
        let norm = code.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt().max(1e-30);
        code.into_iter().map(|chip| chip / norm).collect()
    }
}

/// Takes every symbol of the modulation to the positive real axis, weighted by its energy.
fn raise(z: Complex32, order: usize) -> Complex32 {
    let square = z * z;
    if order == 2 { square } else { -square * (square / (z.norm_sqr() + 1e-30)) }
}

pub(super) fn peak(values: &[f32]) -> usize {
    (0..values.len()).rev().max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0)
}

/// An index into a ring, from minus half its length to plus half.
pub(super) fn signed(index: usize, length: usize) -> isize {
    index as isize - if 2 * index > length { length as isize } else { 0 }
}
