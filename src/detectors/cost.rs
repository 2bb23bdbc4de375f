//! Upper estimates of time and memory, from sizes alone.

use super::decisions::Iteration;
use crate::model::{Modulation, Pam};

/// The sizes that decide what a run costs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// Real symbols in a frame, and their levels.
    pub columns: usize,
    pub pam: Pam,
    /// Whether each frame has codes of its own.
    pub own_codes: bool,
    /// Real values in a frame.
    pub dims: usize,
    pub frames: usize,
    /// Whether the codes are held at one bit a chip.
    pub packed: bool,
    /// Whether the users may differ in energy.
    pub unequal: bool,
    /// Whether the channel changes from frame to frame, so that nothing prepared from it lasts.
    pub time_varying: bool,
}

/// What a request or an experiment says of its channel, before that is built.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline {
    pub users: usize,
    pub chips: usize,
    pub modulation: Modulation,
    pub complex: bool,
    /// Whether the chips are ±1.
    pub binary: bool,
    /// Whether each user is given a gain of its own.
    pub has_gains: bool,
    pub has_offsets: bool,
    /// Whether each frame has codes of its own.
    pub own_codes: bool,
    /// Whether the gains are to be estimated.
    pub blind: bool,
}

impl Shape {
    pub(crate) fn new(outline: Outline, frames: usize) -> Self {
        let Outline { users, chips, modulation, complex, binary, has_gains, has_offsets, own_codes, blind } = outline;
        Self {
            columns: users * modulation.axes().len(),
            pam: modulation.pam(),
            own_codes,
            dims: chips << usize::from(complex),
            frames,
            packed: binary && !has_offsets,
            unequal: blind || complex || has_gains || has_offsets || !binary,
            time_varying: own_codes || has_offsets || blind && complex,
        }
    }

    pub(crate) fn bits(self) -> usize {
        self.columns * self.pam.bits()
    }

    /// The cost of one product with the codes.
    pub(crate) fn product(self) -> f64 {
        self.columns as f64 * self.dims as f64 * if self.packed { 0.5 } else { 4.0 }
    }

    /// The cost of `z` for every frame and of the Gram matrix, with `cubes` times B³ to factorise it.
    pub(super) fn factorised(self, cubes: f64) -> Cost {
        let columns = self.columns as f64;
        let frames = self.frames as f64;
        let gram = columns * self.product() / 4.0 * if self.own_codes { frames } else { 1.0 };
        let factors = (cubes * columns + 400.0) * columns * columns * if self.time_varying { frames } else { 1.0 };
        let per_frame = self.product() + 16.0 * columns * columns + 2000.0 * columns;
        Cost { operations: gram + factors + frames * per_frame, bytes: 48.0 * columns * columns } + self.results(0)
    }

    pub(super) fn results(self, iterations: usize) -> Cost {
        let per_frame = self.bits() * size_of::<f32>() + 40 + iterations.saturating_mul(size_of::<Iteration>());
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
