//! How well a calibration explains some frames: the Bethe approximation of their likelihood, against noise alone.

use std::borrow::Cow;

use super::calibration::{Calibration, Probe};
use super::options::Options;
use crate::Result;
use crate::control::Control;
use crate::detectors::{Block, Decisions, Detector, Noise, Settings, information};
use crate::kernel::Kernel;
use crate::model::{Channel, Profile};
use crate::samples::Signal;

/// No frame counts against a gain by more nats than this, since the users may have paused in it.
const PAUSE: f64 = -5.0;
const MAX_GAIN_STEPS: usize = 12;
/// Up to this size, codes that do not suit AMP are fitted with expectation propagation.
const MAX_ROBUST_BITS: usize = 512;
const MAX_SIDE_BY_SIDE_COLUMNS: usize = 128;
const MAX_SECOND_OPINION_BITS: usize = 64;

/// Some frames in the model's units.
pub(super) struct Sample<'a> {
    /// It counts these frames from 0.
    pub channel: Channel,
    pub probe: Probe,
    pub frames: Vec<Cow<'a, [f32]>>,
    /// `c` of each real symbol, in the first frame.
    pub energies: Vec<f32>,
    /// The mean square of the samples.
    pub power: f64,
    /// The mean square of what the model's users contribute to them.
    pub load: f64,
    control: &'a Control,
}

/// What detection at one common gain says of the frames.
#[derive(Clone)]
pub(super) struct Evidence {
    pub gain: f64,
    /// By how many nats the gain explains the frames better than noise alone does, allowing for pauses.
    pub score: f64,
    /// The same with no such allowance.
    pub total: f64,
    /// The gain that least squares gives for these decisions.
    pub next_gain: f64,
    /// The share of the samples' power that is put down to noise.
    pub unexplained: f64,
    /// The error rate that the decisions imply for the users who have a gain.
    pub error_rate: f64,
    /// The frames less the soft decisions' waveforms.
    pub residual: Vec<f32>,
}

impl<'a> Sample<'a> {
    /// A few frames spread over the signal.
    pub fn new(calibration: &Calibration, signal: &'a Signal, first_frame: u64, control: &'a Control) -> Self {
        Self::of(Probe::new(signal, calibration.channel.bits()), calibration, signal, first_frame, control)
    }

    pub fn of(
        probe: Probe,
        calibration: &Calibration,
        signal: &'a Signal,
        first_frame: u64,
        control: &'a Control,
    ) -> Self {
        let dims = signal.dims() as f64;
        let frames: Vec<_> = probe.frames().map(|frame| calibration.samples(signal, frame..frame + 1)).collect();
        let channel = calibration.channel.every(first_frame, probe.stride as u64);
        let energies: Vec<f32> = channel.at(0).energies().collect();
        let energy: f64 = frames.iter().map(|y| f64::from(Kernel::active().dot(y, y))).sum();
        let power = energy / dims / probe.count as f64;
        let load = mean_load(&channel, probe.count);
        Self { channel, probe, frames, energies, power, load, control }
    }

    /// Whether the power alone is so far from the model's that detection at the assumed gain would be wasted.
    pub fn is_far_off(&self) -> bool {
        self.power < 0.5 * self.load || self.power > 100.0 * self.load * self.channel.dims() as f64
    }

    /// Whether the result that these options give is as good for a screen as one made for it.
    pub fn can_be_screened_by(&self, options: &Options) -> bool {
        let detector = options.detector.resolve(&self.channel, false);
        let learns_noise = options.noise_variance.is_none() || detector.noise() == Noise::Ignored;
        let serves = match detector {
            Detector::Ep | Detector::Exact => !self.channel.is_binary_on_fixed_codes(),
            _ => {
                options.detector == Detector::NeirottiSaad
                    || detector == self.screening_detector() && !self.channel.is_binary_on_fixed_codes()
            }
        };
        serves && learns_noise && options.priors.is_none()
    }

    pub fn screening_detector(&self) -> Detector {
        if self.channel.is_binary_on_fixed_codes() { Detector::NeirottiSaad } else { self.suitable_detector() }
    }

    /// The gain that would leave no room for noise.
    pub fn greatest_gain(&self) -> f64 {
        (self.power / self.load).sqrt()
    }

    /// The likeliest common gain, or `incumbent` if none is likelier. Detection alternates with least squares.
    pub fn best_gain(&self, incumbent: Evidence) -> Result<Evidence> {
        let mut best = incumbent;
        let mut gain = self.greatest_gain();
        // Steps that keep their direction are stretched.
        let mut stretch = 1.0_f64;
        let mut last_step = 0.0;
        for _ in 0..MAX_GAIN_STEPS {
            let found = self.evidence(gain)?;
            let step = (found.next_gain / gain).ln();
            if found.score > best.score {
                best = found;
            }
            stretch = if step * last_step > 0.0 && step.abs() < 0.2 { (2.0 * stretch).min(4.0) } else { 1.0 };
            gain *= (stretch * step).exp();
            last_step = step;
            if step.abs() < 0.003 || gain * gain * self.load < 1e-7 * self.power {
                break;
            }
        }
        Ok(best)
    }

    /// Detects the frames as if every gain were `gain` times the model's.
    pub fn detect(&self, detector: Detector, gain: f64) -> Result<Decisions> {
        let scale = gain.recip() as f32;
        let samples: Vec<f32> = self.frames.iter().flat_map(|y| y.iter().map(|y| y * scale)).collect();
        let settings = Settings { max_iterations: 25, tolerance: 1e-5, ..Settings::default() };
        detector.run(&self.channel, Block { samples: &samples, ..Block::default() }, &settings, self.control)
    }

    /// The variance `v` of the noise and interference that AMP ended a frame with, and the symbols' means and
    /// variances.
    pub fn final_variance(
        &self,
        decisions: &Decisions,
        frame: usize,
        factor: f64,
        soft: &mut (Vec<f32>, Vec<f32>),
    ) -> f64 {
        let (means, variances) = soft;
        self.channel.soft_symbols(decisions.frame_llr(frame), means, variances);
        let interference = Kernel::active().dot(variances, &self.energies);
        f64::from(decisions.summaries[frame].noise_variance)
            + factor * f64::from(interference) / self.channel.dims() as f64
    }

    /// κ of `docs/algorithm.md`.
    pub fn interference_factor(&self) -> f64 {
        self.channel.at(0).interference_factor(&Profile::of(self.channel.codes())).into()
    }

    /// The same frames with no gain for these users.
    pub fn muting(&self, users: &[usize]) -> Self {
        let channel = self.channel.muting(users);
        let energies: Vec<f32> = channel.at(0).energies().collect();
        let load = mean_load(&channel, self.frames.len());
        Self { channel, energies, load, frames: self.frames.clone(), ..*self }
    }

    /// On a small system under a heavy load AMP fails now and then, and almost any other model would seem better.
    /// Gives `evidence`, or that of expectation propagation at about its gain if that is greater.
    pub fn second_opinion(&self, evidence: Evidence) -> Result<Evidence> {
        let bits = self.energies.len();
        let is_heavy = bits <= MAX_SECOND_OPINION_BITS && 5 * bits > 3 * self.channel.dims();
        if !is_heavy || !self.channel.is_binary_on_fixed_codes() || Profile::of(self.channel.codes()).is_orthogonal() {
            return Ok(evidence);
        }
        let first = self.evidence_of(Detector::Ep, evidence.next_gain)?;
        let second = self.evidence_of(Detector::Ep, first.next_gain)?;
        Ok([first, second]
            .into_iter()
            .fold(evidence, |best, other| if other.score > best.score { other } else { best }))
    }

    pub fn evidence(&self, gain: f64) -> Result<Evidence> {
        self.evidence_of(self.suitable_detector(), gain)
    }

    fn evidence_of(&self, detector: Detector, gain: f64) -> Result<Evidence> {
        let decisions = self.detect(detector, gain)?;
        let dims = self.channel.dims() as f64;
        let mut means = Vec::new();
        let mut variances = Vec::new();
        let mut energies = self.energies.clone();
        let mut frame_channel = self.channel.at(0);
        let mut clean = vec![0.0; self.channel.dims()];
        let mean_product =
            |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>() / dims;
        let mut evidence = Evidence {
            gain,
            score: 0.0,
            total: 0.0,
            next_gain: gain,
            unexplained: 0.0,
            error_rate: self.error_rate(&decisions),
            residual: Vec::new(),
        };
        // The normal equation of the gain, over all frames and over those without a pause.
        let mut equations = [(0.0, 0.0); 2];
        for (frame, y) in self.frames.iter().enumerate() {
            self.channel.soft_symbols(decisions.frame_llr(frame), &mut means, &mut variances);
            frame_channel.seek(frame as u64);
            clean.fill(0.0);
            frame_channel.add_spread(1.0, &means, &mut clean);
            if self.channel.has_own_codes_per_frame() {
                energies = frame_channel.energies().collect();
            }
            evidence.residual.extend(y.iter().zip(&clean).map(|(y, clean)| y - gain as f32 * clean));
            let yy = mean_product(y, y);
            if yy == 0.0 {
                continue;
            }
            let ys = mean_product(y, &clean);
            let ss = mean_product(&clean, &clean);
            let information: f64 = match self.channel.pam().is_binary() {
                true => means.iter().map(|&m| information(m)).sum(),
                false => decisions.frame_llr(frame).iter().map(|llr| information((llr / 2.0).tanh())).sum(),
            };
            let posterior_variance = mean_product(&variances, &energies);

            let misfit = (yy - 2.0 * gain * ys + gain * gain * ss).max(1e-7 * yy);
            let interference = gain * gain * posterior_variance;
            let noise = (misfit + (misfit * (misfit + 4.0 * interference)).sqrt()) / 2.0;
            let nats = dims / 2.0 * ((yy / (noise + interference)).ln() + 1.0 - misfit / noise) - information;
            evidence.total += nats;
            evidence.score += nats.max(PAUSE);
            evidence.unexplained += noise / (self.power * self.frames.len() as f64);
            for (correlation, energy) in &mut equations[..if nats > PAUSE { 2 } else { 1 }] {
                *correlation += ys / noise;
                *energy += ss / noise + posterior_variance / (noise + interference);
            }
        }
        let (correlation, energy) = equations[usize::from(equations[1].1 > 0.0)];
        evidence.next_gain = (correlation / energy).max(1e-3 * gain).min(10.0 * gain);
        Ok(evidence)
    }

    fn error_rate(&self, decisions: &Decisions) -> f64 {
        let active = self.energies.iter().filter(|&&c| c > 0.0).count() as f64 / self.energies.len() as f64;
        let rates = decisions.summaries.iter().map(|summary| f64::from(summary.estimated_ber));
        let of_all = rates.sum::<f64>() / self.frames.len() as f64;
        if active > 0.0 { (of_all - 0.5 * (1.0 - active)) / active } else { 0.5 }
    }

    fn suitable_detector(&self) -> Detector {
        let codes = self.channel.codes();
        let profile = Profile::of(codes);
        let unsuited = profile.has_close_pair(codes) || profile.has_shared_direction(codes);
        if !self.channel.is_binary_on_fixed_codes() {
            let columns = self.channel.columns();
            let is_heavy = 2 * columns > self.channel.dims() && !profile.is_orthogonal();
            let affordable = columns <= MAX_SIDE_BY_SIDE_COLUMNS;
            return if (unsuited || is_heavy) && affordable { Detector::Ep } else { Detector::NeirottiSaad };
        }
        let affordable = self.energies.len() <= MAX_ROBUST_BITS && !self.channel.is_time_varying();
        if unsuited && affordable { Detector::Ep } else { Detector::NeirottiSaad }
    }
}

/// The mean square that the users contribute to the samples of the first `frames` frames.
fn mean_load(channel: &Channel, frames: usize) -> f64 {
    let frames = if channel.has_own_codes_per_frame() { frames } else { 1 };
    let energy: f64 = (0..frames).map(|frame| f64::from(channel.at(frame as u64).energies().sum::<f32>())).sum();
    (energy / (frames * channel.dims()) as f64).max(1e-30)
}
