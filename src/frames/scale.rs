//! Whether the signal's scale agrees with the gains assumed, and the common gain if it does not.
//!
//! A quick screen passes most blocks. For the rest, the best common gain competes with the assumed one and with
//! silence, and must win clearly.

use super::evidence::Sample;
use crate::Result;
use crate::detectors::Decisions;
use crate::kernel::Kernel;
use crate::model::Pam;

/// The log-likelihood ratio, in nats, that counts as clear: four standard deviations.
pub(super) const CLEAR: f64 = 8.0;
/// What is enough to beat silence, or an assumed gain under which nothing could be detected anyway.
const FAIR: f64 = 3.0;
/// A gain that is wrong by this share costs BPSK no bits.
const HARMLESS: f64 = 0.1;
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

/// The closer the levels, the smaller the error of gain that costs bits.
pub(super) fn is_notable(factor: f64, pam: Pam) -> bool {
    factor.max(factor.recip()) > 1.0 + HARMLESS / (pam.levels() - 1) as f64
}

/// `block` is a result on the whole signal, if one is at hand that the sample can be screened by.
pub(super) fn screen(sample: &Sample<'_>, block: Option<&Decisions>) -> Result<Screen> {
    let screen = if sample.channel.is_binary_on_fixed_codes() { screen_llrs } else { screen_power };
    Ok(match block {
        _ if sample.is_far_off() => Screen::default(),
        Some(decisions) => screen(sample, decisions, sample.probe.stride),
        None => screen(sample, &sample.detect(sample.screening_detector(), 1.0)?, 1),
    })
}

/// For QAM and for codes that change: the samples' power, less the noise, must be what the users send.
fn screen_power(sample: &Sample<'_>, decisions: &Decisions, stride: usize) -> Screen {
    /// Levels that are close together can fit almost anything, but not with an error rate below this.
    const SOUND_QAM: f64 = 0.05;
    let pam = sample.channel.pam();
    let frames = sample.probe.count as f64;
    let summaries = || (0..sample.probe.count).map(|index| &decisions.summaries[index * stride]);
    let noise = summaries().map(|summary| f64::from(summary.noise_variance)).sum::<f64>() / frames;
    let error_rate = summaries().map(|summary| f64::from(summary.estimated_ber)).sum::<f64>() / frames;
    let clean_frames = summaries().filter(|summary| f64::from(summary.noise_variance) < CLEAN * sample.load).count();
    let gain = ((sample.power - noise).max(0.0) / sample.load).sqrt();
    // The symbols' energies vary, the waveforms overlap, and the noise adds along them.
    let of_symbols = if pam.is_binary() { 0.0 } else { 0.2 } / sample.channel.columns() as f64;
    let spread = ((of_symbols + (0.5 + noise / sample.load) / sample.channel.dims() as f64) / frames).sqrt();
    let has_gain = (gain - 1.0).abs() < (3.0 * spread).max(0.07 / (pam.levels() - 1) as f64);
    Screen {
        is_sound: has_gain
            && error_rate < if pam.is_binary() { 0.2 } else { SOUND_QAM }
            && !has_faint_symbol(sample, decisions, stride),
        is_partly_clean: (1..sample.probe.count).contains(&clean_frames),
        is_clean: clean_frames == sample.probe.count,
    }
}

/// Whether some real symbol's sign is far less certain than the others', as a silent user's is.
fn has_faint_symbol(sample: &Sample<'_>, decisions: &Decisions, stride: usize) -> bool {
    let pam = sample.channel.pam();
    let mut sizes = vec![0.0; sample.energies.len()];
    for llr in (0..sample.probe.count).map(|index| decisions.frame_llr(index * stride)) {
        sizes.iter_mut().enumerate().for_each(|(column, size)| *size += llr[pam.bit_index(column, 0)].abs());
    }
    // Users whose gains differ are as unequally certain.
    let frame_channel = sample.channel.at(0);
    let weights = (0..sizes.len()).map(|column| match sample.channel.has_own_codes_per_frame() {
        true => frame_channel.weights().get(column).map_or(1.0, |weight| weight.norm_sqr()),
        false => sample.energies[column],
    });
    let sizes: Vec<f32> = sizes.iter().zip(weights).filter(|&(_, c)| c > 0.0).map(|(size, c)| size / c).collect();
    let mean = sizes.iter().sum::<f32>() / sizes.len() as f32;
    sample.probe.count >= 8 && sizes.iter().any(|&size| size < 0.15 * mean)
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
    let mut soft = Default::default();
    let mut absences = vec![0.0_f32; sample.energies.len()];
    for frame in (0..sample.probe.count).map(|index| index * stride) {
        let llr = decisions.frame_llr(frame);
        let v = sample.final_variance(decisions, frame, factor, &mut soft);
        let means = &soft.0;
        if v < CLEAN * sample.load {
            gain += 1.0;
            clean_frames += 1;
        } else {
            gain += v * f64::from(kernel.dot(llr, means)) / 2.0 / energy;
            let half_precision = (0.5 / v) as f32;
            for ((absence, llr), (c, m)) in absences.iter_mut().zip(llr).zip(sample.energies.iter().zip(means)) {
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
    // Square codes that are transposed make a few frames look like noisy ones, and nothing more.
    let codes = sample.channel.codes();
    let may_be_transposed = codes.users() == codes.chips() && frames * bits < 512.0;
    let most_errors = if may_be_transposed { 0.01 } else { 0.2 };
    // Chance reaches this once in thirty blocks at the very most.
    let absent = (30.0 * bits).ln().min(sample.channel.dims() as f64 / 4.0) as f32;
    Screen {
        is_sound: error_rate / frames < most_errors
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
    Ok(
        if best.score > needed
            && best.score > assumed.score + margin
            && is_notable(best.next_gain, sample.channel.pam())
        {
            Verdict::Gain(best.next_gain)
        } else if best.score < CLEAR && assumed.total < -CLEAR {
            Verdict::Silence(1e-3 * noise_to_signal.sqrt())
        } else {
            Verdict::Agrees
        },
    )
}
