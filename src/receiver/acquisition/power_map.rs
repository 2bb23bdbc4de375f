//! One code's powers at one frequency, summed over a dwell, and the peaks among them.

use num_complex::Complex32;

use super::grid::Grid;
use super::statistic::Moments;
use crate::kernel::{Kernel, LANES};

/// Sums along lines are taken this many cells at a time.
const SUMMED_CELLS: usize = 2 * LANES;

/// A row of delays for each group of segments. A user whose clock is off lies on a slanting line through the rows.
pub(super) struct PowerMap {
    segments: usize,
    lags: usize,
    delays: usize,
    groups: usize,
    /// Delays go round in a circle, so each row is held with its ends repeated: this many cells of them before it.
    margin: usize,
    stride: usize,
    powers: Vec<f32>,
    drifts: Vec<f64>,
    /// For each drift, the place in each row of its line through cell 0. The last has no drift.
    lines: Vec<usize>,
    /// For each cell, the sum along its best line.
    best: Vec<f32>,
    /// How many cells about a peak belong to it, on each side.
    near: usize,
}

/// The highest cell that is left.
pub(super) struct Top {
    pub cell: usize,
    /// The mean power of its segments.
    pub mean: f32,
}

impl PowerMap {
    /// `near` is how far a user's own echoes and drift lie from its peak, in cells.
    pub fn new(grid: &Grid, segments: usize, near: usize) -> Self {
        let delays = grid.delays();
        let groups = grid.groups(segments);
        let drifts: Vec<f64> = grid.drifts(segments).collect();
        let margin = (drifts[0] / 2.0).ceil() as usize;
        let padded = delays.next_multiple_of(SUMMED_CELLS);
        let stride = padded + 2 * margin;
        let place = |drift: f64, group: usize| {
            let shift = (drift * ((group as f64 + 0.5) / groups as f64 - 0.5)).round() as isize;
            (group * stride + margin).wrapping_add_signed(shift)
        };
        Self {
            segments,
            lags: grid.lags,
            delays,
            groups,
            margin,
            stride,
            powers: vec![0.0; groups * stride],
            lines: drifts.iter().flat_map(|&drift| (0..groups).map(move |group| place(drift, group))).collect(),
            drifts,
            best: vec![0.0; padded],
            near: near.min(delays / 4),
        }
    }

    pub fn clear(&mut self) {
        self.powers.fill(0.0);
    }

    /// Adds the correlations of one segment of the dwell, for periods that start in this segment of the period.
    pub fn add(&mut self, segment: usize, start: usize, correlations: &[Complex32]) {
        let first = segment * self.groups / self.segments * self.stride + self.margin + start * self.lags;
        Kernel::active().add_powers(correlations, &mut self.powers[first..first + self.lags]);
    }

    /// Sums the rows along every line. Gives the mean power of the cells far from the highest, and their moments.
    pub fn sum(&mut self) -> (f32, Moments) {
        let kernel = Kernel::active();
        for row in self.powers.chunks_exact_mut(self.stride) {
            for step in 0..self.margin {
                row[self.margin + self.delays + step] = row[self.margin + step];
                row[self.margin - 1 - step] = row[self.margin + self.delays - 1 - step];
            }
        }
        kernel.highest_sums(&self.powers, &self.lines, self.groups, &mut self.best);
        let mut steady = vec![0.0; self.best.len()];
        kernel.highest_sums(&self.powers, &self.lines[self.lines.len() - self.groups..], self.groups, &mut steady);
        steady.truncate(self.delays);
        steady.rotate_left((self.top().cell + self.near + 1) % self.delays);

        let far = &steady[..self.delays - 2 * self.near - 1];
        let cells = far.len() as f32;
        let mean = 1.0 + kernel.deviation_sums(far, (self.segments as f32).recip())[0] / cells;
        let [_, squares, cubes] = kernel.deviation_sums(far, (mean.max(1e-3) * self.segments as f32).recip());
        (mean, if mean > 1e-3 { Moments { cells, squares, cubes } } else { Moments::default() })
    }

    pub fn top(&self) -> Top {
        let best = &self.best[..self.delays];
        let highest = Kernel::active().largest(best);
        let has_it = |cells: &[f32]| cells.iter().fold(false, |any, &sum| any | (sum == highest));
        let first = SUMMED_CELLS * best.chunks(SUMMED_CELLS).position(has_it).unwrap_or(0);
        let cell = first + best[first..].iter().position(|&sum| sum == highest).unwrap_or(0);
        Top { cell, mean: highest / self.segments as f32 }
    }

    /// Takes out the peak at this cell. Gives its drift, in cells over the dwell.
    pub fn take(&mut self, cell: usize) -> f64 {
        (0..=2 * self.near).for_each(|step| self.best[(cell + self.delays - self.near + step) % self.delays] = 0.0);
        let sum = |line: &[usize]| line.iter().map(|place| self.powers[place + cell]).sum::<f32>();
        let sums = self.lines.chunks_exact(self.groups).map(sum).zip(&self.drifts);
        sums.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |best| *best.1)
    }
}
