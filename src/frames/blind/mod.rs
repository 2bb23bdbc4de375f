//! Estimates each user's gain, phase and frequency offset from a block, without knowing the bits.
//!
//! 1. A linear filter separates the users ([`separation`]).
//! 2. Raising each user's outputs to a power removes its modulation and leaves a tone, whose frequency and phase are
//!    the user's ([`carrier`]).
//! 3. User after user, the others' soft symbols are cancelled, and this one's symbols and channel are fitted again
//!    ([`user`]). That is coordinate ascent on the mean-field likelihood, so it is stable on any codes.
//! 4. A user whose outputs look like noise is silent.
//!
//! All of it works on the inner products of the frames with the codes, so time and memory are linear in the frames.

mod carrier;
mod separation;
mod user;

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::tuning::adjusted;
use super::{Receiver, UserChannel};
use crate::control::Control;
use crate::detectors::{Cost, Shape};
use crate::model::{Basis, Channel, Link, Modulation, Phase};
use crate::real::finite;
use crate::{Error, Result};
use carrier::Search;
use separation::Separation;
use user::{Fit, Workspace};

pub(super) const LEAST_FRAMES: usize = 8;
const MAX_USERS: usize = 1024;
/// The last block of a stream is detected on the tracks alone if it is shorter than this.
const LEAST_TRACKED_FRAMES: usize = 32;
/// Rounds in which doubtful users are searched for anew, and rounds in all.
const SEARCH_ROUNDS: usize = 8;
const MAX_ROUNDS: usize = 16;
/// Pilots that agree less well than this with the symbols found are not those symbols.
const LEAST_COHERENCE: f64 = 0.6;
/// The turn of the carriers within a frame is modelled once ignoring it adds this share to the noise.
const TOLERATED_SMEAR: f64 = 0.02;
/// Beside the strongest user, weaker ones than this are rounding errors.
const DYNAMIC_RANGE: f32 = 3e-7;
const SNR_DB: (f64, f64) = (-100.0, 150.0);

pub(super) fn too_few_frames(frames: usize) -> Error {
    let found = format!("estimating gains takes at least {LEAST_FRAMES} frames, and signal has {frames}");
    let fix = "send more frames at once (a hundred or more is best), or give the gains";
    Error::invalid("too_few_frames", "signal", format!("{found}; {fix}"))
}

pub(super) fn cost(users: usize, shape: Shape) -> Result<Cost> {
    if users > MAX_USERS {
        let found = format!("gains can be estimated for at most {MAX_USERS} users, and codes has {users}");
        return Err(Error::too_large("gains", format!("{found}; give the gains instead")));
    }
    let (width, frames) = (2.0 * users as f64, shape.frames as f64);
    let per_frame = 4.0 * shape.product() + 2.0 * MAX_ROUNDS as f64 * width * (width + 2000.0);
    let bytes = 48.0 * width * width + frames * (8.0 * width + 4.0 * shape.dims as f64 + 100.0);
    Ok(Cost { operations: 3.0 * (16.0 * width.powi(3) + frames * per_frame), bytes })
}

pub(super) struct Estimate {
    /// In the signal's stored units.
    pub channel: Channel,
    pub users: Vec<UserChannel>,
    /// The active users whose carriers cannot be trusted.
    pub adrift: Vec<usize>,
    /// The active users whose phases the pilots should have fixed, but have not.
    pub unanchored: Vec<usize>,
}

pub(super) fn estimate(receiver: &Receiver<'_>, offset: Complex64, tracks: Option<&[UserChannel]>) -> Result<Estimate> {
    let Receiver { codes, options, signal, control, .. } = *receiver;
    let (chips, unit) = (codes.chips() as f64, signal.unit() / codes.unit());
    let original = Basis::new(codes.clone(), signal.is_complex());
    let given = options.offsets_of(codes.users());
    let mut model = Model::new(&original, given.clone(), options.modulation);
    if let Some(tracks) = tracks.filter(|_| signal.frames() < LEAST_TRACKED_FRAMES) {
        let model =
            Model::new(&original, tracks.iter().map(|track| track.frequency_offset).collect(), options.modulation);
        let channel = model.channel(&original, tracks, unit);
        return Ok(Estimate { channel, users: tracks.to_vec(), adrift: Vec::new(), unanchored: Vec::new() });
    }

    let samples = adjusted(signal, 0..signal.frames(), offset, 1.0);
    let mut centres = tracks.map_or(given, |tracks| tracks.iter().map(|track| track.frequency_offset).collect());
    let mut block = BlockFit::new(&model, &samples, &centres, control)?;
    for _ in 0..2 {
        let Some(carriers) = block.better_carriers(&model) else { break };
        let moved = carriers.iter().zip(&model.carriers);
        centres
            .iter_mut()
            .zip(moved)
            .filter(|(_, (new, old))| new != old)
            .for_each(|(centre, (new, _))| *centre = *new);
        model = Model::new(&original, carriers, options.modulation);
        block = BlockFit::new(&model, &samples, &centres, control)?;
    }

    let pilots = options.pilots.as_ref().filter(|pilots| (receiver.first_frame as usize) < pilots.nrows());
    let mut coherences = Vec::new();
    let report = |user: usize| {
        let fit = block.fits[user];
        if !fit.active {
            return UserChannel {
                amplitude: 0.0,
                phase: 0.0,
                frequency_offset: centres[user],
                snr_db: SNR_DB.0,
                active: false,
            };
        }
        // A gain is fitted to a whole frame, so where the code has no carrier it has the phase of the frame's middle.
        let frequency_offset = fit.frequency / chips;
        let phase = fit.phase_at(0.0) - PI * (frequency_offset - model.carriers[user]) * (chips - 1.0);
        let expected = match (pilots, tracks.map(|tracks| tracks[user]).filter(|track| track.amplitude > 0.0)) {
            (Some(pilots), _) => {
                let symbols = pilots.rows().into_iter().skip(receiver.first_frame as usize).map(|row| {
                    let axes = options.modulation.axes();
                    axes.iter().enumerate().map(|(bit, axis)| axis * f64::from(row[user * axes.len() + bit])).sum()
                });
                let agreement = block.pilot_agreement(user, symbols);
                coherences.push(agreement.norm());
                phase + agreement.arg()
            }
            (None, Some(track)) => track.phase,
            (None, None) => 0.0,
        };
        let sector = PI / options.modulation.bits() as f64;
        let phase = phase + sector * ((expected - phase) / sector).round();
        let snr =
            f64::from(fit.amplitude.powi(2) * block.separation.energy(user)) / block.noise_per_sample(&model.basis);
        UserChannel {
            amplitude: finite(f64::from(fit.amplitude) * unit),
            phase: PI - (PI - phase).rem_euclid(TAU),
            frequency_offset,
            snr_db: finite(10.0 * snr.log10()).clamp(SNR_DB.0, SNR_DB.1),
            active: true,
        }
    };
    let users: Vec<UserChannel> = (0..codes.users()).map(report).collect();
    let adrift = (0..codes.users()).filter(|&user| block.fits[user].is_adrift()).collect();
    let incoherent = coherences.iter().sum::<f64>() < LEAST_COHERENCE * coherences.len() as f64;
    let resumed =
        |user: usize| pilots.is_none() && options.pilots.is_some() && tracks.is_some_and(|tracks| !tracks[user].active);
    let unanchored = (0..codes.users()).filter(|&user| users[user].active && (incoherent || resumed(user))).collect();
    Ok(Estimate { channel: model.channel(&original, &users, unit), users, adrift, unanchored })
}

/// The codes on the carriers that are modelled sample by sample.
struct Model {
    basis: Basis,
    /// In cycles a sample.
    carriers: Vec<f64>,
    modulation: Modulation,
}

impl Model {
    fn new(original: &Basis, carriers: Vec<f64>, modulation: Modulation) -> Self {
        let steps: Vec<Phase> = carriers.iter().map(|&carrier| Phase::from_cycles(carrier)).collect();
        let plain = carriers.iter().all(|&carrier| carrier == 0.0);
        Self { basis: if plain { original.clone() } else { original.on_carriers(&steps) }, carriers, modulation }
    }

    fn channel(&self, original: &Basis, users: &[UserChannel], unit: f64) -> Channel {
        let chips = original.codes().chips() as f64;
        let gain = |(user, carrier): (&UserChannel, &f64)| {
            let amplitude = if user.active { finite(user.amplitude / unit).min(1e12) } else { 0.0 };
            Complex64::from_polar(amplitude, user.phase + PI * (user.frequency_offset - carrier) * (chips - 1.0))
        };
        let gains: Vec<Complex64> = users.iter().zip(&self.carriers).map(gain).collect();
        let mut turns: Vec<Phase> =
            users.iter().map(|user| Phase::from_cycles(user.frequency_offset * chips)).collect();
        if turns.iter().all(|&turn| turn == Phase::default()) {
            turns.clear();
        }
        let link = Link { gains: Some(&gains), modulation: self.modulation, ..Link::default() };
        Channel::weighted(self.basis.clone(), original, link, &turns)
    }
}

/// Every user's fit to one block.
struct BlockFit {
    separation: Separation,
    fits: Vec<Fit>,
    /// The variance, per real dimension, of what the fits leave unexplained where the codes can see it.
    noise: f32,
}

impl BlockFit {
    /// `centres` are the frequencies to search about, in cycles a sample.
    fn new(model: &Model, samples: &[f32], centres: &[f64], control: &Control) -> Result<Self> {
        let separation = Separation::new(&model.basis, samples, control)?;
        let (users, frames, chips) = (centres.len(), separation.frames(), model.basis.codes().chips() as f64);
        let mut workspace = Workspace::new(frames, model.basis.has_complex_weights(), model.modulation);
        let mut search = Search::new(frames, model.modulation);
        let mut block = Self { noise: separation.noise(), separation, fits: vec![Fit::default(); users] };
        let mut searching = true;
        for round in 0..MAX_ROUNDS {
            let (mut movement, mut unlocked) = (0.0, 0);
            for (user, centre) in centres.iter().enumerate() {
                control.check()?;
                let (before, noise) = (block.fits[user], block.noise / block.separation.energy(user));
                if !searching && !before.active {
                    continue;
                }
                match round {
                    0 => block.separation.linear_estimate(user, workspace.observed()),
                    _ => block.separation.cancel_others(user, workspace.observed()),
                }
                let is_unlocked =
                    |fit: &Fit, workspace: &Workspace| fit.is_provisional() && workspace.is_louder_than(fit, noise);
                let start = match round {
                    0 => workspace.acquire(&mut search, centre * chips, 0),
                    1 | 2 if searching && before.is_adrift() => workspace.acquire(&mut search, centre * chips, 0),
                    _ if searching && is_unlocked(&before, &workspace) => {
                        workspace.reconsider(before, &mut search, centre * chips, noise)
                    }
                    _ => before,
                };
                let fit = workspace.refine(start, (round > 0).then_some(noise));
                if searching && fit.is_adrift() {
                    workspace.hedge(&fit, noise);
                }
                unlocked += usize::from(searching && is_unlocked(&fit, &workspace));
                block.separation.set_contribution(user, workspace.contribution());
                movement += fit.distance(&before);
                block.fits[user] = fit;
            }
            if round > 0 {
                block.measure_noise();
            }
            // Movement is in units of each estimate's own standard error, squared.
            let settled = round > 0 && movement < 0.5 * users as f32 && unlocked == 0;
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
        let evident = self.fits.iter().enumerate().filter(|(_, fit)| fit.evident);
        let mut residuals: Vec<f32> = evident.map(|(user, fit)| fit.residual * self.separation.energy(user)).collect();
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
            let (fit, noise) = (&self.fits[user], self.noise / self.separation.energy(user));
            energy(user) <= least || !(fit.evident || workspace.is_louder_than(fit, noise))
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

    /// Carriers nearer to the frequencies found, if ignoring the difference smears strong users over the weak ones.
    fn better_carriers(&self, model: &Model) -> Option<Vec<f64>> {
        let chips = model.basis.codes().chips() as f64;
        let found = self.fits.iter().zip(&model.carriers);
        let carriers: Vec<f64> =
            found.map(|(fit, &old)| if fit.is_doubtful() { old } else { fit.frequency / chips }).collect();
        let smear = carriers.iter().zip(&model.carriers).enumerate().map(|(user, (new, old))| {
            let energy = f64::from(self.fits[user].amplitude.powi(2) * self.separation.energy(user));
            energy * (TAU * (new - old) * chips).powi(2) / 12.0
        });
        (smear.sum::<f64>() > TOLERATED_SMEAR * f64::from(self.noise) * model.basis.dims() as f64).then_some(carriers)
    }

    /// The correlation of a user's first symbols, as fitted, with its pilots: 1 if they are the same.
    fn pilot_agreement(&self, user: usize, pilots: impl Iterator<Item = Complex64>) -> Complex64 {
        let (fit, mut sum, mut size) = (&self.fits[user], Complex64::ZERO, f64::MIN_POSITIVE);
        for (frame, pilot) in pilots.take(self.separation.frames()).enumerate() {
            let symbol = self.separation.contribution(user, frame);
            sum += symbol * (Complex64::cis(fit.phase_at(frame as f64)) * pilot).conj();
            size += symbol.norm();
        }
        sum / size
    }

    fn noise_per_sample(&self, basis: &Basis) -> f64 {
        f64::from(self.noise) * if basis.has_complex_samples() { 2.0 } else { 1.0 }
    }
}
