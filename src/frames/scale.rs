//! Whether the signal's scale agrees with the gains assumed, and the common gain if it does not.
//!
//! A quick screen passes most blocks. For the rest, the best common gain competes with the assumed one and with
//! silence, and must win clearly.

use super::evidence::Sample;
use crate::Result;
use crate::detectors::{Decisions, Detector};
use crate::kernel::Kernel;

/// The log-likelihood ratio, in nats, that counts as clear: four standard deviations.
pub(super) const CLEAR: f64 = 8.0;
/// What is enough to beat silence, or an assumed gain under which nothing could be detected anyway.
const FAIR: f64 = 3.0;
/// A gain within this ratio of the assumed one costs no bits.
const HARMLESS: f64 = 1.1;
/// A frame whose noise has less than this share of the users' power may have none.
const CLEAN: f64 = 1e-4;

/// What the default detector's LLRs show at a glance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Screen {
    /// Whether the gain is about 1, and every user shows.
    pub is_sound: bool,
    /// Whether some frames were explained exactly, and others not.
    pub is_partly_clean: bool,
    pub is_clean: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Agrees,
    /// The gains are this many times those assumed.
    Gain(f64),
    /// No user shows at any gain. With this factor on the gains, the LLRs are next to 0.
    Silence(f64),
}

impl Verdict {
    pub fn factor(self) -> f64 {
        match self {
            Self::Agrees => 1.0,
            Self::Gain(factor) | Self::Silence(factor) => factor,
        }
    }
}

pub(super) fn is_notable(factor: f64) -> bool {
    factor.max(factor.recip()) > HARMLESS
}

/// `block` is the default detector's result on the whole signal, without priors, if that is at hand.
pub(super) fn screen(sample: &Sample<'_>, block: Option<&Decisions>) -> Result<Screen> {
    Ok(match block {
        _ if sample.is_far_off() => Screen::default(),
        Some(decisions) => screen_llrs(sample, decisions, sample.probe.stride),
        None => screen_llrs(sample, &sample.detect(Detector::NeirottiSaad, 1.0)?, 1),
    })
}

/// Each bit reaches AMP as `g b` plus noise of variance `v / c`. So `v Σ h m / Σ c` estimates `g`, and the
/// log-likelihood ratio of a bit's absence is `c / 2v − ln cosh h`.
fn screen_llrs(sample: &Sample<'_>, decisions: &Decisions, stride: usize) -> Screen {
    let kernel = Kernel::active();
    let energy = sample.load * sample.channel.dims() as f64;
    let factor = sample.interference_factor();
    let mut gain = 0.0;
    let mut variance = 0.0;
    let mut error_rate = 0.0;
    let mut clean_frames = 0;
    let mut means = Vec::new();
    let mut absences = vec![0.0_f32; sample.energies.len()];
    for frame in (0..sample.probe.count).map(|index| index * stride) {
        let llr = decisions.frame_llr(frame);
        let v = sample.final_variance(decisions, frame, factor, &mut means);
        if v < CLEAN * sample.load {
            gain += 1.0;
            clean_frames += 1;
        } else {
            gain += v * f64::from(kernel.dot(llr, &means)) / 2.0 / energy;
            let half_precision = (0.5 / v) as f32;
            for ((absence, llr), (c, m)) in absences.iter_mut().zip(llr).zip(sample.energies.iter().zip(&means)) {
                // ln cosh h = |h| − ln(1 + |m|), and the logarithm is close to a parabola.
                *absence += c * half_precision - llr.abs() / 2.0 + m.abs() * (0.96 - 0.267 * m.abs());
            }
        }
        variance += v;
        error_rate += f64::from(decisions.summaries[frame].estimated_ber);
    }
    let frames = sample.probe.count as f64;
    let bits = sample.energies.len() as f64;
    let spread = ((variance / frames * bits / energy).min(2.0) / (frames * bits)).sqrt();
    // Chance reaches this once in thirty blocks at the very most.
    let absent = (30.0 * bits).ln().min(sample.channel.dims() as f64 / 4.0) as f32;
    Screen {
        is_sound: error_rate / frames < 0.2
            && (gain / frames - 1.0).abs() < (3.0 * spread).max(0.07)
            && absences.iter().all(|&absence| absence < absent),
        is_partly_clean: (1..sample.probe.count).contains(&clean_frames),
        is_clean: clean_frames == sample.probe.count,
    }
}

pub(super) fn judge(sample: &Sample<'_>) -> Result<Verdict> {
    if sample.power == 0.0 {
        return Ok(Verdict::Silence(1.0));
    }
    let assumed = sample.evidence(1.0)?;
    let best = sample.best_gain(assumed.clone())?;
    let noise_to_signal = sample.power * sample.energies.len() as f64 / (sample.load * sample.channel.dims() as f64);
    let margin = if noise_to_signal > 30.0 { FAIR } else { CLEAR };
    // Noise alone often fits a faint signal fairly well, but hardly ever a strong one.
    let needed = if best.next_gain.powi(2) > 0.5 * noise_to_signal { FAIR } else { CLEAR };
    Ok(if best.score > needed && best.score > assumed.score + margin && is_notable(best.next_gain) {
        Verdict::Gain(best.next_gain)
    } else if best.score < CLEAR && assumed.total < -CLEAR {
        Verdict::Silence(1e-3 * noise_to_signal.sqrt())
    } else {
        Verdict::Agrees
    })
}
