//! How unlikely a peak is, if nobody is there.
//!
//! A cell of the search is a mean of powers. In noise it has a gamma distribution. Users who are not cancelled add a
//! part that differs from cell to cell and does not average away, since short codes meet at the same lags in every
//! symbol. That part is measured on the search's own cells, and the tail of the sum is taken from its first three
//! moments. So the false-alarm rate holds whatever else is on the air.

use std::f32::consts::TAU;
use std::ops::{AddAssign, Range};

/// A user may be on the air for any stretch between two of this many marks in the block.
const MARKS: usize = 12;
const LEAST_MARK_SEGMENTS: usize = 8;
/// About how many of those stretches count as separate trials.
pub(super) const STRETCHES: f64 = 30.0;

/// K equal users who fill the residual give the cells a variance of about 1 / 2K.
const CROWD_VARIANCE: f32 = 0.045;

/// Sums of the cells' deviations from their mean, which is 1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Moments {
    pub cells: f32,
    pub squares: f32,
    pub cubes: f32,
}

impl AddAssign for Moments {
    fn add_assign(&mut self, other: Self) {
        self.cells += other.cells;
        self.squares += other.squares;
        self.cubes += other.cubes;
    }
}

/// The second and third cumulants of the part of a cell that does not average away.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Dispersion {
    variance: f32,
    third: f32,
    /// Whether there clearly is such a part.
    pub is_significant: bool,
}

impl Dispersion {
    /// From cells that are each a mean of `terms` complex powers.
    pub fn new(moments: Moments, terms: f32) -> Self {
        // Cells are half a chip apart, so only about half of them are independent.
        let independent = (moments.cells / 2.0).max(1.0);
        let noise = terms.recip();
        let second = moments.squares / moments.cells.max(1.0);
        let standard_error = noise * ((2.0 + 6.0 * noise) / independent).sqrt();
        let variance = ((second - noise - standard_error) / (1.0 + noise)).max(0.0);
        let standard_error = second.powf(1.5) * (15.0 / independent).sqrt();
        let third = moments.cubes / moments.cells.max(1.0) - noise * (2.0 * noise + 6.0 * variance) - standard_error;
        // No less skewed than a gamma distribution, and no more than one loud user seen in a tenth of the cells.
        let third = third.min(8.0 * variance.powf(1.5)).max(2.0 * variance * variance);
        Self { variance, third, is_significant: variance > noise * (0.2 + 6.0 / independent.sqrt()) }
    }

    /// `−ln P(cell > mean)`, for a cell that is a mean of `terms` complex powers.
    pub fn surprise(self, mean: f32, terms: f32) -> f32 {
        let noise = terms.recip();
        let variance = self.variance + (1.0 + self.variance) * noise;
        let third = self.third + noise * (6.0 * self.variance + 2.0 * noise);
        // Pearson's third curve: a shifted gamma distribution. Its tail is by the saddle-point approximation.
        let scale = third / (2.0 * variance);
        let shape = variance / (scale * scale);
        let excess = ((mean - 1.0) / (shape * scale)).max(0.0);
        shape * (excess - excess.ln_1p()) + ((TAU * shape).sqrt() * excess).ln_1p()
    }
}

/// What the searches have seen along the block.
pub(super) struct Background {
    /// The samples that each search speaks for, in order.
    pub searches: Vec<(Range<i64>, Dispersion)>,
    pub dwell_samples: i64,
    /// Complex powers in a segment: a half where the samples are real.
    pub terms_per_segment: f32,
}

/// The stretch of segments over which a user stands out most.
#[derive(Clone, Debug, Default)]
pub(super) struct Stretch {
    pub samples: Range<i64>,
    /// The mean power of its segments, over the noise.
    pub mean: f32,
    /// The most that any stretch has, against noise alone.
    pub noise_surprise: f32,
    /// Against noise and the users who are not cancelled: the detection statistic.
    pub surprise: f32,
    /// Whether those users are many and each is faint, so that none has a cross-correlation that could pass for a peak.
    pub is_in_crowd: bool,
}

impl Background {
    /// `powers` has each segment's middle sample, and its power over the noise. `untruncated` undoes the ceiling that
    /// a code's length puts on such a ratio.
    pub fn best_stretch(&self, powers: &[(i64, f32)], untruncated: impl Fn(f32) -> f32) -> Stretch {
        let searched_until = self.searches.last().map_or(i64::MIN, |search| search.0.end);
        let powers = &powers[..powers.partition_point(|power| power.0 < searched_until)];
        let marks = (powers.len() / LEAST_MARK_SEGMENTS).clamp(1, MARKS);
        let mark = |index: usize| index * powers.len() / marks;
        let part = |index: usize| {
            let powers = &powers[mark(index)..mark(index + 1)];
            let dispersion = powers.get(powers.len() / 2).map_or_else(Dispersion::default, |middle| self.at(middle.0));
            [powers.iter().map(|power| power.1).sum::<f32>(), dispersion.variance, dispersion.third]
        };
        let parts: Vec<_> = (0..marks).map(part).collect();
        let mut best = Stretch::default();
        for first in (0..marks).filter(|_| !powers.is_empty()) {
            let mut sums = [0.0; 3];
            for last in first..marks {
                sums = std::array::from_fn(|at| sums[at] + parts[last][at]);
                let samples = powers[mark(first)].0..powers[mark(last + 1) - 1].0 + 1;
                let segments = (mark(last + 1) - mark(first)) as f32;
                let mean = sums[0] / segments;
                let noise_surprise = Dispersion::default().surprise(mean, segments * self.terms_per_segment);
                best.noise_surprise = best.noise_surprise.max(noise_surprise);
                if noise_surprise <= best.surprise {
                    continue;
                }
                // What a search saw may all have come from this stretch, if the stretch is the shorter of the two.
                let dwell = self.dwell_samples.min(powers[powers.len() - 1].0 + 1 - powers[0].0);
                let concentration = (dwell as f32 / (samples.end - samples.start) as f32).clamp(1.0, 8.0);
                let parts = (last + 1 - first) as f32;
                let dispersion = Dispersion {
                    variance: sums[1] / parts * concentration.powi(2),
                    third: sums[2] / parts * concentration.powi(3),
                    is_significant: false,
                };
                let surprise =
                    dispersion.surprise(untruncated(mean), segments * self.terms_per_segment).min(noise_surprise);
                if surprise > best.surprise {
                    best =
                        Stretch { samples, mean, surprise, is_in_crowd: dispersion.variance < CROWD_VARIANCE, ..best };
                }
            }
        }
        best
    }

    fn at(&self, sample: i64) -> Dispersion {
        let search = self.searches.iter().find(|search| sample < search.0.end);
        search.map_or_else(Dispersion::default, |search| search.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_in_noise_is_erlangs() {
        for (terms, mean) in [(1, 25.0_f64), (4, 8.0), (32, 2.6), (256, 1.45)] {
            let total = mean * f64::from(terms);
            let series =
                (1..terms).scan(1.0, |term, k| Some(*term * total / f64::from(k)).inspect(|next| *term = *next));
            let exact = total - (1.0 + series.sum::<f64>()).ln();
            let surprise = f64::from(Dispersion::default().surprise(mean as f32, terms as f32));
            assert!(exact > 18.0 && (surprise - exact).abs() < 0.15, "{terms} terms: {surprise} for {exact}");
        }
    }
}
