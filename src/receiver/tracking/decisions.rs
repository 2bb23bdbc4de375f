//! One user's turn in an iteration of message passing: despread, decide softly, cancel.

use std::f32::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use num_complex::Complex32;

use super::changes::Changes;
use super::track::{Segment, Symbol, Track};
use crate::kernel::{Kernel, LANES, Lanes, vector_steps};
use crate::receiver::air::Air;
use crate::receiver::noise::NoiseMap;
use crate::receiver::plan::Plan;

/// Past this, tanh is 1 to within 10⁻⁴.
const SATURATION: f32 = 4.97;
/// A symbol whose bits are all past that has no more posterior variance than this.
const SURE_VARIANCE: f32 = 1e-6;
/// A change in what is cancelled is put off while its energy is under this share of the noise density.
const NEGLIGIBLE_CHANGE: f32 = 0.01;
/// A sliver of a segment, with less than this share of its energy inside the capture, says nothing of its symbol.
const LEAST_VISIBLE_SHARE: f32 = 1e-4;

/// How much of a track an iteration renews.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::receiver) enum Effort {
    /// The symbols that are not sure yet.
    Symbols,
    /// All symbols, the gains, and when the user is on the air.
    Everything,
}

/// Sums over the bits of an iteration.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::receiver) struct Totals {
    pub bits: f32,
    pub precision: f32,
    pub overlap: f32,
    pub change: f32,
    pub errors: f32,
}

impl Track {
    /// Renews the symbols from sample `from` on, against the residual that the other users have left.
    pub fn update(&mut self, plan: &Plan, air: &Air, from: i64, effort: Effort, changes: &mut Changes) -> Totals {
        let unfollowed = self.index(self.carrier.followed_until);
        let start = self.index(self.symbol_at(from as f64)).min(unfollowed);
        let renewed = self.to_renew(start, if effort == Effort::Symbols { unfollowed } else { start });
        self.despread(air, &renewed);
        let is_new = unfollowed < self.symbols.len();
        if is_new {
            self.follow_carrier(plan, unfollowed);
        }
        if effort == Effort::Everything || (is_new && self.is_young()) {
            self.measure_level();
        }
        if is_new || effort == Effort::Everything {
            self.find_extent(air, start);
        }
        changes.reserve(renewed.len() * self.segments_per_symbol);
        let mut totals = self.decide(plan, &air.noise, &renewed, changes);
        let sure_bits = ((self.symbols.len() - start - renewed.len()) * plan.signalling.modulation.bits()) as f32;
        totals.bits += sure_bits;
        totals.overlap += sure_bits;
        totals.precision += sure_bits * air.noise.at((from.max(air.open_from) + air.end()) / 2).precision;
        if effort == Effort::Everything {
            self.smooth_gains(start);
        }
        self.cancel(&renewed, changes);
        totals
    }

    /// The indices of the symbols from `start` on, without those before `end` that are sure.
    fn to_renew(&self, start: usize, end: usize) -> Vec<usize> {
        let mut indices = vec![0; self.symbols.len() - start];
        let mut count = 0;
        for (index, symbol) in self.symbols.iter().enumerate().skip(start) {
            indices[count] = index;
            count += usize::from((index >= end) | (symbol.variance() > SURE_VARIANCE));
        }
        indices.truncate(count);
        indices
    }

    pub(super) fn despread(&mut self, air: &Air, symbols: &[usize]) {
        Kernel::active().specialised(
            #[inline(always)]
            |kernel| {
                for &index in symbols {
                    let range = self.segments_of(index..index + 1);
                    for segment in &mut self.segments[range] {
                        if segment.energy > LEAST_VISIBLE_SHARE * segment.waveform.energy {
                            let (held, wave) = air.residual.meeting(segment.first, segment.waveform.samples.all());
                            segment.observed =
                                segment.cancelled + kernel.correlate(held, wave) * segment.energy.recip();
                            segment.weight = segment.energy * air.noise.cell(segment.cell).weight;
                        } else {
                            segment.weight = 0.0;
                        }
                    }
                }
            },
        );
    }

    /// Takes sixteen symbols at a time, so that their soft decisions share a vector.
    fn decide(&mut self, plan: &Plan, noise: &NoiseMap, symbols: &[usize], changes: &mut Changes) -> Totals {
        let mut totals = Totals::default();
        let axes = plan.signalling.modulation.bits();
        let amplitude = axis_amplitude(axes);
        let active = self.active();
        for symbols in symbols.chunks(LANES) {
            let mut evidence = Evidence::default();
            for (lane, &index) in symbols.iter().enumerate() {
                evidence.gather(lane, &self.segments[self.segments_of(index..index + 1)], noise);
            }
            let [fields, means] = evidence.decide(axes);
            for (lane, &index) in zip(0..LANES, symbols) {
                let symbol = &mut self.symbols[index];
                symbol.llr = fields.map(|field| 2.0 * field.0[lane]);
                let previous = std::mem::take(&mut symbol.mean);
                if !active.contains(&index) {
                    continue;
                }
                let mean = Complex32::new(means[0].0[lane], means[1].0[lane]);
                symbol.mean = mean * amplitude;
                totals.bits += axes as f32;
                totals.precision += axes as f32 * evidence.precision.0[lane];
                totals.overlap += mean.norm_sqr();
                totals.change += axes as f32 * (symbol.mean - previous).norm_sqr();
                totals.errors += 0.5 * (axes as f32 - mean.l1_norm());
                let variance = symbol.variance();
                if variance > SURE_VARIANCE {
                    let segments = self.segments[self.segments_of(index..index + 1)].iter();
                    let energy = |segment: &Segment| segment.energy * segment.smoothed.gain.norm_sqr();
                    changes.variances.extend(segments.map(|segment| (segment.cell, variance * energy(segment))));
                }
            }
        }
        totals
    }

    /// Interference cancellation: brings what is subtracted up to gain times posterior mean.
    fn cancel(&mut self, symbols: &[usize], changes: &mut Changes) {
        for &index in symbols {
            let mean = self.symbols[index].mean;
            let range = self.segments_of(index..index + 1);
            for segment in &mut self.segments[range] {
                let change = segment.smoothed.gain * mean - segment.cancelled;
                if change.norm_sqr() * segment.weight > NEGLIGIBLE_CHANGE {
                    changes.add(segment.first, &segment.waveform, -change);
                    segment.cancelled += change;
                }
            }
        }
    }
}

impl std::iter::Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            bits: sum.bits + part.bits,
            precision: sum.precision + part.precision,
            overlap: sum.overlap + part.overlap,
            change: sum.change + part.change,
            errors: sum.errors + part.errors,
        })
    }
}

impl Symbol {
    /// The posterior variance.
    fn variance(&self) -> f32 {
        1.0 - self.mean.norm_sqr()
    }
}

/// What their segments say of sixteen symbols, one to a lane.
#[derive(Default)]
struct Evidence {
    /// Half the LLR of a bit of unit amplitude on each axis, if the residual were noise alone.
    fields: [Lanes; 2],
    /// How much of that is the other users' reaction to this symbol's own mean: the Onsager term, for a mean of 1.
    onsager: Lanes,
    precision: Lanes,
}

impl Evidence {
    #[inline]
    fn gather(&mut self, lane: usize, segments: &[Segment], noise: &NoiseMap) {
        for segment in segments.iter().filter(|segment| segment.weight > 0.0) {
            let cell = noise.cell(segment.cell);
            let gain = segment.smoothed.gain;
            let field = gain.conj() * segment.observed * (2.0 * segment.energy * cell.noise_precision);
            self.fields[0].0[lane] += field.re;
            self.fields[1].0[lane] += field.im;
            self.onsager.0[lane] += 2.0 * segment.energy * gain.norm_sqr() * (cell.noise_precision - cell.precision);
            self.precision.0[lane] = cell.precision;
        }
    }

    /// The field and the posterior mean of the bit on each axis. Both are zero on an axis without one.
    fn decide(&self, axes: usize) -> [[Lanes; 2]; 2] {
        let amplitude = axis_amplitude(axes);
        let [mut fields, mut means] = [[Lanes::ZERO; 2]; 2];
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                for axis in vector_steps(axes) {
                    let onsager = self.onsager * (amplitude * amplitude);
                    fields[axis] = (self.fields[axis] * amplitude).zip(onsager, without_reaction);
                    means[axis] = Lanes(fields[axis].0.map(tanh));
                }
            },
        );
        [fields, means]
    }
}

/// What each bit of a symbol of unit energy is multiplied by.
pub(super) fn axis_amplitude(axes: usize) -> f32 {
    if axes == 1 { 1.0 } else { FRAC_1_SQRT_2 }
}

/// Solves `h = field − onsager × tanh h`. Solving it, where AMP would use the last iteration's mean, keeps updates
/// that go user by user from oscillating.
#[inline(always)]
fn without_reaction(field: f32, onsager: f32) -> f32 {
    let size = field.abs();
    let below = (size / (1.0 + onsager)).max(size - onsager);
    let mean = tanh(below);
    (below + (size - below - onsager * mean) / (1.0 + onsager * (1.0 - mean * mean))).copysign(field)
}

/// Lambert's continued fraction, to within 10⁻⁴.
#[inline(always)]
pub(super) fn tanh(x: f32) -> f32 {
    let square = x * x;
    let fraction = x * (135_135.0 + square * (17_325.0 + square * (378.0 + square)))
        / (135_135.0 + square * (62_370.0 + square * (3150.0 + square * 28.0)));
    if x.abs() >= SATURATION { 1.0_f32.copysign(x) } else { fraction }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_field_solves_its_equation() {
        for field in (-120..120).map(|step| step as f32 / 10.0) {
            assert!((tanh(field) - field.tanh()).abs() < 1.1e-4 && tanh(field).abs() <= 1.0, "{field}");
            for onsager in [0.0, 0.1, 0.5, 2.0] {
                let solved = without_reaction(field, onsager);
                assert!((solved + onsager * solved.tanh() - field).abs() < 0.08, "{field}, {onsager}: {solved}");
            }
        }
    }
}
