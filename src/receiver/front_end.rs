//! From the radio's samples to working samples: mixed to baseband, filtered, and at a whole number to the chip.

use std::f64::consts::{PI, TAU};
use std::iter::zip;
use std::sync::Arc;

use num_complex::Complex32;

use super::plan::{PASSBAND, Plan};
use crate::crew;
use crate::kernel::{Kernel, LANES, Planes, SpanMut};

/// The filter's length in periods of the lower rate. With a Kaiser window it gives 60 dB past the transition band.
const FILTER_PERIODS: f64 = 36.0;
const KAISER_BETA: f64 = 5.65;
/// Instants in a chip at which the filter is tabulated. Taking the nearest leaves an error 65 dB down.
const PHASES_PER_CHIP: f64 = 1024.0;
/// Of a time in input samples. Rounding then adds up to less than 10⁻⁴ of a sample before the time is set anew.
const FRACTION_BITS: u32 = 32;
/// Input is filtered this many samples at a time, unless it is needed sooner: enough to be worth calling in a crew.
const HELD_SAMPLES: usize = 1 << 16;
/// Threads share the filtering in tasks of about this many taps.
const TASK_TAPS: usize = 1 << 17;

/// A polyphase low-pass filter: a row of taps for each fraction of an input sample.
pub(super) struct Filter {
    taps: Vec<f32>,
    pub length: usize,
    phases: usize,
}

impl Filter {
    pub fn new(plan: &Plan) -> Self {
        let stretch = plan.decimation().max(1.0);
        let length = ((FILTER_PERIODS * stretch).ceil() as usize + 1).next_multiple_of(LANES);
        let phases = (PHASES_PER_CHIP / plan.signalling.samples_per_chip).ceil() as usize;
        let cutoff = (PASSBAND + 0.5) / 2.0 / stretch;
        let tap = |time: f64| {
            let into_window = 1.0 - (2.0 * time / (FILTER_PERIODS * stretch)).powi(2);
            let sinc = if time == 0.0 { 2.0 * cutoff } else { (TAU * cutoff * time).sin() / (PI * time) };
            if into_window > 0.0 { sinc * bessel_i0(KAISER_BETA * into_window.sqrt()) } else { 0.0 }
        };
        let scale = bessel_i0(KAISER_BETA).recip();
        let time = |phase: usize, index: usize| (index + 1) as f64 - (length / 2) as f64 - phase as f64 / phases as f64;
        let taps = (0..phases * length).map(|at| (scale * tap(time(at / length, at % length))) as f32).collect();
        Self { taps, length, phases }
    }

    /// Fills `output` with the input at `time`, and at each `step` after it.
    fn apply(&self, input: &Planes, mut time: u64, step: u64, output: SpanMut<'_>) {
        Kernel::active().specialised(
            #[inline(always)]
            |kernel| {
                for (re, im) in zip(output.re, output.im) {
                    let first = (time >> FRACTION_BITS) as usize;
                    let phase = ((time % (1 << FRACTION_BITS) * self.phases as u64) >> FRACTION_BITS) as usize;
                    let taps = &self.taps[phase * self.length..][..self.length];
                    Complex32 { re: *re, im: *im } = kernel.filter_once(taps, input.span(first..first + self.length));
                    time += step;
                }
            },
        );
    }
}

/// Working sample m is the signal at input sample `m × decimation`: the filter adds no delay.
pub(super) struct FrontEnd {
    /// None where the input has one sample a chip.
    filter: Option<Arc<Filter>>,
    decimation: f64,
    /// In cycles an input sample.
    intermediate_frequency: f64,
    /// The mixed input that the filter still needs. It opens with zeros, for the time before the first sample.
    history: Planes,
    dropped: u64,
    consumed: u64,
    produced: u64,
}

impl FrontEnd {
    pub fn new(plan: &Plan, filter: Option<Arc<Filter>>) -> Self {
        Self {
            history: Planes::zeros(filter.as_ref().map_or(0, |filter| filter.length / 2 - 1)),
            filter,
            decimation: plan.decimation(),
            intermediate_frequency: plan.signalling.intermediate_frequency,
            dropped: 0,
            consumed: 0,
            produced: 0,
        }
    }

    /// Takes in samples, to be filtered later.
    pub fn push(&mut self, input: &mut Planes) {
        if self.intermediate_frequency != 0.0 {
            let cycles = (self.intermediate_frequency * self.consumed as f64).fract();
            Kernel::active().mix(input.all_mut(), -TAU * cycles, -TAU * self.intermediate_frequency);
        }
        self.consumed += input.len() as u64;
        self.history.append(input.all());
    }

    /// Lets the filter run up to the end of the input.
    pub fn finish(&mut self) {
        self.history.resize(self.history.len() + self.filter.as_ref().map_or(0, |filter| filter.length / 2 + 1));
    }

    /// Whether as much input waits as ought to.
    pub fn is_full(&self) -> bool {
        self.history.len() >= self.filter.as_ref().map_or(0, |filter| filter.length) + HELD_SAMPLES
    }

    /// How many working samples the input completes.
    pub fn ready(&self) -> usize {
        let Some(filter) = &self.filter else { return self.history.len() };
        let starts = ((self.history.len() + 1).saturating_sub(filter.length) as u64).min(self.consumed - self.dropped);
        (starts << FRACTION_BITS).saturating_sub(self.next_time(filter)).div_ceil(fixed(self.decimation)) as usize
    }

    /// Appends those samples.
    pub fn resample(&mut self, output: &mut Planes) {
        let Some(filter) = &self.filter else {
            output.append(self.history.all());
            return self.history.resize(0);
        };
        let step = fixed(self.decimation);
        let time = self.next_time(filter);
        let [held, count] = [output.len(), self.ready()];
        output.resize(held + count);
        let size = (TASK_TAPS / filter.length).max(1);
        let parts = zip((0..).step_by(size), output.span_mut(held..held + count).chunks(size));
        crew::map(parts, |(first, part)| filter.apply(&self.history, time + first * step, step, part));
        self.produced += count as u64;
        let spent = (((time + count as u64 * step) >> FRACTION_BITS) as usize).min(self.history.len());
        self.history.drop_front(spent);
        self.dropped += spent as u64;
    }

    /// Time runs in fixed point from the start of the history, and is set anew whenever that moves.
    fn next_time(&self, filter: &Filter) -> u64 {
        fixed(self.produced as f64 * self.decimation + 0.5 / filter.phases as f64 - self.dropped as f64)
    }
}

fn fixed(samples: f64) -> u64 {
    (samples * (1_u64 << FRACTION_BITS) as f64) as u64
}

/// The modified Bessel function of order zero, by its series, for arguments up to 6.
fn bessel_i0(x: f64) -> f64 {
    (1..=14).rev().fold(1.0, |sum, k| 1.0 + sum * (x / 2.0 / f64::from(k)).powi(2))
}
