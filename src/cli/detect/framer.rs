//! Cuts samples into frames, keeps them aligned across gaps, and detects them.

use anyhow::{Result, bail, ensure};

use super::totals::warn_of_unused_rows;
use super::writer::Writer;
use crate::api::Limits;
use crate::api::stream::piece_bytes;
use crate::cli::{console, interrupt};
use crate::io::{Gap, Sink};
use crate::{Codes, Datatype, Detection, Options, Stream};

/// What holds for every run of the signal. A sender that restarts begins another run.
pub(super) struct Setup {
    codes: Codes,
    datatype: Datatype,
    options: Options,
    /// The most that is detected at a time.
    piece_bytes: usize,
}

impl Setup {
    pub fn new(codes: Codes, datatype: Datatype, options: Options, limits: &Limits) -> Result<Self> {
        let stream = Stream::new(codes.clone(), datatype, options.clone())?;
        let piece_bytes = piece_bytes(&stream, codes.chips() * datatype.sample_bytes(), limits)?;
        Ok(Self { codes, datatype, options, piece_bytes })
    }

    fn stream(&self) -> crate::Result<Stream> {
        Stream::new(self.codes.clone(), self.datatype, self.options.clone()).map(Stream::looking_ahead)
    }
}

pub(super) struct Framer {
    setup: Setup,
    stream: Stream,
    next_frame: u64,
    /// After a gap, what is left of the frame that it broke.
    bytes_to_drop: usize,
    writer: Writer,
}

impl Framer {
    pub fn new(setup: Setup, writer: Writer) -> Result<Self> {
        Ok(Self { stream: setup.stream()?, setup, next_frame: 0, bytes_to_drop: 0, writer })
    }

    /// Ends the input, which had this many `samples`, the `skipped` ones included.
    pub fn finish(mut self, samples: u64, skipped: u64) -> Result<()> {
        self.end_run()?;
        let Setup { codes, options, .. } = &self.setup;
        if self.writer.totals.frames == 0 && !self.is_done() {
            let chips = codes.chips();
            ensure!(skipped == 0, "it has {samples} samples, too few for --skip {skipped} and a frame of {chips}");
            bail!("it has {samples} samples, too few for a frame of {chips}; are these its codes?");
        }
        if !self.writer.is_full() {
            warn_of_unused_rows(options, self.next_frame);
        }
        self.writer.totals.print(codes, options);
        Ok(())
    }

    fn end_run(&mut self) -> Result<()> {
        if self.writer.is_full() {
            return Ok(());
        }
        let (detections, left_over) = self.stream.finish()?;
        self.deliver(&detections)?;
        self.check()?;
        if left_over > 0 && self.writer.totals.frames > 0 {
            let chips = self.setup.codes.chips();
            let hint = if self.setup.codes.users() > chips { "; are the codes transposed?" } else { "" };
            console::warn(format_args!(
                "the last frame has only {left_over} of {chips} samples, and was left out{hint}"
            ));
        }
        Ok(())
    }

    fn deliver(&mut self, detections: &[Detection]) -> Result<()> {
        self.next_frame += self.writer.write(detections, self.next_frame)?;
        Ok(())
    }

    /// Fails if a fault followed the frames just delivered, rather than wait for bytes that may never come.
    fn check(&mut self) -> Result<()> {
        if !self.writer.is_full() {
            self.stream.push(&[])?;
        }
        Ok(())
    }
}

impl Sink for Framer {
    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let dropped = self.bytes_to_drop.min(bytes.len());
        self.bytes_to_drop -= dropped;
        for piece in bytes[dropped..].chunks(self.setup.piece_bytes) {
            if self.writer.is_full() {
                break;
            }
            let detections = self.stream.push(piece)?;
            self.deliver(&detections)?;
        }
        self.check()
    }

    /// Frames that the gap leaves incomplete are lost, but their numbers are not.
    fn gap(&mut self, gap: Gap, next_sample: u64) -> Result<()> {
        let chips = self.setup.codes.chips() as u64;
        let frame = next_sample.div_ceil(chips);
        match gap {
            Gap::Joined(at) => {
                console::note(format_args!("joined at sample {at}; the first whole frame is number {frame}"))
            }
            Gap::Lost(lost) => {
                console::warn(format_args!("{lost} samples were lost; going on, aligned, at frame {frame}"))
            }
            Gap::Uncounted => {
                let found = format!("an unknown number of samples were lost before frame {frame}");
                console::warn(format_args!("{found}, as in a radio's overflow; frame alignment may have been lost"));
                return Ok(());
            }
        }
        let held = self.stream.resume_at(frame)?;
        self.deliver(&held)?;
        self.next_frame = frame;
        self.bytes_to_drop = (frame * chips - next_sample) as usize * self.setup.datatype.sample_bytes();
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        match self.end_run() {
            // A run that was too short to estimate gains from says nothing of the next.
            Err(error) if error.downcast_ref().is_some_and(|it: &crate::Error| it.code() == "too_few_frames") => {
                console::warn(error);
            }
            ended => ended?,
        }
        self.stream = self.setup.stream()?;
        self.next_frame = 0;
        self.bytes_to_drop = 0;
        Ok(())
    }

    fn progress(&mut self, fraction: f64) {
        self.writer.show_progress(fraction, self.setup.codes.chips());
    }

    fn is_done(&self) -> bool {
        self.writer.is_full() || interrupt::is_requested()
    }
}
