//! The samples that a radio lost before the flowgraph counted them, as its `rx_time` tags show.

use crate::io::formats::recording::Loss;
use crate::io::formats::time::Time;

#[derive(Default)]
pub(super) struct RadioClock {
    /// The last time that was tagged, and the number of its sample.
    last: Option<(Time, u64)>,
    /// In force since then.
    rate_hz: Option<f64>,
}

impl RadioClock {
    /// What was lost before `sample`, which is tagged with `time`. A retuned radio tags it too, and may lose nothing.
    pub fn loss(&mut self, sample: u64, time: Option<Time>) -> Option<Loss> {
        let last = std::mem::replace(&mut self.last, time.map(|time| (time, sample)));
        match (last, time, self.rate_hz) {
            _ if sample == 0 => None,
            (Some((earlier, start)), Some(time), Some(rate_hz)) if sample >= start => {
                time.loss_since(earlier, (sample - start) as f64, rate_hz)
            }
            _ => Some(Loss::Uncounted),
        }
    }

    pub fn set_rate(&mut self, rate_hz: Option<f64>) {
        self.rate_hz = rate_hz.or(self.rate_hz);
    }
}
