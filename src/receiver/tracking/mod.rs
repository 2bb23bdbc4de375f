//! One user who has been found: its clock, carrier, channel and symbols, and their cancellation from the residual.

mod carrier;
mod changes;
mod channel;
mod code_spectrum;
mod decisions;
mod extent;
mod fit;
mod lock;
mod phase_steps;
mod preamble;
mod report;
mod signature;
mod slips;
mod track;
mod waveform;

pub(super) use changes::Changes;
pub(super) use decisions::{Effort, Totals};
pub(super) use phase_steps::PhaseSteps;
pub(super) use track::{Origin, Track};
