//! The block's working samples, less everything that has been cancelled from them.

use std::ops::Range;

use num_complex::Complex32;

use crate::kernel::{Kernel, Planes, Span, SpanMut};

/// A sliding stretch of working samples, addressed by their number in the run. Outside it they count as zero.
#[derive(Clone, Debug, Default)]
pub(super) struct Residual {
    samples: Planes,
    /// The number of the first of `samples`. Those before `start` are forgotten, and are dropped several hops at once.
    origin: i64,
    start: i64,
    /// Counts the changes to the samples.
    pub revision: u64,
}

impl Residual {
    pub fn range(&self) -> Range<i64> {
        self.start..self.end()
    }

    pub fn end(&self) -> i64 {
        self.origin + self.samples.len() as i64
    }

    pub fn append(&mut self, samples: Span<'_>) {
        self.samples.append(samples);
        self.revision += 1;
    }

    /// Appends zeros up to sample `end`.
    pub fn pad_to(&mut self, end: i64) {
        self.samples.resize((end - self.origin) as usize);
    }

    pub fn forget_before(&mut self, sample: i64) {
        self.start = self.start.max(sample);
        if self.start - self.origin >= self.end() - self.start {
            self.samples.drop_front((self.start.min(self.end()) - self.origin) as usize);
            self.origin = self.start;
        }
    }

    /// The samples of this range that are held.
    pub fn span(&self, range: Range<i64>) -> Span<'_> {
        self.samples.span(self.overlap(range.start, (range.end - range.start).max(0) as usize).0)
    }

    /// The samples of this range that are held, for writing, and the number of the first.
    pub fn span_mut(&mut self, range: Range<i64>) -> (i64, SpanMut<'_>) {
        let (held, _) = self.overlap(range.start, (range.end - range.start).max(0) as usize);
        self.revision += 1;
        (self.origin + held.start as i64, self.samples.span_mut(held))
    }

    /// Fills `copy` with the samples from `first` on.
    pub fn read(&self, first: i64, copy: &mut Planes) {
        let (held, wanted) = self.overlap(first, copy.len());
        if wanted.len() < copy.len() {
            copy.reset(copy.len());
        }
        copy.re[wanted.clone()].copy_from_slice(&self.samples.re[held.clone()]);
        copy.im[wanted].copy_from_slice(&self.samples.im[held]);
    }

    /// `sums += factor × samples`, with the samples from `first` on.
    pub fn accumulate(&self, first: i64, factor: Complex32, sums: &mut Planes) {
        let (held, wanted) = self.overlap(first, sums.len());
        Kernel::active().add_waveform(sums.span_mut(wanted), self.samples.span(held), factor);
    }

    /// The held samples that a waveform falls on if it starts at sample `first`, and the part of it that does.
    #[inline(always)]
    pub fn meeting<'a>(&self, first: i64, waveform: Span<'a>) -> (Span<'_>, Span<'a>) {
        let (held, wanted) = self.overlap(first, waveform.re.len());
        (self.samples.span(held), waveform.part(wanted))
    }

    /// The correlation with part of a waveform that starts at sample `first`.
    pub fn correlate(&self, first: i64, waveform: &Planes, part: Range<usize>) -> Complex32 {
        let (held, waveform) = self.meeting(first + part.start as i64, waveform.span(part));
        Kernel::active().correlate(held, waveform)
    }

    /// Adds `factor × waveform` from sample `first` on.
    pub fn add(&mut self, first: i64, waveform: &Planes, factor: Complex32) {
        let (held, wanted) = self.overlap(first, waveform.len());
        self.revision += 1;
        Kernel::active().add_waveform(self.samples.span_mut(held), waveform.span(wanted), factor);
    }

    /// The energy of as much of a waveform as falls on held samples, or None if all of it does.
    pub fn clipped_energy(&self, first: i64, waveform: &Planes) -> Option<f32> {
        let (_, wanted) = self.overlap(first, waveform.len());
        (wanted.len() < waveform.len()).then(|| Kernel::active().waveform_energy(waveform.span(wanted)))
    }

    /// Where `length` samples from `first` meet the held ones: as indices into those, and into the stretch.
    #[inline(always)]
    fn overlap(&self, first: i64, length: usize) -> (Range<usize>, Range<usize>) {
        let offset = first - self.origin;
        let start = offset.max(self.start - self.origin);
        let end = (offset + length as i64).min(self.samples.len() as i64);
        if start >= end {
            return (0..0, 0..0);
        }
        (start as usize..end as usize, (start - offset) as usize..(end - offset) as usize)
    }
}
