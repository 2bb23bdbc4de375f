//! Correlates a dwell of the residual with every code at every delay and frequency, by FFT, and adds the powers.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::statistic::{Dispersion, Moments, STRETCHES};
use crate::control::Control;
use crate::kernel::{Kernel, Planes};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;
use crate::{Error, Result};

/// A dwell is a hop long, but no longer than this, over which a clock that is 100 ppm off drifts by three chips.
const MOST_DWELL_CHIPS: usize = 1 << 15;
const LEAST_DWELL_SEGMENTS: usize = 8;
/// There is a dwell at least this often, so that a burst of this length is not missed.
const MOST_STRIDE_SYMBOLS: usize = 32;
/// The most that a clock is taken to drift over a dwell, in chips.
const MOST_DRIFT_CHIPS: f64 = 8.0;
/// In cycles a segment. A carrier midway between two frequencies loses 0.9 dB.
const FREQUENCY_STEP: f64 = 0.5;
/// Between the drifts that are tried, in cells over a dwell.
const DRIFT_STEP: f64 = 1.5;
/// With this many periods in a symbol, the data changes so seldom that a circular correlation will do.
const CIRCULAR_PERIODS: usize = 4;
/// How often noise gives a code a peak that gets the longer look. Fewer would lose weak users, and more would cost time.
const FALSE_PEAKS_PER_USER: f64 = 0.08;
/// One search past this many operations would take ten seconds or more.
const MOST_OPERATIONS: f64 = 3e11;
/// The most complex numbers that the codes' spectra, or one frequency's spectra of a dwell, may take.
const MOST_KEPT: usize = 1 << 23;
/// The most correlations with a dwell that one thread takes on at a time.
const TASK_SEGMENTS: usize = 64;

/// A cell that deserves a longer look.
#[derive(Clone, Debug)]
pub(super) struct Peak {
    pub user: usize,
    pub timing: Timing,
    /// The sample at which `timing` is best known.
    pub centre: i64,
    /// In radians a sample.
    pub frequency: f64,
    /// The energy of a segment.
    pub energy: f32,
    /// The mean of this code's other cells, over what a white residual would give.
    pub colour: f32,
}

/// The grid of the search, and the spectra of the codes.
pub(in crate::receiver) struct Search {
    plan: Arc<Plan>,
    pub(super) dwell_segments: usize,
    /// From the start of one dwell to the next.
    pub(super) stride_segments: usize,
    /// In cycles a chip.
    frequencies: Vec<f64>,
    /// Cells in a segment: about two to a chip.
    lags: usize,
    /// A block of samples, and the correlations that it gives, in the lengths of their transforms.
    block_samples: usize,
    block_cells: usize,
    /// Each user's segments, unless there are too many to keep.
    replicas: Vec<OnceLock<Vec<Complex32>>>,
}

/// A stretch of the residual to be searched.
struct Dwell {
    start: i64,
    samples: Planes,
    /// What brings each segment's block to a density of 1.
    scales: Vec<f32>,
    density: f32,
    terms: f32,
}

impl Search {
    pub fn new(plan: &Arc<Plan>) -> Result<Self> {
        let spreading = &plan.spreading;
        let chips = spreading.segment_chips;
        let hop = plan.hop_symbols * spreading.segments_per_symbol;
        let steady = (MOST_DRIFT_CHIPS / (plan.signalling.max_clock_offset * chips as f64)) as usize;
        let dwell_segments = (MOST_DWELL_CHIPS / chips).min(steady).max(LEAST_DWELL_SEGMENTS).min(hop);
        let stride = (MOST_STRIDE_SYMBOLS * spreading.segments_per_symbol).min(5 * hop / 2);

        let steps = (2.0 * plan.signalling.max_frequency_offset * chips as f64 / FREQUENCY_STEP - 1e-6).ceil().max(1.0);
        let is_circular = spreading.segments_per_symbol >= CIRCULAR_PERIODS;
        let block_cells = smooth_length(if is_circular { 2 * chips } else { 4 * chips });
        let operations = steps
            * (spreading.users() * spreading.segments_per_period * dwell_segments) as f64
            * transform_operations(block_cells);
        if operations > MOST_OPERATIONS || dwell_segments * block_cells > MOST_KEPT {
            return Err(too_large(plan, steps, operations));
        }
        let replicas = spreading.users() * spreading.segments_per_period;
        let frequency = |step: usize| (2.0 * (step as f64 + 0.5) / steps - 1.0) * plan.signalling.max_frequency_offset;
        Ok(Self {
            plan: Arc::clone(plan),
            dwell_segments,
            stride_segments: stride.max(dwell_segments),
            frequencies: (0..steps as usize).map(frequency).collect(),
            lags: if is_circular { block_cells } else { 2 * chips },
            block_samples: plan.oversampling * if is_circular { chips } else { block_cells / 2 },
            block_cells,
            replicas: vec![OnceLock::new(); if replicas * block_cells <= MOST_KEPT { replicas } else { 0 }],
        })
    }

    /// The arithmetic of searching this many working samples once.
    pub fn operations(&self, samples: f64) -> f64 {
        let spreading = &self.plan.spreading;
        let segments = samples / self.plan.segment_samples() as f64;
        let searched = (segments * self.dwell_segments as f64 / self.stride_segments as f64)
            .max(segments.min(self.dwell_segments as f64));
        searched
            * (self.frequencies.len() * spreading.users() * spreading.segments_per_period) as f64
            * transform_operations(self.block_cells)
    }

    /// The most bytes that the search holds.
    pub fn bytes(&self) -> f64 {
        let cells = self.lags * self.plan.spreading.segments_per_period;
        (8 * (self.replicas.len() + self.dwell_segments) * self.block_cells
            + 4 * (self.groups(self.dwell_segments) + 3) * cells) as f64
    }

    /// The detection statistic that noise passes anywhere in one search with no more than the false-alarm rate.
    pub(super) fn threshold(&self) -> f32 {
        let trials = self.cells_per_user() * self.plan.spreading.users() as f64 * STRETCHES;
        (trials / self.plan.signalling.false_alarm_rate).ln() as f32
    }

    /// The detection statistic that noise passes about once in a search.
    pub(super) fn lax_threshold(&self) -> f32 {
        ((self.cells_per_user() * self.plan.spreading.users() as f64).ln() as f32).min(self.threshold())
    }

    /// Searches these samples, which are no more than a dwell.
    pub(super) fn run(
        self: &Arc<Self>,
        air: &Air,
        samples: Range<i64>,
        control: &Control,
    ) -> Result<(Vec<Peak>, Dispersion)> {
        let segment = self.plan.segment_samples();
        let count = ((samples.end - samples.start) / segment).max(1);
        let starts = (0..count).map(|index| samples.start + index * segment);
        let density =
            |start: i64| air.noise.at(start + segment / 2).density.max(air.noise.at(start + segment * 3 / 2).density);
        let mut dwell = Dwell {
            start: samples.start,
            samples: Planes::zeros(((count - 1) * segment) as usize + self.block_samples),
            scales: starts.clone().map(|start| density(start).sqrt().recip()).collect(),
            density: starts.map(density).sum::<f32>() / count as f32,
            terms: count as f32 * if air.noise.is_real { 0.5 } else { 1.0 },
        };
        air.residual.read(samples.start, &mut dwell.samples);
        let terms = dwell.terms;

        let users = self.plan.spreading.users();
        let task_users = (TASK_SEGMENTS / self.plan.spreading.segments_per_period).max(1);
        let tasks = users.div_ceil(task_users);
        let search = Arc::clone(self);
        let shared = control.clone();
        let results = control.map(tasks * self.frequencies.len(), move |task| {
            let first = task % tasks * task_users;
            search.scan(&dwell, search.frequencies[task / tasks], first..users.min(first + task_users), &shared)
        })?;
        let mut peaks = Vec::new();
        let mut moments = Moments::default();
        for (found, more) in results {
            peaks.extend(found);
            moments += more;
        }
        Ok((peaks, Dispersion::new(moments, terms)))
    }

    /// Searches some users at one frequency.
    fn scan(
        &self,
        dwell: &Dwell,
        frequency: f64,
        users: Range<usize>,
        control: &Control,
    ) -> Result<(Vec<Peak>, Moments)> {
        let kernel = Kernel::active();
        let forward = self.plan.fft(self.block_samples, FftDirection::Forward);
        let inverse = self.plan.fft(self.block_cells, FftDirection::Inverse);
        let blocks = self.block_spectra(dwell, frequency, &*forward);
        let period = self.plan.spreading.segments_per_period;
        let count = dwell.scales.len();
        let groups = self.groups(count);
        let mut powers = vec![0.0; groups * period * self.lags];
        let mut product = vec![Complex32::ZERO; self.block_cells];
        let mut scratch = vec![Complex32::ZERO; inverse.get_inplace_scratch_len()];
        let mut peaks = Vec::new();
        let mut moments = Moments::default();
        for user in users {
            powers.fill(0.0);
            for segment in 0..period {
                control.check()?;
                let replica = self.replica(user, segment, &*forward);
                for (index, block) in blocks.chunks_exact(self.block_cells).enumerate() {
                    kernel.multiply_spectra(block, &replica, &mut product);
                    inverse.process_with_scratch(&mut product, &mut scratch);
                    // If this segment of the code starts in this block, the period starts so many blocks earlier.
                    let row = index * groups / count * period + (index + period - segment) % period;
                    kernel.add_powers(&product, &mut powers[row * self.lags..][..self.lags]);
                }
            }
            let map = Map { powers: &powers, groups, cells: period * self.lags };
            moments += self.find_peaks(&map, dwell, user, frequency, &mut peaks);
        }
        Ok((peaks, moments))
    }

    /// Appends up to two peaks of a user's map. Gives the moments of the cells that are far from the higher one.
    fn find_peaks(&self, map: &Map<'_>, dwell: &Dwell, user: usize, frequency: f64, peaks: &mut Vec<Peak>) -> Moments {
        let kernel = Kernel::active();
        let count = dwell.scales.len();
        let mut steady = vec![0.0; map.cells];
        map.add_along(0.0, &mut steady);
        let mut best = steady.clone();
        let mut sums = Vec::new();
        for drift in self.drifts(count).filter(|&drift| drift != 0.0) {
            sums.clear();
            sums.resize(map.cells, 0.0);
            map.add_along(drift, &mut sums);
            kernel.vectorised(
                #[inline(always)]
                || zip(&mut best, &sums).for_each(|(best, &sum)| *best = if sum > *best { sum } else { *best }),
            );
        }
        let highest = |best: &[f32]| {
            let top = kernel.largest(best);
            best.iter().position(|&sum| sum == top).unwrap_or(0)
        };

        // A user's own echoes and drift lie about its peak, and are not part of the background.
        let near_chips = self.plan.delay_spread + 1.5 + self.drift_chips(count) / 2.0;
        let near =
            ((near_chips * self.lags as f64 / self.plan.spreading.segment_chips as f64) as usize).min(map.cells / 4);
        let first = highest(&best);
        steady.rotate_left((first + near + 1) % map.cells);
        let far = &steady[..map.cells - 2 * near - 1];
        let cells = far.len() as f32;
        let colour = 1.0 + kernel.deviation_sums(far, (count as f32).recip())[0] / cells;
        let floor = colour.max(1e-3) * count as f32;
        let [_, squares, cubes] = kernel.deviation_sums(far, floor.recip());

        let least_surprise = ((self.cells_per_user() / FALSE_PEAKS_PER_USER).ln() as f32).min(self.threshold());
        for _ in 0..2 {
            let cell = highest(&best);
            let mean = best[cell] / floor.max(0.7 * count as f32);
            if Dispersion::default().surprise(mean, dwell.terms) > least_surprise {
                let drift = self.drifts(count).max_by(|&a, &b| map.sum_at(cell, a).total_cmp(&map.sum_at(cell, b)));
                let (timing, centre) = self.timing(dwell, cell, drift.unwrap_or(0.0));
                let energy = (best[cell] - floor) / count as f32 * dwell.density;
                peaks.push(Peak { user, timing, centre, frequency: self.plan.angular(frequency), energy, colour });
            }
            (0..=2 * near).for_each(|step| best[(cell + map.cells - near + step) % map.cells] = 0.0);
        }
        if colour > 1e-3 { Moments { cells, squares, cubes } } else { Moments::default() }
    }

    fn timing(&self, dwell: &Dwell, cell: usize, drift: f64) -> (Timing, i64) {
        let segment = self.plan.segment_samples() as f64;
        let cell_samples = segment / self.lags as f64;
        let count = dwell.scales.len() as f64;
        // A cell is the delay of the first chip's centre.
        let period_start = dwell.start as f64 + cell as f64 * cell_samples - self.plan.oversampling as f64 / 2.0;
        let centre = dwell.start as f64 + count / 2.0 * segment;
        let pivot = ((centre - period_start) / segment).round();
        (Timing::through(pivot, period_start + pivot * segment, segment + drift * cell_samples / count), centre as i64)
    }

    /// The spectrum of each block, through the filter that matches the pulse, scaled so that noise gives cells of 1.
    fn block_spectra(&self, dwell: &Dwell, frequency: f64, forward: &dyn Fft<f32>) -> Vec<Complex32> {
        let mut samples = dwell.samples.clone();
        Kernel::active().mix(samples.all_mut(), 0.0, -self.plan.angular(frequency));
        let cycles = |bin: i64| (bin * self.plan.oversampling as i64) as f64 / self.block_samples as f64;
        // Aliases are left out. They would give the cells between the samples another level than those on them.
        let is_sampled = |bin: i64| 2 * bin.unsigned_abs() < self.block_samples as u64;
        let filter: Vec<f32> = self
            .signed_bins()
            .map(|bin| if is_sampled(bin) { self.plan.pulse(cycles(bin)) as f32 } else { 0.0 })
            .collect();
        let gain = filter.iter().map(|bin| bin * bin).sum::<f32>()
            * (self.block_samples * self.plan.spreading.segment_chips) as f32;
        let sources: Vec<usize> =
            self.signed_bins().map(|bin| bin.rem_euclid(self.block_samples as i64) as usize).collect();
        let mut block = Vec::with_capacity(self.block_samples);
        let mut scratch = vec![Complex32::ZERO; forward.get_inplace_scratch_len()];
        let mut spectra = Vec::with_capacity(dwell.scales.len() * self.block_cells);
        for (first, scale) in zip((0..).step_by(self.plan.segment_samples() as usize), &dwell.scales) {
            block.clear();
            block.extend(samples.span(first..first + self.block_samples).iter());
            forward.process_with_scratch(&mut block, &mut scratch);
            let scale = scale / gain.sqrt();
            spectra.extend(zip(&sources, &filter).map(|(&source, filter)| block[source] * (filter * scale)));
        }
        spectra
    }

    /// The conjugate spectrum of one segment of a user's chips.
    fn replica(&self, user: usize, segment: usize, forward: &dyn Fft<f32>) -> Cow<'_, [Complex32]> {
        let transform = || {
            let mut block = vec![Complex32::ZERO; self.block_samples];
            let chips = self.plan.spreading.segment(user, segment as i64).values.iter();
            zip(block.iter_mut().step_by(self.plan.oversampling), chips).for_each(|(sample, chip)| *sample = chip);
            forward.process(&mut block);
            self.signed_bins().map(|bin| block[bin.rem_euclid(self.block_samples as i64) as usize].conj()).collect()
        };
        match self.replicas.get(user * self.plan.spreading.segments_per_period + segment) {
            Some(kept) => Cow::Borrowed(kept.get_or_init(transform)),
            None => Cow::Owned(transform()),
        }
    }

    /// The bins of the inverse transform. Taking more or fewer than the block has resamples the correlation.
    fn signed_bins(&self) -> impl Iterator<Item = i64> + use<> {
        let half = self.block_cells as i64 / 2;
        (0..half).chain(-half..0)
    }

    fn drift_chips(&self, segments: usize) -> f64 {
        (self.plan.signalling.max_clock_offset * (segments * self.plan.spreading.segment_chips) as f64)
            .min(MOST_DRIFT_CHIPS)
    }

    /// Within a group of segments, a clock drifts by half a chip at most.
    fn groups(&self, segments: usize) -> usize {
        ((2.0 * self.drift_chips(segments)).ceil() as usize).clamp(1, segments)
    }

    /// In cells over the dwell.
    fn drifts(&self, segments: usize) -> impl Iterator<Item = f64> + use<> {
        let steps =
            (2.0 * self.drift_chips(segments) / DRIFT_STEP).round() as i32 * i32::from(self.groups(segments) > 1);
        // Of drifts that do equally well, the last one is taken, so the smallest come last.
        (1..=steps).rev().flat_map(|step| [step, -step]).chain([0]).map(|step| f64::from(step) * DRIFT_STEP)
    }

    fn cells_per_user(&self) -> f64 {
        let delays = self.lags * self.plan.spreading.segments_per_period;
        (delays * self.frequencies.len() * self.drifts(self.dwell_segments).count()) as f64
    }
}

/// One user's powers at one frequency: a row of delays for each group of segments.
struct Map<'a> {
    powers: &'a [f32],
    groups: usize,
    cells: usize,
}

impl Map<'_> {
    /// Each row, and how far a peak that drifts by so many cells over the dwell lies in it from its middle position.
    fn rows(&self, drift: f64) -> impl Iterator<Item = (&[f32], usize)> {
        self.powers.chunks_exact(self.cells).enumerate().map(move |(group, row)| {
            let shift = (drift * ((group as f64 + 0.5) / self.groups as f64 - 0.5)).round() as i64;
            (row, shift.rem_euclid(self.cells as i64) as usize)
        })
    }

    fn add_along(&self, drift: f64, sums: &mut [f32]) {
        for (row, shift) in self.rows(drift) {
            let (early, late) = sums.split_at_mut(self.cells - shift);
            Kernel::active().vectorised(
                #[inline(always)]
                || {
                    zip(early, &row[shift..]).for_each(|(sum, power)| *sum += power);
                    zip(late, row).for_each(|(sum, power)| *sum += power);
                },
            );
        }
    }

    fn sum_at(&self, cell: usize, drift: f64) -> f32 {
        self.rows(drift).map(|(row, shift)| row[(cell + shift) % self.cells]).sum()
    }
}

/// The shortest length from this one up that is a power of two, or three or nine times one.
fn smooth_length(least: usize) -> usize {
    [1, 3, 9].into_iter().map(|odd| odd * least.div_ceil(odd).next_power_of_two().max(4)).min().unwrap_or(least)
}

fn transform_operations(length: usize) -> f64 {
    length as f64 * (10.0 + 5.0 * (length as f64).log2())
}

fn too_large(plan: &Plan, frequencies: f64, operations: f64) -> Error {
    let spreading = &plan.spreading;
    let delays = 2 * spreading.segment_chips * spreading.segments_per_period;
    let found = format!(
        "searching {} codes at {delays} delays and {frequencies} frequencies takes {operations:.1e} operations, and the limit is {MOST_OPERATIONS:.0e}",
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
