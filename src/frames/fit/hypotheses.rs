//! The usual mistakes, each as another way to read a window.

use std::borrow::Cow;
use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::finding::Fault;
use super::search::{Search, signed};
use super::window::{FRAMES, Window};
use crate::Result;
use crate::frames::options::{Gains, Options};
use crate::model::Modulation;
use crate::samples::{Datatype, Signal};

/// The most shifts and datatypes that are given a detection.
const CANDIDATES: usize = 3;
const SAMPLES_PER_CHIP: [usize; 9] = [2, 3, 4, 5, 6, 7, 8, 10, 16];
/// Estimating every user's gain is tried up to this many users, from this many frames.
const MAX_BLIND_USERS: usize = 256;
const LEAST_BLIND_FRAMES: usize = 16;
/// The shares of the signal's power that a hypothesis must explain anew. A carrier phase of 18° costs no bits.
const ANY_SHARE: f64 = 0.01;
const HARMFUL_SHARE: f64 = 0.1;

pub(super) struct Hypothesis<'a> {
    pub fault: Fault,
    pub window: Window<'a>,
    /// Nats that its likelihood gains or loses in all, through parameters fitted and samples changed.
    pub correction: f64,
    pub least_share: f64,
    /// The estimated error rate that it must stay below.
    pub most_errors: f64,
}

impl<'a> Hypothesis<'a> {
    fn new(fault: Fault, window: Window<'a>) -> Self {
        Self { fault, window, correction: 0.0, least_share: ANY_SHARE, most_errors: 1.0 }
    }
}

/// Those that a quick look does not rule out. `raw` is the start of the signal as it came, if the window begins there.
pub(super) fn plausible<'a>(
    window: &Window<'a>,
    search: &Search<'_>,
    raw: Option<(&[u8], Datatype)>,
) -> Result<Vec<Hypothesis<'a>>> {
    let users = search.affordable(&Vec::from_iter(0..window.codes.users()));
    let focus = search.focus(&window.signal);
    let mut all =
        if window.has_short_codes() { shifts(window, search, &users)? } else { shifts_of_long_codes(window, search)? };
    all.extend(carrier(window, search, &users));
    all.extend(conjugates(window));
    all.extend(modulations(window));
    all.extend(on_off(window, search));
    all.extend(oversampling(window, search, focus));
    all.extend(transposed(window));
    all.extend(raw.into_iter().flat_map(|raw| datatypes(window, search, raw, focus)));
    all.extend(own_gains(window));
    Ok(all)
}

fn shifts<'a>(window: &Window<'a>, search: &Search<'_>, users: &[usize]) -> Result<Vec<Hypothesis<'a>>> {
    let signal = &window.signal;
    let chips = signal.chips();
    let profiles = search.delay_profiles(&search.samples, users)?;
    let sizes: Vec<f32> = (0..chips).map(|delay| profiles.iter().map(|user| user.mean_size[delay]).sum()).collect();
    let mut delays: Vec<usize> = (1..chips).filter(|&delay| sizes[delay] > 0.98 * sizes[0]).collect();
    delays.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    let shifted = |delay: usize| {
        let samples = signed(delay, chips);
        // The frame that reaches past the window is dropped. A lone one is taken as a ring.
        let frames = (signal.frames() - 1).max(1);
        let sample = |at: usize| search.samples[(at + delay) % search.samples.len()];
        let mut window = window.with_signal(signal.rebuilt(frames, signal.is_complex(), sample));
        window.first_frame += u64::from(samples < 0 && signal.frames() > 1);
        Hypothesis { correction: -(chips as f64).ln(), ..Hypothesis::new(Fault::Shift { samples, chips }, window) }
    };
    Ok(delays.into_iter().take(CANDIDATES).map(shifted).collect())
}

/// Chips that differ from frame to frame allow no correlation at all delays at once, so near shifts are tried in turn.
fn shifts_of_long_codes<'a>(window: &Window<'a>, search: &Search<'_>) -> Result<Vec<Hypothesis<'a>>> {
    const REACH: usize = 64;
    const SEARCHED_FRAMES: usize = 8;
    let signal = &window.signal;
    let chips = signal.chips();
    // The samples before the window's first are taken as 0, and those after its last.
    let shifted = |samples: isize, frames: usize| {
        let sample = |at: usize| {
            let Some(from) = at.checked_add_signed(samples).filter(|&from| from < search.samples.len()) else {
                return Complex32::ZERO;
            };
            search.samples[from] * signal.descrambler(from).conj() * signal.descrambler(at)
        };
        signal.rebuilt(frames.min(signal.frames()), signal.is_complex(), sample)
    };
    let reach = REACH.min(chips - 1) as isize;
    let mut best = (search.focus(&shifted(0, SEARCHED_FRAMES)), 0);
    for samples in -reach..=reach {
        window.control.check()?;
        let focus = search.focus(&shifted(samples, SEARCHED_FRAMES));
        if focus > best.0 {
            best = (focus, samples);
        }
    }
    let fault = Fault::Shift { samples: best.1, chips };
    let hypothesis = Hypothesis::new(fault, window.with_signal(shifted(best.1, signal.frames())));
    Ok(Vec::from_iter((best.1 != 0).then_some(Hypothesis { correction: -(chips as f64).ln(), ..hypothesis })))
}

fn carrier<'a>(window: &Window<'a>, search: &Search<'_>, users: &[usize]) -> Option<Hypothesis<'a>> {
    /// Less than this, in cycles a frame, the estimator of gains finds by itself; and a real signal cannot have it.
    const LEAST_FREQUENCY: f64 = 0.02;
    let signal = &window.signal;
    let (frequency, phase) = search.carrier(users);
    let needs_frequency = window.options.gains == Gains::Estimate || !signal.is_complex();
    if needs_frequency && frequency.abs() * (signal.chips() as f64) < LEAST_FREQUENCY {
        return None;
    }
    let mixed: Vec<Complex32> = search.mixed(frequency, phase).collect();
    let elapsed = (frequency * window.first_frame as f64 * signal.chips() as f64).fract();
    let fault = Fault::Carrier { phase: PI - (PI - phase + TAU * elapsed).rem_euclid(TAU), frequency };
    let window = window.with_signal(signal.rebuilt(signal.frames(), true, |at| mixed[at]));
    let correction = -(mixed.len() as f64).ln();
    let least_share = HARMFUL_SHARE / ((window.options.modulation.pam().levels() - 1) as f64).powi(2);
    Some(Hypothesis { correction, least_share, ..Hypothesis::new(fault, window) })
}

/// Storing −Q conjugates the samples. Swapping I and Q also turns them by a quarter of a cycle.
fn conjugates<'a>(window: &Window<'a>) -> Vec<Hypothesis<'a>> {
    let Window { signal, options, codes, .. } = window;
    let has_phases = codes.is_complex()
        || signal.is_descrambled()
        || options.pilots.is_some()
        || options.has_carriers()
        || options.given_gains().iter().any(|g| g.im != 0.0);
    let turns = if options.gains == Gains::Estimate { &[Complex32::ONE][..] } else { &[Complex32::ONE, Complex32::I] };
    let conjugated = |turn: &Complex32| {
        let signal = signal
            .rebuilt(signal.frames(), true, |at| signal.sample(at).conj() * signal.descrambler(at).powi(2) * turn);
        Hypothesis::new(Fault::Conjugated { already: options.conjugate }, window.with_signal(signal))
    };
    turns.iter().filter(|_| signal.is_complex() && has_phases).map(conjugated).collect()
}

fn modulations<'a>(window: &Window<'a>) -> impl Iterator<Item = Hypothesis<'a>> {
    let others = Modulation::ALL.iter().filter(|&&other| other != window.options.modulation);
    others.map(|&modulation| {
        let options = Options { modulation, pilots: None, ..window.options.clone() };
        // Many levels fit any signal that lies along the codes, but leave their bits uncertain.
        let most_errors = if modulation.is_qam() { 0.04 } else { 1.0 };
        Hypothesis {
            most_errors,
            ..Hypothesis::new(Fault::Modulation(modulation), Window { options, ..window.clone() })
        }
    })
}

/// On-off symbols are antipodal ones about their mean, which is as large as their deviation.
fn on_off<'a>(window: &Window<'a>, search: &Search<'_>) -> Option<Hypothesis<'a>> {
    const LEAST_FRAMES: usize = 8;
    let signal = &window.signal;
    let frames = signal.frames();
    let mean_at =
        |chip: usize| search.samples[chip..].iter().step_by(signal.chips()).sum::<Complex32>() / frames as f32;
    let mean: Vec<Complex32> = (0..signal.chips()).map(mean_at).collect();
    let centred = signal.rebuilt(frames, signal.is_complex(), |at| search.samples[at] - mean[at % signal.chips()]);
    let power =
        |values: &[Complex32]| values.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / values.len() as f64;
    let ratio = power(&search.outputs(mean.iter().copied())) / power(&search.outputs(centred.samples()));
    if frames < LEAST_FRAMES || !(0.3..4.0).contains(&ratio) {
        return None;
    }
    let dims = signal.dims() as f64;
    let removed = (power(&search.samples) / power(&Vec::from_iter(centred.samples()))).ln();
    let correction = frames as f64 * dims / 2.0 * removed - dims;
    Some(Hypothesis { correction, ..Hypothesis::new(Fault::OnOff, window.with_signal(centred)) })
}

fn oversampling<'a>(window: &Window<'a>, search: &Search<'_>, focus: f32) -> Option<Hypothesis<'a>> {
    let signal = &window.signal;
    let decimated = |factor: usize| {
        let chip = |at: usize| search.samples[at * factor..][..factor].iter().sum::<Complex32>() / factor as f32;
        let signal = signal.rebuilt(signal.frames() / factor, signal.is_complex(), chip);
        (search.focus(&signal), factor, signal)
    };
    // A window from further on need not begin with a symbol.
    let fits = |&factor: &usize| factor <= signal.frames() && window.first_frame.is_multiple_of(factor as u64);
    let candidates = SAMPLES_PER_CHIP.into_iter().filter(fits).map(decimated);
    let (_, factor, signal) = candidates.filter(|found| found.0 > focus).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Hypothesis::new(Fault::Oversampled(Some(factor)), window.with_signal(signal)))
}

fn transposed<'a>(window: &Window<'a>) -> Option<Hypothesis<'a>> {
    let codes = Cow::Owned(window.codes.transposed()?);
    Some(Hypothesis::new(Fault::Transposed, Window { codes, ..window.clone() }))
}

fn datatypes<'a>(
    window: &Window<'a>,
    search: &Search<'_>,
    (bytes, declared): (&[u8], Datatype),
    focus: f32,
) -> Vec<Hypothesis<'a>> {
    let chips = window.signal.chips();
    let read = |likelier: Datatype| {
        let frame_bytes = chips * likelier.sample_bytes();
        let signal =
            Signal::decode(&bytes[..(bytes.len() / frame_bytes).min(FRAMES) * frame_bytes], likelier, chips, 0);
        let signal = window.conditioner.apply(&signal.ok()?, 0);
        Some((search.focus(&signal), likelier, signal))
    };
    let mut found: Vec<_> = Datatype::all().filter(|&other| other != declared).filter_map(read).collect();
    found.retain(|found| found.0 > focus);
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let hypothesis =
        |(_, likelier, signal)| Hypothesis::new(Fault::Datatype { declared, likelier }, window.with_signal(signal));
    found.into_iter().take(CANDIDATES).map(hypothesis).collect()
}

fn own_gains<'a>(window: &Window<'a>) -> Option<Hypothesis<'a>> {
    let Window { codes, options, signal, .. } = window;
    if options.gains == Gains::Estimate || codes.users() > MAX_BLIND_USERS || signal.frames() < LEAST_BLIND_FRAMES {
        return None;
    }
    let parameters = codes.users() * if signal.is_complex() { 3 } else { 1 };
    let correction = -(parameters as f64) * (signal.frames() as f64).ln();
    let window = Window { options: Options { gains: Gains::Estimate, ..options.clone() }, ..window.clone() };
    Some(Hypothesis { correction, least_share: HARMFUL_SHARE, ..Hypothesis::new(Fault::OwnCarriers, window) })
}
