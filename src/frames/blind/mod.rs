//! Estimates each user's gain, phase and frequency offset from a block, without knowing the bits.
//!
//! 1. A linear filter separates the users ([`separation`]).
//! 2. Raising each user's outputs to a power removes its modulation and leaves a tone, whose frequency and phase are
//!    the user's ([`carrier`]).
//! 3. User after user, the others' soft symbols are cancelled, and this one's symbols and channel are fitted again
//!    ([`user`]). That is coordinate ascent on the mean-field likelihood, so it is stable on any codes.
//! 4. A user whose outputs look like noise is silent.
//!
//! QAM needs pilots instead ([`pilot_aided`]).
//!
//! All of it works on the inner products of the frames with the codes, so time and memory are linear in the frames.

mod block;
mod carrier;
mod model;
mod pilot_aided;
mod prior;
mod separation;
mod user;

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::calibration::adjusted;
use super::detection::UserChannel;
use super::input::Input;
use crate::detectors::{Cost, Shape};
use crate::model::{Basis, Channel};
use crate::real::finite;
use crate::{Error, Result};
use block::{BlockFit, MAX_ROUNDS};
use model::Model;
use pilot_aided::PilotAided;

const MAX_USERS: usize = 1024;
/// The last block of a stream is detected on the tracks alone if it is shorter than this.
const LEAST_TRACKED_FRAMES: usize = 32;
/// Pilots that agree less well than this with the symbols found are not those symbols.
const LEAST_COHERENCE: f64 = 0.6;
const SNR_DB: (f64, f64) = (-100.0, 150.0);

pub(super) fn cost(users: usize, shape: Shape) -> Result<Cost> {
    if users > MAX_USERS {
        let found = format!("gains can be estimated for at most {MAX_USERS} users, and codes has {users}");
        return Err(Error::too_large("gains", format!("{found}; give the gains instead")));
    }
    let width = 2.0 * users as f64;
    let frames = shape.frames as f64;
    let per_frame = 4.0 * shape.product() + 2.0 * MAX_ROUNDS as f64 * width * (width + 2000.0);
    let bytes = 48.0 * width * width + frames * (8.0 * width + 4.0 * shape.dims as f64 + 250.0);
    Ok(Cost { operations: 3.0 * (16.0 * width.powi(3) + frames * per_frame), bytes })
}

pub(super) struct Estimate {
    /// In the signal's stored units.
    pub channel: Channel,
    pub users: Vec<UserChannel>,
    /// The active users whose carriers cannot be trusted, each with the chance that it is the wrong one.
    pub unlocked: Vec<(usize, f32)>,
    /// The active users whose phases the pilots should have fixed, but have not.
    pub ambiguous: Vec<usize>,
    /// Whether the pilots fit only when conjugated.
    pub is_conjugated: bool,
    /// Whether every user is active, and sees the same noise.
    pub is_even: bool,
}

pub(super) fn estimate(input: &Input<'_>, offset: Complex64, tracks: Option<&[UserChannel]>) -> Result<Estimate> {
    let Input { codes, options, signal, control, .. } = *input;
    let chips = codes.chips() as f64;
    let unit = signal.unit() / codes.unit() / options.scrambling_size();
    let original = Basis::new(codes.clone(), signal.is_complex());
    let given = options.offsets_of(codes.users());
    let mut model = Model::new(&original, given.clone(), options.modulation);
    if let Some(tracks) = tracks.filter(|_| signal.frames() < LEAST_TRACKED_FRAMES) {
        let model =
            Model::new(&original, tracks.iter().map(|track| track.frequency_offset).collect(), options.modulation);
        let channel = model.channel(&original, tracks, unit);
        return Ok(Estimate {
            channel,
            users: tracks.to_vec(),
            unlocked: Vec::new(),
            ambiguous: Vec::new(),
            is_conjugated: false,
            is_even: true,
        });
    }

    let samples = adjusted(signal, 0..signal.frames(), offset, 1.0);
    if options.modulation.is_qam() {
        return with_pilots(input, &original, model, &samples, tracks, unit);
    }
    let mut centres = tracks.map_or(given, |tracks| tracks.iter().map(|track| track.frequency_offset).collect());
    let pilots = pilot_symbols(input);
    let mut block = BlockFit::new(&model, &samples, &centres, &pilots, control)?;
    for _ in 0..2 {
        let Some(carriers) = block.better_carriers(&model) else { break };
        let moved = carriers.iter().zip(&model.carriers);
        centres
            .iter_mut()
            .zip(moved)
            .filter(|(_, (new, old))| new != old)
            .for_each(|(centre, (new, _))| *centre = *new);
        model = Model::new(&original, carriers, options.modulation);
        block = BlockFit::new(&model, &samples, &centres, &pilots, control)?;
    }

    let mut coherences = Vec::new();
    let mut conjugate_coherence = 0.0;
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
        let expected = match (pilots.get(user), tracks.map(|tracks| tracks[user]).filter(|track| track.amplitude > 0.0))
        {
            (Some(symbols), _) => {
                let agreement = block.pilot_agreement(user, symbols.iter().copied());
                conjugate_coherence += block.pilot_agreement(user, symbols.iter().map(Complex64::conj)).norm();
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
    let unlocked = block.fits.iter().enumerate().filter(|(_, fit)| fit.has_lost_lock());
    let unlocked = unlocked.map(|(user, fit)| (user, fit.chance_of_false_lock())).collect();
    let incoherent = coherences.iter().sum::<f64>() < LEAST_COHERENCE * coherences.len() as f64;
    let resumed = |user: usize| {
        pilots.is_empty() && options.pilots.is_some() && tracks.is_some_and(|tracks| !tracks[user].active)
    };
    let ambiguous = (0..codes.users()).filter(|&user| users[user].active && (incoherent || resumed(user))).collect();
    // A few pilots agree fairly well with anything, so the conjugates must agree better by more than chance.
    let pilot_frames = pilots.first().map_or(0, Vec::len) as f64;
    let advantage = (conjugate_coherence - coherences.iter().sum::<f64>()) / coherences.len().max(1) as f64;
    let is_conjugated = conjugate_coherence > LEAST_COHERENCE * coherences.len() as f64
        && advantage > (1.5 / (pilot_frames * coherences.len() as f64).sqrt()).max(0.15);
    let channel = model.channel(&original, &users, unit);
    Ok(Estimate { channel, users, unlocked, ambiguous, is_conjugated, is_even: block.is_even() })
}

/// `unit` is the amplitude that a stored 1 stands for.
fn with_pilots(
    input: &Input<'_>,
    original: &Basis,
    model: Model,
    samples: &[f32],
    tracks: Option<&[UserChannel]>,
    unit: f64,
) -> Result<Estimate> {
    /// Fitted to noise alone, a gain reaches about this SNR.
    const SILENT_SNR_DB: f64 = 0.0;
    let pilots = pilot_symbols(input);
    let unknown = |&frequency_offset: &f64| UserChannel {
        amplitude: 0.0,
        phase: 0.0,
        frequency_offset,
        snr_db: SNR_DB.0,
        active: true,
    };
    let users = match tracks {
        Some(tracks) => tracks
            .iter()
            .map(|&track| UserChannel { amplitude: track.amplitude / unit, active: true, ..track })
            .collect(),
        None if pilots.is_empty() => {
            let detail = "the stream was joined after its pilots, and gains cannot be estimated for qam without them; \
                          start it again, or give the gains";
            return Err(Error::invalid("missing_field", "pilots", detail));
        }
        None => model.carriers.iter().map(unknown).collect(),
    };
    let mut estimator = PilotAided { original, model, samples, users, control: input.control };
    estimator.fit(&pilots)?;
    for user in &mut estimator.users {
        if user.snr_db <= SILENT_SNR_DB || user.snr_db.is_nan() {
            *user = UserChannel { active: false, ..unknown(&user.frequency_offset) };
        }
    }
    let in_own_units = |&user: &UserChannel| UserChannel {
        amplitude: finite(user.amplitude * unit),
        snr_db: user.snr_db.clamp(SNR_DB.0, SNR_DB.1),
        ..user
    };
    Ok(Estimate {
        channel: estimator.channel(),
        users: estimator.users.iter().map(in_own_units).collect(),
        unlocked: Vec::new(),
        ambiguous: Vec::new(),
        is_conjugated: false,
        // Nothing here has tested the fit.
        is_even: false,
    })
}

/// Each user's known symbols from this block's first frame on. Empty if there are none.
fn pilot_symbols(input: &Input<'_>) -> Vec<Vec<Complex64>> {
    let modulation = input.options.modulation;
    let first = input.first_frame as usize;
    let Some(pilots) = input.options.pilots.as_ref().filter(|pilots| first < pilots.nrows()) else { return Vec::new() };
    let of_user = |user: usize| {
        let rows = pilots.rows().into_iter().skip(first).take(input.signal.frames());
        rows.map(|row| modulation.symbol(|bit| row[user * modulation.bits() + bit])).collect()
    };
    (0..input.codes.users()).map(of_user).collect()
}
