//! Users whose gain was assumed or given, and who send nothing.

use super::calibration::{Calibration, Silent};
use super::evidence::Sample;
use super::input::Input;
use super::least_squares::LeastSquares;
use crate::Result;
use crate::detectors::{Decisions, Detector};
use crate::model::Profile;

/// The chance that any one block has a user wrongly called silent.
const FALSE_ALARM: f64 = 1e-3;
/// With this many dimensions outside the codes, the noise is measured there alone.
const AMPLE_DIMS: f64 = 16.0;
/// Where least squares multiplies the noise by more than this, AMP gives the better estimates of a large system.
const TOLERATED_NOISE_GAIN: f64 = 4.0;
const FEW_BITS: usize = 32;
/// By how many nats the frames must be likelier without the silent users.
const CONFIRMED: f64 = 4.0;

/// Unbiased estimates of each symbol's amplitude, frame after frame.
#[derive(Default)]
struct Estimates {
    amplitudes: Vec<f64>,
    /// The variance of each, over the noise variance.
    noise_gains: Vec<f64>,
    /// The noise energy that was measured apart from them, and in how many dimensions.
    outside: f64,
    outside_dims: f64,
}

/// The users that clearly send nothing, if there are some and not all.
pub(super) fn find(sample: &Sample<'_>) -> Result<Option<Silent>> {
    let codes = sample.channel.codes();
    let users = codes.users();
    if sample.power == 0.0 || users == 1 {
        return Ok(None);
    }
    let pam = sample.channel.pam();
    let estimates = match by_least_squares(sample) {
        Some(estimates) if pam.is_binary() || estimates.outside_dims >= AMPLE_DIMS => estimates,
        // To AMP, two users whose codes are nearly the same can both look silent.
        None if sample.channel.is_binary_on_fixed_codes() && !Profile::of(codes).has_close_pair(codes) => {
            by_message_passing(sample)?
        }
        _ => return Ok(None),
    };
    let symbols = sample.energies.len();
    let columns = symbols / users;
    let count = (sample.frames.len() * columns) as f64;
    let of_user = |user: usize| {
        let frames = estimates.amplitudes.chunks_exact(symbols).zip(estimates.noise_gains.chunks_exact(symbols));
        frames.flat_map(move |(x, d)| (user * columns..(user + 1) * columns).map(|column| (x[column], d[column])))
    };
    let assumed: Vec<usize> = (0..users).filter(|user| sample.energies[user * columns] > 0.0).collect();

    let is_ample = estimates.outside_dims >= AMPLE_DIMS;
    let mut noise = if is_ample { estimates.outside / estimates.outside_dims } else { 0.0 };
    let power = |&user: &usize| of_user(user).map(|(x, d)| x * x - noise * d).sum::<f64>() / count;
    let powers: Vec<f64> = assumed.iter().map(power).collect();
    let strongest = powers.iter().copied().fold(0.0, f64::max);
    let strong = || powers.iter().filter(|&&power| power > strongest / 4.0);
    let gain = (strong().sum::<f64>() / strong().count().max(1) as f64).sqrt();
    let is_weak = |power: f64| power < gain * gain / 4.0;
    let mut dims = estimates.outside_dims;
    if !is_ample {
        let misfit = |(&user, &power): (&usize, &f64)| {
            let level = if is_weak(power) { 0.0 } else { gain };
            of_user(user).map(|(x, d)| (x.abs() - level).powi(2) / d).sum::<f64>()
        };
        dims += count * assumed.len() as f64 - 1.0;
        noise = (estimates.outside + assumed.iter().zip(&powers).map(misfit).sum::<f64>()) / dims;
    }
    let noise = noise.max(1e-9 * sample.power);

    // Of QAM, the innermost level is the hardest to tell from nothing.
    let level = gain * f64::from(pam.step());
    let is_silent = |&(&user, &power): &(&usize, &f64)| {
        let ln_cosh = |h: f64| h.abs() + (-2.0 * h.abs()).exp().ln_1p() - std::f64::consts::LN_2;
        let nats: f64 =
            of_user(user).map(|(x, d)| level * level / (2.0 * noise * d) - ln_cosh(level * x / (noise * d))).sum();
        // The noise variance is itself an estimate, which makes the ratio Student's.
        let nats = dims / 2.0 * (2.0 * nats.max(0.0) / dims).ln_1p();
        // A user who is merely weak, as under near-far, is not silent.
        let energy: f64 = of_user(user).map(|(x, d)| x * x / (noise * d)).sum();
        let by_chance = (count + 3.5 * (2.0 * count).sqrt() + 2.0) * (1.0 + 2.0 / dims.sqrt());
        is_weak(power) && nats > (users as f64 / FALSE_ALARM).ln() && energy < by_chance
    };
    let silent: Vec<usize> = assumed.iter().zip(&powers).filter(is_silent).map(|(&user, _)| user).collect();
    if silent.is_empty() {
        return Ok(None);
    }

    // Detection without those users must explain the frames better than detection with them.
    let best = |sample: &Sample<'_>| sample.second_opinion(sample.best_gain(sample.evidence(1.0)?)?);
    let without = best(&sample.muting(&silent))?;
    let is_confirmed = without.score > best(sample)?.score.max(0.0) + CONFIRMED;
    let noise_variance = (without.unexplained * sample.power / without.gain.powi(2)) as f32;
    Ok(is_confirmed.then_some(Silent { users: silent, noise_variance }))
}

fn by_least_squares(sample: &Sample<'_>) -> Option<Estimates> {
    let mut solver = LeastSquares::new(&sample.channel)?;
    let mut estimates = Estimates::default();
    for (frame, y) in sample.frames.iter().enumerate() {
        estimates.outside += solver.solve(frame as u64, y)?;
        estimates.outside_dims += (y.len() - sample.energies.len()) as f64;
        estimates.amplitudes.extend(&solver.amplitudes);
        estimates.noise_gains.extend(&solver.noise_gains);
    }
    let symbols = sample.energies.len();
    let gains = solver.noise_gains.iter().zip(&sample.energies).map(|(d, &c)| d * f64::from(c));
    (estimates.outside_dims >= AMPLE_DIMS && symbols <= FEW_BITS
        || gains.sum::<f64>() < TOLERATED_NOISE_GAIN * symbols as f64)
        .then_some(estimates)
}

/// AMP's `h v / c` is a symbol's amplitude plus noise of variance `v / c`, whatever the amplitude really is.
fn by_message_passing(sample: &Sample<'_>) -> Result<Estimates> {
    let gain = sample.greatest_gain();
    let decisions = sample.detect(Detector::NeirottiSaad, gain)?;
    let factor = sample.interference_factor();
    let dims = (sample.frames.len() * sample.channel.dims()) as f64;
    let mut estimates = Estimates { outside: dims * sample.power, outside_dims: dims, ..Estimates::default() };
    let mut soft = Default::default();
    for frame in 0..sample.frames.len() {
        let v = sample.final_variance(&decisions, frame, factor, &mut soft).max(1e-9);
        for (&llr, &c) in decisions.frame_llr(frame).iter().zip(&sample.energies) {
            let variance = v / f64::from(c).max(1e-24);
            estimates.amplitudes.push(gain * variance * f64::from(llr) / 2.0);
            estimates.noise_gains.push(gain * gain * variance / sample.power);
        }
    }
    Ok(estimates)
}

/// Silence was judged on a few frames. Where a silent user does show in the residual, `detect` is asked again with all
/// the users, so that one who starts late loses no bit.
pub(super) fn restore_speakers(
    input: &Input<'_>,
    calibration: &Calibration,
    silent: &Silent,
    decisions: &mut Decisions,
    detect: impl Fn(&Calibration) -> Result<Decisions>,
) -> Result<()> {
    let everyone = calibration.with_all_users();
    let mut frame_channel = everyone.channel.at(0);
    let mut energies: Vec<f32> = frame_channel.energies().collect();
    let columns = input.options.modulation.axes().len();
    let pam = everyone.channel.pam();
    let silent_columns = || silent.users.iter().flat_map(|user| user * columns..(user + 1) * columns);
    let mut means = Vec::new();
    let mut correlations = vec![0.0; energies.len()];
    let mut with_everyone = None;
    for frame in 0..input.signal.frames() {
        input.control.check()?;
        frame_channel.seek(input.channel_frame() + frame as u64);
        if everyone.channel.has_own_codes_per_frame() {
            energies = frame_channel.energies().collect();
        }
        // Each silent symbol's amplitude, in what the others leave of the frame.
        let mut measure = |decisions: &Decisions, correlations: &mut [f32]| {
            let mut residual = calibration.samples(input.signal, frame..frame + 1).into_owned();
            everyone.channel.soft_symbols(decisions.frame_llr(frame), &mut means, &mut Vec::new());
            silent_columns().for_each(|column| means[column] = 0.0);
            frame_channel.add_spread(-1.0, &means, &mut residual);
            frame_channel.correlate(&residual, correlations);
        };
        let shows = |correlations: &[f32], column: usize, deviations: f32| {
            let deviation = (silent.noise_variance * energies[column]).sqrt();
            correlations[column].abs() > (0.5 * pam.step() * energies[column]).max(deviations * deviation)
        };
        measure(decisions, &mut correlations);
        let is_woken = silent_columns().any(|column| shows(&correlations, column, 5.0));
        let noise_without = decisions.summaries[frame].noise_variance;
        if is_woken {
            let with_everyone = match &mut with_everyone {
                Some(decisions) => decisions,
                absent => absent.insert(detect(&everyone)?),
            };
            decisions.replace(frame, with_everyone);
            measure(decisions, &mut correlations);
        }
        // Users who wake together disturb each other's correlations, so all are kept if the frame fits better with
        // them.
        let fits = decisions.summaries[frame].noise_variance < 0.7 * noise_without;
        for column in silent_columns().filter(|&column| !(is_woken && (fits || shows(&correlations, column, 0.0)))) {
            for index in (0..pam.bits()).map(|depth| pam.bit_index(column, depth)) {
                decisions.llr_mut(frame)[index] = input.prior(frame, index);
            }
        }
        decisions.revise(frame, None);
    }
    Ok(())
}
