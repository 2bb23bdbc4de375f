//! Turns the symbols that leave the block into a piece of a transmission.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::preamble::turned;
use super::track::{Reported, Segment, Track};
use crate::kernel::Kernel;
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::reception::{Path, Polarity, Transmission, TransmissionDiagnostics};
use crate::receiver::residual::Residual;

/// As in the detectors of aligned frames.
const MAX_LLR: f32 = 200.0;
/// A symbol after the likeliest end is still reported if it has this probability. A lost bit costs more than an extra.
const TAIL_PROBABILITY: f32 = 0.004;
/// Symbols may scatter this much more than the noise explains before their LLRs are scaled down.
const TOLERATED_MISFIT: f32 = 1.25;
/// Echoes weaker than this, against the strongest path, are cancelled but not listed.
const LEAST_LISTED_DB: f64 = -20.0;

impl Track {
    /// Reports the symbols that end before sample `until`, and lets go of them. Everything is in working samples, and
    /// levels are against the density in the pulse's band. The caller numbers the transmission.
    pub fn report(&mut self, plan: &Plan, air: &Air, until: i64) -> Option<Transmission> {
        let closed = if air.is_complete { self.end_symbol() } else { self.symbol_at(until as f64) };
        let whole = self.whole_symbols(plan, air);
        let tail = if self.has_ended { self.tail_probabilities() } else { Vec::new() };
        let padding = tail.iter().skip(1).take_while(|&&probability| probability > TAIL_PROBABILITY).count() as i64;
        let end = (self.extent.end + padding).min(whole.end);
        // The last piece should not be empty, so a few symbols go early with the rest.
        let is_last = air.is_complete || (self.has_ended && end <= closed + plan.hop_symbols as i64 / 8);
        let end = if is_last { end } else { closed };

        if self.reported.is_none() && self.extent.start.max(whole.start) < end {
            let opening = self.find_preamble(plan, whole.start);
            let next_symbol = opening.map_or(self.extent.start.max(whole.start), |opening| opening.symbol);
            let turns = opening.map(|opening| opening.turns);
            self.reported = Some(Reported { next_symbol, turns, misfit: 1.0 });
        }
        let piece = self.reported.filter(|reported| is_last || reported.next_symbol < end).map(|mut reported| {
            let symbols = self.index(reported.next_symbol)..self.index(end.max(reported.next_symbol));
            reported.misfit +=
                (self.misfit(symbols.clone()) - reported.misfit) * (symbols.len() as f32 / 64.0).min(0.7);
            let piece = self.piece(plan, air, reported, symbols, &tail);
            self.reported = Some(Reported { next_symbol: end.max(reported.next_symbol), ..reported });
            Transmission { last: is_last, ..piece }
        });
        self.forget_before(if is_last { self.end_symbol() } else { closed });
        piece
    }

    /// Whether everything has been reported.
    pub fn is_spent(&self) -> bool {
        self.symbols.is_empty()
    }

    /// Whether the bits have changed often enough to show where a symbol starts.
    pub fn is_edge_certain(&self) -> bool {
        self.is_edge_certain
    }

    /// The symbols that lie within the capture, to about a chip, which is how well a sampled edge can be placed.
    fn whole_symbols(&self, plan: &Plan, air: &Air) -> Range<i64> {
        let slack = (1.25 * plan.oversampling as f64).min(plan.symbol_samples() as f64 / 6.0);
        let path = self.symbol_start(plan, 0) - self.timing.position(0.0);
        let start = self.symbol_at(self.reportable.start - slack - path) + 1;
        let end = self.symbol_at(self.reportable.end.min(air.end() as f64) + slack - path);
        start.max(self.first_symbol)..end.min(self.end_symbol())
    }

    fn piece(&self, plan: &Plan, air: &Air, reported: Reported, symbols: Range<usize>, tail: &[f32]) -> Transmission {
        let axes = plan.signalling.modulation.bits();
        let turns = reported.turns.unwrap_or(0);
        let trust = (TOLERATED_MISFIT / reported.misfit).min(1.0);
        let mut llr = Vec::with_capacity(axes * symbols.len());
        for index in symbols.clone() {
            let present = (index + 1).checked_sub(self.active().end).and_then(|after| tail.get(after)).copied();
            let if_present = |value: f32| {
                present.map_or(value, |present| {
                    2.0 * (present * (value / 2.0).tanh()).atanh().abs().min(value.abs() / 2.0).copysign(value)
                })
            };
            let values = turned(self.symbols[index].llr, turns).into_iter().take(axes);
            llr.extend(
                values
                    .map(|value| if_present(value * trust))
                    .map(|value| if value.is_nan() { 0.0 } else { value.clamp(-MAX_LLR, MAX_LLR) }),
            );
        }
        let errors = Kernel::active().expected_errors(&llr);

        // A short piece takes its estimates from all that the block holds.
        let active = self.active();
        let is_short = symbols.len() < plan.hop_symbols / 2 && active.len() > symbols.len();
        let measured = &self.segments[self.segments_of(if is_short { active } else { symbols.clone() })];
        Transmission {
            transmission: 0,
            user: self.user,
            prn: plan.prns.as_ref().map(|prns| prns[self.user]),
            start: self.symbol_start(plan, reported.next_symbol),
            end: self.symbol_start(plan, reported.next_symbol + symbols.len() as i64),
            frequency_offset: self.mean_frequency(measured) * plan.oversampling as f64 / TAU,
            clock_offset_ppm: (plan.segment_samples() as f64 / self.timing.period - 1.0) * 1e6,
            cn0_db: None,
            ebn0_db: 10.0 * (self.symbol_snr(air, measured) / axes as f64).log10(),
            paths: self.paths(),
            polarity: if reported.turns.is_some() { Polarity::Known } else { Polarity::Unknown },
            bits: llr.iter().map(|&llr| u8::from(llr < 0.0)).collect(),
            estimated_ber: f64::from(errors) / llr.len().max(1) as f64,
            llr,
            last: false,
            diagnostics: air.input.as_ref().map(|input| self.diagnostics(plan, input, symbols, turns)),
        }
    }

    /// In radians a sample.
    fn mean_frequency(&self, segments: &[Segment]) -> f64 {
        let rotation = self.rotation();
        let steps = segments.windows(2).map(|pair| pair[1].smoothed.gain * (pair[0].smoothed.gain * rotation).conj());
        let turn: f32 = steps.filter(|step| step.re > 0.0).map(|step| step.im / step.re.max(step.im.abs())).sum();
        self.frequency + f64::from(turn) / (segments.len().max(2) - 1) as f64 / self.timing.period
    }

    fn symbol_snr(&self, air: &Air, segments: &[Segment]) -> f64 {
        let energy: f32 = segments.iter().map(|at| at.smoothed.gain.norm_sqr() * at.waveform.energy).sum();
        let density: f32 = segments.iter().map(|at| air.noise.cell(at.cell).density).sum();
        let snr = if segments.is_empty() { self.snr } else { energy / density };
        (f64::from(snr) * self.segments_per_symbol as f64).clamp(1e-10, 1e20)
    }

    /// The mean squared distance of the symbols from the constellation, over what the noise explains.
    fn misfit(&self, symbols: Range<usize>) -> f32 {
        let count = symbols.len().max(1) as f32;
        let distance = |index: usize| {
            let segments = &self.segments[self.segments_of(index..index + 1)];
            let snr: f32 = segments.iter().map(|at| at.smoothed.gain.norm_sqr() * at.weight).sum();
            let point = self.constellation_point(segments, |segment| segment.observed);
            let mean = self.symbols[index].mean;
            // Capped, so that one wild symbol does not discredit the rest.
            (((point - mean).norm_sqr() + (1.0 - mean.norm_sqr()).max(0.0)) * snr).min(100.0 + 0.1 * snr)
        };
        let active = self.active();
        symbols.clone().filter(|index| active.contains(index)).map(distance).sum::<f32>() / count
    }

    /// A symbol as despread, with the gain divided out.
    pub(super) fn constellation_point(
        &self,
        segments: &[Segment],
        observe: impl Fn(&Segment) -> Complex32,
    ) -> Complex32 {
        let sum: Complex32 = segments.iter().map(|at| at.smoothed.gain.conj() * observe(at) * at.energy).sum();
        let point = sum / segments.iter().map(|at| at.smoothed.gain.norm_sqr() * at.energy).sum::<f32>();
        if point.is_finite() { point } else { Complex32::ZERO }
    }

    fn paths(&self) -> Vec<Path> {
        let strongest = self.channel.paths[0];
        let relative = self.channel.paths.iter().map(|path| Path {
            delay: path.delay_chips - strongest.delay_chips,
            gain_db: 10.0 * f64::from(path.gain.norm_sqr() / strongest.gain.norm_sqr()).log10(),
        });
        let echoes = relative.skip(1).filter(|path| path.gain_db >= LEAST_LISTED_DB);
        std::iter::once(Path { delay: 0.0, gain_db: 0.0 }).chain(echoes).collect()
    }

    fn diagnostics(&self, plan: &Plan, input: &Residual, symbols: Range<usize>, turns: u8) -> TransmissionDiagnostics {
        let axes = plan.signalling.modulation.bits();
        let points = |observe: &dyn Fn(&Segment) -> Complex32| -> Vec<[f32; 2]> {
            let segments = self.segments[self.segments_of(symbols.clone())].chunks_exact(self.segments_per_symbol);
            segments.map(|at| self.constellation_point(at, observe)).map(|at| turned([at.re, at.im], turns)).collect()
        };
        let matched_filter_constellation =
            points(&|at| input.correlate(at.first, &at.waveform.samples, 0..at.waveform.samples.len()) / at.energy);
        let decisions = matched_filter_constellation.iter().flat_map(|point| &point[..axes]);
        let profile = self.channel.delay_profile(&plan.response).into_iter();
        TransmissionDiagnostics {
            constellation: points(&|segment| segment.observed),
            matched_filter_bits: decisions.map(|&part| u8::from(part < 0.0)).collect(),
            matched_filter_constellation,
            correlation: profile.map(|(delay, power)| [delay as f32, 10.0 * power.max(1e-12).log10()]).collect(),
        }
    }
}
