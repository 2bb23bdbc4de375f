//! The receiver on a radio's bytes, cut anywhere, with a watch on whether it keeps up.

use std::time::{Duration, Instant};

use super::reception::Pieces;
use super::stream::Receiver;
use crate::{Datatype, Error, Result, Signal, Warning, WarningCode};

/// Bytes are decoded this many samples at a time, at most.
const PART_SAMPLES: usize = 1 << 16;
/// The first part of this many samples is checked for clipping and for a wrong datatype.
const INSPECTED_SAMPLES: usize = 2048;
/// The pace is judged over this much work, and over at least two blocks of samples, since work comes a hop at a time.
const PACE_WINDOW: Duration = Duration::from_secs(2);
/// After a warning, over this much.
const PACE_WINDOW_AFTER_WARNING: Duration = Duration::from_secs(60);

pub(crate) struct RawReceiver {
    pub receiver: Receiver,
    datatype: Datatype,
    /// The bytes of a sample that is not whole yet.
    partial: Vec<u8>,
    is_inspected: bool,
    samples: u64,
    pace: Option<Pace>,
    /// Found among bytes whose earlier samples still gave pieces.
    fault: Option<Error>,
}

/// The time spent on the samples since the pace was last judged.
struct Pace {
    sample_rate: f64,
    window: Duration,
    busy: Duration,
    samples: u64,
}

impl RawReceiver {
    /// A live source is one that does not wait. Its pace is known only if the sample rate is.
    pub fn new(receiver: Receiver, datatype: Datatype, is_live: bool) -> Self {
        let pace = |sample_rate| Pace { sample_rate, window: PACE_WINDOW, busy: Duration::ZERO, samples: 0 };
        let pace = receiver.sample_rate().filter(|_| is_live).map(pace);
        Self { receiver, datatype, partial: Vec::new(), is_inspected: false, samples: 0, pace, fault: None }
    }

    /// Takes the samples before any that is not finite. [`RawReceiver::check`] then fails.
    pub fn push(&mut self, mut bytes: &[u8]) -> Result<Pieces> {
        let began = Instant::now();
        let samples_before = self.samples;
        let size = self.datatype.sample_bytes();
        let mut pieces = Pieces::default();
        if !self.partial.is_empty() {
            self.partial.extend(bytes.split_off(..bytes.len().min(size - self.partial.len())).unwrap_or_default());
            if self.partial.len() == size {
                let sample = std::mem::take(&mut self.partial);
                pieces = self.take(&sample)?;
            }
        }
        let (whole, rest) = bytes.split_at(bytes.len() / size * size);
        for part in whole.chunks(PART_SAMPLES * size) {
            pieces.append(self.take(part)?);
        }
        self.partial.extend(rest);
        let least_samples = 2 * self.receiver.latency();
        let pace = self.pace.as_mut();
        pieces
            .warnings
            .extend(pace.and_then(|pace| pace.add(began.elapsed(), self.samples - samples_before, least_samples)));
        Ok(pieces)
    }

    /// Fails once a sample has been refused.
    pub fn check(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// See [`Receiver::skip`].
    pub fn skip(&mut self, lost: Option<u64>) -> Result<Pieces> {
        self.partial.clear();
        self.receiver.skip(lost)
    }

    /// How many samples have been taken.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    fn take(&mut self, bytes: &[u8]) -> Result<Pieces> {
        let size = self.datatype.sample_bytes();
        let count = bytes.len() / size;
        if count == 0 || self.fault.is_some() {
            return Ok(Pieces::default());
        }
        let decode = |count: usize| Signal::decode(&bytes[..count * size], self.datatype, count, 0);
        let Ok(mut signal) = decode(count) else {
            let good = (1..=count).collect::<Vec<_>>().partition_point(|&count| decode(count).is_ok());
            let pieces = self.take(&bytes[..good * size])?;
            let found = format!("sample {} of the signal is not a finite number", self.samples);
            let advice = format!("are the bytes really {}, in that byte order?", self.datatype);
            self.fault = Some(Error::value("signal", format!("{found}; {advice}")));
            return Ok(pieces);
        };
        if !self.is_inspected && count >= INSPECTED_SAMPLES {
            self.is_inspected = true;
            signal = signal.inspected(Some((bytes, self.datatype)));
        }
        self.samples += count as u64;
        self.receiver.push(&signal)
    }
}

impl Pace {
    fn add(&mut self, busy: Duration, samples: u64, least_samples: u64) -> Option<Warning> {
        self.busy += busy;
        self.samples += samples;
        if self.busy < self.window || self.samples < least_samples {
            return None;
        }
        let air = std::mem::take(&mut self.samples) as f64 / self.sample_rate;
        let share = air / std::mem::take(&mut self.busy).as_secs_f64();
        self.window = if share < 1.0 { PACE_WINDOW_AFTER_WARNING } else { PACE_WINDOW };
        (share < 1.0).then(|| {
            let found =
                format!("the receiver runs at {:.1}% of real time, so a live source will lose samples", 100.0 * share);
            let fix = "search fewer codes or a narrower max_frequency_offset, or record to a file first";
            Warning::new(WarningCode::FallingBehind, format!("{found}; {fix}"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_pace_is_told_with_its_share_and_a_quick_one_is_not() {
        let mut pace = Pace { sample_rate: 1e6, window: PACE_WINDOW, busy: Duration::ZERO, samples: 0 };
        assert_eq!(pace.add(Duration::from_secs(3), 4_000_000, 1000), None);
        assert_eq!(pace.add(Duration::from_secs(1), 250_000, 1000), None);
        let warning = pace.add(Duration::from_secs(1), 250_000, 1000).unwrap();
        assert!(warning.code == WarningCode::FallingBehind && warning.detail.contains("25.0%"), "{warning:?}");
        assert_eq!(pace.add(Duration::from_secs(10), 250_000, 1000), None);
    }
}
