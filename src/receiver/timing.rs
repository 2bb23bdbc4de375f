//! A user's chip clock: where each of its segments begins.

use super::plan::Plan;

/// How far the clock wanders from one hop to the next, in chips and as a share of its rate. Larger moves are followed
/// too, once they stand out of the noise.
const DELAY_WANDER_CHIPS: f64 = 2e-3;
const RATE_WANDER: f64 = 3e-7;

/// A line from the number of a segment to the sample at which its first chip begins.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    /// The segment that `position` and `covariance` refer to.
    pivot: f64,
    position: f64,
    /// In samples a segment.
    pub period: f64,
    /// Of position with position, position with period, and period with period.
    covariance: [f64; 3],
}

/// How many samples later than the line a group of segments was seen.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimingError {
    pub segment: f64,
    pub samples: f64,
    /// The reciprocal of the variance of `samples`.
    pub weight: f64,
}

impl Timing {
    pub fn through(pivot: f64, position: f64, period: f64) -> Self {
        Self { pivot, position, period, covariance: [0.0; 3] }
    }

    #[inline]
    pub fn position(&self, segment: f64) -> f64 {
        self.position + (segment - self.pivot) * self.period
    }

    pub fn segment_at(&self, sample: f64) -> f64 {
        self.pivot + (sample - self.position) / self.period
    }

    pub fn delay(&mut self, samples: f64) {
        self.position += samples;
    }

    /// Makes segment `count` the new segment 0.
    pub fn renumber(&mut self, count: i64) {
        self.pivot -= count as f64;
    }

    /// Fits the line to these errors alone, trusting only the limit on the clock's offset.
    pub fn fit(&mut self, plan: &Plan, errors: &[TimingError]) {
        if self.centre_on(errors).is_some() {
            let nominal = plan.segment_samples() as f64;
            let rate_variance = (nominal * plan.signalling.max_clock_offset.max(1e-6)).powi(2) / 3.0;
            self.covariance = [(plan.oversampling as f64 / 2.0).powi(2), 0.0, rate_variance];
            self.correct(errors, nominal - self.period);
        }
    }

    /// Adds a hop's errors to what is known: one step of a Kalman filter.
    pub fn follow(&mut self, plan: &Plan, errors: &[TimingError]) {
        let Some(weight) = self.centre_on(errors) else { return };
        let mean = errors.iter().map(|error| error.weight * error.samples).sum::<f64>() / weight;
        let surprise = (mean.powi(2) - 6.0 * (weight.recip() + self.covariance[0])).max(0.0);
        let hop = (plan.hop_symbols * plan.spreading.segments_per_symbol) as f64;
        self.covariance[0] += (DELAY_WANDER_CHIPS * plan.oversampling as f64).powi(2) + surprise;
        self.covariance[1] += 0.5 * surprise / hop;
        self.covariance[2] += (RATE_WANDER * self.period).powi(2) + 0.5 * surprise / (hop * hop);
        self.correct(errors, 0.0);
        // A line that noise has led far from any clock would never come back.
        let nominal = plan.segment_samples() as f64;
        let slack = nominal * (4.0 * plan.signalling.max_clock_offset + 1e-3);
        self.period = self.period.clamp(nominal - slack, nominal + slack);
    }

    /// Moves the pivot to the errors' centre of weight. Gives their total weight, if there is any.
    fn centre_on(&mut self, errors: &[TimingError]) -> Option<f64> {
        let weight = Some(errors.iter().map(|error| error.weight).sum::<f64>()).filter(|weight| weight.is_normal())?;
        let shift = errors.iter().map(|error| error.weight * (error.segment - self.pivot)).sum::<f64>() / weight;
        let [position, cross, period] = self.covariance;
        self.covariance = [position + shift * (2.0 * cross + shift * period), cross + shift * period, period];
        self.position += shift * self.period;
        self.pivot += shift;
        Some(weight)
    }

    /// Weighted least squares, with a prior whose period differs from the line's by `expected_change`.
    fn correct(&mut self, errors: &[TimingError], expected_change: f64) {
        let mut information = inverse(self.covariance);
        let mut moments = [information[1] * expected_change, information[2] * expected_change];
        for &TimingError { segment, samples, weight } in errors {
            let distance = segment - self.pivot;
            information[0] += weight;
            information[1] += weight * distance;
            information[2] += weight * distance * distance;
            moments[0] += weight * samples;
            moments[1] += weight * samples * distance;
        }
        let covariance = inverse(information);
        let position = covariance[0] * moments[0] + covariance[1] * moments[1];
        let period = covariance[1] * moments[0] + covariance[2] * moments[1];
        if position.is_finite() && period.abs() < 0.05 * self.period {
            self.covariance = covariance;
            self.position += position;
            self.period += period;
        }
    }
}

fn inverse([a, b, c]: [f64; 3]) -> [f64; 3] {
    let determinant = a * c - b * b;
    [c / determinant, -b / determinant, a / determinant]
}
