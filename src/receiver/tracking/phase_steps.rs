//! How abruptly a user's phase changes at each point of the block, without regard to its bits.

use num_complex::Complex32;

use super::lock::tone_snr;
use super::track::Track;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;

/// Phases are compared over this many segments on each side, or over a symbol if that is longer.
const SPAN_SEGMENTS: usize = 16;
/// Below this SNR, over a span, the phase is too noisy to say anything.
const LEAST_SNR: f32 = 5.0;
/// The median of the square of a standard normal number.
const MEDIAN_SQUARE: f32 = 0.455;

pub(in crate::receiver) struct PhaseSteps {
    timing: Timing,
    first_segment: i64,
    span: usize,
    /// Running sums of the segments with their data stripped.
    sums: Vec<Complex32>,
    /// Of a step, where nothing happens.
    variance: f32,
}

impl PhaseSteps {
    pub fn span_segments(plan: &Plan) -> usize {
        SPAN_SEGMENTS.max(plan.spreading.segments_per_symbol)
    }

    /// The steps from this sample on, if the user is strong enough and on the air long enough to show any.
    pub fn of(plan: &Plan, track: &Track, from: i64) -> Option<Self> {
        let span = Self::span_segments(plan);
        let active = track.active();
        let start = track.index(track.symbol_at((from - span as i64 * plan.segment_samples()) as f64));
        let range = track.segments_of(start.max(active.start)..active.end);
        let snr = span as f32 * tone_snr(plan, track.snr);
        if range.len() < 2 * span || snr < LEAST_SNR {
            return None;
        }
        let first_segment = track.first_symbol * track.segments_per_symbol as i64 + range.start as i64;
        let mut sums = track.stripped(plan, range);
        sums.insert(0, Complex32::ZERO);
        (1..sums.len()).for_each(|index| sums[index] = sums[index] + sums[index - 1]);
        let mut steps = Self { timing: track.timing, first_segment, span, sums, variance: 1.0 };
        let mut squares: Vec<f32> =
            (span..steps.sums.len() - span).step_by(span / 4).map(|at| steps.square(at)).collect();
        let middle = squares.len() / 2;
        // Phase noise adds to what the SNR explains. So does any small error of frequency, at a high SNR.
        steps.variance =
            (*squares.select_nth_unstable_by(middle, f32::total_cmp).1 / MEDIAN_SQUARE).max(snr.recip() + 2e-3);
        Some(steps)
    }

    /// The squared step at this sample, in standard deviations.
    pub fn score(&self, sample: i64) -> Option<f32> {
        let index =
            usize::try_from((self.timing.segment_at(sample as f64) - self.first_segment as f64 + 0.5) as i64).ok()?;
        (self.span..self.sums.len() - self.span).contains(&index).then(|| self.square(index) / self.variance)
    }

    /// The squared distance between the unit phasors before and after a segment: near the squared angle.
    fn square(&self, index: usize) -> f32 {
        let step = (self.sums[index + self.span] - self.sums[index])
            * (self.sums[index] - self.sums[index - self.span]).conj();
        (2.0 - 2.0 * step.re / step.norm_sqr().sqrt()).max(0.0)
    }
}
