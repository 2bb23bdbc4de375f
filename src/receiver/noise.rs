//! The level of noise and interference along the block, taken from the residual, so that none need be given.
//!
//! Levels are spectral densities in the band of the pulse: the variance of the residual's correlation with a waveform
//! of unit energy.

use std::ops::Range;

use super::plan::Plan;
use super::residual::Residual;
use crate::crew;
use crate::kernel::{Kernel, LANES, Planes};

/// A level is the mean over about this many chips, which puts it within 5%.
const AVERAGED_CHIPS: usize = 512;
const LEAST_CELL_CHIPS: usize = 32;
/// The filter that picks out the pulse's band reaches this many chips to each side.
const BAND_FILTER_CHIPS: usize = 2;
/// Cancellation is good to about 50 dB. What lies further below the input is the receiver's own error.
const DYNAMIC_RANGE: f32 = 1e-5;
/// Threads share the measuring in tasks of about this many samples.
const TASK_SAMPLES: usize = 1 << 12;
/// Keeps levels above zero in digital silence. The input is scaled to a peak near 1.
const LEAST_DENSITY: f32 = 1e-18;

/// The levels over one short stretch of samples.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cell {
    input_power: f32,
    /// The residual's density in this cell alone.
    measured: f32,
    /// The interference that is left: the users' posterior variances, weighted by their energies.
    variance: f32,
    /// The residual's density, ρ in `docs/receiver.md`.
    pub density: f32,
    /// `1 / ρ`.
    pub weight: f32,
    /// `1 / σ²`, for the noise alone.
    pub noise_precision: f32,
    /// `1 / (σ² + b)`, for noise and interference together: A in `docs/receiver.md`.
    pub precision: f32,
}

pub(super) struct NoiseMap {
    cells: Vec<Cell>,
    first_cell: i64,
    cell_samples: i64,
    /// Cells on each side that a level is averaged over.
    radius: usize,
    band_filter: Vec<f32>,
    segment_chips: f32,
    /// The revision of the residual that was last measured, and from which sample on.
    last_measured: (u64, i64),
    /// Whether the working samples are real. All their noise then lies on the axis of the bits.
    pub is_real: bool,
    /// The share of the band that excision passes.
    pub passed_share: f32,
}

impl NoiseMap {
    pub fn new(plan: &Plan) -> Self {
        let cell_chips = plan.spreading.segment_chips.max(LEAST_CELL_CHIPS);
        Self {
            cells: Vec::new(),
            first_cell: 0,
            cell_samples: (cell_chips * plan.oversampling) as i64,
            radius: (AVERAGED_CHIPS / 2 / cell_chips).max(1),
            band_filter: band_filter(plan),
            segment_chips: plan.spreading.segment_chips as f32,
            last_measured: (0, 0),
            is_real: false,
            passed_share: 1.0,
        }
    }

    /// Takes in the samples from `first` on, before anything is cancelled from them.
    pub fn extend(&mut self, input: &Residual, first: i64) {
        let last_cell = (input.end() - 1).div_euclid(self.cell_samples);
        self.cells.resize((last_cell + 1 - self.first_cell).max(0) as usize, Cell::default());
        for index in self.indices(first..input.end()) {
            let samples = input.span(self.samples_of(index));
            let power = Kernel::active().waveform_energy(samples) / samples.re.len().max(1) as f32;
            self.cells[index].input_power = self.cells[index].input_power.max(power);
        }
    }

    pub fn forget_before(&mut self, sample: i64) {
        let count = self.index(self.cell_of(sample));
        self.cells.drain(..count);
        self.first_cell += count as i64;
    }

    pub fn cell_of(&self, sample: i64) -> i64 {
        sample.div_euclid(self.cell_samples)
    }

    /// The nearest cell that is held.
    #[inline]
    pub fn cell(&self, cell: i64) -> &Cell {
        &self.cells[self.index(cell)]
    }

    pub fn at(&self, sample: i64) -> &Cell {
        self.cell(self.cell_of(sample))
    }

    /// The residual's density in each cell of a range, without averaging.
    pub fn densities(&self, samples: Range<i64>) -> impl Iterator<Item = f32> {
        self.cells[self.indices(samples)].iter().map(|cell| cell.measured.max(DYNAMIC_RANGE * cell.input_power))
    }

    pub fn mean_density(&self, samples: Range<i64>) -> f32 {
        self.densities(samples.clone()).sum::<f32>() / self.indices(samples).len().max(1) as f32
    }

    /// The residual's density over the input's power.
    pub fn uncancelled_share(&self, samples: Range<i64>) -> f32 {
        let input: f32 = self.cells[self.indices(samples.clone())].iter().map(|cell| cell.input_power).sum();
        self.densities(samples).sum::<f32>() / input.max(LEAST_DENSITY)
    }

    /// Forgets the posterior variances from this sample on, before an iteration adds them anew.
    pub fn clear_variance(&mut self, from: i64) {
        let first = self.index(self.cell_of(from));
        self.cells[first..].iter_mut().for_each(|cell| cell.variance = 0.0);
    }

    /// Adds the energy of a segment times the posterior variance of its symbol.
    #[inline]
    pub fn add_variance(&mut self, cell: i64, energy: f32) {
        let index = self.index(cell);
        self.cells[index].variance += energy;
    }

    /// Measures the residual from this sample on.
    pub fn measure(&mut self, residual: &Residual, from: i64) {
        let cells = self.indices(from..residual.end());
        if self.last_measured.0 != residual.revision || self.last_measured.1 > from {
            self.last_measured = (residual.revision, from);
            self.measure_cells(residual, cells.clone());
        }
        (cells.start.saturating_sub(self.radius)..cells.end).for_each(|index| self.settle(index));
    }

    fn measure_cells(&mut self, residual: &Residual, cells: Range<usize>) {
        let size = (TASK_SAMPLES / self.cell_samples as usize).max(1);
        let measure = |first: usize| -> Vec<_> {
            (first..cells.end.min(first + size)).map(|index| self.band_power(residual, index)).collect()
        };
        for (index, power) in cells.clone().zip(crew::map(cells.clone().step_by(size), measure).concat()) {
            // The last cell may hold too few samples to give a level of its own.
            let is_short = 4 * (residual.end() - self.samples_of(index).start) < self.cell_samples;
            let previous = index.checked_sub(1).filter(|_| is_short);
            self.cells[index].measured = previous.map_or(power, |previous| self.cells[previous].measured);
        }
    }

    /// The mean power of a cell's samples within the band of the pulse.
    fn band_power(&self, residual: &Residual, index: usize) -> f32 {
        let kernel = Kernel::active();
        let samples = self.samples_of(index);
        let held = residual.span(samples.clone()).re.len();
        let first = samples.start - (self.band_filter.len() / 2) as i64;
        let needed = held.next_multiple_of(LANES) + self.band_filter.len() - 1;
        let reach = residual.span(first..first + needed as i64);
        let energy = if reach.re.len() == needed {
            kernel.filtered_energy(&self.band_filter, reach, held)
        } else {
            let mut padded = Planes::zeros(needed);
            residual.read(first, &mut padded);
            kernel.filtered_energy(&self.band_filter, padded.all(), held)
        };
        energy / held.max(1) as f32
    }

    /// Splits a cell's level into noise and interference, as message passing does at its fixed point.
    ///
    /// There the residual's density is `ρ = σ⁴ / (σ² + b)`, since soft decisions absorb some of the noise.
    fn settle(&mut self, index: usize) {
        let neighbours =
            self.cells[index.saturating_sub(self.radius)..self.cells.len().min(index + self.radius + 1)].iter();
        let share = (neighbours.len() as f32).recip();
        let [measured, variance, input] = neighbours.fold([0.0; 3], |[measured, variance, input], cell| {
            [measured + share * cell.measured, variance + share * cell.variance, input + share * cell.input_power]
        });
        let cell_chips = self.segment_chips.max(LEAST_CELL_CHIPS as f32);
        let one_axis = if self.is_real { 2.0 } else { 1.0 };
        let cell = &mut self.cells[index];
        // A cell that stands far above its neighbours, as under an impulse, keeps a level of its own.
        cell.density = measured.max(0.6 * cell.measured).max(DYNAMIC_RANGE * input).max(LEAST_DENSITY);
        let density = cell.density * one_axis / self.passed_share.powi(2);
        let interference = variance / cell_chips * one_axis;
        let noise = density * (0.5 + (0.25 + interference / density).sqrt());
        cell.weight = density.recip();
        cell.noise_precision = noise.recip();
        cell.precision = (noise + interference).recip();
    }

    #[inline]
    fn index(&self, cell: i64) -> usize {
        ((cell - self.first_cell).max(0) as usize).min(self.cells.len().saturating_sub(1))
    }

    fn indices(&self, samples: Range<i64>) -> Range<usize> {
        if samples.is_empty() || self.cells.is_empty() {
            return 0..0;
        }
        self.index(self.cell_of(samples.start))..self.index(self.cell_of(samples.end - 1)) + 1
    }

    fn samples_of(&self, index: usize) -> Range<i64> {
        let first = (self.first_cell + index as i64) * self.cell_samples;
        first..first + self.cell_samples
    }
}

/// A short filter of unit energy that passes the pulse at every frequency that is searched.
fn band_filter(plan: &Plan) -> Vec<f32> {
    if plan.oversampling == 1 {
        return vec![1.0];
    }
    let grid = &plan.response;
    let widened = |radians: &f32| {
        let frequency = f64::from(radians.abs()) / std::f64::consts::TAU;
        (plan.pulse((frequency - plan.signalling.max_frequency_offset).max(0.0)) as f32).into()
    };
    let taps = grid.taps(&grid.frequencies.iter().map(widened).collect::<Vec<_>>(), 0.0).re;
    let reach = BAND_FILTER_CHIPS * plan.oversampling;
    let taps = &taps[grid.lags() / 2 - reach..=grid.lags() / 2 + reach];
    let norm = taps.iter().map(|tap| tap * tap).sum::<f32>().sqrt();
    taps.iter().map(|tap| tap / norm).collect()
}
