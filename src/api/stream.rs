//! How much of a stream to detect at a time.

use super::Limits;
use crate::{Result, Stream};

const MOST_FRAMES: usize = 4096;
/// What a piece may add to the cost of the smallest: some tenths of a second at worst, and little memory.
const OPERATIONS: f64 = 2e10;
const BYTES: f64 = (32 << 20) as f64;

/// The most bytes to push at once, so that the memory and the time of a push do not depend on what has arrived.
pub(crate) fn piece_bytes(stream: &Stream, frame_bytes: usize, limits: &Limits) -> Result<usize> {
    let least = stream.cost(frame_bytes);
    limits.check_detection(least)?;
    let fits = |&bytes: &usize| {
        let cost = stream.cost(bytes);
        cost.operations - least.operations <= OPERATIONS
            && cost.bytes - least.bytes <= BYTES
            && limits.check_detection(cost).is_ok()
    };
    let mut sizes = (0..MOST_FRAMES.ilog2()).map(|halvings| frame_bytes * (MOST_FRAMES >> halvings));
    Ok(sizes.find(fits).unwrap_or(frame_bytes))
}
