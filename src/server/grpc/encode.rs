//! Results as messages.

use std::ops::Range;

use super::proto;
use crate::api::detection::{Output, Outputs};
use crate::simulate::{Outcome, Point, Report, Step};
use crate::{Detection, Frame, Stop, UserChannel, Warning};

/// A stream's replies stay well under the 4 MiB that clients take by default, unless one frame alone is larger.
const REPLY_BYTES: usize = 1 << 20;

/// The replies that carry a stream's next detections.
pub(super) fn numbered(detections: &[Detection], mut first_frame: u64, outputs: Outputs) -> Vec<proto::Detection> {
    let mut replies = Vec::new();
    for found in detections {
        let (frames, bits) = found.llr().dim();
        let traced = outputs.has(Output::Iterations).then(|| found.frames().map(|frame| frame.iterations.len()).max());
        let frame_bytes = 40 + 10 * bits + 25 * traced.flatten().unwrap_or(0);
        let step = (REPLY_BYTES / frame_bytes).max(1);
        let ranges = (0..frames).step_by(step).map(|start| start..frames.min(start + step));
        replies.extend(ranges.map(|range| detection(found, range, first_frame, outputs)));
        first_frame += frames as u64;
    }
    replies
}

/// Some frames of a detection whose own first frame has the number `first_frame`.
pub(super) fn detection(
    found: &Detection,
    range: Range<usize>,
    first_frame: u64,
    outputs: Outputs,
) -> proto::Detection {
    let bits = found.llr().ncols();
    let mut reply = proto::Detection {
        detector: found.detector().name().into(),
        users: found.users() as u32,
        chips: found.chips() as u32,
        bits_per_frame: bits as u32,
        first_frame: first_frame + range.start as u64,
        frame_count: range.len() as u32,
        ..Default::default()
    };
    if range.start == 0 {
        reply.channel = found.channel().unwrap_or_default().iter().map(channel).collect();
        reply.warnings = found.warnings().iter().map(warning).collect();
    }
    for frame in found.frames().take(range.end).skip(range.start) {
        if outputs.has(Output::Symbols) {
            reply.symbols.extend(frame.symbols().map(i8::cast_unsigned));
        }
        if outputs.has(Output::Bits) {
            reply.bits.extend(frame.bits());
        }
        if outputs.has(Output::Llr) {
            reply.llr.extend(frame.llr);
        }
        if outputs.has(Output::Extrinsic) {
            reply.extrinsic.extend(frame.extrinsic());
        }
        if outputs.has(Output::Iterations) {
            reply.iterations.push(iterations(&frame));
        }
        reply.noise_variance.push(frame.noise_variance);
        reply.estimated_ber.push(frame.estimated_ber);
        reply.push_stop(stop(frame.stop));
        reply.iteration_count.push(frame.iteration_count as u32);
        reply.bit_errors.extend(frame.bit_errors.map(|errors| errors as u32));
    }
    reply
}

fn stop(stop: Stop) -> proto::Stop {
    match stop {
        Stop::Converged => proto::Stop::Converged,
        Stop::MaxIterations => proto::Stop::MaxIterations,
        Stop::Breakdown => proto::Stop::Breakdown,
    }
}

fn iterations(frame: &Frame<'_>) -> proto::Iterations {
    let bit_errors = frame.iterations.iter().filter_map(|step| frame.bit_errors.and(Some(step.bit_errors))).collect();
    proto::Iterations { bit_errors, ..course(frame.iterations) }
}

/// Iterations whose errors were not counted.
pub(super) fn course(iterations: &[crate::Iteration]) -> proto::Iterations {
    let steps = || iterations.iter();
    proto::Iterations {
        precision: steps().map(|step| step.precision).collect(),
        overlap: steps().map(|step| step.overlap).collect(),
        change: steps().map(|step| step.change).collect(),
        estimated_ber: steps().map(|step| step.estimated_ber).collect(),
        bit_errors: Vec::new(),
    }
}

fn channel(&UserChannel { amplitude, phase, frequency_offset, snr_db, active }: &UserChannel) -> proto::UserChannel {
    proto::UserChannel { amplitude, phase, frequency_offset, snr_db, active }
}

pub(super) fn warning(warning: &Warning) -> proto::Warning {
    proto::Warning {
        code: warning.code.name().into(),
        detail: warning.detail.clone(),
        cause: warning.cause.map(|cause| cause.name().into()).unwrap_or_default(),
        frames: warning.frames.into_iter().flatten().collect(),
        users: warning.users.iter().map(|&user| user as u32).collect(),
    }
}

pub(super) fn report(Report { seed, fraction_done, points, .. }: Report) -> proto::Report {
    let point = |Point { noise_variance, ebn0_db, results }| proto::Point {
        noise_variance,
        ebn0_db,
        results: results.into_iter().map(outcome).collect(),
    };
    proto::Report { seed, fraction_done, points: points.into_iter().map(point).collect() }
}

fn outcome(outcome: Outcome) -> proto::Outcome {
    let step = |Step { ber, ber_interval, change, theory_ber }| proto::Step {
        ber,
        ber_interval: ber_interval.into(),
        change,
        theory_ber,
    };
    proto::Outcome {
        detector: outcome.detector.name().into(),
        trials: outcome.trials,
        frames: outcome.frames,
        bits: outcome.bits,
        bit_errors: outcome.bit_errors,
        frame_errors: outcome.frame_errors,
        ber: outcome.ber,
        ber_interval: outcome.ber_interval.into(),
        theory_ber: outcome.theory_ber,
        singular_trials: outcome.singular_trials,
        iterations: outcome.iterations.into_iter().map(step).collect(),
    }
}
