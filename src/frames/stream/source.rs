//! What holds for a whole stream, and the reading of its bytes.

use crate::codes::Codes;
use crate::control::Control;
use crate::frames::conditioner::Conditioner;
use crate::frames::input::Input;
use crate::frames::options::Options;
use crate::samples::{Datatype, Signal};
use crate::{Error, Result};

#[derive(Debug)]
pub(super) struct Source {
    pub codes: Codes,
    pub datatype: Datatype,
    pub options: Options,
    pub conditioner: Conditioner,
}

impl Source {
    pub fn frame_bytes(&self) -> usize {
        self.codes.chips() * self.datatype.sample_bytes()
    }

    /// Whole frames, ready for detection.
    pub fn decode(&self, bytes: &[u8], first_frame: u64) -> Result<Signal> {
        Ok(self.conditioner.apply(&self.read(bytes, first_frame)?, first_frame))
    }

    /// The same, with the warnings that the samples alone give.
    pub fn decode_and_inspect(&self, bytes: &[u8], first_frame: u64) -> Result<Signal> {
        Ok(self.conditioner.apply(&self.read(bytes, first_frame)?.inspected(Some((bytes, self.datatype))), first_frame))
    }

    pub fn input<'a>(&'a self, signal: &'a Signal, first_frame: u64, control: &'a Control) -> Input<'a> {
        Input { first_frame, ..Input::new(&self.codes, signal, &self.options, control) }
    }

    /// How many of these frames come before the first that cannot be read.
    pub fn readable_frames(&self, bytes: &[u8], first_frame: u64) -> usize {
        let frames = (first_frame..).zip(bytes.chunks(self.frame_bytes()));
        frames.take_while(|&(frame, bytes)| self.read(bytes, frame).is_ok()).count()
    }

    fn read(&self, bytes: &[u8], first_frame: u64) -> Result<Signal> {
        let signal = Signal::decode(bytes, self.datatype, self.codes.chips(), first_frame)?;
        let end = first_frame + signal.frames() as u64;
        if let Some(frames) = self.codes.frames().filter(|&frames| (frames as u64) < end) {
            return Err(Error::shape("codes", format!("codes has {frames} frames, but the stream has more")));
        }
        match self.options.rows_by_frame().find(|&(_, rows)| (rows as u64) < end) {
            Some((field, rows)) => {
                Err(Error::shape(field, format!("{field} has {rows} rows, but the stream has more frames")))
            }
            None => Ok(signal),
        }
    }
}
