//! Signs, in the samples alone, that something went wrong before they reached the detector.

use super::Datatype;
use crate::{Warning, WarningCode};

/// How many numbers are looked at: plenty for these statistics, and a fixed cost.
const EXAMINED: usize = 4096;
const LEAST_EXAMINED: usize = 64;
/// Clipping that affects a smaller share of the samples costs no bits.
const CLIPPED_SHARE: f32 = 0.01;

/// Warns if samples pile up at their extremes. A noiseless signal also repeats values, but its extremes are rare.
pub(super) fn clipping(samples: &[f32]) -> Option<Warning> {
    let examined = || samples.iter().copied().step_by((samples.len() / EXAMINED) | 1);
    let widen = |(low, high), x| (if x < low { x } else { low }, if x > high { x } else { high });
    let (low, high) = examined().fold((f32::MAX, f32::MIN), widen);
    let count = examined().count();
    let clipped = examined().filter(|&x| x == low || x == high).count();
    let share = clipped as f32 / count as f32;
    if clipped < 12 || share < CLIPPED_SHARE {
        return None;
    }
    let mut inner: Vec<f32> = examined().filter(|&x| x != low && x != high).collect();
    inner.sort_unstable_by(f32::total_cmp);
    let levels: Vec<usize> = inner.chunk_by(|a, b| a == b).map(<[f32]>::len).collect();
    let outermost = levels.iter().take(4).chain(levels.iter().rev().take(4)).copied().max()?;
    (levels.len() >= 16 && clipped > 6 * outermost).then(|| {
        let found = format!("{:.1}% of the samples sit at the limits of their range", 100.0 * share);
        Warning::new(WarningCode::Clipping, format!("{found}, which distorts every user; lower the receiver's gain"))
    })
}

/// Whether integers, scaled to ±1, look like a bell whose tails have wrapped around: they thin out smoothly towards the
/// limits, and neither end before them nor pile up there.
pub(super) fn wraps(samples: &[f32]) -> bool {
    const BINS: usize = 32;
    let mut counts = [0_usize; BINS];
    let examined = samples.iter().step_by((samples.len() / EXAMINED) | 1);
    examined.for_each(|x| counts[((x.abs() * BINS as f32) as usize).min(BINS - 1)] += 1);
    let total: usize = counts.iter().sum();
    let quarters: Vec<usize> = counts.chunks(BINS / 4).map(|bins| bins.iter().sum()).collect();
    let outermost = counts[BINS - 2] + counts[BINS - 1];
    // Bytes of a wider number are a mixture of a narrow bell and a flat floor, which falls off and then stays level.
    let is_bell = quarters.is_sorted_by(|inner, outer| inner > outer)
        && 10 * quarters[1] > 12 * quarters[3]
        && 5 * quarters[1] > 2 * quarters[0];
    is_bell
        && outermost >= 16
        && 200 * outermost > total
        && 6 * outermost > quarters[3]
        && counts.iter().all(|&count| count > 0)
}

/// Another reading of the bytes, if the declared one is plainly wrong and that one looks like a signal.
pub(super) fn likelier_datatype(bytes: &[u8], declared: Datatype) -> Option<Datatype> {
    let bytes = &bytes[..bytes.len().min(EXAMINED * 2) / 16 * 16];
    let shape = Shape::of(bytes, declared)?;
    // Scrambled integers fill their whole range; scrambled floats span hundreds of octaves.
    let garbled = if declared.is_integer() { shape.rms > 0.4 } else { !shape.is_float_like() };
    if !garbled {
        return None;
    }
    let fits = |&datatype: &Datatype| {
        Shape::of(bytes, datatype).is_some_and(|other| {
            let compact = other.rms < if declared.is_integer() { (0.75 * shape.rms).min(0.36) } else { 0.36 };
            other.is_bell() && if datatype.is_integer() { compact } else { other.is_float_like() }
        })
    };
    // Wider integers contain narrower ones, and doubles contain floats, so the narrowest fit is the one meant.
    declared.siblings().filter(fits).min_by_key(|datatype| (datatype.is_integer(), datatype.number_bytes()))
}

struct Shape {
    rms: f64,
    mean_size: f64,
    /// The share of nonzero numbers more than 40 octaves below the root mean square.
    vanishing: f64,
}

impl Shape {
    fn of(bytes: &[u8], datatype: Datatype) -> Option<Self> {
        let values = datatype.decode(bytes, 1, f64::abs);
        let count = values.len() as f64;
        let rms = (values.iter().map(|x| x * x).sum::<f64>() / count).sqrt();
        let vanishing = values.iter().filter(|&&x| x > 0.0 && x < 1e-12 * rms).count() as f64 / count;
        (values.len() >= LEAST_EXAMINED).then(|| Self { rms, mean_size: values.iter().sum::<f64>() / count, vanishing })
    }

    /// Between a Laplace distribution (0.71) and a uniform one (0.87), with a margin.
    fn is_bell(&self) -> bool {
        (0.65..0.9).contains(&(self.mean_size / self.rms))
    }

    fn is_float_like(&self) -> bool {
        (1e-15..1e15).contains(&self.rms) && self.vanishing < 0.25
    }
}
