//! Correlates a dwell of the residual with every code at every delay and frequency, by FFT, and adds the powers.

use std::borrow::Cow;
use std::iter::zip;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::grid::{Grid, MOST_KEPT};
use super::power_map::PowerMap;
use super::statistic::{Dispersion, Moments};
use crate::control::Control;
use crate::kernel::{Kernel, LANES, Lanes, Planes, SplitBins};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;
use crate::{Result, crew};

/// How often noise gives a code a peak that gets the longer look. Fewer would lose weak users, and more would cost
/// time.
const FALSE_PEAKS_PER_USER: f64 = 0.08;
/// The most that one code keeps at one frequency.
const PEAKS_PER_MAP: usize = 2;
/// A search is cut into about this many tasks at the least, by frequency and then by code, for threads to share.
const LEAST_TASKS: usize = 16;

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
    pub(super) grid: Grid,
    /// The detection statistic from which a cell is a peak.
    peak_threshold: f32,
    /// For each bin of the inverse transform, the bin of a block that it takes. Taking more or fewer than the block
    /// has resamples the correlation.
    sources: Vec<usize>,
    /// The filter that matches the pulse, scaled so that noise of density 1 gives cells of 1.
    filter: Vec<f32>,
    /// Each user's segments, unless there are too many to keep.
    replicas: Vec<OnceLock<Vec<SplitBins>>>,
}

/// A stretch of the residual to be searched.
struct Dwell {
    start: i64,
    segments: usize,
    /// The spectra of the blocks at each of the first frequencies, brought to a density of 1.
    spectra: Vec<Vec<Complex32>>,
    density: f32,
    terms: f32,
}

impl Search {
    pub fn new(plan: &Arc<Plan>) -> Result<Self> {
        let grid = Grid::new(plan)?;
        let half = grid.block_cells as i64 / 2;
        let signed_bins = (0..half).chain(-half..0);
        let cycles = |bin: i64| (bin * plan.oversampling as i64) as f64 / grid.block_samples as f64;
        // Aliases are left out. They would give the cells between the samples another level than those on them.
        let is_sampled = |bin: i64| 2 * bin.unsigned_abs() < grid.block_samples as u64;
        let pulse = signed_bins.clone().map(|bin| if is_sampled(bin) { plan.pulse(cycles(bin)) } else { 0.0 });
        let energy = pulse.clone().map(|bin| bin * bin).sum::<f64>();
        let gain = (energy * (grid.block_samples * plan.spreading.segment_chips) as f64).sqrt();
        let replicas = plan.spreading.users() * plan.spreading.segments_per_period;
        Ok(Self {
            plan: Arc::clone(plan),
            peak_threshold: ((grid.cells_per_user() / FALSE_PEAKS_PER_USER).ln() as f32).min(grid.threshold()),
            sources: signed_bins.map(|bin| bin.rem_euclid(grid.block_samples as i64) as usize).collect(),
            filter: pulse.map(|bin| (bin / gain) as f32).collect(),
            replicas: vec![OnceLock::new(); if replicas * grid.block_cells <= MOST_KEPT { replicas } else { 0 }],
            grid,
        })
    }

    /// The arithmetic of searching this many working samples once.
    pub fn operations(&self, samples: f64) -> f64 {
        let dwell = self.grid.dwell_segments as f64;
        let segments = samples / self.plan.segment_samples() as f64;
        let searched = (segments * dwell / self.grid.stride_segments as f64).max(segments.min(dwell));
        self.grid.operations_per_code(searched) * self.plan.spreading.users() as f64
    }

    /// The most bytes that the search holds.
    #[cfg(feature = "formats")]
    pub fn bytes(&self) -> f64 {
        let grid = &self.grid;
        (8 * (self.replicas.len() + (1 + grid.spectra * self.plan.oversampling) * grid.blocks(grid.dwell_segments))
            * grid.block_cells
            + 4 * (grid.groups(grid.dwell_segments) + 3) * grid.delays()) as f64
    }

    /// Searches these samples, which are no more than a dwell, for these users.
    pub(super) fn run(
        &self,
        air: &Air,
        samples: Range<i64>,
        users: &[usize],
        control: &Control,
    ) -> Result<(Vec<Peak>, Dispersion)> {
        let dwell = self.dwell(air, samples);
        let steps = self.grid.frequencies.len();
        let task_users = users.len().div_ceil(LEAST_TASKS.div_ceil(steps)).max(1);
        let results = crew::map(0..steps, |step| {
            let blocks = self.shifted_spectra(&dwell, step);
            crew::map(users.chunks(task_users), |users| self.scan(&dwell, step, &blocks, users, control))
        });
        let mut peaks = Vec::new();
        let mut moments = Moments::default();
        for result in results.into_iter().flatten() {
            let (found, more) = result?;
            peaks.extend(found);
            moments += more;
        }
        Ok((peaks, Dispersion::new(moments, dwell.terms)))
    }

    fn dwell(&self, air: &Air, samples: Range<i64>) -> Dwell {
        let segment = self.plan.segment_samples();
        let segments = ((samples.end - samples.start) / segment).max(1) as usize;
        let per_block = self.grid.block_segments;
        let blocks = self.grid.blocks(segments);
        // A correlation that starts in one segment reaches into the next.
        let density = |block: usize| {
            let reached = block * per_block..=segments.min((block + 1) * per_block);
            reached
                .map(|at| air.noise.at(samples.start + at as i64 * segment + segment / 2).density)
                .fold(0.0, f32::max)
        };
        let step = per_block * segment as usize;
        let length = self.grid.block_samples;
        let spectra = |&frequency: &f64| {
            let mut mixed = Planes::zeros((blocks - 1) * step + length);
            air.residual.read(samples.start, &mut mixed);
            Kernel::active().mix(mixed.all_mut(), 0.0, -self.plan.angular(frequency));
            let mut spectra = Vec::with_capacity(blocks * length);
            for block in 0..blocks {
                let scale = density(block).sqrt().recip();
                spectra.extend(mixed.span(block * step..block * step + length).iter().map(|sample| sample * scale));
            }
            self.plan.fft(length, FftDirection::Forward).process(&mut spectra);
            spectra
        };
        Dwell {
            start: samples.start,
            segments,
            spectra: crew::map(self.grid.frequencies.iter().take(self.grid.spectra), spectra),
            density: (0..blocks).map(density).sum::<f32>() / blocks as f32,
            terms: segments as f32 * if air.noise.is_real { 0.5 } else { 1.0 },
        }
    }

    /// Searches some users at one step of frequency, given the spectra of the dwell's blocks there.
    fn scan(
        &self,
        dwell: &Dwell,
        step: usize,
        blocks: &[SplitBins],
        users: &[usize],
        control: &Control,
    ) -> Result<(Vec<Peak>, Moments)> {
        let grid = &self.grid;
        let forward = self.plan.fft(grid.block_samples, FftDirection::Forward);
        let inverse = self.plan.fft(grid.block_cells, FftDirection::Inverse);
        let frequency = self.plan.angular(grid.frequencies[step]);
        let period = self.plan.spreading.segments_per_period;
        // Lanes are aligned, and the transforms are quicker on those.
        let mut buffer =
            vec![Lanes::default(); (grid.block_cells + inverse.get_inplace_scratch_len()).div_ceil(LANES / 2)];
        let (product, scratch) = bytemuck::cast_slice_mut(&mut buffer).split_at_mut(grid.block_cells);

        let near_chips = self.plan.delay_spread + 1.5 + grid.drift_chips(dwell.segments) / 2.0;
        let near = near_chips * grid.lags as f64 / self.plan.spreading.segment_chips as f64;
        let mut map = PowerMap::new(grid, dwell.segments, near as usize);
        let mut peaks = Vec::new();
        let mut moments = Moments::default();
        for &user in users {
            map.clear();
            for part in 0..period {
                control.check()?;
                let replica = self.replica(user, part, &*forward);
                for (block, first) in zip(blocks.chunks_exact(replica.len()), (0..).step_by(grid.block_segments)) {
                    Kernel::active().multiply_spectra(block, &replica, product);
                    inverse.process_with_scratch(product, scratch);
                    let segments = first..dwell.segments.min(first + grid.block_segments);
                    for (segment, correlations) in zip(segments, product.chunks_exact(grid.lags)) {
                        // If this part of the code starts in this segment, the period starts so many segments earlier.
                        map.add(segment, (segment + period - part) % period, correlations);
                    }
                }
            }
            let (colour, more) = map.sum();
            moments += more;
            for _ in 0..PEAKS_PER_MAP {
                let top = map.top();
                if Dispersion::default().surprise(top.mean / colour.max(0.7), dwell.terms) <= self.peak_threshold {
                    break;
                }
                let (timing, centre) = self.timing(dwell, top.cell, map.take(top.cell));
                let energy = (top.mean - colour) * dwell.density;
                peaks.push(Peak { user, timing, centre, frequency, energy, colour });
            }
        }
        Ok((peaks, moments))
    }

    fn timing(&self, dwell: &Dwell, cell: usize, drift: f64) -> (Timing, i64) {
        let segment = self.plan.segment_samples() as f64;
        let cell_samples = segment / self.grid.lags as f64;
        let count = dwell.segments as f64;
        // A cell is the delay of the first chip's centre.
        let period_start = dwell.start as f64 + cell as f64 * cell_samples - self.plan.oversampling as f64 / 2.0;
        let centre = dwell.start as f64 + count / 2.0 * segment;
        let pivot = ((centre - period_start) / segment).round();
        (Timing::through(pivot, period_start + pivot * segment, segment + drift * cell_samples / count), centre as i64)
    }

    /// The spectrum of each block at one step of frequency.
    fn shifted_spectra(&self, dwell: &Dwell, step: usize) -> Vec<SplitBins> {
        let length = self.grid.block_samples;
        let cycles_per_chip = self.grid.frequencies[step] - self.grid.frequencies[step % self.grid.spectra];
        let shift = (cycles_per_chip * (length / self.plan.oversampling) as f64).round() as usize;
        let sources: Vec<usize> = self.sources.iter().map(|source| (source + shift) % length).collect();
        let blocks = dwell.spectra[step % self.grid.spectra].chunks_exact(length);
        let mut spectra = Vec::with_capacity(blocks.len() * sources.len() / LANES);
        blocks.for_each(|block| spectra.extend(SplitBins::of(sources.len(), |bin| block[sources[bin]])));
        spectra
    }

    /// The conjugate spectrum of one segment of a user's chips, through the filter.
    fn replica(&self, user: usize, segment: usize, forward: &dyn Fft<f32>) -> Cow<'_, [SplitBins]> {
        let transform = || {
            let mut block = vec![Complex32::ZERO; self.grid.block_samples];
            let chips = self.plan.spreading.segment(user, segment as i64).values.iter();
            zip(block.iter_mut().step_by(self.plan.oversampling), chips).for_each(|(sample, chip)| *sample = chip);
            forward.process(&mut block);
            SplitBins::of(self.filter.len(), |bin| block[self.sources[bin]].conj() * self.filter[bin]).collect()
        };
        match self.replicas.get(user * self.plan.spreading.segments_per_period + segment) {
            Some(kept) => Cow::Borrowed(kept.get_or_init(transform)),
            None => Cow::Owned(transform()),
        }
    }
}
