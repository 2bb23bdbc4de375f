//! Undoes the cycle slips that a carrier made while a louder user, since cancelled, hid it.
//!
//! Past a slip, gains and symbols are turned against each other and still explain the samples. Only the step shows it.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::preamble::turned;
use super::track::Track;
use crate::receiver::plan::Plan;

/// The gains on the two sides of a step are each averaged up to this SNR, over no more than [`MOST_SPAN`] symbols.
const SPAN_SNR: f32 = 40.0;
const MOST_SPAN: usize = 8;
/// In a fade below this share of the mean power, the phase may really swing that fast.
const LEAST_POWER: f32 = 0.3;

impl Track {
    pub fn mend_slips(&mut self, plan: &Plan) {
        let axes = plan.signalling.modulation.bits();
        let symbol_snr = self.snr * self.segments_per_symbol as f32 / axes as f32;
        let span = ((SPAN_SNR / symbol_snr).ceil() as usize).max(2);
        let active = self.active();
        if span > MOST_SPAN || active.len() < 2 * span {
            return;
        }
        let rotation = self.rotation().conj();
        let mut phasor = Complex32::ONE;
        // Each symbol's estimate of the gain with the carrier taken out, times its weight; and that weight.
        let estimate = |index: usize| {
            let mut sums = (Complex32::ZERO, 0.0);
            for segment in &self.segments[self.segments_of(index..index + 1)] {
                phasor *= rotation;
                sums.0 += self.symbols[index].mean.conj() * segment.observed * phasor * segment.weight;
                sums.1 += segment.weight;
            }
            sums
        };
        let mut estimates: Vec<_> = active.clone().map(estimate).collect();
        for step in span..=estimates.len() - span {
            let sides = [&estimates[step - span..step], &estimates[step..step + span]];
            let [Some(before), Some(after)] = sides.map(|side| self.clear_gain(side)) else { continue };
            let change = after * before.conj();
            if change.re > if axes == 1 { 0.0 } else { change.im.abs() } {
                continue;
            }
            let points = (2 * axes) as f32;
            let quarters = ((change.arg() / TAU * points).round() * 4.0 / points).rem_euclid(4.0) as u8;
            let turn = Complex32::I.powu(quarters.into());
            estimates[step..].iter_mut().for_each(|estimate| estimate.0 *= turn.conj());
            self.turn_from(active.start + step, quarters);
        }
    }

    /// The mean of these estimates, if it stands out of the noise and is in no fade.
    fn clear_gain(&self, estimates: &[(Complex32, f32)]) -> Option<Complex32> {
        let weight: f32 = estimates.iter().map(|estimate| estimate.1).sum();
        let gain = estimates.iter().map(|estimate| estimate.0).sum::<Complex32>() / weight;
        (gain.norm_sqr() > LEAST_POWER * self.level && gain.norm_sqr() * weight > SPAN_SNR / 2.0).then_some(gain)
    }

    /// Turns the symbols from this index on by so many quarters of a cycle, and their gains back.
    fn turn_from(&mut self, index: usize, quarters: u8) {
        let turn = Complex32::I.powu(quarters.into());
        for symbol in &mut self.symbols[index..] {
            symbol.mean *= turn;
            symbol.llr = turned(symbol.llr, quarters);
        }
        for segment in &mut self.segments[index * self.segments_per_symbol..] {
            segment.smoothed.gain *= turn.conj();
            segment.smoothed.sum *= turn.conj();
        }
    }
}
