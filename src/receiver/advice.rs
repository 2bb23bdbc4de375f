//! The receiver's warnings: when each is due, and what it says.

use std::iter::zip;
use std::ops::Range;

use num_complex::Complex32;
use rustfft::FftDirection;

use super::air::Air;
use super::plan::Plan;
use super::tracking::Track;
use crate::kernel::{Kernel, LANES};
use crate::{Warning, WarningCode, crew};

/// A warning about the samples comes again only after its cause has been absent for this many hops.
const QUIET_HOPS: u64 = 64;
/// A DC offset or a tone is worth a word once it has this share of the noise's power in the users' band.
const NOTABLE_SHARE: f32 = 0.25;
/// Noise does not stand this far above its own lower quartile, for [`BURST_CELLS`] cells on end.
const BURST_RATIO: f32 = 2.5;
const BURST_CELLS: usize = 8;
/// The line at the chip rate in the squared residual, in variances of what noise gives.
const CHIP_LINE_RATIO: f32 = 30.0;
/// Two codes whose correlation at some shift has this share of their power cannot be told apart.
const AMBIGUOUS: f32 = 0.8;
/// Codes are compared only up to this many chips in all. Longer ones are alike only by design.
const MOST_COMPARED_CHIPS: usize = 1 << 18;

#[derive(Default)]
pub(super) struct Advisor {
    hop: u64,
    last_seen: Vec<(Cause, u64)>,
    /// Of each user's period, once somebody has been found.
    code_spectra: Vec<Vec<Complex32>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    DcOffset,
    Tone,
    Stranger,
    WeakCarrier(usize),
    SteadyBits(usize),
    AmbiguousCode(usize),
}

impl Advisor {
    /// Looks at the samples that leave the block. `first_sample` is where they start in the input.
    pub fn inspect_residual(
        &mut self,
        plan: &Plan,
        air: &Air,
        samples: Range<i64>,
        first_sample: f64,
        is_structured: bool,
    ) -> Vec<Warning> {
        self.hop += 1;
        self.last_seen.retain(|seen| self.hop - seen.1 <= QUIET_HOPS);
        let mut warnings = Vec::new();
        let noise = air.noise.mean_density(samples.clone()) / plan.oversampling as f32;
        let removed = air.excision.removed;
        let level =
            |power: f32| format!("{:.0} dB against the noise in the users' band", 10.0 * (power / noise).log10());
        let is_clear = air.is_above_own_error(samples.clone());
        if removed.dc_power > NOTABLE_SHARE * noise && is_clear && self.is_news(Cause::DcOffset) {
            let detail = format!("the samples have a constant offset, {}; it was removed", level(removed.dc_power));
            warnings.push(Warning::new(WarningCode::DcOffset, detail));
        }
        if removed.narrowband_power > NOTABLE_SHARE * noise && is_clear && self.is_news(Cause::Tone) {
            let frequency = plan.signalling.frequency_text(removed.frequency * plan.oversampling as f64);
            let found = format!(
                "there is a tone or narrowband signal at {frequency} from the carrier, {}",
                level(removed.narrowband_power)
            );
            warnings.push(Warning::new(WarningCode::UnexplainedSignal, format!("{found}; it was removed")));
        }
        if (is_structured || (is_clear && (has_burst(air, samples.clone()) || has_chip_line(plan, air, samples))))
            && self.is_news(Cause::Stranger)
        {
            let found = format!(
                "from about sample {first_sample:.0}, there is power that is not noise and that no candidate explains"
            );
            let fix = "it adds to the noise. Add the missing codes, or widen max_frequency_offset, \
                       max_clock_offset_ppm or max_delay_spread";
            warnings.push(Warning::new(WarningCode::UnexplainedSignal, format!("{found}; {fix}")));
        }
        warnings
    }

    /// Looks at a user whose bits are being reported.
    pub fn inspect_track(&mut self, plan: &Plan, track: &Track) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let name = || plan.user_name(track.user);
        if track.is_carrier_uncertain(plan) && self.is_news(Cause::WeakCarrier(track.user)) {
            let detail = format!(
                "{} is too weak, or fades too deeply, for its carrier to be followed surely, so its polarity may slip",
                name()
            );
            warnings.push(Warning::new(WarningCode::CarrierUncertain, detail));
        }
        if !track.is_edge_certain() && self.is_news(Cause::SteadyBits(track.user)) {
            let found = format!("the bits of {} change too seldom to show where a symbol starts", name());
            let detail = format!("{found}, so its start may be off by whole periods of the code; capture more symbols");
            warnings.push(Warning::new(WarningCode::SymbolEdgeUncertain, detail));
        }
        if let Some(other) =
            self.is_news(Cause::AmbiguousCode(track.user)).then(|| self.lookalike(plan, track.user)).flatten()
        {
            let found = match other == track.user {
                true => format!("the code of {} is nearly itself at another delay, so its start may be wrong", name()),
                false => format!(
                    "the code of {} is nearly that of {} at some delay, so either may be the one on the air",
                    name(),
                    plan.user_name(other)
                ),
            };
            let fix = "use Gold, Kasami or random codes, or give the scrambling sequence";
            warnings.push(Warning::new(WarningCode::CodesUnsuited, format!("{found}; {fix}")));
        }
        warnings
    }

    /// Notes that a cause is present. Says whether it was absent until now.
    fn is_news(&mut self, cause: Cause) -> bool {
        let seen = self.last_seen.iter_mut().find(|seen| seen.0 == cause).map(|seen| seen.1 = self.hop);
        seen.is_none().then(|| self.last_seen.push((cause, self.hop))).is_some()
    }

    /// A user whose code, at some shift, is nearly this user's.
    fn lookalike(&mut self, plan: &Plan, user: usize) -> Option<usize> {
        let length = plan.spreading.period(user).len();
        if length * plan.spreading.users() > MOST_COMPARED_CHIPS {
            return None;
        }
        if self.code_spectra.is_empty() {
            let transform = plan.fft(length, FftDirection::Forward);
            for user in 0..plan.spreading.users() {
                self.code_spectra
                    .push(plan.spreading.period(user).all().iter().map(|chip| chip / length as f32).collect());
                transform.process(&mut self.code_spectra[user]);
            }
        }
        let transform = plan.fft(length, FftDirection::Inverse);
        let is_alike = |&other: &usize| {
            let products = zip(&self.code_spectra[user], &self.code_spectra[other]).map(|(a, b)| a * b.conj());
            let mut correlation: Vec<_> = products.collect();
            transform.process(&mut correlation);
            correlation[usize::from(other == user)..].iter().any(|value| value.norm_sqr() > AMBIGUOUS)
        };
        let others = (0..self.code_spectra.len()).filter(|&other| other != user).chain([user]);
        crew::map(others, |other| Some(other).filter(is_alike)).into_iter().flatten().next()
    }
}

/// Whether the residual's level rises and falls, as it does under somebody's bursts.
fn has_burst(air: &Air, samples: Range<i64>) -> bool {
    let mut all: Vec<f32> = air.noise.densities(air.residual.range()).collect();
    let quartile = all.len() / 4;
    let floor = if all.is_empty() { f32::INFINITY } else { *all.select_nth_unstable_by(quartile, f32::total_cmp).1 };
    let is_loud: Vec<bool> = air.noise.densities(samples).map(|density| density > BURST_RATIO * floor).collect();
    is_loud.windows(BURST_CELLS).any(|cells| cells.iter().all(|&is_loud| is_loud))
}

/// Whether the residual's power beats at the chip rate, as that of a spread signal does and that of noise does not.
fn has_chip_line(plan: &Plan, air: &Air, samples: Range<i64>) -> bool {
    // Whole vectors hold each phase of a chip in the same lanes.
    let width = LANES * plan.oversampling;
    let [mut sums, mut squares] = [vec![0.0; width], vec![0.0; width]];
    let span = air.residual.span(samples);
    let scale = span.re.len() as f32 / Kernel::active().waveform_energy(span);
    for (re, im) in zip(span.re.chunks(width), span.im.chunks(width)) {
        for ((sum, square), (re, im)) in zip(zip(&mut sums, &mut squares), zip(re, im)) {
            let excess = (re * re + im * im) * scale - 1.0;
            *sum += excess;
            *square += excess * excess;
        }
    }
    let turn = |phase: usize| Complex32::cis(std::f32::consts::TAU * phase as f32 / plan.oversampling as f32);
    let line: Complex32 = sums.iter().enumerate().map(|(phase, sum)| turn(phase) * sum).sum();
    plan.oversampling > 1 && line.norm_sqr() > CHIP_LINE_RATIO * squares.iter().sum::<f32>()
}

pub(super) fn nothing_found(plan: &Plan, samples: u64) -> Warning {
    let signalling = &plan.signalling;
    let symbols = samples as f64 / (signalling.samples_per_chip * signalling.chips_per_symbol as f64);
    let centre = signalling.frequency_text(signalling.intermediate_frequency * signalling.samples_per_chip);
    let searched = format!(
        "nobody was found in {symbols:.0} symbols: {} codes were searched at {:.4} samples a chip, \
         within {} of {centre} and {:.0} ppm of the clock",
        plan.spreading.users(),
        signalling.samples_per_chip,
        signalling.frequency_text(signalling.max_frequency_offset),
        signalling.max_clock_offset * 1e6,
    );
    let fix = "check the codes, the rates, the datatype and intermediate_frequency, or widen max_frequency_offset";
    Warning::new(WarningCode::NothingFound, format!("{searched}; {fix}"))
}

/// `count` is None where the source does not say how many are missing.
pub(super) fn samples_lost(sample: f64, count: Option<u64>) -> Warning {
    let found = match count {
        Some(count) => format!("{count} samples were lost at sample {sample:.0}"),
        None => format!("samples were lost at about sample {sample:.0}"),
    };
    Warning::new(
        WarningCode::SamplesLost,
        format!("{found}; the transmissions end there and new ones begin. Check the radio for overflows"),
    )
}
