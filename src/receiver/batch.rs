//! The input in batches of one length, so that nothing after them depends on where it was cut.

use std::ops::Range;

use crate::Signal;
use crate::kernel::{Kernel, Planes};

pub(super) const BATCH_SAMPLES: usize = 1024;

#[derive(Default)]
pub(super) struct Batch {
    samples: Planes,
    /// The samples that came from each signal, and what a 1 among them stands for.
    parts: Vec<(Range<usize>, f64)>,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// Takes as many of a signal's samples as there is room for, from number `first` on. Says how many.
    pub fn take(&mut self, signal: &Signal, first: usize) -> usize {
        let held = self.len();
        let count = (BATCH_SAMPLES - held).min(signal.frames() * signal.chips() - first);
        signal.append_samples(first..first + count, &mut self.samples);
        self.parts.push((held..held + count, signal.unit()));
        count
    }

    /// The largest size of a real or an imaginary part.
    pub fn peak(&self) -> f64 {
        let kernel = Kernel::active();
        let peak = |(part, unit): &(Range<usize>, f64)| {
            let samples = self.samples.span(part.clone());
            f64::from(kernel.largest(samples.re).max(kernel.largest(samples.im))) * unit
        };
        self.parts.iter().map(peak).fold(0.0, f64::max)
    }

    /// Rescales the samples to a unit that is near their peak.
    pub fn in_unit(&mut self, unit: f64, conjugate: bool) -> &mut Planes {
        for (part, own_unit) in self.parts.drain(..) {
            // Units are powers of two, so this is exact. It overflows only for a part that is all zeros.
            let scale = (own_unit / unit).min(f32::MAX.into()) as f32;
            let samples = self.samples.span_mut(part);
            samples.re.iter_mut().for_each(|re| *re *= scale);
            let scale = if conjugate { -scale } else { scale };
            samples.im.iter_mut().for_each(|im| *im *= scale);
        }
        &mut self.samples
    }

    pub fn clear(&mut self) {
        self.samples.resize(0);
        self.parts.clear();
    }
}
