//! The detector's confidence from frame to frame, measured as the mean of `ln(1 + |LLR|)` over short segments.
//!
//! It is steady on sound input, at any SNR and with any detector, and drops when frames stop fitting the model.

use std::ops::Range;

use crate::detectors::Decisions;
use crate::kernel::Kernel;
use crate::model::Channel;

/// A segment has about this many bits and real samples, within these many frames.
const SEGMENT_BITS: usize = 128;
const SEGMENT_DIMS: usize = 256;
const SEGMENT_FRAMES: Range<usize> = 2..16;
/// The least drop that counts: LLRs a third smaller.
const LEAST_DROP: f32 = 0.4;
/// A change must last this many segments.
const LASTING: usize = 3;
/// The usual level is the mean over this many.
const REFERENCE: usize = 8;
/// LLRs past this say only that a frame has no noise.
const SATURATED: f32 = 1e4;

/// How frames are grouped, and by how much the level of a group must change.
#[derive(Clone, Copy, Debug)]
struct Segments {
    frames: usize,
    drop: f32,
}

impl Segments {
    fn of(channel: &Channel) -> Self {
        let frames = SEGMENT_BITS.div_ceil(channel.bits()).max(SEGMENT_DIMS.div_ceil(channel.dims()));
        let frames = frames.clamp(SEGMENT_FRAMES.start, SEGMENT_FRAMES.end);
        // Each LLR scatters, and so does each frame's noise estimate.
        let variance = (0.45 / channel.bits() as f32 + 2.0 / channel.dims() as f32) / frames as f32;
        Self { frames, drop: (4.0 * variance.sqrt()).max(LEAST_DROP) }
    }
}

/// The sum of the logarithms, and the number of LLRs that are not 0. Integers, so that the order of sums is no matter.
#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    sum: u64,
    count: u64,
}

impl Tally {
    /// A float's bits are its logarithm to base 2, to within 0.09. This many fractional digits are dropped.
    const SHIFT: u32 = 15;

    #[inline(always)]
    fn add(&mut self, llr: &[f32]) {
        for llr in llr.chunks(1 << 16) {
            let log = |llr: &f32| {
                let size = f32::from_bits(llr.abs().to_bits().min(SATURATED.to_bits()));
                ((size + 1.0).to_bits().wrapping_sub(1_f32.to_bits())) >> Self::SHIFT
            };
            self.sum += u64::from(llr.iter().map(log).fold(0, u32::wrapping_add));
            self.count += u64::from(llr.iter().map(|&llr| u32::from(llr != 0.0)).fold(0, u32::wrapping_add));
        }
    }

    #[inline(always)]
    fn level(self) -> f32 {
        self.sum as f32 / self.count.max(1) as f32 * (std::f32::consts::LN_2 / (1 << (23 - Self::SHIFT)) as f32)
    }
}

#[inline(always)]
fn level(llr: &[f32]) -> f32 {
    let mut tally = Tally::default();
    tally.add(llr);
    tally.level()
}

/// Consecutive frames in which the detector was clearly less confident than elsewhere in the block.
pub(super) struct Run {
    pub frames: Range<usize>,
    pub level: f32,
    /// The first frame of its weakest segment.
    pub weakest: usize,
}

impl Run {
    pub fn resembles(&self, level: f32) -> bool {
        (self.level - level).abs() < LEAST_DROP
    }
}

pub(super) fn weak_runs(decisions: &Decisions, channel: &Channel) -> Vec<Run> {
    let segments = Segments::of(channel);
    let frames = decisions.summaries.len();
    if frames < 2 * segments.frames {
        return Vec::new();
    }
    let mut levels = vec![0.0; frames.div_ceil(segments.frames)];
    Kernel::active().vectorised(
        #[inline(always)]
        || {
            for (slot, llr) in levels.iter_mut().zip(decisions.llr.chunks(segments.frames * channel.bits())) {
                *slot = level(llr);
            }
        },
    );
    let span = (levels.len() / 3).clamp(1, REFERENCE);
    let usual = levels.chunks_exact(span).map(|levels| levels.iter().sum::<f32>()).fold(0.0, f32::max) / span as f32;
    // The sound frames may be too few to fill a span. Two segments scatter more than a span does, so they count for
    // less.
    let best_pair = levels.windows(2).map(|pair| pair[0].midpoint(pair[1])).fold(0.0, f32::max);
    let usual = usual.max(best_pair - segments.drop / 2.0);
    let is_weak = |level: &f32| *level < usual - segments.drop;
    let is_usual = |level: &f32| *level > usual - segments.drop * 0.6;

    let mut runs = Vec::new();
    let mut next = 0;
    while let Some(start) = levels[next..].iter().position(is_weak).map(|offset| next + offset) {
        let recovery = levels[start..].windows(2).position(|pair| pair.iter().all(is_usual));
        next = recovery.map_or(levels.len(), |offset| start + offset);
        let run = &levels[start..next];
        let level = run.iter().sum::<f32>() / run.len() as f32;
        let weak = run.iter().filter(|level| is_weak(level)).count();
        let is_clear = level < usual - 2.0 * segments.drop || weak + 1 == LASTING;
        let is_cut_short = (start == 0 || next == levels.len()) && is_clear;
        if weak >= LASTING || is_cut_short {
            let edge = |segment: usize, sign: f32| {
                let near = segment.saturating_sub(1) * segments.frames..((segment + 1) * segments.frames).min(frames);
                change_point(decisions, near, (usual + level) / 2.0, sign)
            };
            let first = if start == 0 { 0 } else { edge(start, 1.0) };
            let end = if next == levels.len() { frames } else { edge(next, -1.0) };
            let weakest = (start..next).min_by(|&a, &b| levels[a].total_cmp(&levels[b])).unwrap_or(start);
            let frames = first.min(frames - 1)..end.max(first + 1).min(frames);
            runs.push(Run { weakest: (weakest * segments.frames).clamp(frames.start, frames.end - 1), frames, level });
        }
    }
    runs
}

/// The frame at which the level falls below `middle`, or rises above it if `sign` is negative.
fn change_point(decisions: &Decisions, frames: Range<usize>, middle: f32, sign: f32) -> usize {
    let mut best = (0.0, frames.start);
    let mut sum = 0.0;
    for frame in frames {
        sum += sign * (level(decisions.frame_llr(frame)) - middle);
        if sum > best.0 {
            best = (sum, frame + 1);
        }
    }
    best.1
}

/// Watches a stream for a lasting change of confidence, either way.
#[derive(Debug)]
pub(in crate::frames) struct Monitor {
    segments: Segments,
    bits: usize,
    tally: Tally,
    /// Frames in the tally.
    frames: usize,
    /// The usual level, and how many segments it is the mean of.
    usual: f32,
    seen: usize,
    /// How many of the last segments were unusual.
    unusual: usize,
}

impl Monitor {
    pub fn new(channel: &Channel) -> Self {
        let segments = Segments::of(channel);
        Self { segments, bits: channel.bits(), tally: Tally::default(), frames: 0, usual: 0.0, seen: 0, unusual: 0 }
    }

    /// Takes frames up to the one, if any, by which the level has changed. Then says how many it took, and starts anew.
    /// It reports no change within the first `patience` frames.
    pub fn watch(&mut self, llr: &[f32], patience: usize) -> Option<usize> {
        Kernel::active().vectorised(
            #[inline(always)]
            || {
                let mut taken = 0;
                while taken * self.bits < llr.len() {
                    let frames = (self.segments.frames - self.frames).min(llr.len() / self.bits - taken);
                    self.tally.add(&llr[taken * self.bits..][..frames * self.bits]);
                    self.frames += frames;
                    taken += frames;
                    if self.frames == self.segments.frames && self.end_segment() && taken > patience {
                        self.seen = 0;
                        self.unusual = 0;
                        return Some(taken);
                    }
                }
                None
            },
        )
    }

    #[inline(always)]
    fn end_segment(&mut self) -> bool {
        let level = std::mem::take(&mut self.tally).level();
        self.frames = 0;
        if self.seen > 0 && (level - self.usual).abs() > self.segments.drop {
            self.unusual += 1;
        } else {
            // The mean is a long one, so that it does not follow a slow decline.
            self.seen = (self.seen + 1).min(64 * REFERENCE);
            self.usual += (level - self.usual) / self.seen as f32;
            self.unusual = 0;
        }
        self.unusual >= LASTING
    }
}
