//! Undoes what was done to the samples on their way, as far as the options declare it.

use std::sync::Arc;

use num_complex::Complex32;

use super::options::Options;
use super::scrambling;
use crate::samples::Signal;

#[derive(Clone, Debug)]
pub(super) struct Conditioner {
    conjugate: bool,
    descrambler: Option<Arc<[Complex32]>>,
}

impl Conditioner {
    pub fn new(options: &Options) -> Self {
        let descrambler = options.scrambling.as_deref().map(|chips| scrambling::inverse(chips).into());
        Self { conjugate: options.conjugate, descrambler }
    }

    /// `first_frame` is the signal's place in a stream.
    pub fn apply(&self, signal: &Signal, first_frame: u64) -> Signal {
        let signal = if self.conjugate && signal.is_complex() { signal.conjugated() } else { signal.clone() };
        let Some(sequence) = &self.descrambler else { return signal };
        let first = u128::from(first_frame) * signal.chips() as u128 % sequence.len() as u128;
        signal.descrambled(sequence, first as usize)
    }
}
