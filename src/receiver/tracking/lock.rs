//! Finds a new user's carrier, and where its symbols start, before any of its bits are known.

use std::f64::consts::{PI, TAU};
use std::iter::zip;
use std::ops::Range;

use num_complex::Complex32;
use rustfft::FftDirection;

use super::carrier::extrapolate;
use super::changes::Changes;
use super::track::{Segment, Smoothed, Track};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;

/// The SNR that the phase of the squared (or fourth) powers is averaged up to.
const PHASE_SNR: f32 = 40.0;
/// The log-likelihood by which the best start of a symbol must beat the next.
const EDGE_MARGIN: f32 = 4.0;
/// At this SNR a segment, a lock is not made again.
const SURE_SNR: f32 = 20.0;
/// A first time constant for the gains, in symbols.
const FIRST_TIME_CONSTANT: f32 = 32.0;

impl Track {
    /// Locks from scratch over the extent. The track must have been withdrawn.
    pub fn lock(&mut self, plan: &Plan, air: &Air) {
        self.lay(plan, air);
        self.frequency += self.turn_within_segments(plan, air);
        if self.segments_per_symbol > 1 {
            self.frequency += self.turn_between_segments(plan, air);
        }
        self.find_carrier(plan, air);
        if self.segments_per_symbol > 1 {
            let edge = self.find_symbol_edge();
            if edge != 0 {
                self.timing.renumber(edge);
                self.find_carrier(plan, air);
            }
        }
        self.reshape(plan, air, 0, &mut Changes::default());
        self.carrier.time_constant =
            (FIRST_TIME_CONSTANT * self.segments_per_symbol as f32).min(4.0 * self.safe_time_constant(plan)).max(1.0);
        self.carrier.followed_until = self.end_symbol();
        self.carrier.locked_snr = self.snr;
        self.carrier.locked_symbols = self.active().len() as i64;
    }

    /// Whether a young track should lock again: it is much longer now, or much clearer after a lock that was not sure.
    pub fn is_lock_doubtful(&self) -> bool {
        let is_longer = 2 * self.active().len() as i64 > 3 * self.carrier.locked_symbols + 8;
        self.is_young()
            && (is_longer || (self.carrier.locked_snr < SURE_SNR && self.snr > 1.6 * self.carrier.locked_snr))
    }

    /// The segments with their data stripped by squaring (for QPSK, by the fourth power), and their carrier taken out.
    pub(super) fn stripped(&self, plan: &Plan, range: Range<usize>) -> Vec<Complex32> {
        let order = order(plan);
        let strip = |segment: &Segment| {
            let power = segment.observed.norm_sqr().max(f32::MIN_POSITIVE);
            let squared = segment.observed * segment.observed / power;
            // The fourth power of a QPSK symbol is −1.
            (if order == 2 { squared } else { -squared * squared }) * (power.min(4.0 * self.level) * segment.weight)
        };
        let mut tones: Vec<_> = self.segments[range].iter().map(strip).collect();
        demodulate(&mut tones, self.rotation().conj().powi(order));
        tones
    }

    /// The frequency that is left, from the turn between the halves of each segment. It is coarse, but unlike the turn
    /// from one symbol to the next it cannot be mistaken for data.
    fn turn_within_segments(&self, plan: &Plan, air: &Air) -> f64 {
        let turns = self.segments[self.segments_of(self.active())].iter().map(|segment| {
            let samples = &segment.waveform.samples;
            let middle = (segment.waveform.middle(plan).round().max(0.0) as usize).min(samples.len());
            let early = air.residual.correlate(segment.first, samples, 0..middle);
            let late = air.residual.correlate(segment.first, samples, middle..samples.len());
            late * early.conj() * air.noise.cell(segment.cell).weight
        });
        let turn = f64::from(turns.sum::<Complex32>().arg());
        if turn.is_finite() { turn / (self.timing.period / 2.0) } else { 0.0 }
    }

    /// The same from one period of a repeating code to the next, which is finer, and which echoes do not bias.
    fn turn_between_segments(&mut self, plan: &Plan, air: &Air) -> f64 {
        self.lay(plan, air);
        self.despread(air, &Vec::from_iter(self.active()));
        let pairs = self.segments[self.segments_of(self.active())].windows(2);
        let turn: Complex32 = pairs.map(|pair| pair[1].observed * pair[0].observed.conj() * pair[1].weight).sum();
        let turn = f64::from((turn * self.rotation().conj()).arg());
        if turn.is_finite() { turn / self.timing.period } else { 0.0 }
    }

    /// Stripping the data leaves a tone. Its frequency and its phase from segment to segment
    /// give the gains, as in Viterbi and Viterbi's estimator.
    fn find_carrier(&mut self, plan: &Plan, air: &Air) {
        self.lay(plan, air);
        self.despread(air, &Vec::from_iter(0..self.symbols.len()));
        self.measure_level();
        let range = self.segments_of(self.active());
        if range.is_empty() {
            return;
        }
        let order = order(plan);
        let mut tones = self.stripped(plan, range.clone());
        let step = strongest_frequency(plan, &tones);
        demodulate(&mut tones, Complex32::cis(-step as f32));
        self.frequency += step / f64::from(order) / self.timing.period;

        let phases = unwrapped_phases(&tones, (PHASE_SNR / 2.0 / tone_snr(plan, self.snr)).min(1e6) as usize);
        let advance = (self.frequency * self.timing.period).rem_euclid(TAU);
        for (index, (segment, phase)) in zip(&mut self.segments[range.clone()], phases).enumerate() {
            let phase = (advance * index as f64 + phase / f64::from(order)) % TAU;
            segment.smoothed =
                Smoothed { gain: Complex32::from_polar(self.level.sqrt(), phase as f32), ..Smoothed::default() };
        }
        self.extrapolate_beyond(range);
    }

    fn extrapolate_beyond(&mut self, range: Range<usize>) {
        let rotation = self.rotation();
        let first = self.segments[range.start].smoothed.gain;
        let last = self.segments[range.end - 1].smoothed.gain;
        extrapolate(self.segments[..range.start].iter_mut().rev(), first, rotation.conj());
        extrapolate(self.segments[range.end..].iter_mut(), last, rotation);
        self.carrier.past = Smoothed { gain: self.segments[0].smoothed.gain * rotation.conj(), ..Smoothed::default() };
    }

    /// Where the code repeats within a symbol: by how many segments the symbols start later than is now assumed.
    fn find_symbol_edge(&mut self) -> i64 {
        let period = self.segments_per_symbol;
        let mut sums = vec![Complex32::ZERO];
        for segment in &self.segments {
            sums.push(sums[sums.len() - 1] + segment.smoothed.gain.conj() * segment.observed * segment.weight);
        }
        let last = sums.len() - 1;
        let likelihood = |edge: usize| -> f32 {
            let ends = (edge..last + period).step_by(period);
            let symbols = ends.map(|end| sums[end.min(last)] - sums[end.saturating_sub(period).min(last)]);
            symbols.map(|sum| 2.0 * sum.norm()).sum()
        };
        let mut edges: Vec<_> = (0..period).map(|edge| (likelihood(edge), edge)).collect();
        edges.sort_by(|a, b| b.0.total_cmp(&a.0));
        // At a low SNR the neighbours are always close, and choosing one of them costs little.
        let is_far = |edge: usize| edge.abs_diff(edges[0].1).min(period - edge.abs_diff(edges[0].1)) > period / 8;
        let rival = edges.iter().find(|edge| is_far(edge.1));
        self.is_edge_certain =
            rival.is_none_or(|rival| edges[0].0 - rival.0 > EDGE_MARGIN + 1e-3 * edges[0].0 / period as f32);
        let edge = edges[0].1 as i64;
        if 2 * edge > period as i64 { edge - period as i64 } else { edge }
    }
}

/// The power that strips the data.
fn order(plan: &Plan) -> i32 {
    2 * plan.signalling.modulation.bits() as i32
}

/// Multiplies value n by `rotation` to the power of n.
fn demodulate(values: &mut [Complex32], rotation: Complex32) {
    let mut phasor = Complex32::ONE;
    for value in values {
        *value *= phasor;
        phasor *= rotation;
    }
}

/// In radians a value, from −π to π.
fn strongest_frequency(plan: &Plan, values: &[Complex32]) -> f64 {
    let mut spectrum = values.to_vec();
    spectrum.resize((4 * values.len()).next_power_of_two(), Complex32::ZERO);
    let length = spectrum.len();
    plan.fft(length, FftDirection::Forward).process(&mut spectrum);
    let peak = (0..length).max_by(|&a, &b| spectrum[a].norm_sqr().total_cmp(&spectrum[b].norm_sqr())).unwrap_or(0);
    let [below, top, above] = [length - 1, 0, 1].map(|step| f64::from(spectrum[(peak + step) % length].norm()));
    let bend = 2.0 * top - below - above;
    if values.len() < 2 || bend <= 0.0 || bend.is_nan() {
        return 0.0;
    }
    (TAU * (peak as f64 + 0.5 * (above - below) / bend) / length as f64 + PI).rem_euclid(TAU) - PI
}

/// The SNR of a stripped segment, from the segment's own.
pub(super) fn tone_snr(plan: &Plan, snr: f32) -> f32 {
    if order(plan) == 2 { snr * snr / (4.0 * snr + 2.0) } else { snr * snr / (16.0 * snr + 40.0) }
}

/// The phase of the sum of the values within `radius` of each one, without jumps of a whole turn.
fn unwrapped_phases(values: &[Complex32], radius: usize) -> Vec<f64> {
    let mut sums = vec![num_complex::Complex64::ZERO];
    for value in values {
        sums.push(sums[sums.len() - 1] + num_complex::Complex64::new(value.re.into(), value.im.into()));
    }
    // The phase changes little within a quarter of the radius, so it is taken only that often.
    let hold = (radius / 4).max(1);
    let mut phase = 0.0;
    let mut phases = Vec::with_capacity(values.len());
    for first in (0..values.len()).step_by(hold) {
        let middle = (first + hold / 2).min(values.len() - 1);
        let sum = sums[values.len().min(middle + radius + 1)] - sums[middle.saturating_sub(radius)];
        phase += (sum.arg() - phase + PI).rem_euclid(TAU) - PI;
        phases.resize(values.len().min(first + hold), phase);
    }
    phases
}
