//! What tracks have worked out against the same residual, and have yet to do to it.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::waveform::Waveform;
use crate::crew;
use crate::kernel::{Kernel, SpanMut};
use crate::receiver::air::Air;

/// The residual is changed this many samples at a time, at most: 128 KiB, which stay in the cache for all tracks.
const STRETCH_SAMPLES: usize = 1 << 14;
/// Fewer samples than this, over all additions, are not worth cutting in two.
const LEAST_SHARED_SAMPLES: usize = 1 << 13;

/// One track's.
#[derive(Default)]
pub(in crate::receiver) struct Changes {
    additions: Vec<Addition>,
    waveforms: Vec<Arc<Waveform>>,
    /// The samples of the longest waveform.
    longest: usize,
    /// Cells of the map of noise, each with a segment's energy times the posterior variance of its symbol.
    pub(super) variances: Vec<(i64, f32)>,
}

struct Addition {
    first: i64,
    factor: Complex32,
    waveform: usize,
}

impl Changes {
    /// Notes that `factor × waveform` is to be added from sample `first` on.
    #[inline]
    pub(super) fn add(&mut self, first: i64, waveform: &Arc<Waveform>, factor: Complex32) {
        if !self.waveforms.last().is_some_and(|last| Arc::ptr_eq(last, waveform)) {
            self.longest = self.longest.max(waveform.samples.len());
            self.waveforms.push(Arc::clone(waveform));
        }
        self.additions.push(Addition { first, factor, waveform: self.waveforms.len() - 1 });
    }

    pub(super) fn reserve(&mut self, segments: usize) {
        self.additions.reserve(segments);
        self.variances.reserve(segments);
    }

    /// Makes the changes of these tracks.
    pub fn apply(all: &mut [Self], air: &mut Air) {
        for changes in &mut *all {
            changes.variances.iter().for_each(|&(cell, energy)| air.noise.add_variance(cell, energy));
            changes.additions.sort_by_key(|addition| addition.first);
        }
        let reaches = all.iter().filter_map(Self::reach);
        let Some(samples) = reaches.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else { return };
        let work: usize = all.iter().map(|changes| changes.additions.len() * changes.longest).sum();
        let (first, held) = air.residual.span_mut(samples);
        let stretches = held.re.len().div_ceil(STRETCH_SAMPLES).max(1 + usize::from(work >= LEAST_SHARED_SAMPLES));
        let length = held.re.len().div_ceil(stretches).max(1);
        let all = &*all;
        crew::map(zip((first..).step_by(length), held.chunks(length)), |(first, mut stretch)| {
            all.iter().for_each(|changes| changes.apply_within(first, &mut stretch));
        });
    }

    /// The samples that the sorted additions may touch.
    fn reach(&self) -> Option<Range<i64>> {
        Some(self.additions.first()?.first..self.additions.last()?.first + self.longest as i64)
    }

    /// `stretch` begins at sample `start`.
    fn apply_within(&self, start: i64, stretch: &mut SpanMut<'_>) {
        let end = start + stretch.re.len() as i64;
        let skipped = self.additions.partition_point(|addition| addition.first + self.longest as i64 <= start);
        Kernel::active().specialised(
            #[inline(always)]
            |kernel| {
                for addition in self.additions[skipped..].iter().take_while(|addition| addition.first < end) {
                    let waveform = &self.waveforms[addition.waveform].samples;
                    let shared = addition.first.max(start)..end.min(addition.first + waveform.len() as i64);
                    if !shared.is_empty() {
                        let part = waveform.span(indices(&shared, addition.first));
                        kernel.add_waveform(stretch.part(indices(&shared, start)), part, addition.factor);
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn indices(samples: &Range<i64>, origin: i64) -> Range<usize> {
    (samples.start - origin) as usize..(samples.end - origin) as usize
}
