//! From the radio's samples to working samples: mixed to baseband, filtered, and at a whole number to the chip.

use std::f64::consts::{PI, TAU};
use std::iter::zip;
use std::sync::Arc;

use super::plan::{PASSBAND, Plan};
use crate::kernel::{Kernel, LANES, Planes};

/// The filter's length in periods of the lower rate. With a Kaiser window it gives 60 dB past the transition band.
const FILTER_PERIODS: f64 = 36.0;
const KAISER_BETA: f64 = 5.65;
/// Instants in a chip at which the filter is tabulated. Taking the nearest leaves an error 65 dB down.
const PHASES_PER_CHIP: f64 = 1024.0;
/// Of a time in input samples. Rounding then adds up to less than 10⁻⁶ of a sample over a batch.
const FRACTION_BITS: u32 = 32;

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

    /// Appends the working samples that this input completes.
    pub fn push(&mut self, input: &mut Planes, output: &mut Planes) {
        if self.intermediate_frequency != 0.0 {
            let cycles = (self.intermediate_frequency * self.consumed as f64).fract();
            Kernel::active().mix(input.all_mut(), -TAU * cycles, -TAU * self.intermediate_frequency);
        }
        self.consumed += input.len() as u64;
        if self.filter.is_some() {
            self.history.append(input.all());
            self.resample(output);
        } else {
            output.append(input.all());
        }
    }

    /// Appends the working samples up to the end of the input.
    pub fn finish(&mut self, output: &mut Planes) {
        if let Some(filter) = &self.filter {
            self.history.resize(self.history.len() + filter.length / 2 + 1);
            self.resample(output);
        }
    }

    fn resample(&mut self, output: &mut Planes) {
        let Some(filter) = &self.filter else { return };
        // Time runs in fixed point within a call, from the start of the history, and is set anew at each.
        let fixed = |samples: f64| (samples * (1_u64 << FRACTION_BITS) as f64) as u64;
        let step = fixed(self.decimation);
        let mut time = fixed(self.produced as f64 * self.decimation + 0.5 / filter.phases as f64 - self.dropped as f64);
        let starts = ((self.history.len() + 1).saturating_sub(filter.length) as u64).min(self.consumed - self.dropped);
        let count = (starts << FRACTION_BITS).saturating_sub(time).div_ceil(step);
        let held = output.len();
        output.resize(held + count as usize);
        Kernel::active().specialised(
            #[inline(always)]
            |kernel| {
                for (re, im) in zip(&mut output.re[held..], &mut output.im[held..]) {
                    let first = (time >> FRACTION_BITS) as usize;
                    let phase = ((time % (1 << FRACTION_BITS) * filter.phases as u64) >> FRACTION_BITS) as usize;
                    let taps = &filter.taps[phase * filter.length..][..filter.length];
                    let sample = kernel.filter_once(taps, self.history.span(first..first + filter.length));
                    *re = sample.re;
                    *im = sample.im;
                    time += step;
                }
            },
        );
        self.produced += count;
        let spent = ((time >> FRACTION_BITS) as usize).min(self.history.len());
        self.history.drop_front(spent);
        self.dropped += spent as u64;
    }
}

/// The modified Bessel function of order zero, by its series, for arguments up to 6.
fn bessel_i0(x: f64) -> f64 {
    (1..=14).rev().fold(1.0, |sum, k| 1.0 + sum * (x / 2.0 / f64::from(k)).powi(2))
}
