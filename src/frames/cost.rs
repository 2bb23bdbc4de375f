//! The most time and memory that a block may take, known before any is spent.

use super::{Gains, Options, blind};
use crate::Result;
use crate::codes::Codes;
use crate::detectors::{Cost, Detector, Settings, Shape};

pub(super) fn shape(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Shape {
    let (blind, carriers) = (options.gains == Gains::Estimate, options.has_carriers());
    Shape {
        bits: codes.users() * options.modulation.bits(),
        dims: codes.chips() << usize::from(complex),
        frames,
        packed: codes.bits().is_some() && !carriers,
        unequal: blind || complex || carriers || codes.bits().is_none() || options.given_gains().len() > 1,
        turning: carriers || blind && complex,
    }
}

/// Fails if the detector refuses the size.
pub(super) fn estimate(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Result<Cost> {
    let shape = shape(codes, options, complex, frames);
    let settings = Settings { max_iterations: options.max_iterations, trace: options.trace, ..Settings::default() };
    let detection = options.detector.cost(shape, &settings)?;
    // Slices hold their results until they are joined, and may each hold a scaled copy of their samples.
    let copies = Cost { operations: 0.0, bytes: detection.bytes + 8.0 * shape.dims as f64 * frames.min(4096) as f64 };
    let carriers = if shape.turning { 8.0 * codes.users() as f64 * codes.chips() as f64 } else { 0.0 };
    let calibration = match options.gains {
        Gains::Estimate => blind::cost(codes.users(), shape)?,
        _ => Detector::NeirottiSaad.cost(Shape { frames: 4 * frames.min(16), ..shape }, &Settings::default())?,
    };
    Ok(detection + copies + calibration + Cost { operations: 4.0 * carriers, bytes: carriers })
}
