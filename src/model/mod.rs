//! The real linear model `y = H b + noise` that every detector works on.
//!
//! `b` holds the real symbols: one for a BPSK user, and I and Q for any other. Column `j` of `H` is the waveform of
//! symbol `j`: its user's code times a complex weight. The weight carries the gain, Q's quadrature, and the carrier's
//! phase at the start of the frame. So gains never touch the codes themselves. A real symbol has one bit, or in QAM
//! two or three.

mod basis;
mod channel;
mod frame_channel;
mod modulation;
mod observations;
mod phase;
mod profile;

pub(crate) use basis::{Basis, Strip};
pub(crate) use channel::{Channel, Link};
pub(crate) use frame_channel::FrameChannel;
pub use modulation::Modulation;
pub(crate) use modulation::Pam;
pub(crate) use observations::Observations;
pub(crate) use phase::Phase;
pub(crate) use profile::Profile;
