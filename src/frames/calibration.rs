//! From a signal in its own units to frames in the model's.

use std::borrow::Cow;
use std::ops::Range;

use num_complex::Complex64;

use super::options::Options;
use crate::codes::Codes;
use crate::model::{Channel, Link};
use crate::samples::Signal;

/// The model's samples are kept within these sizes, whatever the gains claim, so that no square leaves an `f32`.
const PEAKS: Range<f64> = 1e-10..1e9;
/// A gain this far below the largest counts as 0.
const LEAST_RELATIVE_GAIN: f64 = 1e-9;

/// How a signal is modelled: `signal = gain × (H b + noise) + offset`.
#[derive(Clone, Debug)]
pub(super) struct Calibration {
    pub channel: Channel,
    pub gain: f64,
    pub offset: Complex64,
    /// Whether the frames that were examined had no noise at all.
    pub noiseless: bool,
    /// The users that `channel` leaves out.
    pub silent: Option<Silent>,
    /// The channel that has them too.
    pub everyone: Option<Channel>,
}

/// Users who send nothing.
#[derive(Clone, Debug)]
pub(super) struct Silent {
    pub users: Vec<usize>,
    /// Per real dimension, where the others have unit gain.
    pub noise_variance: f32,
}

impl Calibration {
    pub fn new(channel: Channel, gain: f64) -> Self {
        Self { channel, gain, offset: Complex64::ZERO, noiseless: false, silent: None, everyone: None }
    }

    /// The channel as the options give it. Gains that all users share become `gain`, which leaves the channel plain.
    pub fn given(codes: &Codes, options: &Options, complex: bool) -> Self {
        let gains = options.given_gains();
        let largest = options.largest_gain();
        let relative = |user: usize| {
            Some(gains[user % gains.len()] / largest).filter(|g| g.norm_sqr() > LEAST_RELATIVE_GAIN.powi(2))
        };
        let relative: Option<Vec<_>> = (gains.iter().any(|&gain| gain != largest.into()))
            .then(|| (0..codes.users()).map(|user| relative(user).unwrap_or_default()).collect());
        let offsets = options.has_carriers().then(|| options.offsets_of(codes.users()));
        let frequency_offsets = offsets.as_deref();
        let link = Link { gains: relative.as_deref(), frequency_offsets, modulation: options.modulation, complex };
        let gain = (largest * codes.unit() * options.scrambling_size()).clamp(f64::MIN_POSITIVE, f64::MAX);
        Self::new(Channel::in_stored_units(codes.clone(), link), gain)
    }

    pub fn without(self, silent: Silent) -> Self {
        Self { channel: self.channel.muting(&silent.users), everyone: Some(self.channel), silent: Some(silent), ..self }
    }

    /// The same gain and offset, with nothing assumed of the users or the noise.
    pub fn with_all_users(&self) -> Self {
        let channel = self.everyone.as_ref().unwrap_or(&self.channel).clone();
        Self { offset: self.offset, ..Self::new(channel, self.gain) }
    }

    /// The variance per sample of the signal that a variance of 1 per real dimension of the model stands for.
    pub fn noise_unit(&self, signal: &Signal) -> f64 {
        let parts = if signal.is_complex() { 2.0 } else { 1.0 };
        (parts * self.applied_gain(signal).powi(2)).clamp(f64::MIN_POSITIVE, f64::MAX)
    }

    /// The gain that is applied to this signal: `gain`, unless that is absurdly far from the signal's scale.
    pub fn applied_gain(&self, signal: &Signal) -> f64 {
        let peak = (f64::from(signal.peak()) * signal.unit()).min(f64::MAX);
        if peak == 0.0 { self.gain } else { self.gain.clamp(peak / PEAKS.end, peak / PEAKS.start) }
    }

    pub fn samples<'a>(&self, signal: &'a Signal, frames: Range<usize>) -> Cow<'a, [f32]> {
        let scale = (signal.unit() / self.applied_gain(signal)).min(1e30) as f32;
        adjusted(signal, frames, self.offset, scale)
    }
}

/// Stored samples less an offset (in the signal's own units), times a scale.
pub(super) fn adjusted(signal: &Signal, frames: Range<usize>, offset: Complex64, scale: f32) -> Cow<'_, [f32]> {
    let stored = signal.frame_values(frames.clone());
    if scale == 1.0 && offset == Complex64::ZERO {
        return stored;
    }
    let offsets = [offset.re, offset.im].map(|part| (part / signal.unit()).clamp(-1e6, 1e6) as f32);
    let mut samples = Vec::with_capacity(stored.len());
    if signal.is_descrambled() && offset != Complex64::ZERO {
        for (frame, stored) in frames.zip(stored.chunks_exact(signal.dims())) {
            let mut pattern: Vec<f32> = (0..signal.dims()).map(|at| offsets[at / signal.chips()]).collect();
            signal.multiply_by_descrambler(frame, &mut pattern, |factor| factor);
            samples.extend(stored.iter().zip(pattern).map(|(sample, offset)| (sample - offset) * scale));
        }
        return Cow::Owned(samples);
    }
    for (part, offset) in
        stored.chunks_exact(signal.chips()).zip(offsets[..signal.dims() / signal.chips()].iter().cycle())
    {
        samples.extend(part.iter().map(|sample| (sample - offset) * scale));
    }
    Cow::Owned(samples)
}

/// A few frames spread over a block: enough to judge the block by, at a cost that does not grow with it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    pub count: usize,
    pub stride: usize,
}

impl Probe {
    const BITS: usize = 4096;
    const SAMPLES: usize = 1 << 16;

    pub fn new(signal: &Signal, bits: usize) -> Self {
        let count = (Self::BITS / bits).min(Self::SAMPLES / signal.chips()).clamp(8, 256).min(signal.frames());
        Self { count, stride: signal.frames() / count }
    }

    pub fn all(frames: usize) -> Self {
        Self { count: frames, stride: 1 }
    }

    pub fn frames(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.count).map(move |index| index * self.stride)
    }
}
