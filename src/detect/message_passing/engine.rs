//! The iteration itself. Frames enter the lanes, and leave them as they converge.

use super::{Job, Space, Variance, of_lane, per_bit, per_frame, set};
use crate::Result;
use crate::channel::Profile;
use crate::detect::decisions::error_rate;
use crate::detect::job::{Ending, RESOLUTION};
use crate::detect::{Decisions, Iteration, Stop, count_errors};
use crate::kernel::{Beliefs, Kernel, LANES, Lanes, flat_mut, vector_steps};

/// Keeps the precision finite when there is neither a signal nor a user.
const LEAST_VARIANCE: f32 = 1e-24;
/// A residual with more energy than this has blown up, and would soon overflow.
const BLOWN_UP: f32 = 1e30;
/// Below this share of the signal's power, a variance from the Gram matrix has lost digits to cancellation.
const CLEAN: f32 = 1.0 / 4096.0;

pub(super) fn run<'a, const FRAMES: usize>(
    job: &'a Job<'a>,
    rule: Variance,
    space: impl Space<'a, FRAMES>,
) -> Result<Decisions> {
    let mut engine = Engine::new(job, rule, space);
    Kernel::active().vectorised(
        #[inline(always)]
        || {
            let mut waiting = 0..job.frames();
            loop {
                let running = engine.occupied;
                while let Some((lane, frame)) = engine.vacancy().and_then(|lane| Some((lane, waiting.next()?))) {
                    engine.admit(lane, frame);
                }
                if engine.occupied == 0 {
                    return Ok(());
                }
                job.control.check()?;
                if engine.occupied != running && job.block.priors.is_none() {
                    engine.clear_new_means();
                }
                engine.iterate(running == 0 && job.block.priors.is_none());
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
    /// κ: see `Cursor::crowding`.
    crowding: Lanes,
    /// `b`, as fed back.
    uncertainty: Lanes,
    /// `A`.
    precision: Lanes,
    /// By how much the memory term has multiplied the noise that no waveform reaches.
    echo: Lanes,
    /// The share of the newest mean in the feedback: 1, or ½ once damping has begun.
    weight: Lanes,
    change: Lanes,
    errors: Lanes,
    noise_variance: Lanes,
    /// `b` of the newest mean alone.
    doubt: Lanes,
    age: Lanes,
}

struct Engine<'a, S, const FRAMES: usize> {
    job: &'a Job<'a>,
    rule: Variance,
    space: S,
    profile: Option<Profile>,
    /// The load and the crowding, once known, if they are the same in every frame.
    constants: Option<(f32, f32)>,
    beliefs: Beliefs,
    scalars: Scalars,
    /// One bit for each lane that holds a frame.
    occupied: u32,
    frames: [usize; FRAMES],
    traces: [Vec<Iteration>; FRAMES],
    decisions: Decisions,
}

impl<'a, S: Space<'a, FRAMES>, const FRAMES: usize> Engine<'a, S, FRAMES> {
    fn new(job: &'a Job<'a>, rule: Variance, space: S) -> Self {
        let bits = job.channel.bits();
        let [energy, prior, field, mean, feedback] = [0; 5].map(|_| per_bit::<FRAMES>(bits));
        let last_present = Lanes(std::array::from_fn(|lane| f32::from(lane <= (bits * FRAMES - 1) % LANES)));
        Self {
            job,
            rule,
            space,
            profile: (rule == Variance::Residual).then(|| Profile::of(job.channel.codes())),
            constants: None,
            beliefs: Beliefs { energy, prior, field, mean, feedback, last_present },
            scalars: Scalars::default(),
            occupied: 0,
            frames: [0; FRAMES],
            traces: std::array::from_fn(|_| Vec::new()),
            decisions: Decisions::new(job.frames(), bits),
        }
    }

    #[inline(always)]
    fn vacancy(&self) -> Option<usize> {
        Some(self.occupied.trailing_ones() as usize).filter(|&lane| lane < FRAMES)
    }

    #[inline(always)]
    fn admit(&mut self, lane: usize, frame: usize) {
        let (channel, beliefs) = (self.job.channel, &mut self.beliefs);
        let per_dim = (channel.dims() as f32).recip();
        let (energy, cursor) = self.space.admit(lane, frame);
        let (load, crowding) = self.constants.unwrap_or_else(|| {
            let lanes = if channel.is_turning() { lane..lane + 1 } else { 0..FRAMES };
            let rows = flat_mut(&mut beliefs.energy).as_chunks_mut::<FRAMES>().0.iter_mut();
            let total: f32 = rows.zip(cursor.energies()).map(|(row, c)| (row[lanes.clone()].fill(c), c).1).sum();
            (total * per_dim, self.profile.as_ref().map_or(1.0, |profile| cursor.crowding(profile)))
        });
        self.constants = (!channel.is_turning()).then_some((load, crowding));
        let from_priors = |priors| start_from_priors::<FRAMES>(beliefs, lane, priors) * per_dim;
        let uncertainty = self.job.priors(frame).map_or(load, from_priors);
        let scalars = &mut self.scalars;
        set::<FRAMES>(&mut scalars.power, lane, energy * per_dim);
        set::<FRAMES>(&mut scalars.load, lane, load);
        set::<FRAMES>(&mut scalars.crowding, lane, crowding);
        set::<FRAMES>(&mut scalars.uncertainty, lane, uncertainty);
        set::<FRAMES>(&mut scalars.precision, lane, 0.0);
        set::<FRAMES>(&mut scalars.weight, lane, 1.0);
        set::<FRAMES>(&mut scalars.change, lane, f32::MAX);
        set::<FRAMES>(&mut scalars.age, lane, 0.0);
        self.frames[lane] = frame;
        self.occupied |= 1 << lane;
    }

    #[inline(always)]
    fn clear_new_means(&mut self) {
        let kept = self.scalars.age.zip(Lanes::ONE, |age, one| if age > 0.0 { one } else { 0.0 });
        let means = &mut self.beliefs.mean[..];
        for at in vector_steps(means.len()) {
            means[at] = means[at] * kept;
        }
    }

    /// One iteration for every lane. `from_zero` says that every mean is zero, which saves a product.
    #[inline(always)]
    fn iterate(&mut self, from_zero: bool) {
        let (kernel, settings) = (Kernel::active(), self.job.settings);
        let (per_bit, per_dim) = ((self.job.channel.bits() as f32).recip(), (self.job.channel.dims() as f32).recip());
        kernel.feed_back(&mut self.beliefs, self.scalars.weight);
        let interference = self.scalars.crowding * self.scalars.uncertainty;
        let memory = interference * self.scalars.precision;
        let residual = self.space.advance((!from_zero).then_some(&self.beliefs.feedback), memory);
        let variance = self.variance(residual * per_dim, interference, memory);

        let mut broken = lanes_where(residual, |energy| energy.is_nan() || energy >= BLOWN_UP);
        if self.rule == Variance::ClosedForm {
            broken |= lanes_where(variance, |variance| variance <= 0.0);
        }
        self.retire_all(broken, Stop::Breakdown);

        let scalars = &mut self.scalars;
        let floor = ((scalars.power + scalars.load) * RESOLUTION).max(Lanes::splat(LEAST_VARIANCE));
        scalars.precision = Lanes::ONE / variance.max(floor);
        scalars.noise_variance = (variance - interference).max(Lanes::ZERO);
        let moments = kernel.denoise(&mut self.beliefs, self.space.correlations(), scalars.precision);
        let change = per_frame::<FRAMES>(moments.change) * per_bit;
        if self.rule == Variance::Residual {
            // Nearly orthogonal waveforms cannot oscillate, so they are never damped.
            let coupled = scalars.crowding.zip(change, |crowding, change| if crowding < 1.0 { 0.0 } else { change });
            let stalled = coupled.zip(scalars.change, |new, old| if new > 0.5 * old { 0.5 } else { 1.0 });
            scalars.weight = scalars.weight.zip(stalled, |old, new| if new < old { new } else { old });
        }
        scalars.doubt = per_frame::<FRAMES>(moments.uncertainty) * per_dim;
        let averaged = scalars.weight * scalars.doubt + (Lanes::ONE - scalars.weight) * scalars.uncertainty;
        // Halving for ever would end among the denormal numbers, which are slow.
        scalars.uncertainty = averaged.zip(floor, |b, floor| if b > 1e-6 * floor { b } else { 0.0 });
        (scalars.change, scalars.errors) = (change, per_frame::<FRAMES>(moments.errors));
        scalars.age = scalars.age + 1.0;

        if settings.trace {
            self.record(per_frame::<FRAMES>(moments.overlap) * per_bit);
        }
        self.retire_all(lanes_where(change, |change| change < settings.tolerance), Stop::Converged);
        let limit = settings.max_iterations as f32;
        self.retire_all(lanes_where(self.scalars.age, |age| age >= limit), Stop::MaxIterations);
    }

    #[inline(always)]
    fn variance(&mut self, residual_power: Lanes, interference: Lanes, memory: Lanes) -> Lanes {
        let scalars = &mut self.scalars;
        match self.rule {
            Variance::Given(noise_variance) => interference + noise_variance,
            Variance::ClosedForm => scalars.power - scalars.load + interference,
            Variance::Residual => {
                // The waveforms reach a share 1/κ of the dimensions, where r has variance v. In the rest it is the
                // noise, v − interference, times the echo. Solved for v, that is just ⟨r²⟩ when κ = 1.
                scalars.echo = (memory * scalars.echo + 1.0).zip(Lanes::splat(1e4), f32::min);
                let crowding = scalars.crowding.max(Lanes::ONE);
                let outside = scalars.echo * scalars.echo * (crowding - 1.0);
                // Below κ = 1, what is in doubt of a bit lies along its own waveform, and the residual misses it.
                let unseen = (scalars.uncertainty - interference).max(Lanes::ZERO);
                (crowding * residual_power + outside * interference) / (outside + 1.0) + unseen
            }
        }
    }

    #[inline(always)]
    fn record(&mut self, overlap: Lanes) {
        for lane in each(self.occupied) {
            let errors = |sent| count_errors(of_lane::<FRAMES>(&mut self.beliefs.field, lane).map(|h| &*h), sent);
            self.traces[lane].push(Iteration {
                precision: self.scalars.precision.0[lane].into(),
                overlap: overlap.0[lane],
                change: self.scalars.change.0[lane],
                estimated_ber: error_rate(self.scalars.errors.0[lane], self.job.channel.bits()),
                bit_errors: self.job.sent(self.frames[lane]).map_or(0, errors),
            });
        }
    }

    #[inline(always)]
    fn retire_all(&mut self, lanes: u32, stop: Stop) {
        if lanes & self.occupied != 0 {
            self.retire(lanes & self.occupied, stop);
        }
    }

    fn retire(&mut self, lanes: u32, stop: Stop) {
        self.occupied &= !lanes;
        for lane in each(lanes) {
            let (frame, scalars) = (self.frames[lane], &self.scalars);
            let (mut errors, mut noise_variance) = (scalars.errors.0[lane], scalars.noise_variance.0[lane]);
            let (llr, iterations) = (self.decisions.llr_mut(frame), scalars.age.0[lane] as usize);
            if iterations == 0 {
                self.job.priors(frame).inspect(|priors| llr.copy_from_slice(priors));
                (errors, noise_variance) = (Kernel::active().expected_errors(llr), 0.0);
            } else {
                llr.iter_mut()
                    .zip(of_lane::<FRAMES>(&mut self.beliefs.field, lane))
                    .for_each(|(llr, h)| *llr = 2.0 * *h);
                let certain = scalars.doubt.0[lane] * scalars.precision.0[lane] < 1e-3;
                if self.rule == Variance::Residual && certain && noise_variance < CLEAN * scalars.power.0[lane] {
                    let precision;
                    (noise_variance, precision) = polish(self.job, frame, llr);
                    errors = Kernel::active().expected_errors(llr);
                    self.traces[lane].last_mut().into_iter().for_each(|last| last.precision = precision.into());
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
    let mut uncertainty = 0.0;
    for (((c, prior), mean), llr) in energy.zip(prior).zip(mean).zip(priors) {
        (*prior, *mean) = (llr / 2.0, (llr / 2.0).tanh());
        uncertainty += *c * (1.0 - *mean * *mean);
    }
    uncertainty
}

/// Redoes the last step of a frame whose bits are all certain, from its true residual. That keeps every digit of a
/// small noise variance, so that the LLRs of a clean frame do not depend on the route. Gives the variance and `A`.
#[cold]
fn polish(job: &Job<'_>, frame: usize, llr: &mut [f32]) -> (f32, f32) {
    let (kernel, y) = (Kernel::active(), job.samples(frame));
    let mut cursor = job.channel.at(job.block.first_frame + frame as u64);
    let (mut mean, mut residual): (Vec<f32>, _) = (llr.iter().map(|llr| llr / 2.0).collect(), y.to_vec());
    kernel.tanh(&mut mean);
    cursor.add_spread(-1.0, &mean, &mut residual);
    cursor.correlate(&residual, llr);
    let [variance, power] = [&residual, y].map(|samples| kernel.dot(samples, samples) / y.len() as f32);
    let precision = variance.max(1e-12 * power).max(LEAST_VARIANCE).recip();
    for (bit, ((llr, c), m)) in llr.iter_mut().zip(cursor.energies()).zip(mean).enumerate() {
        *llr = 2.0 * precision * (*llr + c * m) + job.priors(frame).map_or(0.0, |priors| priors[bit]);
    }
    (variance, precision)
}

#[inline(always)]
fn lanes_where(values: Lanes, test: impl Fn(f32) -> bool) -> u32 {
    (0..LANES).fold(0, |lanes, lane| lanes | u32::from(test(values.0[lane])) << lane)
}

#[inline(always)]
fn each(mut lanes: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (lanes != 0).then(|| lanes.trailing_zeros() as usize % LANES);
        lanes &= lanes.wrapping_sub(1);
        lane
    })
}
