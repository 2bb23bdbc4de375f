//! Frames that are an exact sum of the codes, as in a textbook: each user sends +g, −g or nothing.
//!
//! Least squares solves those exactly, at any scale. AMP assumes a large system, and on a small one it need not.

use super::calibration::Calibration;
use super::evidence::Sample;
use super::input::Input;
use super::least_squares::LeastSquares;
use super::scale::Screen;
use crate::Result;
use crate::detectors::{Decisions, Detector};
use crate::kernel::Kernel;

/// How far an amplitude may lie from 0 or ±g, as a share of g. It allows for samples written with four digits.
const TOLERANCE: f64 = 3e-3;
/// The LLR of a bit that is certain.
const CERTAIN: f32 = 1e6;
/// Up to this many bits the test costs a few microseconds, and is always made.
const FEW_BITS: usize = 32;
/// Up to this many it is made under a heavy load, where AMP can settle on wrong bits and still pass the screen.
const LOADED_BITS: usize = 96;

/// The common gain, if the frames are noise-free and the default detector has not explained them already.
pub(super) fn gain(sample: &Sample<'_>, screen: Screen) -> Option<f64> {
    let bits = sample.channel.bits();
    let dims = sample.channel.dims();
    let is_small = bits <= FEW_BITS || bits <= LOADED_BITS && 5 * bits > 3 * dims;
    let is_cheap = is_small && !sample.channel.is_time_varying();
    if dims < 2
        || !sample.channel.pam().is_binary()
        || screen.is_clean && sample.probe.count == 1
        || screen.is_sound && !screen.is_partly_clean && !is_cheap
    {
        return None;
    }
    let mut solver = LeastSquares::new(&sample.channel)?;
    let mut common = None;
    for (frame, y) in sample.frames.iter().enumerate() {
        let outside = solver.solve(frame as u64, y)?;
        let largest = solver.amplitudes.iter().fold(0.0, |largest, x| x.abs().max(largest));
        if largest == 0.0 && outside == 0.0 {
            continue;
        }
        if !is_exact(&solver.amplitudes, *common.get_or_insert(largest), outside, y) {
            return None;
        }
    }
    common
}

fn is_exact(amplitudes: &[f64], gain: f64, outside: f64, y: &[f32]) -> bool {
    let is_level = |x: &f64| x.abs().min((x.abs() - gain).abs()) <= TOLERANCE * gain;
    outside <= TOLERANCE.powi(2) * f64::from(Kernel::active().dot(y, y)) && amplitudes.iter().all(is_level)
}

/// Corrects the noise-free frames that the detector has not explained. Gives the users who are silent in any.
///
/// The detectors that are there for comparison keep their decisions, and so does a run with priors or with a fixed
/// number of iterations. A silent user's LLR is 0 with any of them.
pub(super) fn solve_exactly(
    input: &Input<'_>,
    calibration: &Calibration,
    detector: Detector,
    decisions: &mut Decisions,
) -> Result<Vec<usize>> {
    let options = input.options;
    let channel = &calibration.channel;
    let Some(mut solver) = LeastSquares::new(channel) else { return Ok(Vec::new()) };
    let is_optimal = matches!(detector, Detector::NeirottiSaad | Detector::Ep) || options.detector == Detector::Auto;
    let overrules = is_optimal && options.priors.is_none() && options.tolerance > 0.0;
    let energies: Vec<f32> = channel.at(0).energies().collect();
    let weakest = energies.iter().copied().filter(|&c| c > 0.0).fold(f32::MAX, f32::min);
    let mut silent = vec![false; input.codes.users()];
    for frame in 0..input.signal.frames() {
        input.control.check()?;
        let summary = &decisions.summaries[frame];
        let residual = summary.noise_variance * channel.dims() as f32;
        if detector == Detector::NeirottiSaad && residual < 1e-4 * weakest && summary.estimated_ber < 1e-9 {
            continue;
        }
        let y = calibration.samples(input.signal, frame..frame + 1);
        let Some(outside) = solver.solve(input.channel_frame() + frame as u64, &y) else { continue };
        let gain = solver.amplitudes.iter().fold(0.0, |largest, x| x.abs().max(largest));
        if !is_exact(&solver.amplitudes, gain, outside, &y) {
            continue;
        }
        let llr = decisions.llr_mut(frame);
        for (bit, (llr, x)) in llr.iter_mut().zip(&solver.amplitudes).enumerate() {
            if x.abs() <= gain / 2.0 {
                *llr = input.prior(frame, bit);
                silent[bit / options.modulation.bits()] |= energies[bit] > 0.0;
            } else if overrules {
                *llr = CERTAIN.copysign(*x as f32);
            }
        }
        decisions.revise(frame, overrules.then_some((outside / channel.dims() as f64) as f32));
    }
    Ok((0..silent.len()).filter(|&user| silent[user]).collect())
}
