//! Runs a detector over a block in slices, which idle threads may share.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::calibration::Calibration;
use crate::control::Control;
use crate::detectors::{Block, Decisions, Detector, Settings, Shape};
use crate::kernel::LANES;
use crate::samples::Signal;
use crate::{Error, Result};

/// A slice's worst case, in the operations of `Cost`: a few milliseconds as a rule.
const SLICE_OPERATIONS: f64 = 1e9;
/// Enough frames that starting and draining the lanes costs little.
const SLICE_FRAMES: usize = 4096;

/// A detector's run over a whole signal.
pub(super) struct Run {
    pub detector: Detector,
    pub settings: Settings,
    pub calibration: Calibration,
    pub signal: Signal,
    pub first_frame: u64,
    /// Like `sent`, for one frame or for each.
    pub priors: Option<Arc<[f32]>>,
    pub sent: Option<Arc<[f32]>>,
    pub control: Control,
    /// How many more iterations may be recorded.
    pub trace_room: AtomicUsize,
}

struct Shared {
    run: Run,
    slice_frames: usize,
    next: AtomicUsize,
    results: Vec<Mutex<Option<Result<Decisions>>>>,
}

impl Run {
    pub fn finish(self, shape: Shape) -> Result<Decisions> {
        let frames = self.signal.frames();
        let operations =
            |frames| self.detector.cost(Shape { frames, ..shape }, &self.settings).map(|cost| cost.operations);
        let fitting = (SLICE_OPERATIONS / (operations(2)? - operations(1)?)) as usize;
        // Message passing takes a full set of lanes to be quick, however large its frames are.
        let least = if self.detector.passes_messages() { LANES } else { 1 };
        let slice_frames = fitting.clamp(1, SLICE_FRAMES).next_multiple_of(least);
        if frames <= slice_frames {
            return self.slice(0..frames);
        }
        let results = (0..frames.div_ceil(slice_frames)).map(|_| Mutex::new(None)).collect();
        let shared = Arc::new(Shared { run: self, slice_frames, next: AtomicUsize::new(0), results });
        // A thread that comes late must not keep the signal alive.
        let offered = Arc::downgrade(&shared);
        shared.run.control.offer(Arc::new(move || offered.upgrade().is_some_and(|shared| shared.step())));
        while shared.step() {}

        let mut decisions = Decisions::default();
        for (index, result) in shared.results.iter().enumerate() {
            // Locking waits for the thread that has the slice. If that one panicked, the slice is run here.
            let result = result.lock().unwrap_or_else(PoisonError::into_inner).take();
            decisions.append(result.unwrap_or_else(|| shared.slice(index))?, frames);
        }
        Ok(decisions)
    }

    fn slice(&self, frames: Range<usize>) -> Result<Decisions> {
        self.control.check()?;
        if self.trace_room.load(Ordering::Relaxed) == 0 {
            let fix = r#"lower max_iterations, or ask for less: "outputs": ["bits"]"#;
            let detail =
                format!("the diagnostics of the iterations are past the limit of a reply (--max-reply); {fix}");
            return Err(Error::too_large("outputs", detail));
        }
        let bits = self.calibration.channel.bits();
        let [priors, sent] = [&self.priors, &self.sent].map(|rows| {
            rows.as_deref().map(|rows| match rows.len() == bits {
                true => Cow::Owned(rows.repeat(frames.len())),
                false => Cow::Borrowed(&rows[frames.start * bits..frames.end * bits]),
            })
        });
        let first_frame = self.first_frame + frames.start as u64;
        let samples = self.calibration.samples(&self.signal, frames);
        let block = Block { samples: &samples, first_frame, priors: priors.as_deref(), sent: sent.as_deref() };
        let decisions = self.detector.run(&self.calibration.channel, block, &self.settings, &self.control)?;
        let take = |room: usize| Some(room.saturating_sub(decisions.iterations.len()));
        let _ = self.trace_room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take);
        Ok(decisions)
    }
}

impl Shared {
    /// Runs the next slice that nobody has taken. Says whether more remain.
    fn step(&self) -> bool {
        let index = self.next.fetch_add(1, Ordering::Relaxed);
        if let Some(result) = self.results.get(index) {
            let mut result = result.lock().unwrap_or_else(PoisonError::into_inner);
            *result = Some(self.slice(index));
        }
        index + 1 < self.results.len()
    }

    fn slice(&self, index: usize) -> Result<Decisions> {
        self.run.slice(index * self.slice_frames..((index + 1) * self.slice_frames).min(self.run.signal.frames()))
    }
}
