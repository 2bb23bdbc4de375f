//! What a detector gives back.

use std::ops::Range;

use crate::choice::choices;
use crate::kernel::Kernel;

choices! {
    /// Why a detector stopped working on a frame.
    Stop in "stop" {
        /// The soft bits settled, or the detector does not iterate.
        Converged = "converged",
        /// The iterations ran out.
        MaxIterations = "max_iterations",
        /// The update left the range in which it is defined. The last good iterate is kept.
        Breakdown = "breakdown",
    }
}

/// The diagnostics of one iteration, whose soft bits are `m`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// The reciprocal of the variance, per real dimension, of the noise and interference that gave `m`.
    pub precision: f64,
    /// The mean of `m²`.
    pub overlap: f32,
    /// The mean squared change of `m`.
    pub change: f32,
    /// The error rate that `m` implies.
    pub estimated_ber: f32,
    /// How many signs of `m` differ from the symbols sent; 0 if those are not known.
    pub(crate) bit_errors: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Summary {
    /// Per real dimension.
    pub noise_variance: f32,
    pub estimated_ber: f32,
    pub stop: Stop,
    pub iterations: usize,
    /// Where the frame's iterations are among all of them.
    trace: Range<usize>,
}

/// How the detection of one frame ended.
pub(super) struct Ending {
    pub noise_variance: f64,
    pub stop: Stop,
    pub iterations: usize,
}

impl Ending {
    pub fn at_once(noise_variance: f64) -> Self {
        Self { noise_variance, stop: Stop::Converged, iterations: 0 }
    }
}

/// The results for a block.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decisions {
    /// Frame after frame.
    pub llr: Vec<f32>,
    pub summaries: Vec<Summary>,
    /// Every frame's trace, in the order in which the frames finished.
    pub iterations: Vec<Iteration>,
    bits: usize,
}

impl Decisions {
    pub(super) fn new(frames: usize, bits: usize) -> Self {
        let blank =
            Summary { noise_variance: 0.0, estimated_ber: 0.0, stop: Stop::Converged, iterations: 0, trace: 0..0 };
        Self { llr: vec![0.0; frames * bits], summaries: vec![blank; frames], iterations: Vec::new(), bits }
    }

    pub fn frame_llr(&self, frame: usize) -> &[f32] {
        &self.llr[frame * self.bits..][..self.bits]
    }

    /// Empty unless a trace was asked for.
    pub fn trace(&self, frame: usize) -> &[Iteration] {
        &self.iterations[self.summaries[frame].trace.clone()]
    }

    /// Adds the next slice of a block that will have `frames` frames in all.
    pub fn append(&mut self, mut next: Self, frames: usize) {
        self.bits = next.bits;
        self.llr.reserve_exact(frames * self.bits - self.llr.len());
        self.summaries.reserve_exact(frames - self.summaries.len());
        let shift = self.iterations.len();
        let shifted =
            |summary: Summary| Summary { trace: summary.trace.start + shift..summary.trace.end + shift, ..summary };
        self.summaries.extend(next.summaries.into_iter().map(shifted));
        self.llr.append(&mut next.llr);
        self.iterations.append(&mut next.iterations);
    }

    /// Keeps the first frames.
    pub fn truncate(&mut self, frames: usize) {
        self.llr.truncate(frames * self.bits);
        self.summaries.truncate(frames);
    }

    /// Takes one frame from another run on the same block.
    pub fn replace(&mut self, frame: usize, other: &Self) {
        self.llr_mut(frame).copy_from_slice(other.frame_llr(frame));
        let first = self.iterations.len();
        self.iterations.extend_from_slice(other.trace(frame));
        self.summaries[frame] = Summary { trace: first..self.iterations.len(), ..other.summaries[frame] };
    }

    /// Brings a frame's summary up to date with LLRs that were changed. `solved` is the noise variance of a frame that
    /// was solved exactly.
    pub fn revise(&mut self, frame: usize, solved: Option<f32>) {
        let errors = Kernel::active().expected_errors(self.frame_llr(frame));
        let summary = &mut self.summaries[frame];
        summary.estimated_ber = error_rate(errors, self.bits);
        if let Some(noise_variance) = solved {
            summary.noise_variance = noise_variance;
            summary.stop = Stop::Converged;
        }
    }

    pub fn llr_mut(&mut self, frame: usize) -> &mut [f32] {
        &mut self.llr[frame * self.bits..][..self.bits]
    }

    /// Records a frame's ending and its expected number of errors, and takes its trace.
    #[inline]
    pub(super) fn conclude(&mut self, frame: usize, ending: &Ending, errors: f32, trace: &mut Vec<Iteration>) {
        let first = self.iterations.len();
        if !trace.is_empty() {
            self.iterations.append(trace);
        }
        self.summaries[frame] = Summary {
            noise_variance: ending.noise_variance as f32,
            estimated_ber: error_rate(errors, self.bits),
            stop: ending.stop,
            iterations: ending.iterations,
            trace: first..self.iterations.len(),
        };
    }
}

/// Expected errors as a rate. The kernels' least probability reads as zero.
#[inline]
pub(super) fn error_rate(errors: f32, bits: usize) -> f32 {
    Some(errors / bits as f32).filter(|&rate| rate > 1e-29).unwrap_or(0.0)
}

/// How many soft decisions disagree with the symbols sent. Zero counts as +1.
#[inline(always)]
pub(crate) fn count_errors<'a>(soft: impl IntoIterator<Item = &'a f32>, sent: &[f32]) -> u32 {
    soft.into_iter().zip(sent).map(|(&soft, &sent)| u32::from((soft < 0.0) != (sent < 0.0))).sum()
}

/// What a soft bit says of its bit, in nats: `ln 2` less its entropy.
pub(crate) fn information(mean: f32) -> f64 {
    let term = |twice: f32| if twice > 0.0 { twice * twice.ln() } else { 0.0 };
    f64::from(term(1.0 + mean) + term(1.0 - mean)) / 2.0
}
