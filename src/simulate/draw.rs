//! The randomness of a trial. The order of the draws is part of what a seed means, and must never change:
//! the codes, the gains, the frequency offsets, and then each frame's symbols and noise.

use std::f64::consts::TAU;

use ndarray::{ArrayView2, Axis};
use num_complex::Complex64;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::conditions::Conditions;
use crate::Codes;
use crate::model::{Channel, Link};

/// The generator of one trial. The seed is scrambled first, so that nearby seeds share no trials.
pub(super) fn generator(seed: u64, trial: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(SplitMix64::seed_from_u64(seed).next_u64().wrapping_add(trial))
}

/// The codes and channel of a trial.
pub(crate) struct Realisation {
    pub codes: Codes,
    pub gains: Option<Vec<Complex64>>,
    /// In cycles per sample.
    pub frequency_offsets: Option<Vec<f64>>,
}

impl Realisation {
    pub fn draw(conditions: &Conditions, codes: Option<&Codes>, rng: &mut impl Rng) -> Self {
        let Conditions { users, chips, power_spread_db, random_phases, frequency_spread, .. } = *conditions;
        let codes = match codes {
            Some(codes) => codes.clone(),
            None if conditions.rayleigh => {
                Codes::stacked((0..conditions.frames).map(|_| Codes::draw_rayleigh(users, chips, rng)).collect())
            }
            None => Codes::draw(users, chips, rng),
        };
        let gain = |_| {
            let amplitude = libm::exp10(rng.random::<f64>() * power_spread_db / 20.0);
            let (sin, cos) = libm::sincos(if random_phases { rng.random::<f64>() * TAU } else { 0.0 });
            Complex64::new(amplitude * cos, amplitude * sin)
        };
        let gains = conditions.has_gains().then(|| (0..users).map(gain).collect());
        let offset = |_| (2.0 * rng.random::<f64>() - 1.0) * frequency_spread / chips as f64;
        Self { codes, gains, frequency_offsets: conditions.has_offsets().then(|| (0..users).map(offset).collect()) }
    }

    pub fn channel(&self, conditions: &Conditions) -> Channel {
        let Conditions { modulation, complex, .. } = *conditions;
        let gains = self.gains.as_deref();
        let frequency_offsets = self.frequency_offsets.as_deref();
        Channel::new(self.codes.clone(), Link { gains, frequency_offsets, modulation, complex })
    }
}

/// Frames as they were sent and received, one after another.
#[derive(Default)]
pub(crate) struct Traffic {
    pub sent: Vec<f32>,
    pub samples: Vec<f32>,
}

impl Traffic {
    pub fn clear(&mut self) {
        self.sent.clear();
        self.samples.clear();
    }

    /// Appends the frame of this index within its trial. `deviation` is the noise's, in each real dimension.
    pub fn transmit(&mut self, channel: &Channel, frame: usize, deviation: f32, rng: &mut impl Rng) {
        let sent = grow(&mut self.sent, channel.bits());
        let samples = grow(&mut self.samples, channel.dims());
        for symbols in sent.chunks_mut(32) {
            let word = rng.next_u32();
            for (bit, symbol) in symbols.iter_mut().enumerate() {
                *symbol = if word >> bit & 1 == 0 { 1.0 } else { -1.0 };
            }
        }
        channel.transmit(frame as u64, &channel.modulate(sent), samples);
        for sample in samples {
            let deviate: f64 = StandardNormal.sample(rng);
            *sample += deviation * deviate as f32;
        }
    }

    /// The symbols, a frame to a row.
    pub fn symbols(&self, conditions: &Conditions) -> ArrayView2<'_, f32> {
        rows(&self.sent, conditions.frame_bits())
    }

    /// The real and imaginary parts of the samples, a frame to a row.
    pub fn parts(&self, conditions: &Conditions) -> (ArrayView2<'_, f32>, Option<ArrayView2<'_, f32>>) {
        let (re, im) = rows(&self.samples, conditions.dims()).split_at(Axis(1), conditions.chips);
        (re, conditions.complex.then_some(im))
    }
}

fn rows(values: &[f32], width: usize) -> ArrayView2<'_, f32> {
    ArrayView2::from_shape((values.len() / width, width), values).expect("traffic holds whole frames")
}

fn grow(values: &mut Vec<f32>, count: usize) -> &mut [f32] {
    let start = values.len();
    values.resize(start + count, 0.0);
    &mut values[start..]
}

impl Conditions {
    /// The cost of drawing one frame, in multiply-adds.
    pub(super) fn transmission_operations(&self) -> f64 {
        /// A normal deviate takes about as long as this many.
        const DEVIATE: f64 = 150.0;
        /// Each chip of a user with a frequency offset is rotated on its own.
        const ROTATION: f64 = 8.0;
        let drawn = if self.rayleigh { 1 + self.users } else { 1 };
        self.dims() as f64
            * (DEVIATE * drawn as f64 + self.users as f64 * if self.has_offsets() { ROTATION } else { 1.0 })
    }
}
