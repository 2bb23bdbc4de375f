//! The most time and memory that a block may take, known before any is spent.

use super::blind;
use super::options::{Gains, Options};
use crate::Result;
use crate::codes::Codes;
use crate::detectors::{Cost, Detector, Outline, Settings, Shape};

pub(super) fn shape(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Shape {
    let outline = Outline {
        users: codes.users(),
        chips: codes.chips(),
        modulation: options.modulation,
        complex,
        binary: codes.bits().is_some(),
        has_gains: options.given_gains().len() > 1,
        has_offsets: options.has_carriers(),
        own_codes: codes.frames().is_some(),
        blind: options.gains == Gains::Estimate,
    };
    Shape::new(outline, frames)
}

/// Fails if the detector refuses the size.
pub(super) fn estimate(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Result<Cost> {
    let shape = shape(codes, options, complex, frames);
    let settings = Settings { max_iterations: options.max_iterations, trace: options.trace, ..Settings::default() };
    let detection = options.detector.cost(shape, &settings)?;
    // Slices hold their results until they are joined, and may each hold a scaled copy of their samples.
    let copies = Cost { operations: 0.0, bytes: detection.bytes + 8.0 * shape.dims as f64 * frames.min(4096) as f64 };
    // Carriers make two planes of complex codes, and blocks on complex codes a third.
    let planes = if shape.time_varying { 3.0 } else { f64::from(codes.is_complex()) };
    let carriers = 4.0 * planes * codes.users() as f64 * codes.chips() as f64;
    let calibration = match options.gains {
        Gains::Estimate => blind::cost(codes.users(), shape)?,
        _ => Detector::NeirottiSaad.cost(Shape { frames: 4 * frames.min(16), ..shape }, &Settings::default())?,
    };
    // The test of fit tries about a dozen hypotheses, at as many gains each, on copies of a window of frames.
    let window = Shape { frames: frames.min(8), ..shape };
    let trial = Detector::NeirottiSaad.cost(window, &Settings { max_iterations: 25, ..Settings::default() })?;
    let samples = (frames.min(64) * codes.chips()).min(8 << 18) as f64;
    let diagnosis = Cost { operations: 150.0 * trial.operations, bytes: 128.0 * samples };
    // Conjugating and descrambling each copy the signal.
    let conditioning = usize::from(options.conjugate) + usize::from(options.scrambling.is_some());
    let copies = copies + Cost { operations: 0.0, bytes: 4.0 * (conditioning * shape.dims) as f64 * frames as f64 };
    Ok(detection + copies + calibration + diagnosis + Cost { operations: 4.0 * carriers, bytes: carriers })
}
