//! Gains for QAM, whose points no power law takes to one.
//!
//! Least squares on the pilots gives a first gain for each user. Then ever more frames are detected, and the gains and
//! frequency offsets are fitted again to the soft decisions.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::model::Model;
use crate::Result;
use crate::control::Control;
use crate::detectors::{Block, Detector, Settings};
use crate::frames::detection::UserChannel;
use crate::kernel::{Kernel, Precision};
use crate::model::{Basis, Channel};

/// Pilots may be alike, which couples the users' gains, so the steps on them are many and short.
const PILOT_STEPS: usize = 40;
const PILOT_STEP_SIZE: f64 = 0.45;
/// Steps on one set of decisions.
const STEPS: usize = 4;
const STEP_SIZE: f64 = 0.8;
/// Without pilots, the tracks are trusted for this many frames.
const TRACKED_FRAMES: usize = 24;
/// How often all the frames are detected.
const FINAL_ROUNDS: usize = 2;
/// The standard deviation expected of a residual CFO, in cycles a frame: about the declared one, and about a track's.
const OFFSET_SPREAD: f64 = 2e-3;
const TRACKED_OFFSET_SPREAD: f64 = 5e-4;
/// From this residual CFO on, in cycles a frame, the rotation within a frame is modelled.
const LEAST_MODELLED_OFFSET: f64 = 2e-3;

pub(super) struct PilotAided<'a> {
    pub original: &'a Basis,
    pub model: Model,
    /// In the signal's stored units, like the amplitudes of `users`.
    pub samples: &'a [f32],
    pub users: Vec<UserChannel>,
    pub control: &'a Control,
}

/// What is believed of one user's symbol.
#[derive(Clone, Copy)]
struct SoftSymbol {
    mean: Complex64,
    variance: f64,
}

/// A normal prior on each user's CFO, which steadies its estimate while the frames are few.
struct OffsetPrior {
    /// In cycles a sample.
    centres: Vec<f64>,
    /// In cycles a frame.
    spread: f64,
}

/// How many frames past the `fitted` ones the phases can be trusted. A frequency's error falls as the frames to the
/// power 3/2.
fn reach(fitted: usize) -> usize {
    (fitted * fitted.isqrt() / 16).max(2)
}

impl PilotAided<'_> {
    /// `pilots` has each user's first symbols. Without any, `users` must be about right already.
    pub fn fit(&mut self, pilots: &[Vec<Complex64>]) -> Result<()> {
        let frames = self.samples.len() / self.original.dims();
        let mut known = Vec::new();
        for frame in 0..pilots.first().map_or(0, Vec::len) {
            known.extend(pilots.iter().map(|pilots| SoftSymbol { mean: pilots[frame], variance: 0.0 }));
        }
        let prior = OffsetPrior {
            centres: self.users.iter().map(|user| user.frequency_offset).collect(),
            spread: if known.is_empty() { TRACKED_OFFSET_SPREAD } else { OFFSET_SPREAD },
        };
        if !known.is_empty() {
            for _ in 0..PILOT_STEPS {
                self.step(&known, &prior, PILOT_STEP_SIZE)?;
            }
        }
        let mut count = if known.is_empty() { TRACKED_FRAMES } else { known.len() / self.users.len() };
        let mut final_rounds = 0;
        while final_rounds < FINAL_ROUNDS {
            count = (count + reach(count)).min(frames);
            final_rounds += usize::from(count == frames);
            let mut symbols = self.detect(count)?;
            symbols[..known.len()].copy_from_slice(&known);
            for _ in 0..STEPS {
                self.step(&symbols, &prior, STEP_SIZE)?;
            }
            self.follow_carriers();
        }
        Ok(())
    }

    pub fn channel(&self) -> Channel {
        self.model.channel(self.original, &self.users, 1.0)
    }

    fn detect(&self, frames: usize) -> Result<Vec<SoftSymbol>> {
        let channel = self.channel();
        let block = Block { samples: &self.samples[..frames * channel.dims()], ..Block::default() };
        let settings = Settings { max_iterations: 25, tolerance: 1e-5, ..Settings::default() };
        let detector = Detector::Auto.resolve(&channel, true);
        let decisions = detector.run(&channel, block, &settings, self.control)?;
        let mut means = Vec::new();
        let mut variances = Vec::new();
        let mut symbols = Vec::new();
        for frame in 0..frames {
            channel.soft_symbols(decisions.frame_llr(frame), &mut means, &mut variances);
            symbols.extend(means.as_chunks().0.iter().zip(variances.as_chunks().0).map(|(&[i, q], &[vi, vq])| {
                SoftSymbol {
                    mean: Complex64::new(i.into(), q.into()) / 2_f64.sqrt(),
                    variance: f64::from(vi + vq) / 2.0,
                }
            }));
        }
        Ok(symbols)
    }

    /// Moves each user's gain and frequency towards least squares, for the symbols of the first frames.
    fn step(&mut self, symbols: &[SoftSymbol], prior: &OffsetPrior, size: f64) -> Result<()> {
        let channel = self.channel();
        let basis = &self.model.basis;
        let users = self.users.len();
        let chips = basis.codes().chips() as f64;
        let frames = symbols.len() / users;
        let middle = (frames as f64 - 1.0) / 2.0;
        // The phase that a user's gain has in a frame, as `Model::channel` has it.
        let phase = |user: &UserChannel, carrier: f64, frame: f64| {
            user.phase
                + PI * (user.frequency_offset - carrier) * (chips - 1.0)
                + TAU * user.frequency_offset * chips * frame
        };
        let mut sums = vec![Sums::default(); users];
        let mut correlations = vec![0.0; 2 * users];
        let mut frame_channel = channel.at(0);
        let mut noise = 0.0;
        for (frame, (symbols, y)) in symbols.chunks(users).zip(self.samples.chunks(basis.dims())).enumerate() {
            self.control.check()?;
            let parts = symbols.iter().flat_map(|it| [it.mean.re, it.mean.im]).map(|part| (part * 2_f64.sqrt()) as f32);
            let mut residual = y.to_vec();
            frame_channel.seek(frame as u64);
            frame_channel.add_spread(-1.0, &Vec::from_iter(parts), &mut residual);
            basis.correlate(Precision::Full, &residual, &mut correlations);
            noise += f64::from(Kernel::active().dot(&residual, &residual)) / (frames * basis.dims()) as f64;
            for (k, (sums, symbol)) in sums.iter_mut().zip(symbols).enumerate() {
                let carrier = Complex64::cis(phase(&self.users[k], self.model.carriers[k], frame as f64));
                let error = Complex64::new(correlations[k].into(), correlations[users + k].into());
                sums.add(error * (carrier * symbol.mean).conj(), symbol, frame as f64 - middle);
            }
        }
        for (k, (user, sums)) in self.users.iter_mut().zip(sums).enumerate() {
            let [[re, _], [_, im]] = basis.inner_products(k, k);
            let energy = (f64::from(re + im) / 2.0).max(1e-24);
            let gain = user.amplitude + size * sums.error / (energy * sums.weight).max(1e-30);
            let mut middle_phase = phase(user, self.model.carriers[k], middle) + gain.arg();
            let power = gain.norm_sqr() * energy;
            // Slopes are in radians a frame, and their precisions are multiplied by the noise variance.
            let prior_precision = noise / (TAU * prior.spread).powi(2);
            let excess = TAU * chips * (user.frequency_offset - prior.centres[k]);
            let precision = (power * sums.spread + prior_precision).max(1e-30);
            let slope = (gain.norm() * sums.drift - prior_precision * excess) / precision;
            user.frequency_offset += size * (slope / TAU).clamp(-0.05, 0.05) / chips;
            user.phase = 0.0;
            middle_phase -= phase(user, self.model.carriers[k], middle);
            user.phase = PI - (PI - middle_phase).rem_euclid(TAU);
            user.amplitude = gain.norm();
            user.snr_db =
                10.0 * (power / (noise * if basis.has_complex_samples() { 2.0 } else { 1.0 }).max(1e-30)).log10();
        }
        Ok(())
    }

    fn follow_carriers(&mut self) {
        let chips = self.original.codes().chips() as f64;
        let offsets: Vec<f64> = self.users.iter().map(|user| user.frequency_offset).collect();
        if offsets.iter().zip(&self.model.carriers).any(|(new, old)| (new - old).abs() * chips > LEAST_MODELLED_OFFSET)
        {
            self.model = Model::new(self.original, offsets, self.model.modulation);
        }
    }
}

/// The normal equations of one user's gain and frequency, with time counted from the middle frame.
#[derive(Clone, Default)]
struct Sums {
    error: Complex64,
    weight: f64,
    drift: f64,
    spread: f64,
}

impl Sums {
    /// `error` is the residual along the user's code, turned back by its carrier and symbol.
    fn add(&mut self, error: Complex64, symbol: &SoftSymbol, time: f64) {
        let energy = symbol.mean.norm_sqr() + symbol.variance;
        self.error += error;
        self.weight += energy;
        self.drift += error.im * time;
        self.spread += energy * time * time;
    }
}
