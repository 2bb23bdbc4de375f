//! What a detector's file provides.

use super::cost::{Cost, Shape};
use super::decisions::Decisions;
use super::job::{Job, Settings};
use crate::Result;

pub(super) struct Method {
    pub run: fn(&Job<'_>) -> Result<Decisions>,
    /// The worst case, or an error if the detector refuses the size.
    pub cost: fn(Shape, &Settings) -> Result<Cost>,
    pub noise: Noise,
    pub iterates: bool,
    pub takes_priors: bool,
}

/// What a detector does with a noise variance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Noise {
    Ignored,
    /// It is used if given, and otherwise estimated.
    Optional,
    Required,
}
