//! When a user is on the air: the likeliest first and last symbols, by cumulative sums of evidence.

use std::iter::zip;

use num_complex::Complex32;

use super::track::{Segment, Track};
use crate::receiver::air::Air;

/// A transmission has ended once the evidence against it, since its last symbol, reaches this log-likelihood.
const ENDED: f32 = 22.0;
/// The evidence that it takes to put a start or an end inside the capture, and not beyond its edge.
const EDGE_PRIOR: f32 = 5.0;
/// A loud user is tested as if it had this SNR, which already makes its ends certain.
const MOST_TESTED_SNR: f32 = 40.0;
/// What lies further below a user than this may be the ringing of its own next symbol, and counts as noise.
const MOST_RESOLVED_SNR: f32 = 300.0;
/// A louder user may also fade, or the radio's gain may drop: to this SNR, with this log-probability for a symbol.
const FADED_SNR: f32 = 5.0;
const FADE_PRIOR: f32 = -2.5;
/// The search for the two ends starts from the best stretch of this many symbols.
const ANCHOR_SYMBOLS: usize = 8;

impl Track {
    /// Weighs the symbols from index `start` on, and moves the ends of the extent.
    pub(super) fn find_extent(&mut self, air: &Air, start: usize) {
        let [first, end] = [self.bounds.start, self.bounds.end]
            .map(|sample| self.index(self.symbol_at(sample as f64 + self.timing.period / 2.0)));
        // No later symbol can show that a faint one at the end of a capture was a fade.
        let fades_until = self.symbols.len().saturating_sub(if air.is_complete { 2 } else { 0 });
        let segments = self.segments.chunks_exact(self.segments_per_symbol);
        for (index, (symbol, segments)) in zip(&mut self.symbols, segments).enumerate().skip(start) {
            symbol.presence = if (first..end).contains(&index) {
                presence(segments, self.level, index < fades_until)
            } else {
                -2.0 * ENDED
            };
        }
        let anchor = if self.is_young() { self.anchor() } else { 0 };
        let forward = Run::along(self.symbols[anchor..].iter().map(|symbol| symbol.presence));
        self.has_ended = forward.decline > if air.is_complete { EDGE_PRIOR } else { ENDED };
        // A transmission seldom opens or closes in a fade, so one faint symbol beside a sure one is noise.
        let unfaded = |index: usize| presence(&self.segments[self.segments_of(index..index + 1)], self.level, false);
        let is_stray = |index: usize, inner: usize| unfaded(index) < 0.0 && unfaded(inner) >= 0.0;
        let is_loud = self.snr > 4.0 * FADED_SNR;
        let mut extent = self.extent.start..self.end_symbol();
        if self.has_ended {
            let end = anchor + forward.length;
            let is_early = forward.length > 1 && is_loud && is_stray(end - 1, end - 2);
            extent.end = self.first_symbol + (end - usize::from(is_early)) as i64;
        }
        if self.is_young() {
            let backward = Run::along(self.symbols[..anchor].iter().rev().map(|symbol| symbol.presence));
            let opens_astray = |index: usize| index + 1 < anchor && is_stray(index, index + 1);
            let start = match if backward.decline > EDGE_PRIOR { anchor - backward.length } else { 0 } {
                0 if !is_loud => 0,
                // The block's first symbol may be a sliver, which says nothing.
                0 if opens_astray(1) && unfaded(0) < EDGE_PRIOR => 2,
                start => start + usize::from(opens_astray(start)),
            };
            extent.start = self.first_symbol + start as i64;
        }
        self.extent = extent;
    }

    /// Estimates the mean power of the gain, and the SNR, over the extent.
    pub(super) fn measure_level(&mut self) {
        let segments = &self.segments[self.segments_of(self.active())];
        let mut excess = 0.0;
        let mut weight = 0.0;
        let mut count = 0.0;
        for segment in segments.iter().filter(|segment| segment.weight > 0.0) {
            excess += segment.observed.norm_sqr() * segment.weight - 1.0;
            weight += segment.weight;
            count += 1.0;
        }
        if weight > 0.0 {
            // Less than the noise's own scatter is no level at all.
            let excess = f32::max(excess, 0.1 * f32::sqrt(count));
            self.level = excess / weight;
            self.snr = excess / count;
        }
    }

    /// Each segment of the extent: the sample in its middle, and its power over the noise.
    pub fn powers(&self) -> impl Iterator<Item = (i64, f32)> {
        let half = self.timing.period as i64 / 2;
        let segments = self.segments[self.segments_of(self.active())].iter();
        segments.map(move |at| (at.first + at.waveform.lead + half, at.observed.norm_sqr() * at.weight))
    }

    /// For each symbol index from the extent's last on, the probability that the user was still on the air.
    pub(super) fn tail_probabilities(&self) -> Vec<f32> {
        const SYMBOLS: usize = 6;
        let last = self.active().end.saturating_sub(1);
        let mut sum = 0.0;
        let symbols = self.segments[last * self.segments_per_symbol..].chunks_exact(self.segments_per_symbol);
        let ends = zip(&self.symbols[last..], symbols).take(SYMBOLS).enumerate().map(|(index, (symbol, segments))| {
            // Past the likeliest end, a fade is no reason to doubt it.
            sum +=
                if index == 0 { symbol.presence } else { symbol.presence.min(presence(segments, self.level, false)) };
            sum
        });
        let ends: Vec<f32> = std::iter::once(0.0).chain(ends).collect();
        let top = ends.iter().copied().fold(0.0, f32::max);
        let likelihoods: Vec<f32> = ends.iter().map(|end| (end - top).exp()).collect();
        let total: f32 = likelihoods.iter().sum();
        (1..likelihoods.len()).map(|first| likelihoods[first..].iter().sum::<f32>() / total).collect()
    }

    /// The middle of the stretch of the extent where the user is most surely on the air.
    fn anchor(&self) -> usize {
        let active = self.active();
        let stretches = self.symbols[active.clone()].chunks(ANCHOR_SYMBOLS).enumerate();
        let evidence = stretches.map(|(index, symbols)| {
            (symbols.iter().map(|symbol| symbol.presence).sum::<f32>(), index * ANCHOR_SYMBOLS + symbols.len() / 2)
        });
        active.start + evidence.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |best| best.1)
    }
}

/// How far the evidence carries a transmission in one direction.
struct Run {
    /// In symbols, up to the top of the cumulative sum.
    length: usize,
    /// How far the sum fell after that.
    decline: f32,
}

impl Run {
    fn along(evidence: impl Iterator<Item = f32>) -> Self {
        let mut run = Self { length: 0, decline: 0.0 };
        for (index, evidence) in evidence.enumerate() {
            run.decline -= evidence;
            if run.decline <= 0.0 {
                run = Self { length: index + 1, decline: 0.0 };
            } else if run.decline > ENDED {
                break;
            }
        }
        run
    }
}

/// The log-likelihood ratio of a symbol of this level against none, whatever its phase.
fn presence(segments: &[Segment], level: f32, may_fade: bool) -> f32 {
    let weight: f32 = segments.iter().map(|segment| segment.weight).sum();
    let power = match segments {
        [segment] => segment.observed.norm_sqr() * weight,
        _ => {
            let aligned =
                |at: &Segment| at.observed * (at.smoothed.gain.conj() / at.smoothed.gain.norm_sqr().sqrt()) * at.weight;
            (segments.iter().map(aligned).sum::<Complex32>() / weight.sqrt()).norm_sqr()
        }
    };
    let power = power * (MOST_RESOLVED_SNR / (level * weight)).min(1.0);
    let snr = (level * weight).min(MOST_TESTED_SNR);
    let rician = |snr: f32| ln_bessel_i0(2.0 * (snr * power).sqrt()) - snr;
    let mut evidence = rician(snr);
    if may_fade && snr > 2.0 * FADED_SNR && power < snr / 2.0 {
        evidence = evidence.max(rician(FADED_SNR) + FADE_PRIOR);
    }
    // One loud symbol must not outweigh a gap.
    if evidence.is_finite() { evidence.min(ENDED / 2.0) } else { 0.0 }
}

/// To within 0.03 up to an argument of 60.
fn ln_bessel_i0(x: f32) -> f32 {
    let square = x * x;
    if x < 3.0 {
        return square * (0.25 + 0.008_295 * square) / (1.0 + 0.093_565 * square);
    }
    // The asymptote, x − ln(2πx) / 2, with a rational function for the logarithm.
    x - (0.527_105 + x * (0.701_423 + 0.016_235 * x)) / (1.0 + x * (0.304_112 + 0.004_126 * x))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bessel_function_follows_its_integral() {
        for x in (0..240).map(|step| f64::from(step) / 4.0) {
            let points = (0..2000).map(|at| (x * ((f64::from(at) + 0.5) * std::f64::consts::PI / 2000.0).cos()).exp());
            let exact = (points.sum::<f64>() / 2000.0).ln();
            assert!((f64::from(ln_bessel_i0(x as f32)) - exact).abs() < 0.03, "{x}");
        }
    }
}
