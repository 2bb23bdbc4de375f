//! Samples that are chips written as bits, such as the XOR of a code and a data bit.

use num_complex::Complex32;

use super::calibration::Calibration;
use super::evidence::Sample;
use super::input::Input;
use super::noiseless;
use super::scale::Screen;
use crate::Result;
use crate::samples::Signal;

/// The signal with 0 read as +1 and 1 as −1, if the codes were given as bits, the samples are all 0 or 1, and they fit
/// better that way than as numbers.
pub(super) fn as_chips_if_likelier(input: &Input<'_>) -> Result<Option<Signal>> {
    let Some(chips) =
        (input.codes.were_given_as_bits() && !input.signal.is_descrambled()).then(|| as_chips(input.signal)).flatten()
    else {
        return Ok(None);
    };
    let calibration = Calibration::given(input.codes, input.options, false);
    let score = |signal| -> Result<f64> {
        let sample = Sample::new(&calibration, signal, input.first_frame, input.control);
        if sample.power == 0.0 {
            return Ok(0.0);
        }
        // Numbers that are an exact sum of the codes may leave users silent, which the evidence does not allow for.
        if noiseless::gain(&sample, Screen::default()).is_some() {
            return Ok(f64::INFINITY);
        }
        Ok(sample.best_gain(sample.evidence(1.0)?)?.score.max(0.0))
    };
    let as_numbers = if has_constant_frames(input) { 0.0 } else { score(input.signal)? };
    Ok((score(&chips)? > as_numbers).then_some(chips))
}

/// Whether the signal holds frames of all 0s beside frames of all 1s, which on a constant code are its two symbols.
fn has_constant_frames(input: &Input<'_>) -> bool {
    let frames = || (0..input.signal.frames()).map(|frame| input.signal.frame_values(frame..frame + 1));
    [0.0, 1.0].iter().all(|bit| frames().any(|frame| frame.iter().all(|sample| sample == bit)))
}

/// `None` unless every sample is 0 or 1.
pub(super) fn as_chips(signal: &Signal) -> Option<Signal> {
    let is_binary =
        !signal.is_complex() && signal.unit() == 1.0 && signal.samples().all(|x| x.re == 0.0 || x.re == 1.0);
    let unit_gain = (signal.chips() as f32).sqrt().recip();
    is_binary
        .then(|| signal.rebuilt(signal.frames(), false, |at| (Complex32::ONE - 2.0 * signal.sample(at)) * unit_gain))
}
