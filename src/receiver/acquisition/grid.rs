//! The grid of the search: its dwells, delays, frequencies and drifts, and what it costs.

use super::statistic::STRETCHES;
use crate::kernel::LANES;
use crate::receiver::plan::Plan;
use crate::{Error, Result};

/// A dwell is a hop long, but no longer than this, over which a clock that is 100 ppm off drifts by four chips.
const MOST_DWELL_CHIPS: usize = 36 << 10;
const LEAST_DWELL_SEGMENTS: usize = 8;
/// There is a dwell at least this often, so that a burst of this length is not missed.
const MOST_STRIDE_SYMBOLS: usize = 32;
/// The most that a clock is taken to drift over a dwell, in chips.
const MOST_DRIFT_CHIPS: f64 = 8.0;
/// A carrier midway between two frequencies loses 0.9 dB on the fine grid.
const FINE: Spacing = Spacing { cells_per_chip: 2.0, steps: 2, cycles: 1.0 };
/// Where a long code repeats, a dwell has few symbols and many frequencies. This grid takes 55% of the work for 0.5 dB
/// on average, which is a third of what a shorter dwell would lose.
const COARSE: Spacing = Spacing { cells_per_chip: 1.5, steps: 3, cycles: 2.0 };
/// Between the drifts that are tried, in cells over a dwell.
const DRIFT_STEP: f64 = 1.5;
/// With this many periods in a symbol, the data changes so seldom that a circular correlation will do.
const CIRCULAR_PERIODS: usize = 4;
/// Otherwise one segment of each block is overlap. A block has four or more, unless that takes it past this many cells.
const CACHED_CELLS: usize = 1 << 12;
/// Shorter transforms cost more for each cell.
const LEAST_BLOCK_CELLS: usize = 256;
/// One search past this many operations would take ten seconds or more.
const MOST_OPERATIONS: f64 = 3e11;
/// The most complex numbers that the codes' spectra, or one frequency's spectra of a dwell, may take.
pub(super) const MOST_KEPT: usize = 1 << 23;

struct Spacing {
    cells_per_chip: f64,
    /// So many steps of frequency make so many cycles a segment.
    steps: usize,
    cycles: f64,
}

pub(super) struct Grid {
    pub dwell_segments: usize,
    /// From the start of one dwell to the next.
    pub stride_segments: usize,
    /// In cycles a chip.
    pub frequencies: Vec<f64>,
    /// This many steps are a whole number of a block's bins, so as many spectra of a block serve all frequencies.
    pub spectra: usize,
    /// Cells in a segment.
    pub lags: usize,
    /// A block of samples, and the correlations that it gives, in the lengths of their transforms.
    pub block_samples: usize,
    pub block_cells: usize,
    /// How many segments a block gives all the lags of.
    pub block_segments: usize,
    /// The most that a clock drifts in a segment, in chips.
    drift_rate: f64,
    segments_per_period: usize,
    users: usize,
    false_alarm_rate: f64,
}

impl Grid {
    pub fn new(plan: &Plan) -> Result<Self> {
        let spreading = &plan.spreading;
        let chips = spreading.segment_chips;
        let hop = plan.hop_symbols * spreading.segments_per_symbol;
        let drift_rate = plan.signalling.max_clock_offset * chips as f64;
        let steady = (MOST_DRIFT_CHIPS / drift_rate) as usize;
        let dwell_segments = (MOST_DWELL_CHIPS / chips).min(steady).max(LEAST_DWELL_SEGMENTS).min(hop);
        let stride = (MOST_STRIDE_SYMBOLS * spreading.segments_per_symbol).min(5 * hop / 2);

        let is_circular = spreading.segments_per_symbol >= CIRCULAR_PERIODS;
        let linear_cells = (8 * chips).clamp(LEAST_BLOCK_CELLS, CACHED_CELLS).max(4 * chips);
        let spacing = if is_circular && chips >= LEAST_BLOCK_CELLS { COARSE } else { FINE };
        let cells = (spacing.cells_per_chip * chips as f64) as usize;
        let block_cells = smooth_length(if is_circular { cells } else { linear_cells });
        let mut grid = Self {
            dwell_segments,
            stride_segments: stride.max(dwell_segments),
            frequencies: Vec::new(),
            spectra: spacing.steps,
            lags: if is_circular { block_cells } else { cells },
            block_samples: plan.oversampling * if is_circular { chips } else { block_cells / 2 },
            block_cells,
            block_segments: if is_circular { 1 } else { block_cells / cells - 1 },
            drift_rate,
            segments_per_period: spreading.segments_per_period,
            users: spreading.users(),
            false_alarm_rate: plan.signalling.false_alarm_rate,
        };

        let reach = plan.signalling.max_frequency_offset;
        let block_chips = (grid.block_samples / plan.oversampling) as f64;
        let step = (spacing.cycles * block_chips / chips as f64).floor() / spacing.steps as f64 / block_chips;
        let steps = (2.0 * reach / step - 1e-6).ceil().max(1.0);
        let step = if steps > spacing.steps as f64 { step } else { 2.0 * reach / steps };
        let operations = steps * (grid.users * dwell_segments) as f64 * grid.segment_operations();
        if operations > MOST_OPERATIONS || grid.blocks(dwell_segments) * block_cells > MOST_KEPT {
            return Err(too_large(plan, steps, operations));
        }
        grid.frequencies = (0..steps as usize).map(|index| (index as f64 - (steps - 1.0) / 2.0) * step).collect();
        Ok(grid)
    }

    /// The blocks that cover this many segments.
    pub fn blocks(&self, segments: usize) -> usize {
        segments.div_ceil(self.block_segments)
    }

    /// The arithmetic of searching this many segments for one code.
    pub fn operations_per_code(&self, segments: f64) -> f64 {
        segments * self.frequencies.len() as f64 * self.segment_operations()
    }

    /// The detection statistic that noise passes anywhere in one search with no more than the false-alarm rate.
    pub fn threshold(&self) -> f32 {
        (self.cells_per_user() * self.users as f64 * STRETCHES / self.false_alarm_rate).ln() as f32
    }

    /// The detection statistic that noise passes about once in a search.
    pub fn lax_threshold(&self) -> f32 {
        ((self.cells_per_user() * self.users as f64).ln() as f32).min(self.threshold())
    }

    /// Cells in a period of the code.
    pub fn delays(&self) -> usize {
        self.lags * self.segments_per_period
    }

    pub fn cells_per_user(&self) -> f64 {
        (self.delays() * self.frequencies.len() * self.drifts(self.dwell_segments).count()) as f64
    }

    pub fn drift_chips(&self, segments: usize) -> f64 {
        (self.drift_rate * segments as f64).min(MOST_DRIFT_CHIPS)
    }

    /// Within a group of segments, a clock drifts by half a chip at most.
    pub fn groups(&self, segments: usize) -> usize {
        ((2.0 * self.drift_chips(segments)).ceil() as usize).clamp(1, segments)
    }

    /// In cells over the dwell. Of drifts that do equally well the last is taken, so the smallest come last.
    pub fn drifts(&self, segments: usize) -> impl Iterator<Item = f64> + use<> {
        let steps =
            (2.0 * self.drift_chips(segments) / DRIFT_STEP).round() as i32 * i32::from(self.groups(segments) > 1);
        (1..=steps).rev().flat_map(|step| [step, -step]).chain([0]).map(|step| f64::from(step) * DRIFT_STEP)
    }

    /// For one code at one frequency.
    fn segment_operations(&self) -> f64 {
        let cells = self.block_cells as f64;
        cells * (10.0 + 5.0 * cells.log2()) * self.segments_per_period as f64 / self.block_segments as f64
    }
}

/// The shortest whole number of vectors from this length up that is a power of two, or three or nine times one.
fn smooth_length(least: usize) -> usize {
    [1, 3, 9].into_iter().map(|odd| odd * least.div_ceil(odd).next_power_of_two().max(LANES)).min().unwrap_or(least)
}

fn too_large(plan: &Plan, frequencies: f64, operations: f64) -> Error {
    let spreading = &plan.spreading;
    let delays = 2 * spreading.segment_chips * spreading.segments_per_period;
    let found = format!(
        "searching {} codes at {delays} delays and {frequencies} frequencies takes {operations:.1e} operations, \
         and the limit is {MOST_OPERATIONS:.0e}",
        spreading.users()
    );
    match frequencies > 1.0 {
        true => Error::too_large(
            "max_frequency_offset",
            format!("{found}; narrow max_frequency_offset, or give fewer codes"),
        ),
        false => Error::too_large("codes", format!("{found}; give fewer or shorter codes")),
    }
}
