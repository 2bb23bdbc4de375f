//! One block of a valid request, as every stage sees it.

use std::borrow::Cow;

use ndarray::{Array2, s};

use super::options::{Gains, Options};
use crate::codes::Codes;
use crate::control::Control;
use crate::samples::Signal;

#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub codes: &'a Codes,
    pub options: &'a Options,
    pub control: &'a Control,
    /// As [`Conditioner`](super::conditioner::Conditioner) leaves it.
    pub signal: &'a Signal,
    /// The block's place in a stream.
    pub first_frame: u64,
    /// The most iterations that may be recorded in all.
    pub max_trace: usize,
}

impl<'a> Input<'a> {
    pub fn new(codes: &'a Codes, signal: &'a Signal, options: &'a Options, control: &'a Control) -> Self {
        Self { codes, options, control, signal, first_frame: 0, max_trace: usize::MAX }
    }

    pub fn is_blind(&self) -> bool {
        self.options.gains == Gains::Estimate
    }

    /// The block's first frame as the channel counts. An estimated channel starts afresh with each block.
    pub fn channel_frame(&self) -> u64 {
        if self.is_blind() { 0 } else { self.first_frame }
    }

    /// The prior LLR of a bit of one of this block's frames.
    pub fn prior(&self, frame: usize, bit: usize) -> f32 {
        let row = |priors: &Array2<f32>| if priors.nrows() == 1 { 0 } else { self.first_frame as usize + frame };
        self.options.priors.as_ref().map_or(0.0, |priors| priors[(row(priors), bit)])
    }

    /// The one row that serves every frame, or this block's rows.
    pub fn rows<'r>(&self, rows: &'r Array2<f32>) -> Cow<'r, [f32]> {
        let first = self.first_frame as usize;
        let range = if rows.nrows() == 1 { 0..1 } else { first..first + self.signal.frames() };
        let rows = rows.slice(s![range, ..]);
        rows.to_slice().map_or_else(|| rows.iter().copied().collect(), Cow::Borrowed)
    }
}
