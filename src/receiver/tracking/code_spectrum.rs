//! The normal equations of a channel's fit. Their matrix is the autocorrelation of the user's chips.

use std::iter::zip;

use num_complex::Complex32;

use crate::kernel::{Kernel, Planes};
use crate::receiver::plan::Plan;

/// Added to the code's spectrum, whose mean is 1, so that its nulls do not amplify noise.
const REGULARISATION: f32 = 0.1;
/// A long code is near enough to white after this many segments.
const SEGMENTS: usize = 32;

pub(super) struct CodeSpectrum {
    /// At each lag from one chip up, within the span of a response.
    autocorrelation: Vec<Complex32>,
    /// Its transform under a triangular window: the circulant matrix that is nearest to the true one.
    pub powers: Vec<f32>,
}

impl CodeSpectrum {
    pub fn new(plan: &Plan, user: usize) -> Self {
        let grid = &plan.response;
        let autocorrelation: Vec<_> = (1..grid.chips).map(|lag| autocorrelation(plan, user, lag)).collect();
        let mut powers = vec![1.0 + REGULARISATION; grid.bins()];
        for (lag, value) in zip(1_usize.., &autocorrelation) {
            let value = value * (2.0 - 2.0 * lag as f32 / grid.chips as f32);
            zip(&mut powers, grid.ramp(lag as f64)).for_each(|(power, ramp)| *power += (value * ramp).re);
        }
        Self { autocorrelation, powers: powers.iter().map(|power| power.max(REGULARISATION)).collect() }
    }

    /// The change of a response that explains this correlation of the residual with the chips.
    ///
    /// Dividing by the spectrum overshoots where a repeating code has a line between two bins, and repeated fits would
    /// then diverge. So the step goes no further than the true matrix has its minimum.
    pub fn step(&self, plan: &Plan, correlation: &[Complex32]) -> Vec<Complex32> {
        let step: Vec<_> = zip(correlation, &self.powers).map(|(bin, power)| bin / power).collect();
        let slope: f32 = zip(&step, &self.powers).map(|(bin, power)| bin.norm_sqr() * power).sum();

        let kernel = Kernel::active();
        let taps: Planes = plan.response.fine_taps(&step).into_iter().collect();
        let lags = (1..).map(|chips| chips * taps.len() / plan.response.chips);
        let product = |lag: usize| kernel.correlate(taps.span(0..taps.len() - lag), taps.span(lag..taps.len()));
        let across: f32 = zip(&self.autocorrelation, lags).map(|(value, lag)| 2.0 * (value * product(lag)).re).sum();
        let curvature = (1.0 + REGULARISATION) * kernel.waveform_energy(taps.all()) + across;
        let share = if curvature > slope { slope / curvature } else { 1.0 };
        step.iter().map(|bin| bin * share).collect()
    }
}

fn autocorrelation(plan: &Plan, user: usize, lag: usize) -> Complex32 {
    let spreading = &plan.spreading;
    let length = spreading.segment_chips;
    let segments = spreading.segments_per_period.min(SEGMENTS);
    let period = spreading.period(user);
    let product = |later: usize, earlier: usize, count: usize| {
        Kernel::active().correlate(period.span(later..later + count), period.span(earlier..earlier + count))
    };
    // Neighbouring segments add coherently only within a symbol.
    let coherent_share = 1.0 - (spreading.segments_per_symbol as f32).recip();
    let turns = lag / length;
    let lag = lag % length;
    let within: Complex32 = (0..segments).map(|at| product(at * length + lag, at * length, length - lag)).sum();
    let across = product(0, length - lag, lag) * coherent_share;
    (within + across) * coherent_share.powi(turns as i32) / (segments * length) as f32
}
