//! Complex samples with their real and imaginary parts apart, as the kernels for waveforms take them.

use std::ops::Range;

use num_complex::Complex32;

/// A run of complex samples.
#[derive(Clone, Debug, Default)]
pub(crate) struct Planes {
    pub re: Vec<f32>,
    pub im: Vec<f32>,
}

/// A stretch of [`Planes`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span<'a> {
    pub re: &'a [f32],
    pub im: &'a [f32],
}

/// A stretch of [`Planes`] that may be written.
#[derive(Debug)]
pub(crate) struct SpanMut<'a> {
    pub re: &'a mut [f32],
    pub im: &'a mut [f32],
}

impl Planes {
    pub fn zeros(length: usize) -> Self {
        Self { re: vec![0.0; length], im: vec![0.0; length] }
    }

    pub fn len(&self) -> usize {
        self.re.len()
    }

    #[inline]
    pub fn span(&self, range: Range<usize>) -> Span<'_> {
        Span { re: &self.re[range.clone()], im: &self.im[range] }
    }

    #[inline]
    pub fn span_mut(&mut self, range: Range<usize>) -> SpanMut<'_> {
        SpanMut { re: &mut self.re[range.clone()], im: &mut self.im[range] }
    }

    #[inline]
    pub fn all(&self) -> Span<'_> {
        self.span(0..self.len())
    }

    pub fn all_mut(&mut self) -> SpanMut<'_> {
        self.span_mut(0..self.len())
    }

    pub fn append(&mut self, samples: Span<'_>) {
        self.re.extend_from_slice(samples.re);
        self.im.extend_from_slice(samples.im);
    }

    /// Cuts the samples short, or pads them with zeros.
    pub fn resize(&mut self, length: usize) {
        self.re.resize(length, 0.0);
        self.im.resize(length, 0.0);
    }

    /// Replaces the samples with this many zeros.
    pub fn reset(&mut self, length: usize) {
        self.resize(0);
        self.resize(length);
    }

    pub fn drop_front(&mut self, count: usize) {
        self.re.drain(..count);
        self.im.drain(..count);
    }
}

impl Span<'_> {
    #[inline]
    pub fn part(self, range: Range<usize>) -> Self {
        Self { re: &self.re[range.clone()], im: &self.im[range] }
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = Complex32> + ExactSizeIterator {
        self.re.iter().zip(self.im).map(|(&re, &im)| Complex32::new(re, im))
    }
}

impl<'a> SpanMut<'a> {
    #[inline]
    pub fn part(&mut self, range: Range<usize>) -> SpanMut<'_> {
        SpanMut { re: &mut self.re[range.clone()], im: &mut self.im[range] }
    }

    pub fn chunks(self, length: usize) -> impl Iterator<Item = SpanMut<'a>> {
        self.re.chunks_mut(length).zip(self.im.chunks_mut(length)).map(|(re, im)| SpanMut { re, im })
    }
}

impl FromIterator<Complex32> for Planes {
    fn from_iter<I: IntoIterator<Item = Complex32>>(samples: I) -> Self {
        let (re, im) = samples.into_iter().map(|sample| (sample.re, sample.im)).unzip();
        Self { re, im }
    }
}
