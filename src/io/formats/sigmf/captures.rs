//! Where each capture lies in the dataset, and what was lost before it.

use anyhow::{Context, Result, ensure};

use super::metadata::{Capture, count};
use crate::io::formats::recording::{Loss, Segment};
use crate::io::formats::time::Time;
use crate::io::options::Notes;

/// Time stamps beside a counter of samples may come from the host's clock, which is no better than this.
const HOST_JITTER_SECONDS: f64 = 0.1;

pub(super) struct Dataset {
    /// Without the trailing bytes.
    pub bytes: u64,
    /// The bytes of one sample of every channel.
    pub stride: u64,
    /// `core:offset`.
    pub offset: u64,
    pub sample_rate: Option<f64>,
}

/// What the metadata says of a capture's first sample.
struct Start {
    /// In the dataset.
    sample: u64,
    /// On the radio's counter.
    index: u64,
    is_counted: bool,
    time: Option<Time>,
}

/// Each segment, with the bytes of the header before it. The samples before the first capture count as one more.
pub(super) fn lay_out(captures: &[Capture], dataset: &Dataset, notes: &dyn Notes) -> Result<Vec<(u64, Segment)>> {
    let starts = starts(captures, dataset.offset)?;
    let stamps = captures.iter().filter_map(|capture| Time::parse(capture.datetime.as_str()?));
    // A writer may leave out trailing zeros, so the longest stamp speaks for all.
    let resolution_seconds = stamps.map(|(_, resolution)| resolution).fold(1.0, f64::min);
    let mut clock = Clock { last: None, resolution_seconds, notes };
    let mut counter = Counter::default();
    let mut left = dataset.bytes;
    let mut take = |bytes: u64, start: u64| {
        let past_end = || format!("the capture at sample {start} runs past the end of the dataset; was it cut short?");
        let bytes = if bytes == u64::MAX { left } else { bytes };
        left = left.checked_sub(bytes).with_context(past_end)?;
        anyhow::Ok(bytes)
    };
    let bytes_between = |start: u64, next: Option<&Start>| {
        next.map_or(u64::MAX, |next| (next.sample - start).saturating_mul(dataset.stride).min(u64::MAX - 1))
    };
    let mut segments = vec![(0, Segment { bytes: take(bytes_between(0, starts.first()), 0)?, ..Segment::default() })];
    for (number, (capture, start)) in captures.iter().zip(&starts).enumerate() {
        let header_bytes = count(capture.header_bytes.as_ref(), "header_bytes")?.unwrap_or(0);
        let header_bytes = take(header_bytes.min(u64::MAX - 1), start.sample)?;
        let bytes = take(bytes_between(start.sample, starts.get(number + 1)), start.sample)?;
        let position = counter.position(start);
        let loss = dataset.sample_rate.and_then(|rate_hz| clock.loss(start, position, rate_hz));
        segments.push((header_bytes, Segment { bytes, position: Some(position), loss }));
    }
    Ok(segments)
}

fn starts(captures: &[Capture], offset: u64) -> Result<Vec<Start>> {
    let start = |capture: &Capture| {
        let sample = count(capture.sample_start.as_ref(), "sample_start")?.unwrap_or(0);
        let index = count(capture.global_index.as_ref(), "global_index")?;
        let time = capture.datetime.as_str().and_then(Time::parse).map(|(time, _)| time);
        Ok(Start { sample, index: index.unwrap_or(sample), is_counted: index.is_some(), time })
    };
    let mut starts = captures.iter().map(start).collect::<Result<Vec<_>>>()?;
    ensure!(starts.is_sorted_by_key(|it| it.sample), "the captures are not in the order of their core:sample_start");
    // Some writers count from the start of the dataset, and some from core:offset.
    if starts.first().is_some_and(|first| first.sample >= offset) {
        starts.iter_mut().for_each(|start| start.sample -= offset);
    }
    Ok(starts)
}

/// Turns the radio's counter, which may start anywhere, into a count from the start of the recording.
#[derive(Default)]
struct Counter {
    /// What the counter read at the first sample.
    origin: Option<i128>,
    /// The samples that it had counted and the dataset lacks, at the last capture.
    missing: i128,
}

impl Counter {
    fn position(&mut self, start: &Start) -> u64 {
        let index = i128::from(start.index);
        let sample = i128::from(start.sample);
        let origin = self.origin.get_or_insert(index - sample);
        if start.is_counted {
            // A counter that falls back past the start of the recording was reset, and the recording begins anew.
            *origin = index.min(*origin);
            self.missing = index - *origin - sample;
        } else {
            // A count that is only the default cannot show that the counter went back.
            self.missing = self.missing.max(index - *origin - sample);
        }
        u64::try_from(sample + self.missing).unwrap_or(u64::MAX)
    }
}

/// Holds each `core:datetime` against the samples since the one before.
struct Clock<'a> {
    /// A time, and the position of its sample.
    last: Option<(Time, u64)>,
    resolution_seconds: f64,
    notes: &'a dyn Notes,
}

impl Clock<'_> {
    fn loss(&mut self, start: &Start, position: u64, rate_hz: f64) -> Option<Loss> {
        let time = start.time?;
        let (earlier, earlier_position) = self.last.replace((time, position))?;
        let jump_seconds = time.seconds_since(earlier) - position.checked_sub(earlier_position)? as f64 / rate_hz;
        let missing = (jump_seconds * rate_hz).round();
        let tolerance = if start.is_counted { HOST_JITTER_SECONDS.max(self.resolution_seconds) } else { 0.0 };
        // Rounding both stamps explains a jump of up to one last digit.
        let digits = jump_seconds.abs() / self.resolution_seconds;
        let is_exact = self.resolution_seconds * rate_hz < 1.001;
        if missing == 0.0 || jump_seconds.abs() <= tolerance || digits < 0.99 {
            return None;
        }
        let found = format!("core:datetime jumps by {jump_seconds:.3e} s at sample {}", start.sample);
        if missing < 0.0 || start.is_counted {
            self.notes.warn(&format!("{found}, which the count of samples does not; alignment may have been lost"));
            return None;
        }
        if !is_exact {
            self.notes.warn(&format!("{found}, but is too coarse to count the lost samples; alignment may be lost"));
        }
        Some(Loss::Counted(missing as u64))
    }
}
