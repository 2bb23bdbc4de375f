//! Whether the signal's scale agrees with the gains assumed, and the common gain if it does not.
//!
//! A quick screen passes most blocks. The rest are fitted: detection alternates with least squares, and the gain found
//! competes with the assumed one and with silence, by the Bethe approximation of the likelihood. It must win clearly.

use std::borrow::Cow;

use super::calibration::{Calibration, Probe};
use crate::Result;
use crate::control::Control;
use crate::detectors::{Block, Decisions, Detector, Settings, information, soft_symbols};
use crate::kernel::Kernel;
use crate::model::{Channel, Profile};
use crate::samples::Signal;

/// The lead, in nats, that counts as clear: four standard deviations.
const CLEAR: f64 = 8.0;
/// The lead that is enough to beat silence, or an assumed gain under which nothing could be detected anyway.
const FAIR: f64 = 3.0;
/// No frame counts against a gain by more than this, since the users may have paused in it.
const PAUSE: f64 = -5.0;
/// A gain within this ratio of the assumed one costs no bits, and is left alone.
const HARMLESS: f64 = 1.1;
const MAX_STEPS: usize = 12;
/// Up to this size, codes that do not suit message passing are fitted with expectation propagation.
const MAX_ROBUST_BITS: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Agrees,
    /// The gains are this many times those assumed.
    Gain(f64),
    /// No user shows at any gain. With this factor on the gains, the LLRs are next to 0.
    Silence(f64),
}

/// Some frames in the model's units.
pub(super) struct Sample<'a> {
    channel: Channel,
    probe: Probe,
    frames: Vec<Cow<'a, [f32]>>,
    energies: Vec<f32>,
    /// The mean squares of the samples and of what the model's users contribute to them.
    power: f64,
    load: f64,
    control: &'a Control,
}

impl<'a> Sample<'a> {
    pub fn new(calibration: &Calibration, signal: &'a Signal, first_frame: u64, control: &'a Control) -> Self {
        let probe = Probe::new(signal, calibration.channel.bits());
        let dims = signal.dims() as f64;
        let frames: Vec<_> = probe.frames().map(|frame| calibration.samples(signal, frame..frame + 1)).collect();
        let channel = calibration.channel.every(first_frame, probe.stride as u64);
        let energies: Vec<f32> = channel.at(0).energies().collect();
        let energy: f64 = frames.iter().map(|y| f64::from(Kernel::active().dot(y, y))).sum();
        let power = energy / dims / probe.count as f64;
        let load = f64::from(energies.iter().sum::<f32>()) / dims;
        Self { channel, probe, frames, energies, power, load, control }
    }

    /// Whether the power alone is so far from the model's that detection at the assumed gain would be wasted.
    pub fn is_far_off(&self) -> bool {
        self.power < 0.5 * self.load || self.power > 100.0 * self.load * self.channel.dims() as f64
    }

    /// `block` is the default detector's result on the whole signal, without priors, if that is at hand.
    pub fn judge(&self, block: Option<&Decisions>) -> Result<Verdict> {
        if self.power == 0.0 {
            return Ok(Verdict::Silence(1.0));
        }
        let passes = !self.is_far_off()
            && match block {
                Some(decisions) => self.passes_screen(decisions, self.probe.stride),
                None => self.passes_screen(&self.detect(Detector::NeirottiSaad, 1.0)?, 1),
            };
        if passes { Ok(Verdict::Agrees) } else { self.fit() }
    }

    /// Each bit reaches message passing as `g b` plus noise of variance `v / c`, so `v Σ h m / Σ c` estimates `g`.
    fn passes_screen(&self, decisions: &Decisions, stride: usize) -> bool {
        let kernel = Kernel::active();
        let dims = self.channel.dims() as f64;
        let interference_factor = f64::from(self.channel.at(0).interference_factor(&Profile::of(self.channel.codes())));
        let mut gain = 0.0;
        let mut variance = 0.0;
        let mut error_rate = 0.0;
        let mut means = Vec::new();
        for frame in (0..self.probe.count).map(|index| index * stride) {
            let llr = decisions.frame_llr(frame);
            let summary = &decisions.summaries[frame];
            soft_symbols(llr, &mut means);
            let alignment = f64::from(kernel.dot(llr, &means)) / 2.0;
            means.iter_mut().for_each(|m| *m = 1.0 - *m * *m);
            let v = f64::from(summary.noise_variance)
                + interference_factor * f64::from(kernel.dot(&means, &self.energies)) / dims;
            gain += if v < 1e-4 * self.load { 1.0 } else { v * alignment / (self.load * dims) };
            variance += v;
            error_rate += f64::from(summary.estimated_ber);
        }
        let frames = self.probe.count as f64;
        let bits = self.energies.len() as f64;
        let spread = ((variance / frames * bits / (self.load * dims)).min(2.0) / (frames * bits)).sqrt();
        error_rate / frames < 0.2 && (gain / frames - 1.0).abs() < (3.0 * spread).max(0.07)
    }

    fn fit(&self) -> Result<Verdict> {
        let codes = self.channel.codes();
        let profile = Profile::of(codes);
        let unsuited = profile.has_close_pair(codes) || profile.has_shared_direction(codes);
        let robust = unsuited && self.energies.len() <= MAX_ROBUST_BITS && !self.channel.is_time_varying();
        let detector = if robust { Detector::Ep } else { Detector::NeirottiSaad };

        let assumed = self.evidence(detector, 1.0)?;
        // Start from the gain that leaves no room for noise. Steps that keep their direction are stretched.
        let mut best = assumed;
        let mut gain = (self.power / self.load).sqrt();
        let mut stretch = 1.0_f64;
        let mut last_step = 0.0;
        for _ in 0..MAX_STEPS {
            let found = self.evidence(detector, gain)?;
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
        let noise_to_signal = self.power * self.energies.len() as f64 / (self.load * self.channel.dims() as f64);
        let lead = if noise_to_signal > 30.0 { FAIR } else { CLEAR };
        let differs = best.next_gain.max(best.next_gain.recip()) > HARMLESS;
        // Noise alone often fits a faint signal fairly well, but hardly ever a strong one.
        let needed = if best.next_gain.powi(2) > 0.5 * noise_to_signal { FAIR } else { CLEAR };
        Ok(if best.score > needed && best.score > assumed.score + lead && differs {
            Verdict::Gain(best.next_gain)
        } else if best.score < CLEAR && assumed.total < -CLEAR {
            Verdict::Silence(1e-3 * noise_to_signal.sqrt())
        } else {
            Verdict::Agrees
        })
    }

    fn detect(&self, detector: Detector, gain: f64) -> Result<Decisions> {
        let scale = gain.recip() as f32;
        let samples: Vec<f32> = self.frames.iter().flat_map(|y| y.iter().map(|y| y * scale)).collect();
        let settings = Settings { max_iterations: 25, tolerance: 1e-5, ..Settings::default() };
        detector.run(&self.channel, Block { samples: &samples, ..Block::default() }, &settings, self.control)
    }

    fn evidence(&self, detector: Detector, gain: f64) -> Result<Evidence> {
        let decisions = self.detect(detector, gain)?;
        let dims = self.channel.dims() as f64;
        let mut means = Vec::new();
        let mut clean = vec![0.0; self.channel.dims()];
        let mean_product =
            |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>() / dims;
        let mut evidence = Evidence { score: 0.0, total: 0.0, next_gain: gain };
        // The normal equation of the gain, over all frames and over those without a pause.
        let mut equations = [(0.0, 0.0); 2];
        for (frame, y) in self.frames.iter().enumerate().filter(|(_, y)| y.iter().any(|&sample| sample != 0.0)) {
            soft_symbols(decisions.frame_llr(frame), &mut means);
            self.channel.transmit(frame as u64, &means, &mut clean);
            let yy = mean_product(y, y);
            let ys = mean_product(y, &clean);
            let ss = mean_product(&clean, &clean);
            let information: f64 = means.iter().map(|&m| information(m)).sum();
            means.iter_mut().for_each(|m| *m = 1.0 - *m * *m);
            let posterior_variance = mean_product(&means, &self.energies);

            let misfit = (yy - 2.0 * gain * ys + gain * gain * ss).max(1e-7 * yy);
            let interference = gain * gain * posterior_variance;
            let noise = (misfit + (misfit * (misfit + 4.0 * interference)).sqrt()) / 2.0;
            let lead = dims / 2.0 * ((yy / (noise + interference)).ln() + 1.0 - misfit / noise) - information;
            evidence.total += lead;
            evidence.score += lead.max(PAUSE);
            for equation in &mut equations[..if lead > PAUSE { 2 } else { 1 }] {
                *equation =
                    (equation.0 + ys / noise, equation.1 + ss / noise + posterior_variance / (noise + interference));
            }
        }
        let (correlation, energy) = equations[usize::from(equations[1].1 > 0.0)];
        evidence.next_gain = (correlation / energy).max(1e-3 * gain).min(10.0 * gain);
        Ok(evidence)
    }
}

#[derive(Clone, Copy)]
struct Evidence {
    /// By how many nats the gain explains the frames better than noise alone does, allowing for pauses.
    score: f64,
    /// The same with no such allowance.
    total: f64,
    next_gain: f64,
}
