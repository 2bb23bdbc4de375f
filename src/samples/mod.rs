//! Received samples, from arrays or raw bytes.

mod datatype;
mod inspect;
mod storage;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use ndarray::ArrayView2;
use num_complex::Complex32;

pub use datatype::Datatype;
use storage::Storage;

use crate::kernel::{Kernel, Planes};
use crate::real::{Real, checked_peak, unit_for};
use crate::{Error, Result, Warning, WarningCode};

/// One or more frames of received samples, real or complex. Clones share the samples.
#[derive(Clone, Debug)]
pub struct Signal {
    values: Storage,
    chips: usize,
    complex: bool,
    /// What a stored 1 stands for.
    unit: f64,
    /// The largest stored magnitude.
    peak: f32,
    warnings: Vec<Warning>,
    /// The first bytes, if the samples came as bytes, so that other datatypes can be tried on them.
    raw_start: Option<(Arc<[u8]>, Datatype)>,
    /// What the samples were multiplied by to descramble them, and the place of the first in that sequence.
    descrambler: Option<(Arc<[Complex32]>, usize)>,
}

impl Signal {
    /// Real samples, one row to a frame.
    ///
    /// # Errors
    /// If the matrix is empty or holds a number that is not finite.
    pub fn from_real<T: Real>(frames: ArrayView2<'_, T>) -> Result<Self> {
        Self::from_parts(&[frames])
    }

    /// Complex samples, one row to a frame.
    ///
    /// # Errors
    /// As [`Signal::from_real`], and if the parts differ in shape.
    pub fn from_complex<T: Real>(re: ArrayView2<'_, T>, im: ArrayView2<'_, T>) -> Result<Self> {
        Self::from_parts(&[re.view(), im.view()])
    }

    /// Whole frames of `chips` raw samples each.
    ///
    /// # Errors
    /// If the bytes are not a whole number of frames, or hold a number that is not finite.
    pub fn from_bytes(bytes: &[u8], datatype: Datatype, chips: usize) -> Result<Self> {
        Ok(Self::decode(bytes, datatype, chips, 0)?.inspected(Some((bytes, datatype))))
    }

    /// The number of frames.
    pub fn frames(&self) -> usize {
        self.values.raw().len() / self.dims()
    }

    /// The number of samples in a frame.
    pub fn chips(&self) -> usize {
        self.chips
    }

    /// Whether the samples are complex.
    pub fn is_complex(&self) -> bool {
        self.complex
    }

    /// [`Signal::from_bytes`] without the search for warnings. Errors count frames from `first_frame`.
    pub(crate) fn decode(bytes: &[u8], datatype: Datatype, chips: usize, first_frame: u64) -> Result<Self> {
        check_whole_frames(bytes.len(), datatype, chips)?;
        let unit_of_doubles = || datatype.decode(bytes, chips, f64::abs).into_iter().filter(|x| x.is_finite());
        let mut unit = if datatype.is_double() { unit_for(unit_of_doubles().fold(0.0, f64::max)) } else { 1.0 };
        let read = |unit: f64| datatype.decode(bytes, chips, |value| (value * unit.recip()) as f32);
        let mut values = if unit == 1.0 { datatype.decode(bytes, chips, |value| value as f32) } else { read(unit) };
        let mut peak = Kernel::active().largest(&values);
        if !peak.is_finite() {
            return Err(not_finite(&values, bytes, datatype, chips, first_frame));
        }
        if !datatype.is_double() && unit_for(peak.into()) != 1.0 {
            unit = unit_for(peak.into());
            values.iter_mut().for_each(|value| *value = (f64::from(*value) / unit) as f32);
            peak = Kernel::active().largest(&values);
        }
        Ok(Self {
            values: values.into(),
            chips,
            complex: datatype.is_complex(),
            unit,
            peak,
            warnings: Vec::new(),
            raw_start: None,
            descrambler: None,
        })
    }

    /// The number of real values in a frame.
    pub(crate) fn dims(&self) -> usize {
        self.chips << usize::from(self.complex)
    }

    pub(crate) fn values(&self) -> Cow<'_, [f32]> {
        self.frame_values(0..self.frames())
    }

    /// These frames, one after another: the real parts of each, then any imaginary parts.
    pub(crate) fn frame_values(&self, frames: Range<usize>) -> Cow<'_, [f32]> {
        self.values.frames(frames.start * self.dims()..frames.end * self.dims())
    }

    pub(crate) fn unit(&self) -> f64 {
        self.unit
    }

    pub(crate) fn peak(&self) -> f32 {
        self.peak
    }

    pub(crate) fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn raw_start(&self) -> Option<(&[u8], Datatype)> {
        self.raw_start.as_ref().map(|(bytes, datatype)| (&bytes[..], *datatype))
    }

    /// A stored sample, counting through all the frames.
    pub(crate) fn sample(&self, at: usize) -> Complex32 {
        let real = at / self.chips * self.dims() + at % self.chips;
        Complex32::new(self.values.get(real), if self.complex { self.values.get(real + self.chips) } else { 0.0 })
    }

    pub(crate) fn samples(&self) -> impl Iterator<Item = Complex32> {
        (0..self.frames() * self.chips).map(|at| self.sample(at))
    }

    /// Appends these stored samples, counted through all the frames.
    pub(crate) fn append_samples(&self, samples: Range<usize>, planes: &mut Planes) {
        let end = planes.len() + samples.len();
        if self.complex {
            self.values.append_complex(samples, self.chips, planes);
        } else {
            planes.re.extend_from_slice(&self.values.frames(samples));
            planes.im.resize(end, 0.0);
        }
    }

    /// Other samples in the same unit, in frames of the same length.
    pub(crate) fn rebuilt(&self, frames: usize, complex: bool, sample: impl Fn(usize) -> Complex32) -> Self {
        let dims = self.chips << usize::from(complex);
        let mut values = vec![0.0; frames * dims];
        for (frame, values) in values.chunks_exact_mut(dims).enumerate() {
            for chip in 0..self.chips {
                let sample = sample(frame * self.chips + chip);
                values[chip] = sample.re;
                if complex {
                    values[self.chips + chip] = sample.im;
                }
            }
        }
        Self { peak: Kernel::active().largest(&values), values: values.into(), complex, ..self.clone() }
    }

    pub(crate) fn conjugated(&self) -> Self {
        let mut values = self.values().into_owned();
        values.chunks_exact_mut(self.dims()).flat_map(|frame| &mut frame[self.chips..]).for_each(|im| *im = -*im);
        Self { values: values.into(), ..self.clone() }
    }

    /// Multiplies sample `n` by entry `first + n` of a sequence that repeats.
    pub(crate) fn descrambled(&self, sequence: &Arc<[Complex32]>, first: usize) -> Self {
        let mut signal = Self { descrambler: Some((Arc::clone(sequence), first)), ..self.clone() };
        let mut values = self.frame_values(0..self.frames()).into_owned();
        for (frame, values) in values.chunks_exact_mut(self.dims()).enumerate() {
            signal.multiply_by_descrambler(frame, values, |factor| factor);
        }
        signal.peak = Kernel::active().largest(&values);
        Self { values: values.into(), ..signal }
    }

    pub(crate) fn is_descrambled(&self) -> bool {
        self.descrambler.is_some()
    }

    /// What a sample was multiplied by: 1 unless the signal was descrambled.
    pub(crate) fn descrambler(&self, at: usize) -> Complex32 {
        self.descrambler.as_ref().map_or(Complex32::ONE, |(sequence, first)| sequence[(first + at) % sequence.len()])
    }

    /// Multiplies values that are laid out as a frame by a function of each sample's descrambler, if there is one.
    pub(crate) fn multiply_by_descrambler(
        &self,
        frame: usize,
        values: &mut [f32],
        map: impl Fn(Complex32) -> Complex32,
    ) {
        let Some((sequence, first)) = &self.descrambler else { return };
        let (before, after) = sequence.split_at((first + frame * self.chips) % sequence.len());
        let factors = after.iter().chain(before).cycle().map(|&factor| map(factor));
        let (re, im) = values.split_at_mut(self.chips);
        if im.is_empty() {
            return re.iter_mut().zip(factors).for_each(|(re, factor)| *re *= factor.re);
        }
        for ((re, im), factor) in re.iter_mut().zip(im).zip(factors) {
            Complex32 { re: *re, im: *im } = Complex32::new(*re, *im) * factor;
        }
    }

    /// Some of the frames, less an offset that every sample had before it was descrambled.
    pub(crate) fn cut(&self, frames: Range<usize>, offset: Complex32) -> Self {
        let first = frames.start * self.chips;
        let sample = |at: usize| self.sample(first + at) - offset * self.descrambler(first + at);
        let descrambler = self.descrambler.clone().map(|(sequence, start)| (sequence, start + first));
        Self { descrambler, ..self.rebuilt(frames.len(), self.complex, sample) }
    }

    /// Frames of one sample each, read as a single frame.
    pub(crate) fn column_as_frame(&self) -> Self {
        let parts = self.dims();
        let column = self.values();
        let values: Vec<f32> = (0..parts).flat_map(|part| column[part..].iter().copied().step_by(parts)).collect();
        Self { values: values.into(), chips: self.frames(), ..self.clone() }
    }

    /// A signal that reads `floats` where they lie. `parts` are views of them, frame after frame, with any real and
    /// imaginary parts interleaved.
    #[cfg(feature = "python")]
    pub(crate) fn lent(floats: storage::Floats, parts: &[ArrayView2<'_, f32>]) -> Result<Self> {
        let peak = Kernel::active().largest((*floats).as_ref());
        if parts[0].is_empty() || !peak.is_finite() {
            checked_peak("signal", parts)?;
        }
        let chips = parts[0].ncols();
        let complex = parts.len() == 2;
        let unit = unit_for(peak.into());
        let values = Storage::lent(floats, complex.then_some(chips), unit.recip());
        let peak = (f64::from(peak) / unit) as f32;
        Ok(Self { values, chips, complex, unit, peak, warnings: Vec::new(), raw_start: None, descrambler: None }
            .inspected(None))
    }

    fn from_parts<T: Real>(parts: &[ArrayView2<'_, T>]) -> Result<Self> {
        let peak = checked_peak("signal", parts)?;
        let unit = unit_for(peak);
        let (frames, chips) = parts[0].dim();
        let store = |&value: &T| (value.into() * unit.recip()) as f32;
        let mut values = Vec::with_capacity(parts.len() * frames * chips);
        for row in (0..frames).flat_map(|frame| parts.iter().map(move |part| part.row(frame))) {
            match row.as_slice() {
                Some(row) => values.extend(row.iter().map(store)),
                None => values.extend(row.iter().map(store)),
            }
        }
        let complex = parts.len() == 2;
        let peak = (peak / unit) as f32;
        Ok(Self {
            values: values.into(),
            chips,
            complex,
            unit,
            peak,
            warnings: Vec::new(),
            raw_start: None,
            descrambler: None,
        }
        .inspected(None))
    }

    /// Looks for signs of trouble in the samples, and in the raw bytes that they came from.
    pub(crate) fn inspected(mut self, raw: Option<(&[u8], Datatype)>) -> Self {
        /// Enough for a few frames in the widest datatype, and for many short ones.
        const KEPT_BYTES: usize = 1 << 15;
        let clipping = inspect::clipping(self.values.raw());
        if let Some((bytes, declared)) = raw {
            self.raw_start = Some((bytes[..bytes.len().min(KEPT_BYTES.max(32 * self.chips))].into(), declared));
            let detail = if clipping.is_some() && declared.is_integer() {
                None
            } else if declared.is_integer() && inspect::wraps(self.values.raw()) {
                Some(format!(
                    "the peaks are past the range of {declared} and wrap around to the other sign, which is worse than \
                     clipping; scale the samples down, or clip them, before they are made integers"
                ))
            } else {
                let fix = "check the datatype and byte order";
                inspect::likelier_datatype(bytes, declared)
                    .map(|likelier| format!("the bytes look like {likelier}, not {declared}; {fix}"))
            };
            self.warnings.extend(detail.map(|detail| Warning::new(WarningCode::DtypeSuspect, detail)));
        }
        self.warnings.extend(clipping);
        self
    }
}

fn check_whole_frames(bytes: usize, datatype: Datatype, chips: usize) -> Result<()> {
    let size = datatype.sample_bytes();
    let samples = bytes / datatype.sample_bytes();
    let fault = if bytes == 0 {
        "signal is empty; send at least one frame".into()
    } else if !bytes.is_multiple_of(size) {
        format!("signal has {bytes} bytes, which is not a whole number of {size}-byte {datatype} samples; check dtype")
    } else if !samples.is_multiple_of(chips) {
        format!(
            "signal has {samples} {datatype} samples, which is not a whole number of frames of {chips} chips; \
             check dtype and that codes has one row per user, or drop the last {} samples",
            samples.checked_rem(chips).unwrap_or(samples)
        )
    } else {
        return Ok(());
    };
    Err(Error::shape("signal", fault))
}

fn not_finite(values: &[f32], bytes: &[u8], datatype: Datatype, chips: usize, first_frame: u64) -> Error {
    let at = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
    let frame = first_frame + (at / (chips << usize::from(datatype.is_complex()))) as u64;
    let advice = match inspect::likelier_datatype(bytes, datatype) {
        Some(likelier) => format!("the bytes look like {likelier}, not {datatype}: check the datatype and byte order"),
        None => format!("every sample must be finite. Are the bytes really {datatype}, in that byte order?"),
    };
    Error::value("signal", format!("signal has {} at sample {} of frame {frame}; {advice}", values[at], at % chips))
}
