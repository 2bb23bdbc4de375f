//! A variance for each site, with sixteen frames side by side, each on its own Gram matrix.
//!
//! This form serves QAM and codes that change with every frame. Nothing can be prepared for those, so the time goes
//! into many small factorisations, which single precision and the vector lanes make quick. A frame that settles gives
//! its lane to the next.

use std::sync::Arc;

use super::separate::Gram;
use crate::Result;
use crate::detectors::decisions::{Decisions, Ending, Iteration, Stop, count_errors, error_rate};
use crate::detectors::demapper;
use crate::detectors::job::{Job, RESOLUTION};
use crate::kernel::{Cholesky, Kernel, LANES, LaneSet, Lanes, vector_steps};
use crate::matrix::Matrix;
use crate::model::{FrameChannel, Pam};

/// The most real symbols in a frame. The matrices of sixteen frames then take 17 MB.
pub(super) const MAX_COLUMNS: usize = 512;
/// The weights of new cavities and of new variances in their running averages. With more, square systems oscillate or
/// lock onto wrong symbols. The means are not averaged: that would only make them lag, and cost errors.
const CAVITY_DAMPING: f32 = 0.3;
const VARIANCE_DAMPING: f32 = 0.5;
/// Sites stay proper, with at least this precision.
const LEAST_PRECISION: f32 = 0.2;
/// A site's precision times the noise stays within these multiples of its symbol's energy, so that the factorisation
/// and the cavities keep their digits.
const LEAST_LOADING: f32 = 1e-5;
const MOST_LOADING: f32 = 1e3;

/// What each real symbol has one of.
#[derive(Clone, Copy, Default)]
struct Symbol {
    energy: Lanes,
    /// `Hᵀy`.
    z: Lanes,
    cavity_field: Lanes,
    cavity_precision: Lanes,
    /// The posterior mean, and a running average of the variance.
    mean: Lanes,
    average_variance: Lanes,
}

struct Engine<'a> {
    job: &'a Job<'a>,
    pam: Pam,
    frame_channel: FrameChannel<'a>,
    /// The Gram matrix that every lane holds, if it is the same in all frames.
    shared: Option<Arc<Gram>>,
    loaded: LaneSet,
    system: Cholesky,
    symbols: Vec<Symbol>,
    /// Each symbol's prior LLRs at each depth. Empty without priors.
    priors: Vec<Lanes>,
    /// The sites: precisions times the noise variance, and means.
    loadings: Vec<Lanes>,
    site_means: Vec<Lanes>,
    /// `z − W × site_means`, and then the posterior mean less the site's.
    corrections: Vec<Lanes>,
    /// For each frame: `‖y‖²`, the noise variance and its floor, and the weight of the next iteration.
    energy: Lanes,
    noise: Lanes,
    floor: Lanes,
    weight: Lanes,
    occupied: LaneSet,
    frames: [usize; LANES],
    ages: [usize; LANES],
    traces: [Vec<Iteration>; LANES],
    decisions: Decisions,
}

pub(super) fn run(job: &Job<'_>) -> Result<Decisions> {
    let mut engine = Engine::new(job);
    let mut observations = job.observations(false);
    let mut next = 0;
    loop {
        for lane in LaneSet::ALL.without(engine.occupied).take(job.frames() - next).iter() {
            let (z, energies) = observations.starting_at(next);
            engine.admit(lane, next, z, energies[0]);
            next += 1;
        }
        if engine.occupied.is_empty() {
            return Ok(engine.decisions);
        }
        job.control.check()?;
        let previous_noise = engine.noise;
        let change = Kernel::active().vectorised(
            #[inline(always)]
            || engine.iterate(),
        );
        engine.occupied.iter().for_each(|lane| engine.review(lane, change.0[lane], previous_noise.0[lane]));
    }
}

impl<'a> Engine<'a> {
    fn new(job: &'a Job<'a>) -> Self {
        let channel = job.channel;
        let columns = channel.columns();
        let frame_channel = channel.at(job.block.first_frame);
        Self {
            job,
            pam: channel.pam(),
            shared: (!channel.is_time_varying()).then(|| frame_channel.prepared(0, Gram)),
            frame_channel,
            loaded: LaneSet::default(),
            system: Cholesky::new(columns),
            symbols: vec![Symbol { average_variance: Lanes::ONE, ..Symbol::default() }; columns],
            priors: vec![Lanes::ZERO; if job.block.priors.is_some() { channel.bits() } else { 0 }],
            loadings: vec![Lanes::ZERO; columns],
            site_means: vec![Lanes::ZERO; columns],
            corrections: vec![Lanes::ZERO; columns],
            energy: Lanes::ONE,
            noise: Lanes::ONE,
            floor: Lanes::ONE,
            weight: Lanes::ONE,
            occupied: LaneSet::default(),
            frames: [0; LANES],
            ages: [0; LANES],
            traces: Default::default(),
            decisions: Decisions::new(job.frames(), channel.bits()),
        }
    }

    fn admit(&mut self, lane: usize, frame: usize, z: &[f32], energy: f32) {
        let Self { job, pam, .. } = *self;
        let mut load = |gram: &Matrix| {
            (0..gram.nrows()).for_each(|row| self.system.load(lane, row, gram.column(row).iter().map(|&it| it as f32)));
        };
        match &self.shared {
            Some(_) if self.loaded.contains(lane) => {}
            Some(gram) => load(&gram.0),
            None => {
                self.frame_channel.seek(job.block.first_frame + frame as u64);
                load(&self.frame_channel.gram());
            }
        }
        let mut sent_energy = 0.0;
        for (column, symbol) in self.symbols.iter_mut().enumerate() {
            let prior = |depth| job.priors(frame).map_or(0.0, |priors| priors[pam.bit_index(column, depth)]);
            let mut mean = 0.0;
            let mut variance = 1.0;
            if !self.priors.is_empty() {
                (0..pam.bits()).for_each(|depth| self.priors[column * pam.bits() + depth].0[lane] = prior(depth));
                (mean, variance) = pam.moments(|depth| (prior(depth) / 2.0).tanh());
            }
            symbol.energy.0[lane] = self.system.entry_on_diagonal(column).0[lane];
            symbol.z.0[lane] = z[column];
            symbol.cavity_field.0[lane] = 0.0;
            symbol.cavity_precision.0[lane] = 0.0;
            symbol.mean.0[lane] = mean;
            symbol.average_variance.0[lane] = variance;
            sent_energy += symbol.energy.0[lane];
        }
        let dims = job.channel.dims() as f32;
        let floor = (4.0 * RESOLUTION * (energy + sent_energy) / dims).max(1e-24);
        let unexplained = (energy - sent_energy).max(0.1 * energy) / dims;
        self.energy.0[lane] = energy;
        self.noise.0[lane] = job.settings.noise_variance.unwrap_or(unexplained).max(floor);
        self.floor.0[lane] = floor;
        self.weight.0[lane] = 1.0;
        self.frames[lane] = frame;
        self.ages[lane] = 0;
        self.occupied = self.occupied.or(LaneSet::only(lane));
        self.loaded = self.loaded.or(LaneSet::only(lane));
    }

    /// One iteration in every lane. Gives the mean squared change of the posterior means.
    #[inline(always)]
    fn iterate(&mut self) -> Lanes {
        let kernel = Kernel::active();
        self.fit_sites();
        self.system.subtract_product(kernel, &self.site_means, &mut self.corrections);
        self.system.factorise(kernel, &self.loadings);
        self.system.solve(kernel, &mut self.corrections);
        if self.job.settings.noise_variance.is_none() {
            self.learn_noise();
        }
        let change = self.decide();
        self.weight = Lanes::splat(CAVITY_DAMPING);
        change
    }

    #[inline(always)]
    fn fit_sites(&mut self) {
        for k in vector_steps(self.symbols.len()) {
            let symbol = &self.symbols[k];
            let matched = Lanes::ONE / symbol.average_variance.max(Lanes::splat(1e-12)) - symbol.cavity_precision;
            let energy = symbol.energy.max(self.floor);
            let loading = (self.noise * matched.max(Lanes::splat(LEAST_PRECISION))).max(energy * LEAST_LOADING);
            let loading = least(loading, (energy * MOST_LOADING).max(self.noise));
            let shift = symbol.mean * symbol.cavity_precision - symbol.cavity_field;
            self.loadings[k] = loading;
            self.site_means[k] = symbol.mean + shift * self.noise / loading;
            self.corrections[k] = symbol.z;
        }
    }

    /// MacKay's estimate: the residual's energy over the dimensions that the fit has left free.
    #[inline(always)]
    fn learn_noise(&mut self) {
        let dims = self.job.channel.dims() as f32;
        let mut residual = self.energy;
        let mut free = Lanes::splat(dims - self.symbols.len() as f32);
        for k in vector_steps(self.symbols.len()) {
            let mean = self.site_means[k] + self.corrections[k];
            residual = residual - mean * (self.symbols[k].z + self.loadings[k] * self.corrections[k]);
            free = free + self.loadings[k] * self.system.variances()[k];
        }
        // After the first iteration, a wild residual must not throw the estimate.
        let bound = self.noise.zip(self.weight, |noise, weight| if weight < 1.0 { 1.5 * noise } else { f32::MAX });
        let estimate = residual / free.max(Lanes::splat(0.1));
        self.noise = least(estimate, least(bound, self.energy / dims)).max(self.floor);
    }

    /// Finds the cavities and the posterior moments.
    #[inline(always)]
    fn decide(&mut self) -> Lanes {
        let depths = self.priors.len() / self.symbols.len();
        let per_noise = Lanes::ONE / self.noise;
        let mut change = Lanes::ZERO;
        for k in vector_steps(self.symbols.len()) {
            let symbol = &mut self.symbols[k];
            let marginal = Lanes::ONE / self.system.variances()[k];
            let precision = least((marginal - self.loadings[k]).max(Lanes::ZERO), symbol.energy);
            let field = (self.corrections[k] * marginal + self.site_means[k] * precision) * per_noise;
            // A system too close to singular for single precision can overflow. That symbol then learns nothing.
            let field = field.zip(field, |field, _| if field.abs() < 1e30 { field } else { 0.0 });
            symbol.cavity_precision =
                symbol.cavity_precision + self.weight * (precision * per_noise - symbol.cavity_precision);
            symbol.cavity_field = symbol.cavity_field + self.weight * (field - symbol.cavity_field);
            let priors = &self.priors[k * depths..][..depths];
            let (mean, variance) = demapper::moments(self.pam, symbol.cavity_field, symbol.cavity_precision, priors);
            change = change + (mean - symbol.mean) * (mean - symbol.mean);
            symbol.mean = mean;
            symbol.average_variance = symbol.average_variance + (variance - symbol.average_variance) * VARIANCE_DAMPING;
        }
        change / self.symbols.len() as f32
    }

    /// Records a lane's iteration, and ends its frame if that is due.
    fn review(&mut self, lane: usize, change: f32, previous_noise: f32) {
        let Self { job, pam, .. } = *self;
        let frame = self.frames[lane];
        let noise = self.noise.0[lane];
        self.ages[lane] += 1;
        let has_settled = change < job.settings.tolerance && (noise / previous_noise - 1.0).abs() < 0.05;
        let stop = if has_settled { Some(Stop::Converged) } else { None };
        let stop = stop.or((self.ages[lane] >= job.settings.max_iterations).then_some(Stop::MaxIterations));
        if stop.is_none() && !job.settings.trace {
            return;
        }
        let llr = self.decisions.llr_mut(frame);
        for (column, symbol) in self.symbols.iter().enumerate() {
            let [field, precision] = [symbol.cavity_field, symbol.cavity_precision].map(|it| f64::from(it.0[lane]));
            demapper::write_llr(pam, column, field, precision, job.priors(frame), llr);
        }
        let errors = Kernel::active().expected_errors(llr);
        if job.settings.trace {
            let sum = |term: fn(&Symbol) -> Lanes| self.symbols.iter().map(|symbol| term(symbol).0[lane]).sum::<f32>();
            self.traces[lane].push(Iteration {
                precision: f64::from(sum(|it| it.cavity_precision)) / f64::from(sum(|it| it.energy)).max(1e-30),
                overlap: sum(|it| it.mean * it.mean) / self.symbols.len() as f32,
                change,
                estimated_ber: error_rate(errors, llr.len()),
                bit_errors: job.sent(frame).map_or(0, |sent| count_errors(&*llr, sent)),
            });
        }
        if let Some(stop) = stop {
            let ending = Ending { noise_variance: noise.into(), stop, iterations: self.ages[lane] };
            self.decisions.conclude(frame, &ending, errors, &mut self.traces[lane]);
            self.occupied = self.occupied.without(LaneSet::only(lane));
        }
    }
}

/// The smaller of each pair, and `b` where `a` is NaN.
#[inline(always)]
fn least(a: Lanes, b: Lanes) -> Lanes {
    a.zip(b, |a, b| if a < b { a } else { b })
}
