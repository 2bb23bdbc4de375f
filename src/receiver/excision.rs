//! Takes a DC offset, tones and narrowband noise out of the residual.
//!
//! They are cancelled like one more user: estimated from what the users leave, and estimated again when the users'
//! own estimates improve. So a line in a loud user's spectrum that is taken by mistake is soon given back.

use std::f32::consts::PI;
use std::iter::zip;
use std::ops::Range;

use num_complex::Complex32;
use rustfft::FftDirection;

use super::plan::Plan;
use super::residual::Residual;
use crate::crew;
use crate::kernel::{Kernel, Planes, Span, SpanMut};

/// A frame is about a segment long, so that the lines of a repeating code merge into a continuum.
const FRAME_SAMPLES: Range<usize> = 1024..8192;
/// Fewer frames than this give a spectrum too rough to find a tone in.
const LEAST_FRAMES: usize = 6;
/// So many frames show any steady interference.
const GLANCED_FRAMES: i64 = 48;
/// Threads share the frames this many at a time.
const TASK_FRAMES: usize = 12;
/// A bin is narrowband interference if it is this far above nine tenths of the band. A code's ripple stays below that.
const SEED_RATIO: f32 = 3.5;
/// Coloured noise is found in the mean over this band, in cycles a segment, which evens out that ripple.
const SMOOTHED_CYCLES: usize = 6;
/// Its neighbours go with it while they are this far above the median.
const SKIRT_RATIO: f32 = 1.8;
/// The mean is a DC offset if it has this many times the energy of one sample. Noise gives about 2.
const DC_RATIO: f32 = 40.0;

/// What the last estimate removed, in power a sample.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Removed {
    pub dc_power: f32,
    pub narrowband_power: f32,
    /// Of the strongest bin, in cycles a working sample.
    pub frequency: f64,
    /// Of the pulse's band.
    band_share: f32,
}

#[derive(Default)]
pub(super) struct Excision {
    /// What has been subtracted from the residual, up to the last sample that anything was subtracted from.
    subtracted: Residual,
    pub removed: Removed,
}

impl Excision {
    pub fn frame_samples(plan: &Plan) -> usize {
        (plan.segment_samples() as usize).next_power_of_two().clamp(FRAME_SAMPLES.start, FRAME_SAMPLES.end)
    }

    pub fn is_active(&self) -> bool {
        self.removed.dc_power + self.removed.narrowband_power > 0.0
    }

    /// The share of the pulse's band that is left as it was.
    pub fn passed_share(&self) -> f32 {
        1.0 - self.removed.band_share
    }

    pub fn forget_before(&mut self, sample: i64) {
        self.subtracted.forget_before(sample);
    }

    /// Renews the estimate over these samples, and takes it back from later ones. Gives the power of the change.
    pub fn renew(&mut self, plan: &Plan, residual: &mut Residual, range: Range<i64>) -> f32 {
        let from = range.start.max(residual.range().start);
        if range.end <= from {
            return 0.0;
        }
        if self.subtracted.end() <= from && is_clean_at_a_glance(plan, residual, from..range.end) {
            self.removed = Removed::default();
            return 0.0;
        }
        let first = (from - Self::frame_samples(plan) as i64).max(residual.range().start);
        let mut samples = Planes::zeros((range.end - first) as usize);
        residual.read(first, &mut samples);
        self.subtracted.accumulate(first, Complex32::ONE, &mut samples);

        let offset = remove_dc_offset(&mut samples);
        let notches = Notches::find(plan, &samples);
        self.removed =
            Removed { dc_power: offset.norm_sqr(), ..notches.as_ref().map_or_else(Removed::default, |n| n.removed) };
        if notches.is_none() && offset == Complex32::ZERO && self.subtracted.end() <= from {
            return 0.0;
        }
        let mut change = notches.as_ref().map_or_else(|| Planes::zeros(samples.len()), |n| n.extract(plan, &samples));
        change.drop_front((from - first) as usize);
        change.re.iter_mut().for_each(|part| *part += offset.re);
        change.im.iter_mut().for_each(|part| *part += offset.im);
        change.resize((residual.end() - from) as usize);
        self.subtracted.accumulate(from, -Complex32::ONE, &mut change);
        self.subtracted.pad_to(residual.end());
        self.subtracted.add(from, &change, Complex32::ONE);
        residual.add(from, &change, -Complex32::ONE);
        if notches.is_none() && offset == Complex32::ZERO {
            self.subtracted.pad_to(from);
        }
        Kernel::active().waveform_energy(change.all()) / change.len().max(1) as f32
    }
}

/// Whether a long stretch has nothing to excise in some evenly spaced frames.
fn is_clean_at_a_glance(plan: &Plan, residual: &Residual, range: Range<i64>) -> bool {
    let frame = Excision::frame_samples(plan) as i64;
    let stride = (range.end - range.start) / GLANCED_FRAMES;
    if stride < 2 * frame {
        return false;
    }
    let mut samples = Planes::default();
    for first in (0..GLANCED_FRAMES).map(|index| range.start + index * stride) {
        samples.append(residual.span(first..first + frame));
    }
    remove_dc_offset(&mut samples) == Complex32::ZERO && Notches::find(plan, &samples).is_none()
}

fn remove_dc_offset(samples: &mut Planes) -> Complex32 {
    let mean = |parts: &[f32]| {
        let sums = parts.chunks(1024).map(|parts| ndarray::aview1(parts).sum());
        sums.sum::<f32>() / parts.len() as f32
    };
    let offset = Complex32::new(mean(&samples.re), mean(&samples.im));
    let power = Kernel::active().waveform_energy(samples.all()) / samples.len() as f32;
    if offset.norm_sqr() * samples.len() as f32 > DC_RATIO * power {
        samples.re.iter_mut().for_each(|part| *part -= offset.re);
        samples.im.iter_mut().for_each(|part| *part -= offset.im);
        return offset;
    }
    Complex32::ZERO
}

/// The mean of the bins within `radius` of each, around the circle. A bin counts for no more than `most`.
fn moving_mean(powers: &[f32], radius: usize, most: f32) -> Vec<f32> {
    let power = |bin: usize| f64::from(powers[bin % powers.len()].min(most));
    let mut sum: f64 = (powers.len() - radius..powers.len() + radius).map(power).sum();
    let mean = |bin: usize| {
        sum += power(bin + radius);
        let mean = sum / (2 * radius + 1) as f64;
        sum -= power(bin + powers.len() - radius);
        mean as f32
    };
    (0..powers.len()).map(mean).collect()
}

/// The share of each bin that is interference: Wiener's estimate, which flattens the bin to the floor.
struct Notches {
    shares: Vec<f32>,
    /// A sine, whose squares add up to one over frames that overlap by half.
    window: Vec<f32>,
    removed: Removed,
}

impl Notches {
    fn find(plan: &Plan, samples: &Planes) -> Option<Self> {
        let length = Excision::frame_samples(plan).min(1 << (samples.len() / LEAST_FRAMES).checked_ilog2()?);
        if length < 64 {
            return None;
        }
        let window: Vec<f32> = (0..length).map(|at| (PI * (at as f32 + 0.5) / length as f32).sin()).collect();
        let transform = plan.fft(length, FftDirection::Forward);
        let frames = samples.len() / length;
        let spectrum = |first: usize| {
            let mut scratch = vec![Complex32::ZERO; transform.get_inplace_scratch_len()];
            let mut frame = vec![Complex32::ZERO; length];
            let mut powers = vec![0.0; length];
            for first in (first..frames.min(first + TASK_FRAMES)).map(|frame| samples.len() - (frame + 1) * length) {
                apply_window(samples.span(first..first + length), &window, &mut frame);
                transform.process_with_scratch(&mut frame, &mut scratch);
                Kernel::active().add_powers(&frame, &mut powers);
            }
            powers
        };
        let mut powers = vec![0.0; length];
        for more in crew::map((0..frames).step_by(TASK_FRAMES), spectrum) {
            zip(&mut powers, more).for_each(|(power, more)| *power += more);
        }

        let half_band = ((0.5 + plan.signalling.max_frequency_offset) / plan.oversampling as f64).min(0.5);
        let half_band = (half_band * length as f64) as usize;
        let in_band = || (0..half_band).chain(length - half_band..length);
        let mut sorted: Vec<f32> = in_band().map(|bin| powers[bin]).collect();
        let mut ranked = |above: usize| *sorted.select_nth_unstable_by(above, |a, b| b.total_cmp(a)).1;
        // A short code that repeats within a symbol has lines, which hold its power in one bin of so many.
        let sparsity = plan.spreading.segments_per_symbol.min(length / plan.segment_samples() as usize / 2).max(1);
        let seed = SEED_RATIO * ranked(half_band / 5 / sparsity);
        let floor = ranked(half_band);

        let radius = (SMOOTHED_CYCLES * length / 2 / plan.segment_samples() as usize).clamp(length / 64, length / 4);
        let smoothed = moving_mean(&powers, radius, seed);
        let mut sorted: Vec<f32> = in_band().map(|bin| smoothed[bin]).collect();
        let broad_seed = SEED_RATIO * *sorted.select_nth_unstable_by(half_band, f32::total_cmp).1;

        let mut shares = vec![0.0; length];
        for bin in (0..length).filter(|&bin| powers[bin] > seed || smoothed[bin] > broad_seed) {
            for step in [1, length - 1] {
                let skirt = (0..length / 2).map(|distance| (bin + distance * step) % length);
                for at in skirt.take_while(|&at| powers[at] > SKIRT_RATIO * floor) {
                    if at != bin && shares[at] > 0.0 {
                        break;
                    }
                    shares[at] = 1.0 - floor / powers[at];
                }
            }
        }
        let strongest =
            (0..length).filter(|&bin| shares[bin] > 0.0).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))?;
        let excess: f32 = zip(&shares, &powers).map(|(share, power)| share * power).sum();
        let removed = Removed {
            dc_power: 0.0,
            narrowband_power: excess / (frames * length * length / 2) as f32,
            frequency: (strongest as f64 / length as f64 + 0.5).fract() - 0.5,
            band_share: in_band().map(|bin| shares[bin]).sum::<f32>() / (2 * half_band) as f32,
        };
        Some(Self { shares, window, removed })
    }

    /// The interference in these samples, by overlapping and adding.
    fn extract(&self, plan: &Plan, samples: &Planes) -> Planes {
        let mut sum = Planes::zeros(samples.len());
        let size = TASK_FRAMES * self.window.len();
        crew::map(zip((0..).step_by(size), sum.all_mut().chunks(size)), |(first, sum)| {
            self.add(plan, samples, first, sum)
        });
        sum
    }

    /// Adds the interference to `sum`, which begins at sample `first`: a whole number of frames into the samples.
    fn add(&self, plan: &Plan, samples: &Planes, first: usize, mut sum: SpanMut<'_>) {
        let length = self.window.len();
        let forward = plan.fft(length, FftDirection::Forward);
        let inverse = plan.fft(length, FftDirection::Inverse);
        let mut scratch =
            vec![Complex32::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())];
        let shares: Vec<f32> = self.shares.iter().map(|share| share / length as f32).collect();
        let mut frame = vec![Complex32::ZERO; length];
        let end = first + sum.re.len();
        // The frames begin half a frame before the samples.
        for middle in (first..end + length / 2).step_by(length / 2) {
            let in_frame = |range: &Range<usize>| range.start + length / 2 - middle..range.end + length / 2 - middle;
            let held = middle.saturating_sub(length / 2)..samples.len().min(middle + length / 2);
            if held.len() < length {
                frame.fill(Complex32::ZERO);
            }
            apply_window(samples.span(held.clone()), &self.window[in_frame(&held)], &mut frame[in_frame(&held)]);
            forward.process_with_scratch(&mut frame, &mut scratch);
            zip(&mut frame, &shares).for_each(|(bin, share)| *bin *= share);
            inverse.process_with_scratch(&mut frame, &mut scratch);
            let own = held.start.max(first)..held.end.min(end);
            let sum = sum.part(own.start - first..own.end - first);
            let values = zip(&frame[in_frame(&own)], &self.window[in_frame(&own)]);
            for ((re, im), (value, weight)) in zip(zip(sum.re, sum.im), values) {
                *re += value.re * weight;
                *im += value.im * weight;
            }
        }
    }
}

fn apply_window(samples: Span<'_>, window: &[f32], frame: &mut [Complex32]) {
    for (value, ((re, im), weight)) in zip(frame, zip(zip(samples.re, samples.im), window)) {
        *value = Complex32::new(re * weight, im * weight);
    }
}
