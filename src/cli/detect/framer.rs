//! Keeps count of where the bytes stand in the signal, detects them, and passes the frames on.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::destination::Destination;
use super::format::Format;
use super::source::SourceArgs;
use crate::api::Limits;
use crate::api::stream::piece_bytes;
use crate::cli::{console, interrupt};
use crate::{Codes, Datatype, Detection, Options, Stop, Stream, UserChannel, WarningCode};

/// Work that is over sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);

/// What holds for every run of the signal.
pub(super) struct Setup {
    codes: Codes,
    datatype: Datatype,
    options: Options,
    frame_bytes: u64,
    piece_bytes: usize,
    skipped_bytes: u64,
    max_frames: u64,
}

impl Setup {
    pub fn new(codes: Codes, datatype: Datatype, options: Options, args: &SourceArgs, limits: &Limits) -> Result<Self> {
        let frame_bytes = codes.chips() * datatype.sample_bytes();
        Ok(Self {
            piece_bytes: piece_bytes(&Stream::new(codes.clone(), datatype, options.clone())?, frame_bytes, limits)?,
            frame_bytes: frame_bytes as u64,
            skipped_bytes: args.skip.saturating_mul(datatype.sample_bytes() as u64),
            max_frames: args.max_frames.unwrap_or(u64::MAX),
            codes,
            datatype,
            options,
        })
    }

    fn begin(&self) -> Result<Run> {
        let stream = Stream::new(self.codes.clone(), self.datatype, self.options.clone())?;
        Ok(Run { stream, position: 0, start: self.skipped_bytes, next_frame: 0 })
    }

    fn samples(&self, bytes: u64) -> u64 {
        bytes.div_ceil(self.datatype.sample_bytes() as u64)
    }
}

/// The signal from its first sample on. A sender that restarts begins another.
struct Run {
    stream: Stream,
    /// Of the next byte.
    position: u64,
    /// Bytes before this position are dropped.
    start: u64,
    next_frame: u64,
}

#[derive(Default)]
struct Totals {
    bytes: u64,
    frames: u64,
    unsettled: u64,
    bit_errors: u64,
    channel: Option<Vec<UserChannel>>,
}

pub(super) struct Framer {
    setup: Setup,
    /// Whether the datatype is the user's word, and so open to doubt.
    raw: bool,
    run: Run,
    format: Format,
    destination: Destination,
    /// The frames on their way to the destination. It is kept for its capacity.
    encoded: Vec<u8>,
    totals: Totals,
    began: Instant,
}

impl Framer {
    pub fn new(setup: Setup, raw: bool, format: Format, destination: Destination) -> Result<Self> {
        let (run, encoded, totals) = (setup.begin()?, Vec::new(), Totals::default());
        Ok(Self { setup, raw, run, format, destination, encoded, totals, began: Instant::now() })
    }

    pub fn is_done(&self) -> bool {
        self.totals.frames >= self.setup.max_frames
    }

    /// The place of the next byte in the run.
    pub fn position(&self) -> u64 {
        self.run.position
    }

    /// Counts up to `most` of the bytes that `--skip` drops as read, and says how many, so that a file can seek.
    pub fn pass_over_start(&mut self, most: u64) -> u64 {
        let bytes = self.run.start.saturating_sub(self.run.position).min(most);
        self.run.position += bytes;
        self.totals.bytes += bytes;
        bytes
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let dropped = self.pass_over_start(bytes.len() as u64) as usize;
        for piece in bytes[dropped..].chunks(self.setup.piece_bytes) {
            if self.is_done() {
                break;
            }
            self.run.position += piece.len() as u64;
            self.totals.bytes += piece.len() as u64;
            let detections = self.run.stream.push(piece)?;
            self.deliver(&detections)?;
        }
        self.check()
    }

    /// Fails if a fault followed the frames just delivered, rather than wait for bytes that may never come.
    fn check(&mut self) -> Result<()> {
        if !self.is_done() {
            self.run.stream.push(&[])?;
        }
        Ok(())
    }

    /// Says where in the run the next bytes stand. Frames that this leaves incomplete are lost, but not their numbers.
    pub fn jump(&mut self, position: u64) -> Result<()> {
        // Bytes past the last frame that is wanted go uncounted, and must not pass for lost.
        if self.is_done() {
            return Ok(());
        }
        if position < self.run.position {
            console::warn("the count of samples went back, so frames are counted anew; alignment may have been lost");
            self.restart()?;
        }
        let before = std::mem::replace(&mut self.run.position, position);
        if position == before || position <= self.run.start {
            return Ok(());
        }
        let Setup { skipped_bytes, frame_bytes, .. } = self.setup;
        let frame = (position - skipped_bytes).div_ceil(frame_bytes);
        let held = self.run.stream.resume_at(frame)?;
        self.deliver(&held)?;
        (self.run.start, self.run.next_frame) = (skipped_bytes + frame * frame_bytes, frame);
        let lost = self.setup.samples(position - before);
        match before {
            0 => console::note(format_args!("joined at sample {lost}; the first whole frame is number {frame}")),
            _ => console::warn(format_args!("{lost} samples were lost; going on, aligned, at frame {frame}")),
        }
        Ok(())
    }

    /// Ends the run. The next byte is the first of another.
    pub fn restart(&mut self) -> Result<()> {
        match self.end_run() {
            // A run that was too short to estimate gains from says nothing of the next.
            Err(error) if error.downcast_ref().is_some_and(|it: &crate::Error| it.code() == "too_few_frames") => {
                console::warn(error);
            }
            ended => ended?,
        }
        self.run = self.setup.begin()?;
        Ok(())
    }

    pub fn show_progress(&self, fraction: Option<f64>) {
        let took = self.began.elapsed();
        if let Some(fraction) = fraction.filter(|_| took > PATIENCE) {
            let rate = self.totals.frames as f64 * self.setup.codes.chips() as f64 / took.as_secs_f64() / 1e6;
            console::show_progress(fraction, format!("{} frames  {rate:.1} Msample/s", self.totals.frames));
        }
    }

    pub fn finish(mut self) -> Result<()> {
        self.end_run()?;
        if self.totals.frames == 0 && !self.is_done() && !interrupt::is_requested() {
            let (setup, chips) = (&self.setup, self.setup.codes.chips());
            let (samples, skip) = (setup.samples(self.totals.bytes), setup.samples(setup.skipped_bytes));
            ensure!(skip == 0, "it has {samples} samples, too few for --skip {skip} and a frame of {chips}");
            bail!("it has {samples} samples, too few for a frame of {chips}; are these its codes?");
        }
        self.sum_up();
        Ok(())
    }

    fn sum_up(&self) {
        let Totals { frames, unsettled, bit_errors, .. } = self.totals;
        let Setup { codes, options, .. } = &self.setup;
        if unsettled > 0 && options.tolerance > 0.0 {
            console::note(format_args!("{unsettled} of {frames} frames did not converge"));
        }
        for (field, table) in [("sent", &options.sent), ("priors", &options.priors)] {
            let rows = table.as_ref().map_or(0, |table| table.nrows() as u64);
            if rows > self.run.next_frame.max(1) && self.run.next_frame > 0 && !self.is_done() {
                console::warn(format_args!("{field} has {rows} rows, but there were {} frames", self.run.next_frame));
            }
        }
        for (user, channel) in self.totals.channel.iter().flatten().enumerate() {
            let UserChannel { amplitude, frequency_offset, snr_db, active, .. } = channel;
            let found =
                format!("amplitude {amplitude:.4e}, {frequency_offset:+.3e} cycles a sample, SNR {snr_db:.1} dB");
            console::note(format_args!("user {user}: {}", if *active { &found } else { "silent" }));
        }
        if options.sent.is_some() {
            let bits = frames * (codes.users() * options.modulation.bits()) as u64;
            console::note(format_args!("{bit_errors} bit errors in {bits} bits"));
        }
    }

    fn end_run(&mut self) -> Result<()> {
        if self.is_done() {
            return Ok(());
        }
        let (detections, left_over) = self.run.stream.finish()?;
        self.deliver(&detections)?;
        self.check()?;
        if left_over > 0 && self.totals.frames > 0 {
            let (users, chips) = (self.setup.codes.users(), self.setup.codes.chips());
            let doubt = if users > chips { "; are the codes transposed?" } else { "" };
            console::warn(format_args!(
                "the last frame has only {left_over} of {chips} samples, and was left out{doubt}"
            ));
        }
        Ok(())
    }

    fn deliver(&mut self, detections: &[Detection]) -> Result<()> {
        self.encoded.clear();
        for detection in detections {
            let count = (self.setup.max_frames - self.totals.frames).min(detection.frames().len() as u64);
            for warning in detection.warnings().iter().filter(|it| self.raw || it.code != WarningCode::DtypeSuspect) {
                console::warn(format_args!("{} ({})", warning.detail, warning.code));
            }
            for frame in detection.frames().take(count as usize) {
                self.totals.unsettled += u64::from(frame.stop != Stop::Converged);
                self.totals.bit_errors += frame.bit_errors.unwrap_or(0) as u64;
            }
            self.totals.channel = detection.channel().map(<[_]>::to_vec);
            self.format.write(&mut self.encoded, detection, self.run.next_frame, count as usize)?;
            self.totals.frames += count;
            self.run.next_frame += count;
        }
        if self.encoded.is_empty() { Ok(()) } else { self.destination.write(&self.encoded) }
    }
}
