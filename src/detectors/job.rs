//! What a detector is given.

use super::{Decisions, Iteration, Stop};
use crate::Result;
use crate::control::Control;
use crate::kernel::Kernel;
use crate::matrix::Matrix;
use crate::memo::Prepared;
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
        let (max_iterations, tolerance) = (Self::USUAL_ITERATIONS, Self::USUAL_TOLERANCE as f32);
        Self { max_iterations, tolerance, noise_variance: None, trace: false }
    }
}

/// The sizes that decide what a run costs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// Bits in a frame.
    pub bits: usize,
    /// Real values in a frame.
    pub dims: usize,
    pub frames: usize,
    /// Whether the codes are held at one bit a chip.
    pub packed: bool,
    /// Whether the users may differ in energy.
    pub unequal: bool,
    /// Whether the channel changes from frame to frame, so that nothing prepared from it lasts.
    pub turning: bool,
}

impl Shape {
    /// The cost of one product with the codes.
    pub(crate) fn product(self) -> f64 {
        self.bits as f64 * self.dims as f64 * if self.packed { 0.5 } else { 4.0 }
    }

    /// The cost of `z` for every frame and of the Gram matrix, with `cubes` times B³ to factorise it.
    pub(super) fn factorised(self, cubes: f64) -> Cost {
        let (bits, frames) = (self.bits as f64, self.frames as f64);
        let gram = bits * self.product() / 4.0;
        let factors = (cubes * bits + 400.0) * bits * bits * if self.turning { frames } else { 1.0 };
        let per_frame = self.product() + 16.0 * bits * bits + 2000.0 * bits;
        Cost { operations: gram + factors + frames * per_frame, bytes: 48.0 * bits * bits } + self.results(0)
    }

    pub(super) fn results(self, iterations: usize) -> Cost {
        let per_frame = self.bits * size_of::<f32>() + 40 + iterations.saturating_mul(size_of::<Iteration>());
        Cost { operations: 0.0, bytes: self.frames as f64 * per_frame as f64 }
    }
}

/// An upper estimate of what some work takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// In units of one multiply-add in a vector.
    pub operations: f64,
    pub bytes: f64,
}

impl Cost {
    /// The working memory of AMP, the only detector that takes very many bits: sixteen vectors for each.
    pub const LEAST_BYTES_A_BIT: f64 = 1024.0;
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { operations: self.operations + other.operations, bytes: self.bytes + other.bytes }
    }
}

pub(super) struct Job<'a> {
    pub channel: &'a Channel,
    pub block: Block<'a>,
    pub settings: &'a Settings,
    pub control: &'a Control,
}

/// One frame, as the detectors that work from the Gram matrix see it.
pub(super) struct Observed<'a> {
    /// `Hᵀy`.
    pub z: &'a [f64],
    /// `‖y‖²`.
    pub energy: f64,
    pub dims: f64,
    pub priors: Option<&'a [f32]>,
    pub sent: Option<&'a [f32]>,
    /// The least noise variance that can be resolved.
    pub floor: f64,
}

impl Observed<'_> {
    pub fn prior(&self, bit: usize) -> f64 {
        self.priors.map_or(0.0, |priors| priors[bit].into())
    }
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

    /// Runs `detect` on each frame, with what `prepare` makes of the Gram matrix. That is kept under `key` while it
    /// holds. `detect` fills in the frame's LLRs, and adds to the trace if one was asked for.
    pub fn each_frame<T: Prepared>(
        &self,
        key: u64,
        prepare: impl Fn(Matrix) -> T,
        mut detect: impl FnMut(&T, &Observed<'_>, &mut [f32], &mut Vec<Iteration>) -> Result<Ending>,
    ) -> Result<Decisions> {
        let (bits, dims) = (self.channel.bits(), self.channel.dims() as f64);
        let mut decisions = Decisions::new(self.frames(), bits);
        let (mut observations, mut cursor, mut kept) = (self.observations(false), self.channel.at(0), None);
        let (mut z, mut trace) = (vec![0.0; bits], Vec::new());
        for frame in 0..self.frames() {
            self.control.check()?;
            let (narrow, energies) = observations.starting_at(frame);
            let energy = energies[0];
            cursor.seek(self.block.first_frame + frame as u64);
            kept = kept.filter(|_| !self.channel.is_turning());
            let (prepared, sent_energy) =
                kept.get_or_insert_with(|| (cursor.prepared(key, &prepare), cursor.energies().sum::<f32>()));
            z.iter_mut().zip(narrow).for_each(|(z, &narrow)| *z = narrow.into());
            let floor = (f64::from(RESOLUTION * (energy + *sent_energy)) / dims).max(1e-24);
            let (priors, sent) = (self.priors(frame), self.sent(frame));
            let observed = Observed { z: &z, energy: energy.into(), dims, priors, sent, floor };
            let ending = detect(prepared, &observed, decisions.llr_mut(frame), &mut trace)?;
            let errors = Kernel::active().expected_errors(decisions.llr_mut(frame));
            decisions.conclude(frame, &ending, errors, &mut trace);
        }
        Ok(decisions)
    }
}
