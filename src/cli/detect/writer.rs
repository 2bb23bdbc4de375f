//! Takes detections to the user: frames to the destination, warnings and progress to standard error.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::format::Format;
use super::totals::Totals;
use crate::cli::console;
use crate::cli::destination::Destination;
use crate::{Detection, WarningCode};

/// Work that is over sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);

pub(super) struct Writer {
    format: Format,
    destination: Destination,
    /// In a frame.
    bits: usize,
    max_frames: u64,
    /// Whether the datatype is the user's word, and so may be wrong.
    is_raw: bool,
    /// The frames on their way to the destination. It is kept for its capacity.
    encoded: Vec<u8>,
    began: Instant,
    pub totals: Totals,
}

impl Writer {
    pub fn new(
        format: Format,
        mut destination: Destination,
        bits: usize,
        max_frames: Option<u64>,
        is_raw: bool,
    ) -> Result<Self> {
        if let Some(header) = format.header(0, bits) {
            destination.write(&header)?;
        }
        Ok(Self {
            bits,
            format,
            destination,
            max_frames: max_frames.unwrap_or(u64::MAX),
            is_raw,
            encoded: Vec::new(),
            began: Instant::now(),
            totals: Totals::default(),
        })
    }

    pub fn is_full(&self) -> bool {
        self.totals.frames >= self.max_frames
    }

    /// Writes frames, numbered from `first`, and says how many were wanted.
    pub fn write(&mut self, detections: &[Detection], first: u64) -> Result<u64> {
        self.encoded.clear();
        let before = self.totals.frames;
        for detection in detections {
            let count = (self.max_frames - self.totals.frames).min(detection.frames().len() as u64) as usize;
            let warnings = detection.warnings().iter();
            for warning in warnings.filter(|warning| self.is_raw || warning.code != WarningCode::DtypeSuspect) {
                console::warn(format_args!("{} ({})", warning.detail, warning.code));
            }
            self.format.write(&mut self.encoded, detection, first + self.totals.frames - before, count)?;
            self.totals.add(detection, count);
        }
        if !self.encoded.is_empty() {
            self.destination.write(&self.encoded)?;
            // The file is then whole, however the command ends.
            if let Some(header) = self.format.header(self.totals.frames, self.bits) {
                self.destination.rewrite_start(&header)?;
            }
        }
        Ok(self.totals.frames - before)
    }

    pub fn show_progress(&self, fraction: f64, chips: usize) {
        let took = self.began.elapsed();
        if took > PATIENCE {
            let frames = self.totals.frames;
            let rate = frames as f64 * chips as f64 / took.as_secs_f64() / 1e6;
            console::show_progress(fraction, format!("{frames} frames  {rate:.1} Msample/s"));
        }
    }
}
