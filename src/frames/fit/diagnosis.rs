//! Why some frames do not fit. Each plausible hypothesis is fitted to a window of them, and must beat the request's own
//! model clearly.

use std::borrow::Cow;
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::finding::Fault;
use super::hypotheses::{self, Hypothesis};
use super::search::{Search, peak};
use super::window::{self, Explanation, Window};
use crate::Result;
use crate::frames::conditioner::Conditioner;
use crate::frames::detection::UserChannel;
use crate::frames::input::Input;
use crate::frames::options::{LEAST_BLIND_FRAMES, Options};
use crate::frames::pass::{Pass, Screening};
use crate::frames::scale::CLEAR;
use crate::kernel::{Kernel, Precision};
use crate::model::{Modulation, Profile};

/// The log-likelihood ratio, in nats, by which a hypothesis must win: in all, and for each bit.
const MARGIN: f64 = 12.0;
const MARGIN_A_BIT: f64 = 0.03;
/// The chance that white noise passes one of the tests of the residual.
const FALSE_ALARM: f64 = 1e-3;
/// With an estimated error rate below this and a white residual, the frames are sound.
const SOUND_ERROR_RATE: f64 = 0.01;
/// Above this one, what little the codes pick up may be no more than their correlation with others.
const GUESSING: f64 = 0.1;
/// A residual this many times as strong along a code as elsewhere is worth a look, and this many is not noise.
const SUSPECT_RESIDUAL: f64 = 1.5;
const STRUCTURED_RESIDUAL: f64 = 3.0;
/// Frames longer than this are not diagnosed, since the searches would take more memory than detection.
const MAX_CHIPS: usize = 1 << 18;

/// What is wrong with the first of these `frames` of the block, if anything.
pub(super) fn diagnose(input: &Input<'_>, pass: &Pass, frames: Range<usize>) -> Result<Option<Fault>> {
    let is_empty = pass.screening == Screening::Empty;
    let window = cut(input, pass, frames.clone());
    if window.signal.peak() == 0.0 || window.signal.chips() > MAX_CHIPS {
        return Ok((is_empty || window.signal.peak() == 0.0).then_some(Fault::NoUser));
    }
    let channel_frame = input.channel_frame() + frames.start as u64;
    let mut as_detected = window.explain_by(&pass.calibration, channel_frame, 1.0)?;
    if !is_empty && !looks_sound(&as_detected) {
        as_detected = window.reconsider(&pass.calibration, channel_frame, as_detected)?;
    }
    if !is_empty && looks_sound(&as_detected) {
        return delayed_user(&window, &as_detected, true);
    }
    let contradicts_model = as_detected.evidence.total < -CLEAR;
    let own = window.explain()?.filter(|afresh| afresh.score() > as_detected.score()).unwrap_or(as_detected);

    let search = Search::new(&window);
    let raw = input.signal.raw_start().filter(|_| window.first_frame == 0);
    let mut best: Option<(f64, Hypothesis<'_>, Explanation)> = None;
    let mut harmless_carrier = 0.0;
    for hypothesis in hypotheses::plausible(&window, &search, raw)? {
        let Some(explanation) = hypothesis.window.explain()? else { continue };
        let frames = explanation.frames as f64;
        let advantage = explanation.score() + hypothesis.correction / frames - own.score();
        let unexplained = explanation.evidence.unexplained;
        let newly_explained = (own.evidence.unexplained.min(1.0) - unexplained) / (1.0 - unexplained).max(1e-9);
        let wins = advantage > (MARGIN / frames).max(MARGIN_A_BIT * own.channel.columns() as f64)
            && explanation.evidence.score > MARGIN
            && explanation.evidence.error_rate < hypothesis.most_errors;
        let matters = newly_explained > hypothesis.least_share;
        if wins && !matters && matches!(hypothesis.fault, Fault::Carrier { .. }) {
            harmless_carrier = advantage;
        }
        if wins && matters && best.as_ref().is_none_or(|best| advantage > best.0) {
            best = Some((advantage, hypothesis, explanation));
        }
    }
    // A carrier that costs no bits yet still explains the frames better than others do, such as a richer constellation.
    let best = best.filter(|best| best.0 > harmless_carrier);

    // If the users have delays of their own, a shift that suits one of them wins, and is not the cause.
    let (read, fitted) = best.as_ref().map_or((&window, &own), |(_, best, fitted)| (&best.window, fitted));
    if let Some(fault) = delayed_user(read, fitted, false)? {
        return Ok(Some(fault));
    }
    if let Some((_, hypothesis, explanation)) = best {
        return Ok(match (hypothesis.fault, &explanation.users) {
            (Fault::OwnCarriers, Some(users)) if !has_own_carriers(&window, users) => {
                let error_rate = own.evidence.error_rate;
                let costs_bits = error_rate > SOUND_ERROR_RATE && error_rate > 3.0 * explanation.evidence.error_rate;
                costs_bits.then_some(Fault::NearFar)
            }
            (fault, _) => Some(fault),
        });
    }
    let shows_no_user = is_empty || contradicts_model && own.evidence.score < CLEAR;
    // Filtered noise is stronger along codes that are themselves smooth, such as sampled replicas.
    let is_unexplained = own.evidence.error_rate > 2.0 * SOUND_ERROR_RATE
        && Profile::of(input.codes).interference_factor <= 1.0
        && (has_structured_residual(&own, STRUCTURED_RESIDUAL)
            || own.evidence.error_rate > GUESSING && has_foreign_users(&own));
    if !shows_no_user && !is_unexplained {
        return Ok(None);
    }
    let users = search.affordable(&Vec::from_iter(0..input.codes.users()));
    let by_chance = 4.0 / (search.samples.len() as f32).sqrt();
    Ok(Some(if search.excess_smoothness(&users) > by_chance.max(0.3) {
        Fault::Oversampled(None)
    } else if shows_no_user {
        Fault::NoUser
    } else {
        Fault::Unexplained
    }))
}

pub(super) fn cut<'a>(input: &Input<'a>, pass: &Pass, frames: Range<usize>) -> Window<'a> {
    let Input { codes, options, signal, control, .. } = *input;
    let count = (window::SAMPLES / signal.chips()).clamp(LEAST_BLIND_FRAMES, window::FRAMES).min(frames.len());
    let offset = pass.calibration.offset / signal.unit();
    let offset = Complex32::new(offset.re.clamp(-1e6, 1e6) as f32, offset.im.clamp(-1e6, 1e6) as f32);
    let mut options = Options {
        modulation: options.modulation,
        gains: options.gains.clone(),
        frequency_offsets: options.frequency_offsets.clone(),
        conjugate: options.conjugate,
        // Only QAM cannot do without them.
        pilots: options
            .pilots
            .clone()
            .filter(|_| options.modulation.is_qam() && input.first_frame == 0 && frames.start == 0),
        ..Options::default()
    };
    // A stream may have tracked its carriers far from where they were declared.
    if let Some(users) = pass.users.as_ref().filter(|_| input.first_frame > 0 && signal.is_complex()) {
        options.frequency_offsets = Some(users.iter().map(|user| user.frequency_offset.clamp(-1.0, 1.0)).collect());
    }
    Window {
        codes: Cow::Borrowed(codes),
        options,
        signal: signal.cut(frames.start..frames.start + count, offset),
        first_frame: input.first_frame + frames.start as u64,
        control,
        conditioner: Conditioner::new(input.options),
    }
}

fn looks_sound(explanation: &Explanation) -> bool {
    let evidence = &explanation.evidence;
    let has_nothing_left = evidence.unexplained < 1e-3;
    let is_confident =
        evidence.total > 0.0 && evidence.error_rate < SOUND_ERROR_RATE * explanation.channel.pam().bits() as f64;
    is_confident && (has_nothing_left || !has_structured_residual(explanation, SUSPECT_RESIDUAL))
}

/// The mean square that one of `tests` means of `count` unit normal deviates passes only by [`FALSE_ALARM`].
fn by_chance(count: usize, tests: usize) -> f64 {
    let exponent = (tests as f64 / FALSE_ALARM).ln() / count as f64;
    1.0 + 2.0 * exponent.sqrt() + 2.0 * exponent
}

/// Whether the residual is at least `ratio` times as strong along some code, or all of them, as it is on average.
fn has_structured_residual(explanation: &Explanation, ratio: f64) -> bool {
    let basis = explanation.channel.basis();
    let mut frame_channel = explanation.channel.at(0);
    let residual = &explanation.evidence.residual;
    let power = residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / residual.len() as f64;
    let mut correlations = vec![0.0; basis.width()];
    let mut energies = vec![0.0; basis.width()];
    let mut expected = vec![0.0; basis.width()];
    for (frame, residual) in residual.chunks_exact(basis.dims()).enumerate() {
        frame_channel.seek(frame as u64);
        let basis = frame_channel.basis();
        basis.correlate(Precision::Full, residual, &mut correlations);
        for (row, expected) in expected.iter_mut().enumerate() {
            let part = row / basis.users();
            let user = row % basis.users();
            *expected += power * f64::from(basis.inner_products(user, user)[part][part]);
        }
        energies.iter_mut().zip(&correlations).for_each(|(energy, &e)| *energy += f64::from(e).powi(2));
    }
    energies.iter_mut().zip(expected).for_each(|(energy, expected)| *energy /= expected.max(f64::MIN_POSITIVE));
    let exceeds = |energies: &[f64], tests: usize| {
        let mean = energies.iter().sum::<f64>() / energies.len() as f64;
        mean > by_chance(explanation.frames * energies.len(), tests).max(ratio)
    };
    energies.chunks(1).any(|row| exceeds(row, energies.len()))
        || energies.chunks(basis.users()).any(|part| exceeds(part, 2))
}

/// Whether the residuals of different frames resemble each other, as they do if they are made of a few other codes.
fn has_foreign_users(explanation: &Explanation) -> bool {
    const LAGS: usize = 4;
    let kernel = Kernel::active();
    let dims = explanation.channel.dims();
    let frames: Vec<&[f32]> = explanation.evidence.residual.chunks_exact(dims).collect();
    let pairs = (1..=LAGS).flat_map(|lag| frames.iter().zip(frames.iter().skip(lag)));
    let dot = |a: &[f32], b: &[f32]| f64::from(kernel.dot(a, b));
    let squares: Vec<f64> = pairs.map(|(a, b)| dot(a, b).powi(2) / (dot(a, a) * dot(b, b)).max(1e-60)).collect();
    let count = squares.len().max(1);
    dims as f64 * squares.iter().sum::<f64>() / count as f64 > by_chance(count, 1).max(STRUCTURED_RESIDUAL)
}

/// A user whose code shows in the residual at some delay, and shows better there than where the frames begin.
fn delayed_user(window: &Window<'_>, explanation: &Explanation, only_silent: bool) -> Result<Option<Fault>> {
    /// How many silent users are looked for in frames that are otherwise sound.
    const SILENT_USERS: usize = 4;
    let codes = &window.codes;
    let columns = explanation.channel.columns() / codes.users();
    let energies: Vec<f32> = explanation.channel.at(0).energies().step_by(columns).collect();
    let mut users: Vec<usize> = (0..codes.users()).filter(|&user| !only_silent || energies[user] == 0.0).collect();
    users.truncate(if only_silent { SILENT_USERS } else { usize::MAX });
    if users.is_empty()
        || !window.has_short_codes()
        || explanation.frames < 4
        || explanation.evidence.unexplained < 1e-3
    {
        return Ok(None);
    }
    let chips = codes.chips();
    let frames = explanation.evidence.residual.chunks_exact(window.signal.dims());
    let residual: Vec<Complex32> = frames
        .flat_map(|r| (0..chips).map(move |chip| Complex32::new(r[chip], r.get(chips + chip).copied().unwrap_or(0.0))))
        .collect();
    let power = residual.iter().map(|r| f64::from(r.norm_sqr())).sum::<f64>() / residual.len() as f64;
    let search = Search::new(window);
    let users = search.affordable(&users);
    // A residual made of a few other users' waveforms varies from delay to delay, however many frames there are.
    let threshold = by_chance(explanation.frames.min(2 * codes.users() + 2), users.len() * chips) * power;
    for (&user, left) in users.iter().zip(search.delay_profiles(&residual, &users)?) {
        let delay = peak(&left.mean_square);
        let height = left.mean_square[delay];
        let mean = left.mean_square.iter().sum::<f32>() / chips as f32;
        if delay > 0 && f64::from(height) > threshold && height > 1.5 * mean {
            let whole = &search.delay_profiles(&search.samples, &[user])?[0];
            if whole.mean_size[delay] > 1.25 * whole.mean_size[0] {
                return Ok(Some(Fault::Delayed { user, samples: delay }));
            }
        }
    }
    Ok(None)
}

/// Whether some user's estimated phase strays from the declared one, within the window, by enough to cost bits.
fn has_own_carriers(window: &Window<'_>, users: &[UserChannel]) -> bool {
    const HARMLESS_PHASE: f64 = 0.35;
    let options = &window.options;
    let sector = if options.modulation == Modulation::Bpsk { PI } else { FRAC_PI_2 };
    let before = window.first_frame as f64 * window.signal.chips() as f64;
    let samples = (window.signal.frames() * window.signal.chips()) as f64;
    let gains = options.given_gains().iter().copied().cycle().chain(std::iter::repeat(Complex64::ONE));
    users.iter().zip(gains).zip(options.offsets_of(users.len())).any(|((user, gain), offset)| {
        let error = user.phase - gain.arg() - TAU * (offset * before).fract();
        let drift = TAU * (user.frequency_offset - offset) * samples;
        let error = error - sector * (error / sector).round();
        user.active && error.abs().max((error + drift).abs()) > HARMLESS_PHASE
    })
}
