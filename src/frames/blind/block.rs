//! Interference cancellation over a block: each user is fitted in turn, with the others taken out.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::carrier::Search;
use super::model::Model;
use super::prior::FrequencyPrior;
use super::separation::Separation;
use super::user::{Fit, Workspace};
use crate::Result;
use crate::control::Control;
use crate::model::Basis;

/// Rounds in which users of low SNR are searched for anew, and rounds in all.
const SEARCH_ROUNDS: usize = 8;
pub(super) const MAX_ROUNDS: usize = 16;
/// The CFO within a frame is modelled once ignoring it adds this share to the noise.
const TOLERATED_LEAKAGE: f64 = 0.02;
/// Beside the strongest user, weaker ones than this are rounding errors.
const DYNAMIC_RANGE: f32 = 3e-7;

/// Every user's fit to one block.
pub(super) struct BlockFit {
    pub separation: Separation,
    pub fits: Vec<Fit>,
    /// The variance, per real dimension, of what the fits leave unexplained where the codes can see it.
    noise: f32,
}

impl BlockFit {
    /// `centres` are the frequencies to search about, in cycles a sample.
    pub fn new(
        model: &Model,
        samples: &[f32],
        centres: &[f64],
        pilots: &[Vec<Complex64>],
        control: &Control,
    ) -> Result<Self> {
        let separation = Separation::new(&model.basis, samples, control)?;
        let users = centres.len();
        let frames = separation.frames();
        let chips = model.basis.codes().chips() as f64;
        let mut workspace = Workspace::new(frames, model.basis.has_complex_weights(), model.modulation);
        let mut search = Search::new(frames, model.modulation);
        let mut block = Self { noise: separation.noise(), separation, fits: vec![Fit::default(); users] };
        let mut searching = true;
        for round in 0..MAX_ROUNDS {
            let mut movement = 0.0;
            let mut pending = 0;
            for (user, centre) in centres.iter().enumerate() {
                control.check()?;
                let before = block.fits[user];
                let noise = block.noise / block.separation.energy(user);
                if !searching && !before.active {
                    continue;
                }
                match round {
                    0 => block.separation.linear_estimate(user, workspace.observed()),
                    _ => block.separation.cancel_others(user, workspace.observed()),
                }
                let needs_search =
                    |fit: &Fit, workspace: &Workspace| fit.is_provisional() && workspace.is_louder_than(fit, noise);
                let start = match round {
                    0 => workspace.acquire(&mut search, centre * chips, 0),
                    1 | 2 if searching && before.has_lost_lock() => workspace.acquire(&mut search, centre * chips, 0),
                    _ if searching && needs_search(&before, &workspace) => {
                        let pilots = pilots.get(user).map_or(&[][..], Vec::as_slice);
                        workspace.reconsider(before, &mut search, centre * chips, pilots, noise)
                    }
                    _ => before,
                };
                let fit = workspace.refine(start, (round > 0).then_some(noise));
                if searching && fit.has_lost_lock() {
                    workspace.use_linear_estimate(&fit, noise);
                }
                pending += usize::from(searching && needs_search(&fit, &workspace));
                block.separation.set_contribution(user, workspace.contribution());
                movement += fit.distance(&before);
                block.fits[user] = fit;
            }
            if round > 0 {
                block.measure_noise();
            }
            if searching && block.fits.iter().any(Fit::is_provisional) {
                let active = block.fits.iter().zip(centres).filter(|(fit, _)| fit.is_present_or_likely());
                let offsets = active.map(|(fit, centre)| fit.frequency - centre * chips).collect();
                search.set_prior(FrequencyPrior::learn(offsets, frames));
            }
            // Movement is in units of each estimate's own standard error, squared.
            let settled = round > 0 && movement < 0.5 * users as f32 && pending == 0;
            if searching && (settled || round + 1 == SEARCH_ROUNDS) {
                searching = false;
                if !block.dismiss_silent_users(&workspace) && settled {
                    break;
                }
            } else if settled {
                break;
            }
        }
        block.drop_spurious_frequencies(centres, chips);
        Ok(block)
    }

    /// The linear filter sees white noise over all frequencies, but filtered noise and unmodelled users are stronger
    /// where the codes are. So the typical residual of the users that are surely there counts too.
    fn measure_noise(&mut self) {
        let present = self.fits.iter().enumerate().filter(|(_, fit)| fit.present);
        let mut residuals: Vec<f32> = present.map(|(user, fit)| fit.residual * self.separation.energy(user)).collect();
        if !residuals.is_empty() {
            let middle = (residuals.len() - 1) / 2;
            let typical = *residuals.select_nth_unstable_by(middle, f32::total_cmp).1;
            self.noise = if self.separation.sees_noise() { typical.max(self.separation.noise()) } else { typical };
        }
    }

    /// Says whether there were any.
    fn dismiss_silent_users(&mut self, workspace: &Workspace) -> bool {
        let energy = |user: usize| self.fits[user].amplitude.powi(2) * self.separation.energy(user);
        let least = DYNAMIC_RANGE * (0..self.fits.len()).map(energy).fold(0.0, f32::max);
        let is_silent = |&user: &usize| {
            let fit = &self.fits[user];
            let noise = self.noise / self.separation.energy(user);
            energy(user) <= least || !(fit.present || workspace.is_louder_than(fit, noise))
        };
        let silent: Vec<usize> = (0..self.fits.len()).filter(is_silent).collect();
        for &user in &silent {
            self.fits[user] = Fit::default();
            self.separation.clear_contribution(user);
        }
        !silent.is_empty()
    }

    /// Where the offsets found are no larger than their errors, the truth is likelier to be none.
    fn drop_spurious_frequencies(&mut self, centres: &[f64], chips: f64) {
        let active = || self.fits.iter().zip(centres).filter(|(fit, _)| fit.active);
        let score: f64 =
            active().map(|(fit, centre)| (fit.frequency - centre * chips).powi(2) / fit.frequency_variance()).sum();
        let count = active().count() as f64;
        if centres.iter().all(|&centre| centre == 0.0) && score < count + 4.0 * (2.0 * count).sqrt() {
            self.fits.iter_mut().for_each(|fit| fit.frequency = 0.0);
        }
    }

    /// Whether every user is active, with a residual that is about the noise. A wrong model leaves some with more.
    pub fn is_even(&self) -> bool {
        let residuals = || self.fits.iter().enumerate().map(|(user, fit)| fit.residual * self.separation.energy(user));
        let least = residuals().fold(f32::MAX, f32::min);
        let scatter = (2.0 / self.separation.frames() as f32).sqrt();
        // With no room outside the codes to measure the noise in, a weak fit may be a wrong one.
        let sees_noise = self.separation.sees_noise();
        let noise = if sees_noise { self.separation.noise() } else { least * (1.0 + 3.0 * scatter) };
        self.fits.iter().all(|fit| fit.active && (sees_noise || fit.amplitude.powi(2) > 4.0 * fit.residual))
            && residuals().all(|residual| residual < noise * (1.5 + 4.0 * scatter))
    }

    /// Carriers nearer to the frequencies found, if ignoring the difference leaks strong users into the weak ones.
    pub fn better_carriers(&self, model: &Model) -> Option<Vec<f64>> {
        let chips = model.basis.codes().chips() as f64;
        let found = self.fits.iter().zip(&model.carriers);
        let carriers: Vec<f64> =
            found.map(|(fit, &old)| if fit.has_low_snr() { old } else { fit.frequency / chips }).collect();
        let leakage = carriers.iter().zip(&model.carriers).enumerate().map(|(user, (new, old))| {
            let energy = f64::from(self.fits[user].amplitude.powi(2) * self.separation.energy(user));
            energy * (TAU * (new - old) * chips).powi(2) / 12.0
        });
        (leakage.sum::<f64>() > TOLERATED_LEAKAGE * f64::from(self.noise) * model.basis.dims() as f64)
            .then_some(carriers)
    }

    /// The correlation of a user's first symbols, as fitted, with its pilots: 1 if they are the same.
    pub fn pilot_agreement(&self, user: usize, pilots: impl Iterator<Item = Complex64>) -> Complex64 {
        let fit = &self.fits[user];
        let mut sum = Complex64::ZERO;
        let mut size = f64::MIN_POSITIVE;
        for (frame, pilot) in pilots.take(self.separation.frames()).enumerate() {
            let symbol = self.separation.contribution(user, frame);
            sum += symbol * (Complex64::cis(fit.phase_at(frame as f64)) * pilot).conj();
            size += symbol.norm();
        }
        sum / size
    }

    pub fn noise_per_sample(&self, basis: &Basis) -> f64 {
        f64::from(self.noise) * if basis.has_complex_samples() { 2.0 } else { 1.0 }
    }
}
