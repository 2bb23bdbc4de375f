//! The fit of one user's channel to its observations `t = A e^{jθ} × symbol + noise`, where θ grows evenly.

use std::f64::consts::{LN_2, TAU};

use num_complex::{Complex32, Complex64};

use super::carrier::Search;
use crate::detectors::information;
use crate::kernel::{Kernel, Lanes, flat, flat_mut};
use crate::model::{Modulation, Phase};

/// Symbols must explain the observations better than noise does by this many nats, plus a little for each frame.
const PRESENCE: f64 = 16.0;
const PRESENCE_PER_FRAME: f64 = 0.02;
/// How many peaks are tried for a user of low SNR.
const CANDIDATES: usize = 6;
/// The detection statistic, in nats, at which a carrier is used, and that at which it is not looked at again.
const LOCK_THRESHOLD: f64 = 4.0;
const FIRM_LOCK_THRESHOLD: f64 = 11.0;
/// A fit at a wrong frequency has a lower ratio of signal to residual than this.
const LEAST_SNR: f32 = 8.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    pub amplitude: f32,
    /// In cycles a frame.
    pub frequency: f64,
    /// In radians, at the middle of the block, where its error does not depend on the frequency's.
    phase: f64,
    /// The variance of the noise in each real part of `t`.
    pub residual: f32,
    /// The mean square of each real part of `t`.
    power: f32,
    /// Whether the observations show symbols by their shape alone, whatever the noise level is.
    pub present: bool,
    pub active: bool,
    /// By how many nats the carrier stood out from the noise, or from its rivals.
    detection_statistic: f64,
    /// By how many nats the symbols explain the observations better than noise does; a lower bound if that is many.
    evidence: f64,
    /// The correlation of the phase errors of neighbouring frames.
    phase_noise: f32,
    frames: usize,
}

impl Fit {
    pub fn phase_at(&self, frame: f64) -> f64 {
        self.phase + TAU * (self.frequency * (frame - middle(self.frames))).fract()
    }

    pub fn has_low_snr(&self) -> bool {
        !self.active || self.amplitude.powi(2) < LEAST_SNR * 2.0 * self.residual
    }

    /// Whether the user is there but its carrier may be a chance peak of the noise, or has too much phase noise.
    pub fn has_lost_lock(&self) -> bool {
        let has_phase_noise = self.phase_noise > (5.0 / (self.frames as f32).sqrt()).max(0.25);
        self.active && self.has_low_snr() && (has_phase_noise || self.detection_statistic < LOCK_THRESHOLD)
    }

    /// For a user who has lost lock.
    pub fn chance_of_false_lock(&self) -> f32 {
        /// With a detection statistic of 0, or with phase noise. Measured on QPSK at the edge of acquisition.
        const MOST: f64 = 0.5;
        let statistic = if self.detection_statistic < LOCK_THRESHOLD { self.detection_statistic } else { 0.0 };
        (MOST * (-statistic.max(0.0) / 2.0).exp()) as f32
    }

    pub fn is_present_or_likely(&self) -> bool {
        self.active && (self.present || self.detection_statistic > 0.0)
    }

    /// Whether the carrier deserves another look once the other users are better known.
    pub fn is_provisional(&self) -> bool {
        self.active && self.has_low_snr() && self.detection_statistic < FIRM_LOCK_THRESHOLD
    }

    /// The Cramér-Rao bound, in cycles a frame, squared.
    pub fn frequency_variance(&self) -> f64 {
        f64::from(self.residual) / (f64::from(self.amplitude).powi(2) * spread(self.frames) * TAU * TAU)
    }

    /// How far the fit is from an earlier one, in squared standard errors. A user that may be silent does not count.
    pub fn distance(&self, earlier: &Self) -> f32 {
        if !self.present && !earlier.present {
            return 0.0;
        }
        let amplitude = (self.amplitude - earlier.amplitude).powi(2) * self.frames as f32 / self.residual;
        let residual = (earlier.residual / self.residual - 1.0).powi(2) * self.frames as f32 / 4.0;
        amplitude + residual + ((self.frequency - earlier.frequency).powi(2) / self.frequency_variance()) as f32
    }
}

fn middle(frames: usize) -> f64 {
    (frames as f64 - 1.0) / 2.0
}

/// `Σ (frame − middle)²`.
fn spread(frames: usize) -> f64 {
    frames as f64 * ((frames as f64).powi(2) - 1.0) / 12.0
}

/// Real parts and imaginary parts, a value for each frame.
type Series = [Vec<Lanes>; 2];

/// Between steps, only `observed`, `means` and `contribution` keep their meaning; a step reuses the rest as scratch.
pub(super) struct Workspace {
    frames: usize,
    complex: bool,
    modulation: Modulation,
    /// Each frame's distance from the middle.
    times: Vec<Lanes>,
    ones: Vec<Lanes>,
    observed: Series,
    carrier: Series,
    /// The observations with the carrier taken off.
    baseband: Series,
    /// Soft symbols, each bit within ±1.
    means: Series,
    contribution: Series,
}

impl Workspace {
    pub fn new(frames: usize, complex: bool, modulation: Modulation) -> Self {
        let [observed, carrier, baseband, means, contribution] = [0; 5].map(|_| [0; 2].map(|_| Lanes::zeros(frames)));
        let mut times = Lanes::zeros(frames);
        flat_mut(&mut times)
            .iter_mut()
            .enumerate()
            .for_each(|(frame, time)| *time = (frame as f64 - middle(frames)) as f32);
        Self {
            frames,
            complex,
            modulation,
            ones: vec![Lanes::ONE; times.len()],
            times,
            observed,
            carrier,
            baseband,
            means,
            contribution,
        }
    }

    /// Where the observations go. The imaginary parts of real ones stay zero.
    pub fn observed(&mut self) -> &mut Series {
        &mut self.observed
    }

    /// The expected value of `t` without its noise, after [`Workspace::refine`].
    pub fn contribution(&self) -> &Series {
        &self.contribution
    }

    /// A first fit: the carrier by a search about `centre`, and the amplitude from the second and fourth moments.
    pub fn acquire(&mut self, search: &mut Search, centre: f64, rank: usize) -> Fit {
        let frames = self.frames as f32;
        let parts = self.parts();
        let power = self.energy() / self.frames as f32;
        let mut fit = Fit { frequency: centre, frames: self.frames, detection_statistic: f64::MAX, ..Fit::default() };
        if power < 1e-30 {
            return fit;
        }
        Kernel::active().complex_products(&self.observed, &self.observed, -1.0, &mut self.contribution);
        let squares = flat_mut(&mut self.contribution[0]);
        squares.iter_mut().for_each(|square| *square *= power.recip());
        let kurtosis = Kernel::active().dot(squares, squares) / frames;
        let of_noise = 1.0 + 2.0 / parts;
        let share = ((of_noise - kurtosis) / (of_noise - 1.0)).clamp(0.1, 0.98).sqrt();
        fit.amplitude = (share * power).sqrt();
        fit.residual = (1.0 - share) * power / parts;
        if self.complex {
            self.take_off_carrier(&fit);
            let tone = search.find(flat(&self.baseband[0]), flat(&self.baseband[1]), power.sqrt(), rank);
            fit.frequency = centre + tone.frequency;
            fit.phase = tone.phase;
            fit.detection_statistic = tone.detection_statistic;
        }
        self.step(fit, fit.residual)
    }

    /// The likeliest of a fit and those to the highest peaks of a new search. A power law wastes much of what a weak
    /// signal says, so its highest peak need not be the carrier.
    pub fn reconsider(&mut self, fit: Fit, search: &mut Search, centre: f64, pilots: &[Complex64], noise: f32) -> Fit {
        let mut fits: Vec<Fit> = (0..CANDIDATES)
            .map(|rank| self.acquire(search, centre, rank))
            .chain([Fit { detection_statistic: 0.0, ..fit }])
            .collect();
        let mut ranked = Vec::new();
        for fit in &mut fits {
            *fit = (0..3).fold(*fit, |fit, _| self.step(fit, noise));
            *fit = self.refine(*fit, None);
            let nats = fit.evidence + search.prior.nats(fit.frequency - centre) + self.pilot_nats(fit, pilots, noise);
            ranked.push((nats, *fit));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (top, best) = ranked[0];
        let is_near = |(_, fit): &&(f64, Fit)| (fit.frequency - best.frequency).abs() * (self.frames as f64) < 0.1;
        let (same, rivals) = ranked.iter().partition::<Vec<&(f64, Fit)>, _>(is_near);
        // The other users' decisions lean towards the fit that they were made with, so its margin is discounted.
        let margin = (top - rivals.first().map_or(0.0, |rival| rival.0)) / 2.0;
        Fit { detection_statistic: same.iter().map(|(_, fit)| fit.detection_statistic).fold(margin, f64::max), ..best }
    }

    /// What it adds to a fit's log-likelihood that the first symbols are known, at the best of its equivalent phases.
    fn pilot_nats(&self, fit: &Fit, pilots: &[Complex64], noise: f32) -> f64 {
        /// The pilots themselves may be wrong.
        const LEAST: f64 = -4.0;
        let slope = f64::from(fit.amplitude / noise.max(1e-30));
        let mut known = Complex64::ZERO;
        let mut unknown = 0.0;
        for (frame, pilot) in pilots.iter().enumerate() {
            let [re, im] = self.observed.each_ref().map(|part| f64::from(flat(part)[frame]));
            let baseband = Complex64::new(re, im) * Complex64::cis(-fit.phase_at(frame as f64)) * slope;
            known += baseband * pilot.conj();
            let ln_cosh = |h: f64| h.abs() + (-2.0 * h.abs()).exp().ln_1p() - LN_2;
            unknown += self.modulation.axes().iter().map(|axis| ln_cosh((baseband * axis.conj()).re)).sum::<f64>();
        }
        let quadrature = if self.modulation == Modulation::Bpsk { 0.0 } else { known.im.abs() };
        (known.re.abs().max(quadrature) - unknown).max(LEAST)
    }

    /// One step of expectation maximisation. `noise` is the variance that the other users find in each real part.
    pub fn refine(&mut self, fit: Fit, noise: Option<f32>) -> Fit {
        // Near silence, an amplitude and a noise level cannot both be told from the same observations.
        let mut fit = self.step(fit, noise.filter(|_| !fit.present).unwrap_or(fit.residual));
        let frames = self.frames as f64;
        let needed = PRESENCE + PRESENCE_PER_FRAME * frames;
        let gained = f64::from(self.parts()) / 2.0 * frames * f64::from(fit.power / fit.residual).ln();
        let means = || self.means[..self.modulation.bits()].iter().flat_map(|means| &flat(means)[..self.frames]);
        fit.evidence = gained - frames * self.modulation.bits() as f64 * LN_2;
        if fit.evidence <= needed {
            fit.evidence = gained - means().map(|&mean| information(mean)).sum::<f64>();
        }
        fit.present = fit.evidence > needed;
        // A carrier beyond the search can alias into it as a clear tone, which then explains nothing.
        if self.complex && fit.evidence < 0.0 {
            fit.detection_statistic = 0.0;
        }
        fit
    }

    /// Makes the contribution a linear estimate, which needs no carrier. Decisions on a wrong carrier would lead the
    /// other users' decisions astray, and those would then confirm it.
    pub fn use_linear_estimate(&mut self, fit: &Fit, noise: f32) {
        let share = (1.0 - noise / fit.power).max(0.0);
        for (contribution, observed) in self.contribution.iter_mut().zip(&self.observed) {
            flat_mut(contribution).iter_mut().zip(flat(observed)).for_each(|(x, t)| *x = share * t);
        }
    }

    /// Whether the observations hold clearly more power than noise of this variance would give them.
    pub fn is_louder_than(&self, fit: &Fit, noise: f32) -> bool {
        let values = self.parts() * self.frames as f32;
        fit.power > noise * (1.15 + 5.0 * (2.0 / values).sqrt() + 16.0 / values)
    }

    fn step(&mut self, fit: Fit, variance: f32) -> Fit {
        self.take_off_carrier(&fit);
        let kernel = Kernel::active();
        let frames = self.frames as f32;
        let bits = self.modulation.bits();
        let dot = |a: &[Lanes], b: &[Lanes]| kernel.dot(flat(a), flat(b));
        let add =
            |sum: &mut [Lanes], scale, a: &[Lanes]| kernel.add_weighted_rows(flat(a), scale, &[1.0], flat_mut(sum));
        let axis = (bits as f32).sqrt().recip();
        let values = self.parts() * frames;
        let slope = axis * fit.amplitude / variance.max(1e-30);
        for (means, baseband) in self.means.iter_mut().zip(&self.baseband).take(bits) {
            means.fill(Lanes::ZERO);
            add(means, slope, baseband);
            kernel.tanh(flat_mut(means));
        }

        // With d the baseband and m the symbol, `d m*` gives the gain, and its imaginary part over time the frequency.
        kernel.complex_products(&self.baseband, &self.means, -1.0, &mut self.contribution);
        let [along, across] = self.contribution.each_ref().map(|part| axis * dot(part, &self.ones) / frames);
        let drift = axis * dot(&self.contribution[1], &self.times);
        let errors = flat(&self.contribution[1]);
        let phase_noise = kernel.dot(&errors[1..], &errors[..errors.len() - 1]) / kernel.dot(errors, errors).max(1e-30);
        let mut certainty = 0.0;
        let mut misfit = 0.0;
        for (errors, means) in self.baseband.iter_mut().zip(&self.means) {
            add(errors, -axis * fit.amplitude, means);
            certainty += dot(means, means) / bits as f32;
            misfit += dot(errors, errors);
        }
        let amplitude = along.hypot(across);
        let speed = (f64::from(drift) / (f64::from(amplitude.max(1e-15)) * spread(self.frames))) as f32;
        let posterior_variance = fit.amplitude.powi(2) * (frames - certainty).max(0.0);
        // What the new parameters explain is taken off the misfit of the old ones.
        let explained = frames * ((along - fit.amplitude).powi(2) + across * across) + speed * amplitude * drift;

        // The contribution is the symbol on the old carrier, times the gain at the new frequency.
        kernel.complex_products(&self.means, &self.carrier, 1.0, &mut self.baseband);
        for (gain, (level, slope)) in self.carrier.iter_mut().zip([(along, -across), (across, along)]) {
            gain.fill(Lanes::splat(axis * level));
            add(gain, axis * slope * speed, &self.times);
        }
        kernel.complex_products(&self.baseband, &self.carrier, 1.0, &mut self.contribution);
        let power = self.energy() / values;
        Fit {
            amplitude,
            frequency: fit.frequency + f64::from(speed) / TAU,
            phase: fit.phase + f64::from(across.atan2(along)),
            residual: ((misfit + posterior_variance - explained) / values).max(1e-7 * power).max(1e-30),
            power,
            phase_noise,
            active: true,
            ..fit
        }
    }

    fn take_off_carrier(&mut self, fit: &Fit) {
        let first = Phase::from_cycles(fit.phase_at(0.0) / TAU);
        let step = Phase::from_cycles(fit.frequency);
        let [c_re, c_im] = &mut self.carrier;
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for (frame, (re, im)) in flat_mut(c_re).iter_mut().zip(flat_mut(c_im)).enumerate() {
                    Complex32 { re: *re, im: *im } = first.plus(step.times(frame as u64)).phasor();
                }
            },
        );
        Kernel::active().complex_products(&self.observed, &self.carrier, -1.0, &mut self.baseband);
    }

    fn energy(&self) -> f32 {
        self.observed.iter().map(|part| Kernel::active().dot(flat(part), flat(part))).sum()
    }

    /// The number of real parts in an observation.
    fn parts(&self) -> f32 {
        if self.complex { 2.0 } else { 1.0 }
    }
}
