//! What a detector is given.

use crate::control::Control;
use crate::model::{Channel, Observations};

/// The least noise variance that single precision can tell from none, as a share of the signal's power.
pub(super) const RESOLUTION: f32 = 1.0 / (1 << 22) as f32;

/// Consecutive frames. Each slice holds them one after another.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Block<'a> {
    pub samples: &'a [f32],
    pub first_frame: u64,
    /// LLRs.
    pub priors: Option<&'a [f32]>,
    /// The true symbols, for the count of errors in a trace.
    pub sent: Option<&'a [f32]>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub max_iterations: usize,
    pub tolerance: f32,
    /// Per real dimension.
    pub noise_variance: Option<f32>,
    /// Whether to record every iteration.
    pub trace: bool,
}

impl Settings {
    pub const USUAL_ITERATIONS: usize = 50;
    pub const USUAL_TOLERANCE: f64 = 1e-6;
}

impl Default for Settings {
    fn default() -> Self {
        let max_iterations = Self::USUAL_ITERATIONS;
        let tolerance = Self::USUAL_TOLERANCE as f32;
        Self { max_iterations, tolerance, noise_variance: None, trace: false }
    }
}

/// A block to detect, on its channel.
pub(super) struct Job<'a> {
    pub channel: &'a Channel,
    pub block: Block<'a>,
    pub settings: &'a Settings,
    pub control: &'a Control,
}

impl<'a> Job<'a> {
    pub fn frames(&self) -> usize {
        self.block.samples.len() / self.channel.dims()
    }

    pub fn samples(&self, frame: usize) -> &'a [f32] {
        &self.block.samples[frame * self.channel.dims()..][..self.channel.dims()]
    }

    pub fn priors(&self, frame: usize) -> Option<&'a [f32]> {
        self.block.priors.map(|priors| &priors[frame * self.channel.bits()..][..self.channel.bits()])
    }

    pub fn sent(&self, frame: usize) -> Option<&'a [f32]> {
        self.block.sent.map(|sent| &sent[frame * self.channel.bits()..][..self.channel.bits()])
    }

    pub fn observations(&self, side_by_side: bool) -> Observations<'a> {
        Observations::new(self.channel, self.block.samples, self.block.first_frame, side_by_side)
    }
}
