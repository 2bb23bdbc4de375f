//! What one segment of a user looks like in the samples: its chips, through its channel, on its carrier.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use crate::kernel::{Kernel, LANES, Planes};
use crate::receiver::plan::Plan;
use crate::receiver::spreading::Chips;
use crate::receiver::timing::Timing;

/// How much each shortcut in a waveform may add to the noise of the other users.
const NOISE_SHARE: f32 = 1e-3;
/// How much of its own energy a weak user may lose to each shortcut.
const OWN_SHARE: f32 = 4e-3;
/// A timing error of δ chips leaves about this times δ² of a waveform's energy uncancelled.
pub(super) const TIMING_SENSITIVITY: f32 = 3.5;

/// A segment's samples for a gain and a symbol of 1. Its carrier has phase 0 in the middle of the segment.
#[derive(Debug)]
pub(super) struct Waveform {
    pub samples: Planes,
    pub energy: f32,
    /// The first chip is centred at `lead + fraction` among the samples.
    pub lead: i64,
    pub fraction: f64,
    /// The carrier frequency offset (CFO), in radians a sample.
    pub frequency: f64,
}

impl Waveform {
    /// The middle of the segment, among the samples.
    pub fn middle(&self, plan: &Plan) -> f64 {
        self.lead as f64 + self.fraction + (plan.segment_samples() - plan.oversampling as i64) as f64 / 2.0
    }
}

/// Makes a user's waveforms, segment after segment.
///
/// A waveform is reused until the clock has drifted too far from it. How far that is depends on how loud the user is,
/// as does the length of the pulse's tails, so weak users cost little and loud ones still cancel deeply.
pub(super) struct Shaper<'a> {
    plan: &'a Plan,
    user: usize,
    response: &'a [Complex32],
    timing: Timing,
    frequency: f64,
    /// The share of its energy that a waveform may be wrong by.
    tolerance: f32,
    slack_samples: f64,
    pulse: Option<Pulse>,
    last: Option<Arc<Waveform>>,
}

/// The response to one chip at one fraction of a sample, in reverse, as filters take it.
struct Pulse {
    fraction: f64,
    lead: i64,
    taps: Planes,
    /// Its derivative by delay, where the clock drifts noticeably within a segment.
    slope: Option<Planes>,
}

impl<'a> Shaper<'a> {
    /// `snr` is the energy of a segment over the density of the noise.
    pub fn new(
        plan: &'a Plan,
        user: usize,
        response: &'a [Complex32],
        timing: Timing,
        frequency: f64,
        snr: f32,
    ) -> Self {
        let tolerance = (NOISE_SHARE * plan.spreading.segment_chips as f32 / snr).clamp(1e-8, OWN_SHARE);
        let slack_samples = f64::from((tolerance / TIMING_SENSITIVITY).sqrt()) * plan.oversampling as f64;
        Self { plan, user, response, timing, frequency, tolerance, slack_samples, pulse: None, last: None }
    }

    /// A segment's waveform, and the sample at which it starts. `remaining` segments will follow.
    pub fn shape(&mut self, segment: i64, remaining: usize) -> (Arc<Waveform>, i64) {
        let centre = self.timing.position(segment as f64) + self.plan.oversampling as f64 / 2.0;
        let is_near = |pulse: &Pulse| {
            (centre - pulse.fraction - nearest(centre - pulse.fraction) as f64).abs() <= self.slack_samples
        };
        if !self.pulse.as_ref().is_some_and(is_near) {
            // The new waveform is exact in the middle of the segments that will share it.
            let ahead = (self.drift() * remaining as f64 / 2.0).clamp(-self.slack_samples, self.slack_samples);
            self.last = None;
            self.pulse = Some(self.pulse_at((centre + 0.95 * ahead).rem_euclid(1.0)));
        }
        let pulse = self.pulse.as_ref().expect("a pulse was just made if there was none");
        let waveform = match &self.last {
            Some(last) if self.plan.spreading.segments_per_period == 1 => Arc::clone(last),
            _ => Arc::clone(self.last.insert(Arc::new(self.synthesise(pulse, segment)))),
        };
        (waveform, nearest(centre - pulse.fraction) - pulse.lead)
    }

    /// In samples a segment.
    fn drift(&self) -> f64 {
        self.timing.period - self.plan.segment_samples() as f64
    }

    fn pulse_at(&self, fraction: f64) -> Pulse {
        let grid = &self.plan.response;
        let taps = grid.taps(self.response, fraction);
        let kept = without_tails(&taps, self.tolerance / 4.0);
        let reversed = |taps: &Planes| taps.span(kept.clone()).iter().rev().collect();
        let slope = (self.drift().abs() > 2.0 * self.slack_samples).then(|| {
            let per_sample = -Complex32::I / self.plan.oversampling as f32;
            let derivative = zip(self.response, &grid.frequencies).map(|(bin, frequency)| bin * frequency * per_sample);
            reversed(&grid.taps(&derivative.collect::<Vec<_>>(), fraction))
        });
        Pulse { fraction, lead: (grid.lags() / 2) as i64 - kept.start as i64, taps: reversed(&taps), slope }
    }

    fn synthesise(&self, pulse: &Pulse, segment: i64) -> Waveform {
        let chips = self.plan.spreading.segment(self.user, segment);
        let samples = filtered_chips(chips, self.plan.oversampling, &pulse.taps);
        let mut waveform =
            Waveform { samples, energy: 0.0, lead: pulse.lead, fraction: pulse.fraction, frequency: self.frequency };
        let middle = waveform.middle(self.plan);
        if let Some(slope) = &pulse.slope {
            let slope = filtered_chips(chips, self.plan.oversampling, slope);
            let stretch = (self.drift() / self.plan.segment_samples() as f64) as f32;
            let first = (self.plan.oversampling as f64 / 2.0 - pulse.lead as f64 - pulse.fraction) as f32;
            for (samples, slope) in [(&mut waveform.samples.re, slope.re), (&mut waveform.samples.im, slope.im)] {
                for (index, (sample, slope)) in zip(0_i32.., zip(samples, slope)) {
                    *sample += (first + index as f32) * stretch * slope;
                }
            }
        }
        Kernel::active().mix(waveform.samples.all_mut(), -self.frequency * middle, self.frequency);
        waveform.energy = Kernel::active().waveform_energy(waveform.samples.all());
        waveform
    }
}

fn nearest(value: f64) -> i64 {
    (value + 0.5_f64.copysign(value)) as i64
}

/// The taps that remain when each end gives up this much energy.
fn without_tails(taps: &Planes, energy: f32) -> Range<usize> {
    let count = |powers: &mut dyn Iterator<Item = Complex32>| {
        let mut sum = 0.0;
        let is_negligible = |tap: &Complex32| {
            sum += tap.norm_sqr();
            sum < energy
        };
        powers.take_while(is_negligible).count()
    };
    let start = count(&mut taps.all().iter()).min(taps.len() - 1);
    start..(taps.len() - count(&mut taps.all().iter().rev())).max(start + 1)
}

/// The chips, one to every `oversampling` samples, through a filter. Zeros pad the result to whole vectors.
fn filtered_chips(chips: Chips<'_>, oversampling: usize, reversed_taps: &Planes) -> Planes {
    let kernel = Kernel::active();
    let length = (oversampling * (chips.values.re.len() - 1) + reversed_taps.len()).next_multiple_of(LANES);
    let spaced = |parts: &[f32]| {
        let mut samples = vec![0.0; length + reversed_taps.len()];
        zip(samples[reversed_taps.len() - 1..].iter_mut().step_by(oversampling), parts)
            .for_each(|(to, from)| *to = *from);
        samples
    };
    let mut samples = Planes::zeros(length);
    let real = spaced(chips.values.re);
    kernel.add_shifted_copies(&reversed_taps.re, &real, 1, &mut samples.re);
    kernel.add_shifted_copies(&reversed_taps.im, &real, 1, &mut samples.im);
    if chips.is_complex {
        let imaginary = spaced(chips.values.im);
        let negated: Vec<f32> = reversed_taps.im.iter().map(|tap| -tap).collect();
        kernel.add_shifted_copies(&negated, &imaginary, 1, &mut samples.re);
        kernel.add_shifted_copies(&reversed_taps.re, &imaginary, 1, &mut samples.im);
    }
    samples
}
