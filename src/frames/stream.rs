//! Detection on an endless run of raw samples, cut anywhere.
//!
//! Everything that is learned is learned at fixed frame numbers, from frames that have arrived by then. So the bits
//! depend on the bytes alone, not on how they were cut.

use std::f64::consts::TAU;

use super::calibration::Calibration;
use super::options::{LEAST_BLIND_FRAMES, too_few_frames};
use super::{Detection, Gains, Options, Pass, Receiver, UserChannel, cost};
use crate::codes::Codes;
use crate::control::Control;
use crate::kernel::Isa;
use crate::samples::{Datatype, Signal};
use crate::{Error, ErrorKind, Result, Warning, WarningCode};

/// With known gains, the scale and the offset are checked at frames 0, 1, 3, 7, … and then this often.
const CHECK_PERIOD: u64 = 2048;
/// The most frames, and samples, that one such check looks back on.
const CHECK_FRAMES: usize = 64;
const CHECK_SAMPLES: usize = 1 << 17;
/// Gains are estimated over blocks of this many frames: short enough to follow a drift, long enough to find weak users.
const BLOCK_FRAMES: usize = 128;

/// A detector for a stream of raw samples, which may be cut at any byte.
///
/// With known gains, a frame comes out as soon as its last byte is in. With [`Gains::Estimate`], frames come out 128 at
/// a time, and each user's phase and frequency carry over from block to block. Each kind of warning is given once.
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
    codes: Codes,
    datatype: Datatype,
    options: Options,
    /// Bytes that do not yet make a frame, or a block.
    pending: Vec<u8>,
    /// The last frames before the next check.
    recent: Vec<u8>,
    next_frame: u64,
    /// Absent when gains are estimated.
    calibration: Option<Calibration>,
    /// Each user's channel at the next frame, once it has been estimated.
    tracks: Option<Vec<UserChannel>>,
    warned: Vec<WarningCode>,
    /// A fault that was met after some good frames, which were delivered first.
    fault: Option<Error>,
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
        let (pending, recent, warned) = Default::default();
        Ok(Self {
            codes,
            datatype,
            options,
            pending,
            recent,
            next_frame: 0,
            calibration: None,
            tracks: None,
            warned,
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

    pub(crate) fn push_under(&mut self, mut bytes: &[u8], control: &Control) -> Result<Vec<Detection>> {
        let unit = self.frame_bytes() * if self.is_blind() { BLOCK_FRAMES } else { 1 };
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
        let (whole, rest) = pending.split_at(pending.len() / self.frame_bytes() * self.frame_bytes());
        self.take(whole, control, &mut detections);
        let left_over = rest.len().div_ceil(self.datatype.sample_bytes());
        self.fault.clone().filter(|_| detections.is_empty()).map_or(Ok((detections, left_over)), Err)
    }

    /// Goes on with the first byte of a later frame, after samples were lost. Gives the whole frames still held.
    #[cfg(feature = "formats")]
    pub(crate) fn resume_at(&mut self, frame: u64) -> Result<Vec<Detection>> {
        if self.tracks.is_none() && self.pending.len() < LEAST_BLIND_FRAMES * self.frame_bytes() {
            self.pending.clear();
        }
        let (held, _) = self.finish()?;
        let samples = frame.saturating_sub(self.next_frame) as f64 * self.codes.chips() as f64;
        self.tracks.iter_mut().flatten().for_each(|track| advance(track, samples));
        self.recent.clear();
        self.next_frame = frame;
        Ok(held)
    }

    /// The worst that pushing this many bytes may cost.
    #[cfg(feature = "formats")]
    pub(crate) fn cost(&self, bytes: usize) -> crate::detectors::Cost {
        let frames = bytes / self.frame_bytes() + if self.is_blind() { BLOCK_FRAMES } else { self.check_frames() };
        let cost = cost::estimate(&self.codes, &self.options, self.datatype.is_complex(), frames).unwrap_or_default();
        let held = frames as f64 * (self.frame_bytes() + 8 * self.codes.chips()) as f64;
        cost + crate::detectors::Cost { operations: 0.0, bytes: held }
    }

    /// Detects whole frames, up to the first fault.
    fn take(&mut self, mut bytes: &[u8], control: &Control, detections: &mut Vec<Detection>) {
        while !bytes.is_empty() && self.fault.is_none() {
            let until_check = (next_check(self.next_frame + 1) - self.next_frame) as usize;
            let mut frames =
                (bytes.len() / self.frame_bytes()).min(if self.is_blind() { BLOCK_FRAMES } else { until_check });
            let mut result = self.detect(&bytes[..frames * self.frame_bytes()], control);
            if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Invalid) {
                // Deliver the good frames now. The next round starts at the bad one, and reports it.
                let is_good = |&(frame, bytes): &(u64, &[u8])| self.decode(bytes, frame).is_ok();
                let good =
                    (self.next_frame..).zip(bytes.chunks(self.frame_bytes())).take(frames).take_while(is_good).count();
                if (1..frames).contains(&good) {
                    frames = good;
                    result = self.detect(&bytes[..frames * self.frame_bytes()], control).or(result);
                }
            }
            match result {
                Ok(mut detection) => {
                    detection.warnings.retain(|warning| !self.warned.contains(&warning.code));
                    self.warned.extend(detection.warnings.iter().map(|warning| warning.code));
                    detections.push(detection);
                    self.remember(bytes.split_off(..frames * self.frame_bytes()).unwrap_or_default());
                    self.next_frame += frames as u64;
                }
                Err(error) => self.fault = Some(error),
            }
        }
    }

    fn decode(&self, bytes: &[u8], first_frame: u64) -> Result<Signal> {
        let signal = Signal::decode(bytes, self.datatype, self.codes.chips(), first_frame)?;
        let end = first_frame + signal.frames() as u64;
        match self.options.rows_by_frame().find(|&(_, rows)| (rows as u64) < end) {
            Some((field, rows)) => {
                Err(Error::shape(field, format!("{field} has {rows} rows, but the stream has more frames")))
            }
            None => Ok(signal),
        }
    }

    fn detect(&mut self, bytes: &[u8], control: &Control) -> Result<Detection> {
        let mut signal = self.decode(bytes, self.next_frame)?;
        if self.is_blind() {
            signal = signal.inspected(Some((bytes, self.datatype)));
            return self.detect_blind(&signal, control);
        }
        let mut warnings = Vec::new();
        if self.calibration.is_none() || next_check(self.next_frame) == self.next_frame {
            let (calibration, found) = self.check(&bytes[..self.frame_bytes()], control)?;
            self.calibration = Some(calibration);
            warnings = found;
        }
        let receiver = self.receiver(&signal, self.next_frame, control);
        Ok(receiver.conclude(Pass { warnings, ..receiver.run(self.current_calibration())? }))
    }

    /// Checks the scale and the offset on the recent frames and the newest one.
    fn check(&self, newest: &[u8], control: &Control) -> Result<(Calibration, Vec<Warning>)> {
        let bytes = [&self.recent, newest].concat();
        let first_frame = self.next_frame - (self.recent.len() / self.frame_bytes()) as u64;
        let signal = self.decode(&bytes, first_frame)?.inspected(Some((&bytes, self.datatype)));
        let receiver = self.receiver(&signal, first_frame, control);
        let calibration = self.current_calibration();
        let mut pass = receiver.checked(&calibration)?;
        // The users may start at any moment, so a silence teaches nothing about their gain.
        if pass.silent {
            pass.calibration.gain = calibration.gain;
        }
        pass.warnings.extend_from_slice(signal.warnings());
        Ok((pass.calibration, pass.warnings))
    }

    fn detect_blind(&mut self, signal: &Signal, control: &Control) -> Result<Detection> {
        if self.tracks.is_none() && signal.frames() < LEAST_BLIND_FRAMES {
            return Err(too_few_frames(signal.frames()));
        }
        let receiver = self.receiver(signal, self.next_frame, control);
        let detection =
            receiver.conclude(receiver.without_offset(|offset| receiver.blind(offset, self.tracks.as_deref()))?);
        let found = detection.channel().unwrap_or_default();
        let tracks = self.tracks.get_or_insert_with(|| found.to_vec());
        let samples = (signal.frames() * signal.chips()) as f64;
        for (track, found) in tracks.iter_mut().zip(found) {
            // A user that has faded keeps its last track, to be picked up with the same sign.
            *track = if found.active { *found } else { UserChannel { active: false, ..*track } };
            advance(track, samples);
        }
        Ok(detection)
    }

    fn current_calibration(&self) -> Calibration {
        self.calibration.clone().unwrap_or_else(|| {
            let calibration = Calibration::given(&self.codes, &self.options, self.datatype.is_complex());
            Calibration { channel: calibration.channel.batch_invariant(), ..calibration }
        })
    }

    fn remember(&mut self, bytes: &[u8]) {
        let kept = if self.is_blind() { 0 } else { (self.check_frames() - 1) * self.frame_bytes() };
        let newest = &bytes[bytes.len().saturating_sub(kept)..];
        self.recent.drain(..(self.recent.len() + newest.len()).saturating_sub(kept));
        self.recent.extend_from_slice(newest);
    }

    fn receiver<'a>(&'a self, signal: &'a Signal, first_frame: u64, control: &'a Control) -> Receiver<'a> {
        Receiver { codes: &self.codes, options: &self.options, control, signal, first_frame }
    }

    fn check_frames(&self) -> usize {
        (CHECK_SAMPLES / self.codes.chips()).clamp(1, CHECK_FRAMES)
    }

    fn frame_bytes(&self) -> usize {
        self.codes.chips() * self.datatype.sample_bytes()
    }

    fn is_blind(&self) -> bool {
        self.options.gains == Gains::Estimate
    }
}

fn advance(track: &mut UserChannel, samples: f64) {
    track.phase = (track.phase + TAU * (track.frequency_offset * samples).fract()) % TAU;
}

/// The first frame from this one on at which the scale and the offset are checked.
fn next_check(frame: u64) -> u64 {
    (frame + 1).next_power_of_two().min((frame + 1).next_multiple_of(CHECK_PERIOD)) - 1
}
