//! The longer look at a peak: the whole block, along the best line of delay against time.

use std::iter::zip;
use std::ops::Range;

use super::search::Peak;
use super::statistic::{Background, Stretch};
use crate::crew;
use crate::kernel::{Kernel, LANES, Planes};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;

/// Each segment is despread at this many delays about the line, [`CELLS_PER_CHIP`] to a chip.
const CELLS: usize = 16;
const CELLS_PER_CHIP: f64 = 4.0;
/// The chips are correlated over at least this span, which holds those delays and the pulse's ringing.
const LAG_CHIPS: usize = 8;
/// The residual is mixed down this many samples at a time, which stay in the cache.
const MIXED_SAMPLES: i64 = 2048;
/// The segments are cut into this many tasks at most, for threads to share.
const TASKS: i64 = 6;
/// A line may pass this many cells from the last one at its pivot, and [`MOST_SWING_CELLS`] more at its ends.
const MOST_OFFSET_CELLS: i32 = 3;
const MOST_SWING_CELLS: f64 = 4.0;
/// Lines are compared on sums over this many groups of segments.
const GROUPS: usize = 16;

pub(super) struct Verifier {
    /// The pulse at each cell's delay: a row of cells for each lag.
    pulses: Vec<f32>,
    /// How far a peak's clock may be off, in chips a segment.
    rate_error: f64,
}

/// The power of each segment at each delay, over the noise.
struct Table {
    first_segment: i64,
    rows: Vec<[f32; CELLS]>,
}

impl Verifier {
    pub fn new(plan: &Plan, dwell_segments: usize) -> Self {
        let grid = &plan.response;
        let lags = lag_count(plan);
        let mut pulses = vec![0.0; lags * CELLS];
        for cell in 0..CELLS {
            let taps = grid.taps(&grid.declared(), delay_chips(cell as f64) * plan.oversampling as f64).re;
            let taps = &taps[(grid.lags() - lags) / 2..][..lags];
            let norm = (taps.iter().map(|tap| tap * tap).sum::<f32>() * plan.spreading.segment_chips as f32).sqrt();
            zip(pulses[cell..].iter_mut().step_by(CELLS), taps).for_each(|(pulse, tap)| *pulse = tap / norm);
        }
        let most = plan.signalling.max_clock_offset * plan.spreading.segment_chips as f64;
        Self { pulses, rate_error: most.min((dwell_segments as f64).recip()) }
    }

    /// Refines a peak's timing, and finds where in the block it stands out most.
    pub fn verify(
        &self,
        plan: &Plan,
        air: &Air,
        background: &Background,
        peak: &Peak,
        threshold: f32,
    ) -> (Timing, Stretch) {
        let pivot = peak.timing.segment_at(peak.centre as f64).round() as i64;
        let slack = plan.oversampling as f64;
        let first = peak.timing.segment_at(air.open_from as f64 - slack).ceil() as i64;
        let end = peak.timing.segment_at(air.end() as f64 + slack).floor() as i64;
        let mut timing = peak.timing;
        let mut rate_error = self.rate_error;
        let mut table = Table { first_segment: pivot.min(end).max(first), rows: Vec::new() };
        loop {
            // A clock that is known only roughly is followed outwards in steps.
            let radius = (MOST_SWING_CELLS / CELLS_PER_CHIP / rate_error).min(1e9) as i64;
            let held = table.segments();
            let segments = first.max(pivot - radius).min(held.start)..end.min(pivot + radius).max(held.end);
            table.rows.splice(..0, self.rows(plan, air, peak, timing, segments.start..held.start));
            table.rows.extend(self.rows(plan, air, peak, timing, held.end..segments.end));
            table.first_segment = segments.start;
            let [offset, slope] = table.best_line(pivot, rate_error * CELLS_PER_CHIP);
            let cell_samples = plan.oversampling as f64 / CELLS_PER_CHIP;
            let position = timing.position(pivot as f64) + offset * cell_samples;
            timing = Timing::through(pivot as f64, position, timing.period + slope * cell_samples);

            let power = |(segment, row): (i64, &mut [f32; CELLS])| {
                *row = centred(row, offset + slope * (segment - pivot) as f64);
                (timing.position(segment as f64 + 0.5) as i64, row[CELLS / 2] / peak.colour.max(1.0))
            };
            let powers: Vec<_> = zip(segments.clone(), &mut table.rows).map(power).collect();
            // The noise that these powers are measured against includes the user, so they cannot pass the chip count.
            let others = plan.spreading.segment_chips as f32 - 1.0;
            let stretch =
                background.best_stretch(&powers, |mean| 1.0 - others * (1.0 - (mean - 1.0) / others).max(0.02).ln());
            if (segments.start <= first && segments.end >= end) || stretch.noise_surprise < threshold / 2.0 {
                return (timing, stretch);
            }
            rate_error = (rate_error / 3.0).min(1.0 / radius as f64);
        }
    }

    fn rows(&self, plan: &Plan, air: &Air, peak: &Peak, timing: Timing, segments: Range<i64>) -> Vec<[f32; CELLS]> {
        let batch = batch_segments(plan);
        let size = ((segments.end - segments.start) / (batch * TASKS) + 1) * batch;
        let starts = segments.clone().step_by(size as usize);
        crew::map(starts, |start| self.despread(plan, air, peak, timing, start..segments.end.min(start + size)))
            .concat()
    }

    fn despread(&self, plan: &Plan, air: &Air, peak: &Peak, timing: Timing, segments: Range<i64>) -> Vec<[f32; CELLS]> {
        let kernel = Kernel::active();
        let lag_count = lag_count(plan);
        let span = plan.segment_samples() as usize + lag_count;
        let first_lag =
            |segment: i64| timing.position(segment as f64) + (plan.oversampling as f64 - lag_count as f64) / 2.0;
        let batch = batch_segments(plan);
        let mut samples = Planes::default();
        let mut lags = Planes::zeros(lag_count);
        let mut rows = Vec::new();
        for start in segments.clone().step_by(batch as usize) {
            let end = segments.end.min(start + batch);
            let origin = first_lag(start).floor() as i64;
            samples.resize((first_lag(end - 1).ceil() as i64 - origin) as usize + span + 1);
            air.residual.read(origin, &mut samples);
            kernel.mix(samples.all_mut(), 0.0, -peak.frequency);
            for segment in start..end {
                let exact = first_lag(segment) - origin as f64;
                let first = (exact + 0.5) as usize;
                lags.reset(lag_count);
                let chips = plan.spreading.segment(peak.user, segment);
                chips.add_correlation(samples.span(first..first + span), plan.oversampling, &mut lags);
                let [mut re, mut im] = [[0.0; CELLS]; 2];
                kernel.add_shifted_copies(&lags.re, &self.pulses, CELLS, &mut re);
                kernel.add_shifted_copies(&lags.im, &self.pulses, CELLS, &mut im);
                let weight = air.noise.at(origin + (first + span / 2) as i64).density.recip();
                let powers = std::array::from_fn(|cell| (re[cell] * re[cell] + im[cell] * im[cell]) * weight);
                // The lags are whole samples, and the line passes between them.
                rows.push(centred(&powers, (exact - first as f64) * CELLS_PER_CHIP / plan.oversampling as f64));
            }
        }
        rows
    }
}

impl Table {
    fn segments(&self) -> Range<i64> {
        self.first_segment..self.first_segment + self.rows.len() as i64
    }

    /// The line with the most power: its offset at the pivot in cells, and its slope in cells a segment.
    fn best_line(&self, pivot: i64, most_slope: f64) -> [f64; 2] {
        let size = self.rows.len().div_ceil(GROUPS).max(1);
        let group = |(index, rows): (usize, &[[f32; CELLS]])| {
            let middle = (self.first_segment - pivot) as f64 + (index * size) as f64 + (rows.len() - 1) as f64 / 2.0;
            (middle, rows.iter().fold([0.0; CELLS], |sums, row| std::array::from_fn(|cell| sums[cell] + row[cell])))
        };
        let groups: Vec<_> = self.rows.chunks(size).enumerate().map(group).collect();
        let reach = groups.iter().map(|group| group.0.abs()).fold(1.0, f64::max);
        let swings = (most_slope * reach).min(MOST_SWING_CELLS).round() as i32;
        let mut best = (0.0, [0.0; 2]);
        for swing in -swings..=swings {
            let slope = f64::from(swing) / reach;
            let centres: Vec<_> = groups.iter().map(|group| nearest_cell(slope * group.0)).collect();
            for offset in -MOST_OFFSET_CELLS..=MOST_OFFSET_CELLS {
                let power = |(group, centre): (&(f64, [f32; CELLS]), &usize)| {
                    group.1[centre.wrapping_add_signed(offset as isize)]
                };
                // Most clocks are better than the limit, so a steeper line has to earn its place.
                let sum = zip(&groups, &centres).map(power).sum::<f32>() * (1.0 - 1e-3 * swing.abs() as f32);
                if sum > best.0 {
                    best = (sum, [f64::from(offset), slope]);
                }
            }
        }
        best.1
    }
}

fn batch_segments(plan: &Plan) -> i64 {
    (MIXED_SAMPLES / plan.segment_samples()).max(1)
}

fn lag_count(plan: &Plan) -> usize {
    (LAG_CHIPS * plan.oversampling).next_multiple_of(LANES)
}

/// A row turned so that this place, in cells from its line, is in the middle.
fn centred(row: &[f32; CELLS], place: f64) -> [f32; CELLS] {
    let twice = [*row; 2];
    let first = (nearest_cell(place) + CELLS / 2) % CELLS;
    std::array::from_fn(|cell| twice.as_flattened()[first + cell])
}

fn delay_chips(cell: f64) -> f64 {
    (cell - (CELLS / 2) as f64) / CELLS_PER_CHIP
}

fn nearest_cell(cells_from_line: f64) -> usize {
    ((cells_from_line + (CELLS / 2) as f64 + 0.5) as usize).min(CELLS - 1)
}
