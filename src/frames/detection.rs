//! The result of detecting a block, in the signal's own units.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use crate::Warning;
use crate::detectors::{Decisions, Detector, Iteration, Stop};
use crate::real::finite;

/// Every user's bits in every frame of a block, with what was learned on the way.
#[derive(Clone, Debug)]
pub struct Detection {
    pub(super) detector: Detector,
    pub(super) users: usize,
    pub(super) chips: usize,
    pub(super) decisions: Decisions,
    pub(super) noise: NoiseReport,
    /// The priors that the LLRs include, for one frame or for each.
    pub(super) priors: Option<Arc<[f32]>>,
    pub(super) bit_errors: Option<Vec<u32>>,
    pub(super) channel: Option<Vec<UserChannel>>,
    pub(crate) warnings: Vec<Warning>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum NoiseReport {
    Given(f64),
    /// The detector's estimates, times this.
    Scaled(f64),
}

/// One frame of a [`Detection`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// `ln P(+1)/P(−1)` for each bit, priors included.
    pub llr: &'a [f32],
    /// `E|n|²` per sample: the detector's estimate, or the value that it was given.
    pub noise_variance: f64,
    /// The error rate that the LLRs imply, or 0.5 if the bits do not explain the samples.
    pub estimated_ber: f32,
    /// Why the detector stopped.
    pub stop: Stop,
    /// How many iterations ran.
    pub iteration_count: usize,
    /// Each iteration's diagnostics, if [`Options::trace`](crate::Options::trace) was set.
    pub iterations: &'a [Iteration],
    /// How many decisions differ from [`Options::sent`](crate::Options::sent), if that was given.
    pub bit_errors: Option<usize>,
    priors: Option<&'a [f32]>,
}

/// What was estimated of one user's channel.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct UserChannel {
    /// The magnitude of the gain; 0 for an inactive user.
    pub amplitude: f64,
    /// The phase of the gain at the first sample, in radians.
    pub phase: f64,
    /// In cycles a sample: the offset given plus the residual found.
    pub frequency_offset: f64,
    /// The energy of a symbol over the noise variance, in dB.
    pub snr_db: f64,
    /// Whether the user was found to be transmitting.
    pub active: bool,
}

impl Detection {
    /// The detector that ran, which is never [`Detector::Auto`].
    pub fn detector(&self) -> Detector {
        self.detector
    }

    /// K, the number of users.
    pub fn users(&self) -> usize {
        self.users
    }

    /// N, the number of samples in a frame.
    pub fn chips(&self) -> usize {
        self.chips
    }

    /// `ln P(+1)/P(−1)`, one row to a frame.
    pub fn llr(&self) -> ArrayView2<'_, f32> {
        let shape = (self.decisions.summaries.len(), self.decisions.frame_llr(0).len());
        ArrayView2::from_shape(shape, &self.decisions.llr).expect("there is an LLR for each bit of each frame")
    }

    /// The decisions as ±1, one row to a frame.
    pub fn symbols(&self) -> Array2<i8> {
        self.llr().mapv(symbol)
    }

    /// The frames, in order.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Frame<'_>> {
        self.decisions.summaries.iter().enumerate().map(|(frame, summary)| {
            let llr = self.decisions.frame_llr(frame);
            Frame {
                llr,
                noise_variance: match self.noise {
                    NoiseReport::Given(variance) => variance,
                    NoiseReport::Scaled(factor) => finite(f64::from(summary.noise_variance) * factor),
                },
                estimated_ber: summary.estimated_ber,
                stop: summary.stop,
                iteration_count: summary.iterations,
                iterations: self.decisions.trace(frame),
                bit_errors: self.bit_errors.as_ref().map(|errors| errors[frame] as usize),
                priors: self.priors.as_ref().map(|priors| &priors[frame * llr.len() % priors.len()..][..llr.len()]),
            }
        })
    }

    /// How many decisions in all differ from [`Options::sent`](crate::Options::sent), if that was given.
    pub fn bit_errors(&self) -> Option<u64> {
        self.bit_errors.as_ref().map(|errors| errors.iter().map(|&count| u64::from(count)).sum())
    }

    /// Each user's channel, if the gains were estimated.
    pub fn channel(&self) -> Option<&[UserChannel]> {
        self.channel.as_deref()
    }

    /// What may be wrong with the result.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Has the estimated error rates of these frames promise nothing. The range may reach past the last frame.
    pub(super) fn distrust(&mut self, frames: std::ops::Range<usize>) {
        let summaries = self.decisions.summaries.iter_mut().take(frames.end).skip(frames.start);
        summaries.for_each(|summary| summary.estimated_ber = 0.5);
    }

    /// Each frame's [`Frame::iteration_count`], for less than it costs to walk the frames.
    #[cfg(feature = "formats")]
    pub(crate) fn iteration_counts(&self) -> impl Iterator<Item = usize> {
        self.decisions.summaries.iter().map(|summary| summary.iterations)
    }
}

impl<'a> Frame<'a> {
    /// The decisions as ±1.
    pub fn symbols(&self) -> impl ExactSizeIterator<Item = i8> + use<'a> {
        self.llr.iter().map(|&llr| symbol(llr))
    }

    /// The decisions as bits: 0 for +1, and 1 for −1.
    pub fn bits(&self) -> impl ExactSizeIterator<Item = u8> + use<'a> {
        self.llr.iter().map(|&llr| u8::from(llr < 0.0))
    }

    /// The LLRs less the priors: what a channel decoder takes back.
    pub fn extrinsic(&self) -> impl ExactSizeIterator<Item = f32> + use<'a> {
        let priors = self.priors;
        self.llr.iter().enumerate().map(move |(bit, llr)| llr - priors.map_or(0.0, |priors| priors[bit]))
    }
}

fn symbol(llr: f32) -> i8 {
    if llr < 0.0 { -1 } else { 1 }
}
