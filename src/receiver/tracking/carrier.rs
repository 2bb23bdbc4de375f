//! Follows a user's gain from segment to segment: its phase noise, its fading and the drift of its carrier.
//!
//! New symbols are first crossed by a decision-directed loop. After that, the gain is the mean of the observations on
//! both sides, weighted by a decaying exponential. Its time constant is the one that predicts left-out segments best.

use std::iter::zip;
use std::ops::Range;

use num_complex::Complex32;

use super::decisions::{axis_amplitude, tanh};
use super::track::{Segment, Smoothed, TIME_CONSTANTS, Track};
use crate::kernel::Kernel;
use crate::receiver::plan::Plan;

/// In symbols. The others are this one, halved again and again.
const LONGEST_TIME_CONSTANT: f32 = 128.0;
/// In symbols. The loop sees only the past, so a long memory would make it lag a drifting carrier.
const LONGEST_LOOP_MEMORY: f32 = 24.0;
/// The least SNR, summed over a time constant, at which cycle slips are rare: for BPSK, and for QPSK.
const LEAST_LOOP_SNR: [f32; 2] = [16.0, 64.0];
/// From this SNR on, decisions are sure enough for the loop to follow the level as well as the phase.
const SURE_SYMBOL_SNR: f32 = 6.0;
/// In a fade to this share of the mean power, the phase swings faster than the loop may follow.
const DEEP_FADE: f32 = 0.06;
/// The weight that the time constants' scores keep from one hop to the next.
const SCORE_MEMORY: f32 = 0.7;

impl Track {
    /// Crosses the symbols from index `start` on with a phase-locked loop of the first order.
    pub(super) fn follow_carrier(&mut self, plan: &Plan, start: usize) {
        let axes = plan.signalling.modulation.bits();
        let amplitude = axis_amplitude(axes);
        let rotation = self.rotation();
        let memory = (self.carrier.time_constant / self.segments_per_symbol as f32).clamp(1.0, LONGEST_LOOP_MEMORY);
        let first = start * self.segments_per_symbol;
        let mut gain = self.smoothed_before(first).gain;
        for segments in self.segments[first..].chunks_exact_mut(self.segments_per_symbol) {
            let mut despread = Complex32::ZERO;
            let mut snr = 0.0;
            for segment in segments {
                gain *= rotation;
                segment.smoothed = Smoothed { gain, ..Smoothed::default() };
                despread += gain.conj() * segment.observed * segment.weight;
                snr += gain.norm_sqr() * segment.weight;
            }
            let soft = |projection: f32| amplitude * tanh(2.0 * amplitude * projection);
            let mean = Complex32::new(soft(despread.re), if axes == 2 { soft(despread.im) } else { 0.0 });
            let error = (mean.conj() * despread - snr) / (memory * snr).max(LEAST_LOOP_SNR[axes - 1]);
            let turn = error.im.clamp(-0.5, 0.5);
            let growth = if snr > SURE_SYMBOL_SNR { error.re.clamp(-0.2, 0.2) } else { 0.0 };
            gain *= Complex32::new(1.0 + growth - 0.5 * turn * turn, turn);
        }
        self.carrier.followed_until = self.end_symbol();
    }

    /// Crosses the whole block with the loop again, after it was hidden by a user who has now been cancelled.
    pub fn refollow_from(&mut self, sample: i64) {
        self.carrier.followed_until = self.carrier.followed_until.min(self.symbol_at(sample as f64));
    }

    /// Smooths the gains from symbol index `start` on. Outside the extent, they go on at the carrier's frequency.
    pub(super) fn smooth_gains(&mut self, start: usize) {
        let active = self.active();
        let range = self.segments_of(start.max(active.start)..active.end);
        if range.is_empty() {
            return;
        }
        let rotation = self.rotation();
        let decay = (-self.carrier.time_constant.recip()).exp();
        let is_onset = start <= active.start && self.extent.start >= self.first_symbol;
        let mut past = if is_onset { Smoothed::default() } else { self.smoothed_before(range.start) };
        let observations = self.observations(range.clone());
        for (segment, observation) in zip(&mut self.segments[range.clone()], &observations) {
            past.sum = past.sum * (rotation * decay) + observation;
            past.weight = past.weight * decay + segment.weight;
            segment.smoothed = Smoothed { gain: segment.smoothed.gain, ..past };
        }
        let mut future = Smoothed::default();
        for (segment, observation) in zip(&mut self.segments[range.clone()], &observations).rev() {
            let weight = segment.smoothed.weight + future.weight;
            if weight.is_normal() {
                segment.smoothed.gain = (segment.smoothed.sum + future.sum) * weight.recip();
            }
            future.sum = (future.sum + observation) * (rotation.conj() * decay);
            future.weight = (future.weight + segment.weight) * decay;
        }
        let (held, after) = self.segments.split_at_mut(range.end);
        let (before, held) = held.split_at_mut(range.start);
        extrapolate(after.iter_mut(), held[held.len() - 1].smoothed.gain, rotation);
        if is_onset {
            extrapolate(before.iter_mut().rev(), held[0].smoothed.gain, rotation.conj());
        }
    }

    /// Renews the frequency and the time constant from these symbols.
    pub(super) fn tune_carrier(&mut self, plan: &Plan, symbols: Range<usize>) {
        let range = self.segments_of(symbols);
        if range.len() < 4 {
            return;
        }
        Kernel::active().vectorised(
            #[inline(always)]
            || self.choose_time_constant(plan, range.clone()),
        );
        // Steps of phase, weighted by a parabola, give the slope of the line that fits the phases best.
        let rotation = self.rotation();
        let steps = self.segments[range.clone()].windows(2).enumerate().map(|(index, pair)| {
            let parabola = ((index + 1) * (range.len() - 1 - index)) as f32;
            pair[1].smoothed.gain * (pair[0].smoothed.gain * rotation).conj() * (parabola * pair[1].weight)
        });
        let error = steps.sum::<Complex32>().arg();
        if error.is_finite() {
            self.frequency += f64::from(error) / self.timing.period;
        }
    }

    /// The shortest time constant that is safe from cycle slips, in segments.
    pub(super) fn safe_time_constant(&self, plan: &Plan) -> f32 {
        LEAST_LOOP_SNR[plan.signalling.modulation.bits() - 1] / self.snr.max(1e-6)
    }

    /// Whether the user is too weak, throughout or in a fade, for its carrier to be followed without slips.
    pub fn is_carrier_uncertain(&self, plan: &Plan) -> bool {
        let axes = plan.signalling.modulation.bits();
        let symbol_snr = self.snr * self.segments_per_symbol as f32;
        // Below an Eb/N0 of 0 dB for BPSK, or 3 dB for QPSK, wrong decisions drown the phase error.
        let least = (axes * axes) as f32;
        let is_faded = |segment: &Segment| {
            let share = segment.smoothed.gain.norm_sqr() / self.level;
            share < DEEP_FADE && share * symbol_snr < 8.0 * least
        };
        symbol_snr < least || self.segments[self.segments_of(self.active())].iter().step_by(4).any(is_faded)
    }

    #[inline(always)]
    fn choose_time_constant(&mut self, plan: &Plan, range: Range<usize>) {
        type Each = [f32; TIME_CONSTANTS];
        let longest = LONGEST_TIME_CONSTANT * self.segments_per_symbol as f32;
        let step = (1.0 / longest).powf(1.0 / (TIME_CONSTANTS - 1) as f32);
        let time_constants: Each = std::array::from_fn(|index| longest * step.powi(index as i32));
        let decays = time_constants.map(|time_constant| (-time_constant.recip()).exp());

        // With the carrier taken out of the observations, every time constant is a real filter.
        let rotation = self.rotation().conj();
        let mut phasor = Complex32::ONE;
        let steady = |(observation, segment): (Complex32, &Segment)| {
            phasor *= rotation;
            [(observation * phasor).re, (observation * phasor).im, segment.weight]
        };
        let observations: Vec<_> = zip(self.observations(range.clone()), &self.segments[range]).map(steady).collect();
        let advance = |sums: &mut [Each; 3], observation: &[f32; 3]| {
            let before = *sums;
            for (sums, part) in zip(sums, observation) {
                zip(sums, decays).for_each(|(sum, decay)| *sum = (*sum + part) * decay);
            }
            before
        };
        let mut sums = [[0.0; TIME_CONSTANTS]; 3];
        let mut pasts = vec![sums; observations.len()];
        for (past, observation) in zip(&mut pasts, &observations) {
            *past = advance(&mut sums, observation);
        }
        let mut sums = [[0.0; TIME_CONSTANTS]; 3];
        let mut errors = [0.0; TIME_CONSTANTS];
        for (observation, past) in zip(&observations, pasts).rev() {
            let future = advance(&mut sums, observation);
            let [re, im, weight] = *observation;
            let inverse_weight = (weight + f32::MIN_POSITIVE).recip();
            for (index, error) in errors.iter_mut().enumerate() {
                let scale = weight / (past[2][index] + future[2][index] + f32::MIN_POSITIVE);
                let miss_re = re - (past[0][index] + future[0][index]) * scale;
                let miss_im = im - (past[1][index] + future[1][index]) * scale;
                *error += (miss_re * miss_re + miss_im * miss_im) * inverse_weight;
            }
        }

        let memory = if self.is_young() { 0.0 } else { SCORE_MEMORY };
        let scores = zip(&mut self.carrier.scores, errors);
        scores.filter(|(_, error)| error.is_finite()).for_each(|(score, error)| *score = *score * memory + error);
        let best = zip(self.carrier.scores, time_constants).min_by(|a, b| a.0.total_cmp(&b.0));
        let safe = self.safe_time_constant(plan).min(longest);
        self.carrier.time_constant = best.map_or(longest, |best| best.1).max(safe);
    }

    /// Each segment's estimate of the gain, times its weight.
    fn observations(&self, range: Range<usize>) -> Vec<Complex32> {
        let symbols = &self.symbols[range.start / self.segments_per_symbol..];
        let mut observations = Vec::with_capacity(range.len());
        for (symbol, segments) in zip(symbols, self.segments[range].chunks_exact(self.segments_per_symbol)) {
            observations.extend(segments.iter().map(|segment| symbol.mean.conj() * segment.observed * segment.weight));
        }
        observations
    }

    fn smoothed_before(&self, segment: usize) -> Smoothed {
        segment.checked_sub(1).map_or(self.carrier.past, |previous| self.segments[previous].smoothed)
    }
}

pub(super) fn extrapolate<'a>(
    segments: impl Iterator<Item = &'a mut Segment>,
    mut gain: Complex32,
    rotation: Complex32,
) {
    for segment in segments {
        gain *= rotation;
        segment.smoothed = Smoothed { gain, ..Smoothed::default() };
    }
}
