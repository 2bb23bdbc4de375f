//! Detection on an endless run of raw samples, cut anywhere.
//!
//! Everything that is learned is learned at frame numbers that the samples alone decide, from frames that have arrived
//! by then. So the LLRs depend on the bytes, and not on how they were cut.

mod known;
mod mismatch;
mod reported;
mod source;
mod tracking;

use std::ops::Range;

use super::conditioner::Conditioner;
use super::cost;
use super::detection::Detection;
use super::options::{Gains, Options};
use crate::codes::Codes;
use crate::control::Control;
use crate::kernel::Isa;
use crate::samples::Datatype;
use crate::{Error, ErrorKind, Result};
use known::KnownGains;
use mismatch::Mismatch;
use reported::Reported;
use source::Source;
use tracking::{BLOCK_FRAMES, Tracking};

/// A detector for a stream of raw samples, which may be cut at any byte.
///
/// With known gains, a frame comes out as soon as its last byte is in. With [`Gains::Estimate`], frames come out 128 at
/// a time, and each user's phase and frequency carry over from block to block. A warning is given when its cause
/// appears, and again if that ends and comes back.
///
/// ```
/// use despread::{Codes, Options, Stream};
///
/// let codes = Codes::from_real(ndarray::array![[1.0, 1.0, 1.0, 1.0], [1.0, -1.0, 1.0, -1.0]].view())?;
/// let bytes: Vec<u8> = [0.1_f32, 0.9, -0.1, 1.1].iter().flat_map(|sample| sample.to_le_bytes()).collect();
/// let mut stream = Stream::new(codes, "rf32_le".parse()?, Options::default())?;
///
/// assert!(stream.push(&bytes[..7])?.is_empty());
/// assert_eq!(stream.push(&bytes[7..])?[0].symbols(), ndarray::array![[1, -1]]);
/// # Ok::<(), despread::Error>(())
/// ```
#[derive(Debug)]
pub struct Stream {
    source: Source,
    mode: Mode,
    /// Bytes that do not yet make a frame, or a block.
    pending: Vec<u8>,
    next_frame: u64,
    mismatch: Mismatch,
    reported: Reported,
    /// A fault that was met after some good frames, which were delivered first.
    fault: Option<Error>,
}

#[derive(Debug)]
enum Mode {
    Known(Box<KnownGains>),
    Estimated(Tracking),
}

impl Stream {
    /// A stream whose first byte begins a frame. Rows of `sent` and `priors` count from that frame.
    ///
    /// # Errors
    /// If an option is out of range or does not fit the codes.
    pub fn new(codes: Codes, datatype: Datatype, options: Options) -> Result<Self> {
        Isa::active()?;
        options.check(&codes, datatype.is_complex())?;
        cost::estimate(&codes, &options, datatype.is_complex(), 1)?;
        let source = Source { conditioner: Conditioner::new(&options), codes, datatype, options };
        let mode = match source.options.gains {
            Gains::Estimate => Mode::Estimated(Tracking::default()),
            _ => Mode::Known(Box::new(KnownGains::new(&source))),
        };
        Ok(Self {
            source,
            mode,
            pending: Vec::new(),
            next_frame: 0,
            mismatch: Mismatch::default(),
            reported: Reported::default(),
            fault: None,
        })
    }

    /// Takes the next bytes, and gives the frames that they complete, in order.
    ///
    /// # Errors
    /// If a sample is not finite, or the detector cannot take these codes. The frames before the fault come out first,
    /// and then every call fails.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Vec<Detection>> {
        self.push_under(bytes, &Control::default())
    }

    /// Ends the stream. Gives the frames still held, and the number of samples of an incomplete last frame.
    ///
    /// # Errors
    /// As [`Stream::push`], and if gains are to be estimated from too few frames in all.
    pub fn finish(&mut self) -> Result<(Vec<Detection>, usize)> {
        self.finish_under(&Control::default())
    }

    /// Has the first frames judged together, as far as the first push holds them, as a whole block would be.
    #[cfg(feature = "formats")]
    pub(crate) fn looking_ahead(mut self) -> Self {
        if let Mode::Known(known) = &mut self.mode {
            known.looks_ahead = true;
        }
        self
    }

    pub(crate) fn push_under(&mut self, mut bytes: &[u8], control: &Control) -> Result<Vec<Detection>> {
        let unit = self.source.frame_bytes() * if matches!(self.mode, Mode::Estimated(_)) { BLOCK_FRAMES } else { 1 };
        let mut detections = Vec::new();
        if !self.pending.is_empty() {
            let wanted = (unit - self.pending.len()).min(bytes.len());
            self.pending.extend_from_slice(bytes.split_off(..wanted).unwrap_or_default());
            if self.pending.len() == unit {
                let whole = std::mem::take(&mut self.pending);
                self.take(&whole, control, &mut detections);
            }
        }
        let (whole, rest) = bytes.split_at(bytes.len() / unit * unit);
        self.take(whole, control, &mut detections);
        self.pending.extend_from_slice(rest);
        self.fault.clone().filter(|_| detections.is_empty()).map_or(Ok(detections), Err)
    }

    pub(crate) fn finish_under(&mut self, control: &Control) -> Result<(Vec<Detection>, usize)> {
        let pending = std::mem::take(&mut self.pending);
        let mut detections = Vec::new();
        let (whole, rest) = pending.split_at(pending.len() / self.source.frame_bytes() * self.source.frame_bytes());
        self.take(whole, control, &mut detections);
        let left_over = rest.len().div_ceil(self.source.datatype.sample_bytes());
        self.fault.clone().filter(|_| detections.is_empty()).map_or(Ok((detections, left_over)), Err)
    }

    /// Goes on with the first byte of a later frame, after samples were lost. Gives the whole frames still held.
    #[cfg(feature = "formats")]
    pub(crate) fn resume_at(&mut self, frame: u64) -> Result<Vec<Detection>> {
        let is_too_short = self.pending.len() < super::options::LEAST_BLIND_FRAMES * self.source.frame_bytes();
        if is_too_short && !matches!(&self.mode, Mode::Estimated(tracking) if tracking.has_begun()) {
            self.pending.clear();
        }
        let (held, _) = self.finish()?;
        match &mut self.mode {
            Mode::Known(known) => known.resume(),
            Mode::Estimated(tracking) => tracking.skip(&self.source, frame.saturating_sub(self.next_frame)),
        }
        self.next_frame = frame;
        Ok(held)
    }

    /// The worst that pushing this many bytes may cost.
    #[cfg(feature = "formats")]
    pub(crate) fn cost(&self, bytes: usize) -> crate::detectors::Cost {
        let Source { codes, datatype, options, .. } = &self.source;
        let kept = match self.mode {
            Mode::Known(_) => KnownGains::check_frames(&self.source),
            Mode::Estimated(_) => BLOCK_FRAMES,
        };
        let frames = bytes / self.source.frame_bytes() + kept;
        let cost = cost::estimate(codes, options, datatype.is_complex(), frames).unwrap_or_default();
        let held = frames as f64 * (self.source.frame_bytes() + 8 * codes.chips()) as f64;
        cost + crate::detectors::Cost { operations: 0.0, bytes: held }
    }

    /// Detects whole frames, up to the first fault.
    fn take(&mut self, mut bytes: &[u8], control: &Control, detections: &mut Vec<Detection>) {
        let frame_bytes = self.source.frame_bytes();
        while !bytes.is_empty() && self.fault.is_none() {
            let mut result = self.step(bytes, control, detections);
            if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Invalid) {
                // Deliver the good frames now. A later round starts at the bad one, and reports it.
                let good = self.source.readable_frames(bytes, self.next_frame);
                if (1..bytes.len() / frame_bytes).contains(&good) {
                    result = self.step(&bytes[..good * frame_bytes], control, detections).or(result);
                }
            }
            match result {
                Ok(frames) => bytes = &bytes[frames * frame_bytes..],
                Err(error) => self.fault = Some(error),
            }
        }
    }

    /// Adds the next detection to those of this push, and says how many frames it has.
    fn step(&mut self, bytes: &[u8], control: &Control, detections: &mut Vec<Detection>) -> Result<usize> {
        let Self { source, mismatch, next_frame, .. } = self;
        let first = *next_frame;
        let (mut step, urgent) = match &mut self.mode {
            Mode::Known(known) => (known.step(source, bytes, first, mismatch, control)?, None),
            Mode::Estimated(tracking) => tracking.step(source, bytes, first, mismatch, control)?,
        };
        if let Some(urgent) = urgent {
            self.reported.forget(urgent.code);
            step.detection.warnings.insert(0, urgent);
        }
        self.reported.sift(&mut step.detection.warnings, first, step.was_examined);
        let frames = step.detection.frames().len();
        self.next_frame += frames as u64;
        detections.push(step.detection);
        step.unfit.iter().for_each(|unfit| distrust(detections, self.next_frame, unfit));
        Ok(frames)
    }
}

/// Marks those of the `unfit` frames that have not left yet. The last of `detections` ends before frame `end`.
fn distrust(detections: &mut [Detection], mut end: u64, unfit: &Range<u64>) {
    for detection in detections.iter_mut().rev() {
        if end <= unfit.start {
            break;
        }
        let start = end - detection.frames().len() as u64;
        detection.distrust(unfit.start.saturating_sub(start) as usize..unfit.end.saturating_sub(start) as usize);
        end = start;
    }
}
