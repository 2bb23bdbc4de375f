//! The iteration itself. Frames enter the lanes, and leave them as they converge.

use std::ops::Range;

use super::polish::{LEAST_VARIANCE, Polished, polish};
use super::qam::Qam;
use super::space::{Space, of_lane, per_column, per_frame, spread};
use crate::Result;
use crate::detectors::decisions::{Ending, error_rate};
use crate::detectors::job::{Job, RESOLUTION};
use crate::detectors::{Decisions, Iteration, Stop, count_errors};
use crate::kernel::{Beliefs, Kernel, LANES, LaneSet, Lanes, Rows, flat, flat_mut, vector_steps};
use crate::model::{FrameChannel, Profile};

/// A residual with more energy than this has blown up, and would soon overflow.
const BLOWN_UP: f32 = 1e30;
/// Below this share of the signal's power, a variance from the Gram matrix has lost digits to cancellation.
const CLEAN: f32 = 1.0 / 4096.0;

/// The rule for `v`, the variance of what stands between a bit and its observation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::detectors) enum Variance {
    /// `⟨r²⟩`, with damping.
    Residual,
    /// `⟨y²⟩ − β Q`.
    ClosedForm,
    /// `σ² + β (1 − Q)`.
    Given(f32),
}

pub(super) fn run<const FRAMES: usize>(job: &Job<'_>, rule: Variance, space: impl Space<FRAMES>) -> Result<Decisions> {
    let mut engine = Engine::new(job, rule, space);
    Kernel::active().specialised(
        #[inline(always)]
        |kernel| {
            let mut next = 0;
            let frames = job.frames();
            loop {
                let from_zero = engine.occupied.is_empty() && job.block.priors.is_none();
                while next < frames && engine.occupied != LaneSet::first(FRAMES) {
                    next += engine.admit(next);
                }
                if engine.occupied.is_empty() {
                    return Ok(());
                }
                job.control.check()?;
                engine.iterate(kernel, from_zero);
            }
        },
    )?;
    Ok(engine.decisions)
}

/// The numbers that each frame has one of.
#[derive(Default)]
struct Scalars {
    /// `⟨y²⟩`.
    power: Lanes,
    /// `Σ c / N`, which is β for unit gains.
    load: Lanes,
    /// κ: see `FrameChannel::interference_factor`.
    interference_factor: Lanes,
    /// `Σ c (1 − m²) / N`: the weighted mean of the posterior variances, as fed back.
    posterior_variance: Lanes,
    /// `A`.
    precision: Lanes,
    /// By how much the Onsager term has multiplied the noise that no waveform reaches.
    noise_gain: Lanes,
    /// The share of the newest mean in the feedback: 1, or ½ once damping has begun.
    weight: Lanes,
    change: Lanes,
    errors: Lanes,
    noise_variance: Lanes,
    /// `posterior_variance` of the newest mean alone.
    newest_variance: Lanes,
    age: Lanes,
}

impl Scalars {
    /// Whether a frame's bits are all certain, and its noise too small to have been measured well.
    fn is_clean(&self, lane: usize) -> bool {
        self.noise_variance.0[lane] < CLEAN * self.power.0[lane]
            && self.newest_variance.0[lane] * self.precision.0[lane] < 1e-3
    }
}

struct Engine<'a, S, const FRAMES: usize> {
    job: &'a Job<'a>,
    rule: Variance,
    space: S,
    profile: Option<Profile>,
    frame_channel: FrameChannel<'a>,
    beliefs: Beliefs,
    /// Absent where the symbols are ±1.
    qam: Option<Qam>,
    scalars: Scalars,
    occupied: LaneSet,
    /// The frame in each lane.
    frames: [usize; LANES],
    traces: [Vec<Iteration>; FRAMES],
    decisions: Decisions,
}

impl<'a, S: Space<FRAMES>, const FRAMES: usize> Engine<'a, S, FRAMES> {
    fn new(job: &'a Job<'a>, rule: Variance, space: S) -> Self {
        let columns = job.channel.columns();
        let [energy, prior, llr, mean, feedback] = [0; 5].map(|_| per_column::<FRAMES>(columns));
        let last_present = Lanes(std::array::from_fn(|lane| f32::from(lane <= (columns * FRAMES - 1) % LANES)));
        let mut engine = Self {
            job,
            rule,
            space,
            profile: (rule == Variance::Residual).then(|| Profile::of(job.channel.codes())),
            frame_channel: job.channel.at(0),
            beliefs: Beliefs { energy, prior, llr, mean, feedback, last_present },
            qam: (!job.channel.pam().is_binary()).then(|| Qam::new::<FRAMES>(job.channel, job.block.priors.is_some())),
            scalars: Scalars::default(),
            occupied: LaneSet::default(),
            frames: [0; LANES],
            traces: std::array::from_fn(|_| Vec::new()),
            decisions: Decisions::new(job.frames(), job.channel.bits()),
        };
        if !job.channel.has_varying_energies() {
            engine.take_energies(0..FRAMES);
            engine.take_interference_factor(0..FRAMES);
        }
        engine
    }

    /// Gives these lanes the energies of the current frame.
    #[inline(always)]
    fn take_energies(&mut self, lanes: Range<usize>) {
        let mut total = 0.0;
        for (row, c) in flat_mut(&mut self.beliefs.energy).chunks_exact_mut(FRAMES).zip(self.frame_channel.energies()) {
            row[lanes.clone()].fill(c);
            total += c;
        }
        let lanes = if FRAMES == 1 { 0..LANES } else { lanes };
        self.scalars.load.0[lanes].fill(total / self.job.channel.dims() as f32);
    }

    #[inline(always)]
    fn take_interference_factor(&mut self, lanes: Range<usize>) {
        let lanes = if FRAMES == 1 { 0..LANES } else { lanes };
        self.scalars.interference_factor.0[lanes]
            .fill(self.profile.as_ref().map_or(1.0, |profile| self.frame_channel.interference_factor(profile)));
    }

    /// Starts frames from `first` on in vacant lanes. Says how many.
    #[inline(always)]
    fn admit(&mut self, first: usize) -> usize {
        let job = self.job;
        let per_dim = (self.job.channel.dims() as f32).recip();
        let (lanes, energy) = self.space.admit(LaneSet::first(FRAMES).without(self.occupied), first);
        let energies_vary = job.channel.has_varying_energies();
        let varies = energies_vary || job.channel.is_time_varying() && job.channel.interferes_by_phase();
        for (lane, frame) in lanes.iter().zip(first..) {
            self.frames[lane] = frame;
            if varies {
                self.frame_channel.seek(job.block.first_frame + frame as u64);
                self.take_interference_factor(lane..lane + 1);
            }
            if energies_vary {
                self.take_energies(lane..lane + 1);
            }
        }
        let scalars = &mut self.scalars;
        let entering = &spread::<FRAMES>(lanes).mask();
        let mut posterior_variance = scalars.load;
        if job.block.priors.is_some() {
            for (lane, priors) in lanes.iter().zip((first..).map_while(|frame| job.priors(frame))) {
                let variance = per_dim
                    * match &mut self.qam {
                        Some(qam) => qam.start::<FRAMES>(&mut self.beliefs, lane, priors),
                        None => start_from_priors::<FRAMES>(&mut self.beliefs, lane, priors),
                    };
                posterior_variance.assign(&spread::<FRAMES>(LaneSet::only(lane)).mask(), Lanes::splat(variance));
            }
        } else {
            let means = &mut self.beliefs.mean[..];
            vector_steps(means.len()).for_each(|at| means[at].assign(entering, Lanes::ZERO));
        }
        scalars.power.assign(entering, energy * per_dim);
        scalars.posterior_variance.assign(entering, posterior_variance);
        scalars.precision.assign(entering, Lanes::ZERO);
        scalars.weight.assign(entering, Lanes::ONE);
        scalars.change.assign(entering, Lanes::splat(f32::MAX));
        scalars.age.assign(entering, Lanes::ZERO);
        self.occupied = self.occupied.or(lanes);
        lanes.len()
    }

    /// One iteration for every lane. `from_zero` says that every mean is zero, which saves a product.
    #[inline(always)]
    fn iterate(&mut self, kernel: Kernel, from_zero: bool) {
        let settings = self.job.settings;
        let per_column = (self.job.channel.columns() as f32).recip();
        let per_dim = (self.job.channel.dims() as f32).recip();
        kernel.feed_back(&mut self.beliefs, self.scalars.weight);
        let interference = self.scalars.interference_factor * self.scalars.posterior_variance;
        let onsager = interference * self.scalars.precision;
        let residual = self.space.advance(kernel, (!from_zero).then_some(&self.beliefs.feedback), onsager);
        let variance = self.variance(residual * per_dim, interference, onsager);

        let mut sound = kernel.below(residual, Lanes::splat(BLOWN_UP));
        if self.rule == Variance::ClosedForm {
            sound = sound.and(kernel.below(Lanes::ZERO, variance));
        }
        self.stop(self.occupied.without(sound), Stop::Breakdown);

        let scalars = &mut self.scalars;
        let floor = ((scalars.power + scalars.load) * RESOLUTION).max(Lanes::splat(LEAST_VARIANCE));
        scalars.precision = Lanes::ONE / variance.max(floor);
        scalars.noise_variance = (variance - interference).max(Lanes::ZERO);
        let moments = match &self.qam {
            Some(qam) => qam.denoise(&mut self.beliefs, self.space.correlations(), scalars.precision),
            None => kernel.denoise(&mut self.beliefs, self.space.correlations(), scalars.precision),
        };
        let change = per_frame::<FRAMES>(moments.change) * per_column;
        if self.rule == Variance::Residual {
            // Nearly orthogonal waveforms cannot oscillate, so they are never damped.
            let coupled = scalars
                .interference_factor
                .zip(change, |interference_factor, change| if interference_factor < 1.0 { 0.0 } else { change });
            let stalled = coupled.zip(scalars.change, |new, old| if new > 0.5 * old { 0.5 } else { 1.0 });
            scalars.weight = scalars.weight.zip(stalled, |old, new| if new < old { new } else { old });
        }
        scalars.newest_variance = per_frame::<FRAMES>(moments.uncertainty) * per_dim;
        let averaged =
            scalars.weight * scalars.newest_variance + (Lanes::ONE - scalars.weight) * scalars.posterior_variance;
        // Halving for ever would end among the denormal numbers, which are slow.
        scalars.posterior_variance =
            averaged.zip(floor, |variance, floor| if variance > 1e-6 * floor { variance } else { 0.0 });
        scalars.change = change;
        scalars.errors = per_frame::<FRAMES>(moments.errors);
        scalars.age = scalars.age + 1.0;

        if settings.trace {
            self.record(per_frame::<FRAMES>(kernel.squares(&self.beliefs.mean)) * per_column);
        }
        self.stop(kernel.below(change, Lanes::splat(settings.tolerance)), Stop::Converged);
        let last_but_one = Lanes::splat(settings.max_iterations as f32 - 1.0);
        self.stop(kernel.below(last_but_one, self.scalars.age), Stop::MaxIterations);
    }

    #[inline(always)]
    fn variance(&mut self, residual_power: Lanes, interference: Lanes, onsager: Lanes) -> Lanes {
        let scalars = &mut self.scalars;
        match self.rule {
            Variance::Given(noise_variance) => interference + noise_variance,
            Variance::ClosedForm => scalars.power - scalars.load + interference,
            Variance::Residual => {
                // The waveforms reach a share 1/κ of the dimensions, where r has variance v. In the rest it is the
                // noise, v − interference, times the noise gain. Solved for v, that is just ⟨r²⟩ when κ = 1.
                scalars.noise_gain = (onsager * scalars.noise_gain + 1.0).zip(Lanes::splat(1e4), f32::min);
                let interference_factor = scalars.interference_factor.max(Lanes::ONE);
                let outside = scalars.noise_gain * scalars.noise_gain * (interference_factor - 1.0);
                // Below κ = 1, a bit's own error lies along its own waveform, and the residual misses it.
                let unseen = (scalars.posterior_variance - interference).max(Lanes::ZERO);
                let share = Lanes::ONE / (outside + 1.0);
                share * interference_factor * residual_power + (share * outside * interference + unseen)
            }
        }
    }

    #[inline(always)]
    fn record(&mut self, overlap: Lanes) {
        for lane in self.occupied.iter() {
            let sent = self.job.sent(self.frames[lane]);
            let bit_errors = if self.qam.is_some() {
                self.demap(lane);
                sent.map(|sent| count_errors(self.decisions.frame_llr(self.frames[lane]), sent))
            } else {
                sent.map(|sent| count_errors(of_lane::<FRAMES>(&mut self.beliefs.llr, lane).map(|llr| &*llr), sent))
            };
            self.traces[lane].push(Iteration {
                precision: self.scalars.precision.0[lane].into(),
                overlap: overlap.0[lane],
                change: self.scalars.change.0[lane],
                estimated_ber: error_rate(self.scalars.errors.0[lane], self.job.channel.bits()),
                bit_errors: bit_errors.unwrap_or(0),
            });
        }
    }

    /// Writes the LLRs of a lane's frame of QAM, and counts the errors that they imply.
    fn demap(&mut self, lane: usize) {
        let Some(qam) = &self.qam else { return };
        let frame = self.frames[lane];
        let llr = self.decisions.llr_mut(frame);
        qam.write_llr::<FRAMES>(&mut self.beliefs, lane, self.scalars.precision.0[lane], self.job.priors(frame), llr);
        self.scalars.errors.0[lane] = Kernel::active().expected_errors(llr);
    }

    /// Ends the frames that are in these lanes.
    #[inline(always)]
    fn stop(&mut self, lanes: LaneSet, stop: Stop) {
        if !lanes.and(self.occupied).is_empty() {
            self.retire(lanes.and(self.occupied), stop);
        }
    }

    fn retire(&mut self, lanes: LaneSet, stop: Stop) {
        let kernel = Kernel::active();
        let bits = self.job.channel.bits();
        self.occupied = self.occupied.without(lanes);
        if self.qam.is_some() {
            lanes.iter().for_each(|lane| self.demap(lane));
        } else if FRAMES == 1 {
            self.decisions.llr_mut(self.frames[0]).copy_from_slice(&flat(&self.beliefs.llr)[..bits]);
        } else {
            let rows = Rows { lanes, starts: self.frames.map(|frame| frame * bits) };
            kernel.lanes_to_rows(&self.beliefs.llr[..bits], &rows, &mut self.decisions.llr);
        }
        let scalars = &self.scalars;
        for lane in lanes.iter() {
            let frame = self.frames[lane];
            let iterations = scalars.age.0[lane] as u32 as usize;
            let mut errors = scalars.errors.0[lane];
            let mut noise_variance = scalars.noise_variance.0[lane];
            if iterations == 0 {
                let llr = self.decisions.llr_mut(frame);
                match self.job.priors(frame) {
                    Some(priors) => llr.copy_from_slice(priors),
                    None => llr.fill(0.0),
                }
                errors = kernel.expected_errors(llr);
                noise_variance = 0.0;
            } else if self.rule == Variance::Residual && self.qam.is_none() && scalars.is_clean(lane) {
                let llr = self.decisions.llr_mut(frame);
                let Polished { variance, precision } = polish(self.job, frame, llr);
                errors = kernel.expected_errors(llr);
                noise_variance = variance;
                if let Some(last) = self.traces[lane].last_mut() {
                    last.precision = precision.into();
                }
            }
            let ending = Ending { noise_variance: noise_variance.into(), stop, iterations };
            self.decisions.conclude(frame, &ending, errors, &mut self.traces[lane]);
        }
    }
}

/// Sets a lane's priors and its mean. Gives `Σ c (1 − m²)`.
fn start_from_priors<const FRAMES: usize>(beliefs: &mut Beliefs, lane: usize, priors: &[f32]) -> f32 {
    let Beliefs { energy, prior, mean, .. } = beliefs;
    let [energy, prior, mean] = [energy, prior, mean].map(|values| of_lane::<FRAMES>(values, lane));
    let mut posterior_variance = 0.0;
    for (((c, prior), mean), llr) in energy.zip(prior).zip(mean).zip(priors) {
        *prior = *llr;
        *mean = (llr / 2.0).tanh();
        posterior_variance += *c * (1.0 - *mean * *mean);
    }
    posterior_variance
}
