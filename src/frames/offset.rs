//! The constant that a receiver's mixer and converter add to every sample.
//!
//! The users' own signals have a mean too, so the samples' mean is only a first guess. What counts is the mean of what
//! is left once the detected symbols are taken out. The offset is added after any scrambling, so means are taken of the
//! samples as they came.

use num_complex::Complex64;

use super::calibration::{Calibration, Probe};
use crate::detectors::Decisions;
use crate::kernel::{Kernel, LANES, Lanes};
use crate::samples::Signal;

const LEAST_SAMPLES: f64 = 32.0;
/// An offset must stand this many standard errors from zero.
const SIGNIFICANCE: f64 = 5.0;
/// An offset with less than this share of the noise's power is harmless.
const HARMLESS: f64 = 0.003;

/// The mean and variance of samples, with real and imaginary parts gathered apart.
#[derive(Default)]
struct Tally {
    frames: f64,
    count: f64,
    sum: Complex64,
    energy: f64,
    /// The sum of the squares of each frame's sum.
    scatter: f64,
}

impl Tally {
    fn add(&mut self, frame: &[f32], chips: usize) {
        let mut parts = frame.chunks_exact(chips).map(|part| {
            let (whole, rest) = part.as_chunks::<LANES>();
            f64::from(
                whole.iter().fold(Lanes::ZERO, |sum, &values| sum + Lanes(values)).sum() + rest.iter().sum::<f32>(),
            )
        });
        let sum = Complex64::new(parts.next().unwrap_or(0.0), parts.next().unwrap_or(0.0));
        self.frames += 1.0;
        self.sum += sum;
        self.scatter += sum.norm_sqr();
        self.energy += f64::from(Kernel::active().dot(frame, frame));
        self.count += chips as f64;
    }

    fn mean(&self) -> Complex64 {
        self.sum / self.count
    }

    fn variance(&self) -> f64 {
        (self.energy / self.count - self.mean().norm_sqr()).max(0.0)
    }

    /// The variance of the mean. Unbalanced codes make it larger than white samples of this `variance` would.
    fn uncertainty(&self, variance: f64) -> f64 {
        let between_frames =
            (self.scatter - self.sum.norm_sqr() / self.frames) * self.frames / (self.frames - 1.0).max(1.0);
        (variance / self.count).max(between_frames / self.count.powi(2))
    }

    fn is_significant(&self, offset: Complex64, variance: f64) -> bool {
        self.count >= LEAST_SAMPLES && offset.norm_sqr() > SIGNIFICANCE.powi(2) * self.uncertainty(variance)
    }
}

/// The samples' mean, in the signal's own units, if it is too large to be chance.
pub(super) fn suspect_mean(signal: &Signal, bits: usize) -> Option<Complex64> {
    let mut tally = Tally::default();
    for frame in Probe::new(signal, bits).frames() {
        let mut values = signal.frame_values(frame..frame + 1);
        if signal.is_descrambled() {
            signal.multiply_by_descrambler(frame, values.to_mut(), |factor| factor.conj());
        }
        tally.add(&values, signal.chips());
    }
    tally.is_significant(tally.mean(), tally.variance()).then(|| tally.mean() * signal.unit())
}

/// The offset that the decisions imply, and whether it is close to the one that they were made with.
pub(super) fn measure(
    calibration: &Calibration,
    signal: &Signal,
    first_frame: u64,
    decisions: &Decisions,
) -> (Complex64, bool) {
    let mut tally = Tally::default();
    let mut means = Vec::new();
    let mut variances = Vec::new();
    let mut power = 0.0;
    let mut frame_channel = calibration.channel.at(first_frame);
    for frame in Probe::new(signal, calibration.channel.bits()).frames() {
        let mut residual = calibration.samples(signal, frame..frame + 1).into_owned();
        power += f64::from(Kernel::active().dot(&residual, &residual));
        calibration.channel.soft_symbols(decisions.frame_llr(frame), &mut means, &mut variances);
        frame_channel.seek(first_frame + frame as u64);
        frame_channel.add_spread(-1.0, &means, &mut residual);
        signal.multiply_by_descrambler(frame, &mut residual, |factor| factor.conj());
        tally.add(&residual, signal.chips());
    }
    let gain = calibration.applied_gain(signal);
    let variance = tally.variance().max(1e-6 * power / tally.count);
    let used = calibration.offset / gain;
    let total = calibration.offset / gain + tally.mean();
    let matters = tally.is_significant(total, variance) && total.norm_sqr() > HARMLESS * variance;
    let found = if matters { total } else { Complex64::ZERO };
    (found * gain, (found - used).norm_sqr() <= tally.uncertainty(variance) && matters == (used != Complex64::ZERO))
}
