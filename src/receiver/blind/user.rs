//! The fit of one user's channel to its observations `t = A e^{jθ} × symbol + noise`, where θ grows evenly.

use std::f64::consts::{LN_2, TAU};

use super::carrier::Search;
use crate::channel::{Modulation, Phase};
use crate::kernel::{Kernel, LANES, Lanes, flat, flat_mut};
use crate::receiver::scale::information;

/// Symbols must explain the observations better than noise does by this many nats, plus a little for each frame.
const EVIDENT: f64 = 16.0;
const EVIDENT_PER_FRAME: f64 = 0.02;
/// A fit at a wrong frequency has a lower ratio of signal to residual than this.
const SOUND_FIT: f32 = 8.0;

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
    pub evident: bool,
    pub active: bool,
    frames: usize,
}

impl Fit {
    pub fn phase_at(&self, frame: f64) -> f64 {
        self.phase + TAU * (self.frequency * (frame - middle(self.frames))).fract()
    }

    pub fn is_doubtful(&self) -> bool {
        !self.active || self.amplitude.powi(2) < SOUND_FIT * 2.0 * self.residual
    }

    /// The Cramér-Rao bound, in cycles a frame, squared.
    pub fn frequency_variance(&self) -> f64 {
        f64::from(self.residual) / (f64::from(self.amplitude).powi(2) * spread(self.frames) * TAU * TAU)
    }

    /// How far the fit is from an earlier one, in squared standard errors. A user that may be silent does not count.
    pub fn distance(&self, earlier: &Self) -> f32 {
        if !self.evident && !earlier.evident {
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

pub(super) struct Workspace {
    frames: usize,
    complex: bool,
    modulation: Modulation,
    /// Each frame's distance from the middle.
    times: Vec<Lanes>,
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
        Self { frames, complex, modulation, times, observed, carrier, baseband, means, contribution }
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
    pub fn acquire(&mut self, search: &mut Search, centre: f64) -> Fit {
        let (frames, parts, power) = (self.frames as f32, self.parts(), self.energy() / self.frames as f32);
        let mut fit = Fit { frequency: centre, frames: self.frames, ..Fit::default() };
        if power < 1e-30 {
            return fit;
        }
        let [re, im] = &self.observed;
        let squares = re.iter().zip(im).map(|(&re, &im)| (re * re + im * im) * power.recip());
        let kurtosis = squares.fold(Lanes::ZERO, |sum, square| sum + square * square).sum() / frames;
        let of_noise = 1.0 + 2.0 / parts;
        let share = ((of_noise - kurtosis) / (of_noise - 1.0)).clamp(0.1, 0.98).sqrt();
        (fit.amplitude, fit.residual) = ((share * power).sqrt(), (1.0 - share) * power / parts);
        if self.complex {
            self.take_off_carrier(&fit);
            let (frequency, phase) = search.find(flat(&self.baseband[0]), flat(&self.baseband[1]), power.sqrt());
            (fit.frequency, fit.phase) = (centre + frequency, phase);
        }
        self.step(fit, fit.residual)
    }

    /// One step of expectation maximisation. `noise` is the variance that the other users find in each real part.
    pub fn refine(&mut self, fit: Fit, noise: Option<f32>) -> Fit {
        // Near silence, an amplitude and a noise level cannot both be told from the same observations.
        let mut fit = self.step(fit, noise.filter(|_| !fit.evident).unwrap_or(fit.residual));
        let frames = self.frames as f64;
        let needed = EVIDENT + EVIDENT_PER_FRAME * frames;
        let gained = f64::from(self.parts()) / 2.0 * frames * f64::from(fit.power / fit.residual).ln();
        let means = || self.means[..self.modulation.bits()].iter().flat_map(|means| &flat(means)[..self.frames]);
        fit.evident = gained - frames * self.modulation.bits() as f64 * LN_2 > needed
            || gained - means().map(|&mean| information(mean)).sum::<f64>() > needed;
        fit
    }

    /// Whether the observations hold clearly more power than noise of this variance would give them.
    pub fn is_louder_than(&self, fit: &Fit, noise: f32) -> bool {
        let values = self.parts() * self.frames as f32;
        fit.power > noise * (1.15 + 5.0 * (2.0 / values).sqrt() + 16.0 / values)
    }

    fn step(&mut self, fit: Fit, variance: f32) -> Fit {
        self.take_off_carrier(&fit);
        let (kernel, frames, bits) = (Kernel::active(), self.frames as f32, self.modulation.bits());
        let axis = (bits as f32).sqrt().recip();
        let slope = axis * fit.amplitude / variance.max(1e-30);
        let values = self.parts() * frames;
        let power = self.energy() / values;
        kernel.vectorised(
            #[inline(always)]
            || {
                for (means, baseband) in self.means.iter_mut().zip(&self.baseband).take(bits) {
                    means.iter_mut().zip(baseband).for_each(|(mean, &value)| *mean = value * slope);
                    kernel.tanh(flat_mut(means));
                }
                let vectors = self.times.len();
                let ([d_re, d_im], [m_re, m_im]) = (parts(&self.baseband, vectors), parts(&self.means, vectors));
                let [mut along, mut across, mut drift, mut misfit, mut certainty] = [Lanes::ZERO; 5];
                for at in 0..vectors {
                    let (m_re, m_im) = (m_re[at] * axis, m_im[at] * axis);
                    let turned = d_im[at] * m_re - d_re[at] * m_im;
                    let (e_re, e_im) = (d_re[at] - m_re * fit.amplitude, d_im[at] - m_im * fit.amplitude);
                    (along, across) = (along + d_re[at] * m_re + d_im[at] * m_im, across + turned);
                    (drift, misfit) = (drift + turned * self.times[at], misfit + e_re * e_re + e_im * e_im);
                    certainty = certainty + m_re * m_re + m_im * m_im;
                }
                let (along, across) = (along.sum() / frames, across.sum() / frames);
                let amplitude = along.hypot(across);
                let speed = (f64::from(drift.sum()) / (f64::from(amplitude.max(1e-15)) * spread(self.frames))) as f32;
                let doubt = fit.amplitude.powi(2) * (frames - certainty.sum()).max(0.0);
                // What the new parameters explain is taken off the misfit of the old ones.
                let explained =
                    frames * ((along - fit.amplitude).powi(2) + across * across) + speed * amplitude * drift.sum();

                let ([c_re, c_im], [x_re, x_im]) = (parts(&self.carrier, vectors), &mut self.contribution);
                for at in 0..vectors {
                    let ahead = self.times[at] * speed;
                    let (g_re, g_im) = (Lanes::splat(along) - ahead * across, ahead * along + across);
                    let (s_re, s_im) = (g_re * m_re[at] - g_im * m_im[at], g_re * m_im[at] + g_im * m_re[at]);
                    (x_re[at], x_im[at]) =
                        ((s_re * c_re[at] - s_im * c_im[at]) * axis, (s_re * c_im[at] + s_im * c_re[at]) * axis);
                }
                Fit {
                    amplitude,
                    frequency: fit.frequency + f64::from(speed) / TAU,
                    phase: fit.phase + f64::from(across.atan2(along)),
                    residual: ((misfit.sum() + doubt - explained) / values).max(1e-7 * power).max(1e-30),
                    power,
                    active: true,
                    ..fit
                }
            },
        )
    }

    fn take_off_carrier(&mut self, fit: &Fit) {
        let (first, turn) = (Phase::from_cycles(fit.phase_at(0.0) / TAU), Phase::from_cycles(fit.frequency));
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                let ([t_re, t_im], [c_re, c_im], [d_re, d_im]) =
                    (&self.observed, &mut self.carrier, &mut self.baseband);
                // Each vector's carrier is its first frame's times the same sixteen steps.
                let (mut step_re, mut step_im) = (Lanes::ZERO, Lanes::ZERO);
                for lane in 0..LANES {
                    let step = turn.times(lane as u64).phasor();
                    (step_re.0[lane], step_im.0[lane]) = (step.re, step.im);
                }
                for at in 0..t_re.len() {
                    let start = first.plus(turn.times((at * LANES) as u64)).phasor();
                    let (re, im) = (step_re * start.re - step_im * start.im, step_re * start.im + step_im * start.re);
                    (c_re[at], c_im[at]) = (re, im);
                    (d_re[at], d_im[at]) = (t_re[at] * re + t_im[at] * im, t_im[at] * re - t_re[at] * im);
                }
            },
        );
    }

    fn energy(&self) -> f32 {
        self.observed.iter().map(|part| Kernel::active().dot(flat(part), flat(part))).sum()
    }

    /// The number of real parts in an observation.
    fn parts(&self) -> f32 {
        if self.complex { 2.0 } else { 1.0 }
    }
}

#[inline(always)]
fn parts(series: &Series, vectors: usize) -> [&[Lanes]; 2] {
    [&series[0][..vectors], &series[1][..vectors]]
}
