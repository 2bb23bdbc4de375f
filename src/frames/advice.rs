//! The warnings that follow from the options, the codes and the outcome.

use num_complex::Complex64;

use super::blind::Estimate;
use super::options::{Gains, Options};
use crate::codes::Origin;
use crate::detectors::{Decisions, Detector, Noise, Stop};
use crate::model::{Channel, Profile};
use crate::real::finite;
use crate::samples::Signal;
use crate::{Warning, WarningCode};

pub(super) fn of_input(options: &Options, detector: Detector, channel: &Channel) -> impl Iterator<Item = Warning> {
    let defaults = Options::default();
    let blind = options.gains == Gains::Estimate;
    let fixed = !options.detector.iterates();
    let unused = [
        ("noise_variance", options.noise_variance.is_some() && detector.noise() == Noise::Ignored, "learns it"),
        ("priors", options.priors.is_some() && !detector.takes_priors(), "is linear; ep and auto take priors"),
        ("max_iterations", options.max_iterations != defaults.max_iterations && fixed, "does not iterate"),
        ("tolerance", options.tolerance != defaults.tolerance && fixed, "does not iterate"),
    ];
    let unused = unused.into_iter().filter(|entry| entry.1).map(move |(field, _, reason)| {
        Warning::new(WarningCode::UnusedField, format!("{field} was not used, because {detector} {reason}"))
    });
    let notes = [
        (
            options.pilots.is_some() && !blind,
            WarningCode::UnusedField,
            "pilots was not used, because the gains were not estimated; set gains to \"estimate\"",
        ),
        (
            options.conjugate && !channel.basis().has_complex_samples(),
            WarningCode::UnusedField,
            "conjugate was not used, because the samples are real",
        ),
        (
            channel.codes().origin() == Origin::ReadAsBits,
            WarningCode::BinaryCodes,
            "codes holds only 0s and 1s, so it was read as bits: 0 is +1 and 1 is -1. Send {\"bits\": …} to say so, or \
             {\"re\": …} for signatures that really are 0 or 1",
        ),
        (
            blind && options.pilots.is_none() && channel.basis().has_complex_weights(),
            WarningCode::PhaseAmbiguous,
            "without pilots each user's phase is known only to half a cycle (a quarter with qpsk), so all its bits may \
             be inverted, or I and Q swapped; give pilots, or encode differentially",
        ),
    ];
    unused.chain(notes.into_iter().filter(|note| note.0).map(|(_, code, detail)| Warning::new(code, detail)))
}

pub(super) fn of_offset(offset: Complex64, signal: &Signal) -> Option<Warning> {
    (offset != Complex64::ZERO).then(|| {
        let value = if signal.is_complex() { format!("{offset:.3e}") } else { format!("{:.3e}", offset.re) };
        let fix = "check the receiver's DC correction";
        Warning::new(WarningCode::DcOffset, format!("every sample is offset by {value}, which was taken out; {fix}"))
    })
}

pub(super) fn of_binary_signal() -> Warning {
    let detail = "signal holds only 0s and 1s, and does not fit the codes as numbers, so it was read as chips: 0 is +1 \
                  and 1 is -1";
    Warning::new(WarningCode::BinarySignal, detail)
}

pub(super) fn of_silent_users(users: Vec<usize>) -> Option<Warning> {
    const NAMED: usize = 8;
    let names: Vec<String> = users.iter().take(NAMED).map(usize::to_string).collect();
    let who = match users.len() {
        0 => return None,
        1 => format!("user {}", names[0]),
        2..=NAMED => format!("users {}", names.join(", ")),
        count => format!("{count} users ({}, …)", names.join(", ")),
    };
    let detail = format!(
        "nothing was sent by {who}, in some frames or all. There the LLR is 0, and the bit means nothing. If a bit was \
         sent, check that user's code"
    );
    Some(Warning { users, ..Warning::new(WarningCode::SilentUsers, detail) })
}

/// `event` is what a stream's phases could not be carried across.
pub(super) fn of_open_signs(event: &str) -> Warning {
    let detail = format!(
        "the signs are open after {event}: from here on, any user's bits may be inverted, or its I and Q swapped; \
         start the sender again, so that its pilots are seen, or encode differentially"
    );
    Warning::new(WarningCode::PhaseAmbiguous, detail)
}

pub(super) fn of_silence() -> Warning {
    let detail = "no user shows in the signal at any common gain; check that it has these codes and starts at a \
                  frame's first sample, or set gains to \"estimate\" if the users' phases are unknown";
    Warning::new(WarningCode::GainMismatch, detail)
}

/// `found` is the largest gain that the signal shows, and `used` says whether it replaced the assumed one.
pub(super) fn of_gain(options: &Options, found: f64, used: bool) -> Warning {
    let ratio = finite(found / options.largest_gain());
    let shown = if (1e-2..1e6).contains(&ratio) { format!("{ratio:.4}") } else { format!("{ratio:.4e}") };
    let detail = if used {
        format!(
            "the signal has a common gain of {shown}, not 1, and that was used. That is right only if all users \
             arrive with one power and phase: if they do, give it as gains; if not, set gains to \"estimate\""
        )
    } else if options.gains == Gains::Assumed {
        format!("the signal has a common gain of {shown}, but {} assumed 1; give it as gains", options.detector)
    } else {
        format!("the signal is {shown} times as large as gains implies; correct gains, or set it to \"estimate\"")
    };
    Warning::new(WarningCode::GainMismatch, detail)
}

pub(super) fn of_estimate(estimate: &Estimate) -> impl Iterator<Item = Warning> {
    let some = |users: &[usize]| {
        users.first().map(|first| format!("{} of {} users (first: user {first})", users.len(), estimate.users.len()))
    };
    let silence = estimate.users.iter().all(|user| !user.active).then(|| {
        "no user shows in the signal; check that it has these codes and starts at a frame's first sample, and that \
         frequency_offsets is right to within 0.03 cycle a frame"
            .into()
    });
    let unlocked = some(&Vec::from_iter(estimate.unlocked.iter().map(|user| user.0))).map(|users| {
        format!(
            "no steady carrier was found for {users}, so their bits may be wrong whatever the LLRs say. Check \
             modulation, and that frequency_offsets is right to within 0.03 cycle a frame. If they are weak, send more \
             frames at once; if their frequency drifts, send fewer, or a stream"
        )
    });
    let ambiguous = some(&estimate.ambiguous).map(|users| {
        format!(
            "the pilots do not fix the phase of {users}, so their bits may be inverted: the pilots are not the \
             symbols of the first frames, or those users were silent then or have paused since"
        )
    });
    let codes = [WarningCode::GainMismatch, WarningCode::CarrierUncertain, WarningCode::PhaseAmbiguous];
    codes.into_iter().zip([silence, unlocked, ambiguous]).filter_map(|(code, detail)| Some(Warning::new(code, detail?)))
}

pub(super) fn of_convergence(options: &Options, decisions: &Decisions) -> Option<Warning> {
    let count = |stop| decisions.summaries.iter().filter(|summary| summary.stop == stop).count();
    let frames = decisions.summaries.len();
    let broken = count(Stop::Breakdown);
    let unfinished = if options.tolerance > 0.0 { count(Stop::MaxIterations) } else { 0 };
    let detail = if broken > 0 {
        let cure = "neirotti-saad-paper does so on short or clean frames, where neirotti-saad and auto do not";
        format!("{broken} of {frames} frames broke down and keep their last good iterate; {cure}")
    } else if unfinished > 0 {
        let cure = "their stop says which; raise max_iterations, or try the detector auto";
        format!("{unfinished} of {frames} frames had not settled after {} iterations: {cure}", options.max_iterations)
    } else {
        return None;
    };
    Some(Warning::new(WarningCode::NotConverged, detail))
}

pub(super) fn of_codes(
    options: &Options,
    detector: Detector,
    channel: &Channel,
    decisions: &Decisions,
) -> Option<Warning> {
    let codes = channel.codes();
    let frame_channel = channel.at(0);
    let profile = Profile::of(codes);
    let (first, second) = profile.closest.users;
    let correlation = profile.closest.correlation;
    let is_easily_misled = detector.passes_messages() || detector == Detector::MatchedFilter;
    let active = frame_channel.energies().filter(|&c| c > 0.0).count();
    let load = active as f32 / channel.dims() as f32;
    // Silent users' bits count as guesses in a frame's estimated error rate.
    let error_rate = || {
        let mean =
            decisions.summaries.iter().map(|frame| frame.estimated_ber).sum::<f32>() / decisions.summaries.len() as f32;
        mean - 0.5 * (1.0 - active as f32 / channel.columns() as f32)
    };
    let helped = options.priors.is_some() || !channel.is_plain();
    // The second holds even without noise, if the users are equally strong.
    let (least_threshold, noiseless_threshold) = channel.pam().threshold_loads();
    let stalls = || load > noiseless_threshold && !helped || error_rate() > 0.03;
    let remedy = if options.detector == Detector::Auto {
        "no detector does better at this size"
    } else {
        "use the detector auto"
    };

    let detail = if correlation > 0.999 {
        format!(
            "users {first} and {second} have the same code, so only their gains can tell them apart, with any detector \
             (auto makes the most of that); give each user its own code"
        )
    } else if is_easily_misled && profile.has_close_pair(codes) {
        format!(
            "the codes of users {first} and {second} have a correlation of {correlation:.2}, which misleads \
             {detector}; {remedy}"
        )
    } else if is_easily_misled && profile.has_shared_direction(codes) {
        format!(
            "the codes are strongly correlated: the largest eigenvalue of their correlation matrix is {:.1}, well \
             above that of the random codes that {detector} assumes; {remedy}",
            profile.top_eigenvalue
        )
    } else if detector != Detector::Exact && load > least_threshold && stalls() {
        format!(
            "the load is {load:.2} real symbols a real dimension, past the threshold ({least_threshold:.2} to \
             {noiseless_threshold:.2}, by the noise) up to which \
             {detector} can separate the users; use fewer users or longer codes, or auto for small systems"
        )
    } else if detector.passes_messages()
        && !channel.is_binary_on_fixed_codes()
        && load > 0.7
        && !profile.is_orthogonal()
        && channel.columns() <= 256
    {
        format!("a small system at a load of {load:.2} costs {detector} many more errors than ep; {remedy}")
    } else {
        return None;
    };
    Some(Warning::new(WarningCode::CodesUnsuited, detail))
}
