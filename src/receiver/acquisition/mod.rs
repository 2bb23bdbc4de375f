//! Finds users in the residual: a search by FFT, a longer look at each peak, and a test of its significance.

mod dwells;
mod grid;
mod power_map;
mod rounds;
mod search;
mod statistic;
mod succession;
mod verify;

pub(super) use rounds::Acquirer;
#[cfg(feature = "formats")]
pub(super) use rounds::MOST_TRACKS;
pub(super) use search::Search;
