//! How abruptly a user's phase changes at each segment, without regard to its bits.

use num_complex::Complex32;

use super::lock::tone_snr;
use super::track::Track;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;

/// The phases on each side of a segment are averaged up to this SNR, but over no more than [`MOST_SPAN`] segments.
/// The fewer they are, the less a fade or a drift looks like a step.
const SPAN_SNR: f32 = 40.0;
const MOST_SPAN: usize = 16;
/// Below this SNR, over a span, the phase is too noisy to say anything.
const LEAST_SNR: f32 = 5.0;
/// The median of the square of a standard normal number.
const MEDIAN_SQUARE: f32 = 0.455;

pub(in crate::receiver) struct PhaseSteps {
    timing: Timing,
    first_segment: i64,
    /// The squared step across each segment, in standard deviations.
    scores: Vec<f32>,
}

impl PhaseSteps {
    /// The steps from this sample on, if the user is strong enough and on the air long enough to show any.
    pub fn of(plan: &Plan, track: &Track, from: i64) -> Option<Self> {
        let tone_snr = tone_snr(plan, track.snr);
        let span = ((SPAN_SNR / tone_snr) as usize).clamp(2, MOST_SPAN);
        let active = track.active();
        let start = track.index(track.symbol_at((from - span as i64 * plan.segment_samples()) as f64));
        let range = track.segments_of(start.max(active.start)..active.end);
        if range.len() <= 4 * span || span as f32 * tone_snr < LEAST_SNR {
            return None;
        }
        let first_segment = track.first_symbol * track.segments_per_symbol as i64 + (range.start + span) as i64;
        let tones = track.stripped(plan, range);
        let mut sum: Complex32 = tones[..span - 1].iter().sum();
        let slide = |window: &[Complex32]| {
            sum += window[span - 1];
            let whole = sum;
            sum -= window[0];
            whole
        };
        let sums: Vec<_> = tones.windows(span).map(slide).collect();
        let sides = || sums.iter().zip(&sums[span + 1..]);
        // A jump bends the estimate of the frequency, which turns every step alike. That turn is taken out.
        let turn: Complex32 = sides().map(|(before, after)| before * after.conj()).sum();
        let turn = turn / turn.norm();
        // The squared distance between the unit phasors on the two sides, which is near the squared angle.
        let square = |(before, after): (&Complex32, &Complex32)| {
            let step = after * before.conj() * turn;
            (2.0 - 2.0 * step.re / step.norm_sqr().sqrt()).max(0.0)
        };
        let mut scores: Vec<f32> = sides().map(square).collect();

        // Phase noise adds to what the SNR explains. The SNR itself may be lower in places, as in a fade.
        let mut sample: Vec<f32> = scores.iter().copied().step_by(span.div_ceil(4)).collect();
        let middle = sample.len() / 2;
        let median = *sample.select_nth_unstable_by(middle, f32::total_cmp).1;
        let variance = (median / MEDIAN_SQUARE).max((span as f32 * tone_snr).recip() + 4e-3);
        let noise = (2 * plan.signalling.modulation.bits()).pow(2) as f32;
        for (score, (before, after)) in scores.iter_mut().zip(sides()) {
            *score /= variance.max(noise / before.norm_sqr().min(after.norm_sqr()).sqrt());
        }
        Some(Self { timing: track.timing, first_segment, scores })
    }

    /// The scores at evenly spaced samples.
    pub fn along(&self, first: i64, step: i64) -> impl Iterator<Item = Option<f32>> {
        let first = self.timing.segment_at(first as f64) - self.first_segment as f64;
        let step = step as f64 / self.timing.period;
        let positions = (0_i32..).map(move |index| first + f64::from(index) * step);
        positions.map(|position| self.scores.get(position as usize).copied().filter(|_| position >= 0.0))
    }
}
