//! Refits a user's delay, clock and channel by least squares, on its soft symbols, against the residual.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::changes::Changes;
use super::track::{Segment, Track};
use super::waveform::TIMING_SENSITIVITY;
use crate::kernel::{Kernel, Planes};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::timing::TimingError;

/// The segments of a fit are taken in at least this many groups, so that the clock's rate shows.
const LEAST_GROUPS: usize = 2;
/// A fit is applied to symbols already decided if it would take this share off the noise of the other users, or
/// [`WORTHWHILE_LOSS`] off the user's own loss. Otherwise it serves the next hop.
const WORTHWHILE_NOISE: f32 = 0.01;
const WORTHWHILE_LOSS: f32 = 0.03;

/// A hop whose segments have less SNR than this together says little of a clock or a channel. It waits for the next.
const WORTHWHILE_SNR: f32 = 400.0;
/// From this SNR a segment, the last hop and a half say all that is needed of a user's clock and channel.
const LOUD_SNR: f32 = 100.0;

/// The residual's correlation with the user's chips, over a group of segments.
struct Measurement {
    /// The number of the group's middle segment.
    segment: f64,
    /// How many samples later than the timing's line its waveforms lie.
    offset: f64,
    information: f32,
    correlation: Vec<Complex32>,
}

impl Track {
    /// Whether each fit forgets the last, so that fitting again and again does no harm.
    pub fn is_fitted_afresh(&self) -> bool {
        self.is_young() || self.snr > LOUD_SNR
    }

    /// Fits the track afresh, or adds the new symbols to what is known of it. Says whether the residual has changed
    /// enough to detect again.
    pub fn refit(&mut self, plan: &Plan, air: &Air, changes: &mut Changes) -> bool {
        let active = self.active();
        let is_young = self.is_young();
        let start = match self.is_fitted_afresh() {
            true if is_young => active.start,
            true => active.end.saturating_sub(3 * plan.hop_symbols / 2).max(active.start),
            false => self.index(self.fitted_until).clamp(active.start, active.end),
        };
        // A user who has stopped has been fitted for the last time.
        if !is_young && self.has_ended && active.end - start < plan.hop_symbols {
            return false;
        }
        let history = if is_young { 0 } else { active.end.saturating_sub(2 * plan.hop_symbols) };
        let history = history.max(active.start)..active.end;
        let symbols = active.end - start;
        if !self.is_fitted_afresh()
            && !self.has_ended
            && (symbols * self.segments_per_symbol) as f32 * self.snr < WORTHWHILE_SNR
            && 2 * symbols < 3 * plan.hop_symbols
        {
            self.tune_carrier(plan, history);
            return false;
        }
        self.fitted_until = self.end_symbol();
        let old_response = self.channel.response.clone();
        let old_timing = self.timing;
        let old_frequency = self.frequency;

        let mut measurements = self.measure(plan, air, start..active.end);
        let information: f32 = measurements.iter().map(|measurement| measurement.information).sum();
        if !information.is_normal() {
            return false;
        }
        self.tune_carrier(plan, history);
        self.fit_timing(plan, &mut measurements);
        if self.is_confirmed {
            let mut correlation = vec![Complex32::ZERO; old_response.len()];
            for measurement in &measurements {
                zip(&mut correlation, &measurement.correlation).for_each(|(sum, bin)| *sum += bin);
            }
            if self.is_fitted_afresh() {
                self.channel.restart();
            }
            self.channel.update(plan, &correlation, information);
        }

        let end = (self.extent.end * self.segments_per_symbol as i64) as f64;
        let delay_chips = (self.timing.position(end) - old_timing.position(end)) as f32 / plan.oversampling as f32;
        let turn = ((self.frequency - old_frequency) * self.timing.period) as f32;
        let reshaped: f32 = zip(&self.channel.response, old_response).map(|(new, old)| (new - old).norm_sqr()).sum();
        let change = reshaped + TIMING_SENSITIVITY * delay_chips.powi(2) + turn.powi(2) / 12.0;
        let is_worthwhile =
            change > WORTHWHILE_LOSS || change * self.snr > WORTHWHILE_NOISE * plan.spreading.segment_chips as f32;
        if is_young {
            self.timing.delay(self.channel.recentre(&plan.response) * plan.oversampling as f64);
            self.reshape(plan, air, 0, changes);
        } else if is_worthwhile || self.is_fitted_afresh() {
            self.reshape(plan, air, start, changes);
        }
        is_worthwhile
    }

    /// Moves the timing's line, and takes what that explains out of the measurements.
    fn fit_timing(&mut self, plan: &Plan, measurements: &mut [Measurement]) {
        let channel = &self.channel;
        let powers = zip(&channel.response, &channel.code_spectrum.powers).map(|(bin, power)| bin.norm_sqr() * power);
        let weighted = |value: &dyn Fn(f32) -> f32| -> f32 {
            zip(powers.clone(), &plan.response.frequencies).map(|(power, &frequency)| power * value(frequency)).sum()
        };
        // About the response's mean frequency, a delay is not confused with a phase.
        let mean = weighted(&|frequency| frequency) / weighted(&|_| 1.0);
        let per_sample = (plan.oversampling as f32).recip();
        let curvature = weighted(&|frequency| ((frequency - mean) * per_sample).powi(2));
        let by_delay = |(bin, frequency): (&Complex32, &f32)| -Complex32::I * bin * ((frequency - mean) * per_sample);
        let derivative: Vec<_> = zip(&channel.response, &plan.response.frequencies).map(by_delay).collect();

        let error = |measurement: &Measurement| {
            let slope: f32 = zip(&derivative, &measurement.correlation).map(|(a, b)| (a.conj() * b).re).sum();
            let weight = measurement.information * curvature;
            let samples = f64::from(slope / weight) + measurement.offset;
            TimingError { segment: measurement.segment, samples, weight: 2.0 * f64::from(weight) }
        };
        let errors: Vec<_> = measurements.iter().map(error).collect();
        let old = self.timing;
        if self.is_fitted_afresh() {
            self.timing.fit(plan, &errors);
        } else {
            self.timing.follow(plan, &errors);
        }
        for measurement in measurements {
            let moved =
                self.timing.position(measurement.segment) - old.position(measurement.segment) - measurement.offset;
            let scale = measurement.information * moved as f32;
            let explained =
                zip(&derivative, &self.channel.code_spectrum.powers).map(|(bin, power)| bin * (power * scale));
            zip(&mut measurement.correlation, explained).for_each(|(bin, explained)| *bin -= explained);
        }
    }

    fn measure(&self, plan: &Plan, air: &Air, symbols: Range<usize>) -> Vec<Measurement> {
        let range = self.segments_of(symbols);
        let most = range.len().div_ceil(LEAST_GROUPS).max(1);
        let mut number = self.first_symbol * self.segments_per_symbol as i64 + range.start as i64;
        let alike = self.segments[range].chunk_by(|a, b| a.waveform.fraction == b.waveform.fraction);
        let measure = |group: &[Segment]| {
            number += group.len() as i64;
            self.measure_group(plan, air, group, number - group.len() as i64)
        };
        alike.flat_map(|alike| alike.chunks(most)).map(measure).filter(|group| group.information.is_normal()).collect()
    }

    /// The segments share a fraction of a sample. Those that also share a waveform are summed first, so that their
    /// chips are correlated only once.
    fn measure_group(&self, plan: &Plan, air: &Air, group: &[Segment], mut number: i64) -> Measurement {
        let lag_count = plan.response.lags();
        let mut lags = Planes::zeros(lag_count);
        let mut sum = Planes::default();
        let first_number = number;
        let mut information = 0.0;
        let mut moment = 0.0;
        for run in group.chunk_by(|a, b| Arc::ptr_eq(&a.waveform, &b.waveform)) {
            let waveform = &run[0].waveform;
            let lead = lag_count as i64 / 2 - waveform.lead;
            let chips = plan.spreading.segment(self.user, number);
            sum.reset(plan.segment_samples() as usize + lag_count);
            for segment in run {
                let weight = air.noise.cell(segment.cell).weight;
                air.residual.accumulate(segment.first - lead, segment.cancelled.conj() * weight, &mut sum);
                let share =
                    segment.cancelled.norm_sqr() * weight * segment.energy / waveform.energy.max(f32::MIN_POSITIVE);
                information += share;
                moment += share * (number - first_number) as f32;
                number += 1;
            }
            Kernel::active().mix(
                sum.all_mut(),
                waveform.frequency * (waveform.middle(plan) + lead as f64),
                -waveform.frequency,
            );
            chips.add_correlation(sum.all(), plan.oversampling, &mut lags);
        }
        let head = &group[0];
        let first_centre = (head.first + head.waveform.lead) as f64 + head.waveform.fraction;
        let offset = first_centre - plan.oversampling as f64 / 2.0 - self.timing.position(first_number as f64);
        // The waveforms keep to whole samples, and the line drifts away from them.
        let middle = f64::from(moment / information);
        let step = group.get(1).map_or(self.timing.period, |next| {
            (next.first + next.waveform.lead - head.first - head.waveform.lead) as f64
        });
        Measurement {
            segment: first_number as f64 + middle,
            offset: offset + middle * (step - self.timing.period),
            information: information * plan.spreading.segment_chips as f32,
            correlation: plan.response.spectrum(&lags, head.waveform.fraction),
        }
    }
}
