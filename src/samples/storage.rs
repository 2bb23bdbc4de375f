//! Where a signal's values lie: in memory of its own, or in an array that its caller lends it.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use crate::kernel::{Planes, Span};

pub(crate) type Floats = Arc<dyn AsRef<[f32]> + Send + Sync + RefUnwindSafe>;

/// Values that read as frame after frame: the real parts of each, then any imaginary parts.
#[derive(Clone)]
pub(super) struct Storage {
    floats: Floats,
    /// The samples in a frame, if each lies beside its imaginary part.
    interleaved: Option<usize>,
    /// What each float is multiplied by as it is read.
    scale: f64,
}

impl From<Vec<f32>> for Storage {
    fn from(values: Vec<f32>) -> Self {
        Self::lent(Arc::new(values), None, 1.0)
    }
}

impl Storage {
    pub fn lent(floats: Floats, interleaved: Option<usize>, scale: f64) -> Self {
        // Frames of one sample are the same either way.
        Self { floats, interleaved: interleaved.filter(|&chips| chips > 1), scale }
    }

    /// The floats as they lie, for what cares for neither order nor scale.
    pub fn raw(&self) -> &[f32] {
        (*self.floats).as_ref()
    }

    pub fn get(&self, index: usize) -> f32 {
        let place = self.interleaved.map_or(index, |chips| {
            let within = index % (2 * chips);
            index - within + 2 * (within % chips) + within / chips
        });
        self.scaled(self.raw()[place])
    }

    /// The values of whole frames. They are copied only if they lie otherwise than they read.
    pub fn frames(&self, values: Range<usize>) -> Cow<'_, [f32]> {
        let floats = &self.raw()[values];
        let mut values = Cow::Borrowed(floats);
        if let Some(chips) = self.interleaved {
            let mut parted = Vec::with_capacity(floats.len());
            for frame in floats.as_chunks::<2>().0.chunks_exact(chips) {
                parted.extend(frame.iter().map(|[re, _]| re));
                parted.extend(frame.iter().map(|[_, im]| im));
            }
            values = Cow::Owned(parted);
        }
        if self.scale != 1.0 {
            values.to_mut().iter_mut().for_each(|value| *value = self.scaled(*value));
        }
        values
    }

    /// Appends these samples of complex frames of `chips` each.
    pub fn append_complex(&self, samples: Range<usize>, chips: usize, planes: &mut Planes) {
        let held = planes.len();
        if self.interleaved.is_some() || chips == 1 {
            let pairs = &self.raw().as_chunks::<2>().0[samples];
            planes.re.extend(pairs.iter().map(|[re, _]| re));
            planes.im.extend(pairs.iter().map(|[_, im]| im));
        } else {
            for frame in samples.start / chips..samples.end.div_ceil(chips) {
                let (re, im) = self.raw()[2 * frame * chips..][..2 * chips].split_at(chips);
                let wanted = samples.start.saturating_sub(frame * chips)..chips.min(samples.end - frame * chips);
                planes.append(Span { re, im }.part(wanted));
            }
        }
        if self.scale != 1.0 {
            planes.re[held..].iter_mut().chain(&mut planes.im[held..]).for_each(|value| *value = self.scaled(*value));
        }
    }

    fn scaled(&self, value: f32) -> f32 {
        (f64::from(value) * self.scale) as f32
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.frames(0..self.raw().len()).fmt(formatter)
    }
}
