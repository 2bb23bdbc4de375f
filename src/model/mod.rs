//! The real linear model `y = H b + noise` that every detector works on.
//!
//! Column `j` of `H` is the waveform of bit `j`: its user's code times a complex weight. The weight carries the gain, a
//! QPSK bit's quadrature, and the carrier's phase at the start of the frame. So gains never touch the codes themselves.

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
pub(crate) use observations::Observations;
pub(crate) use phase::Phase;
pub(crate) use profile::Profile;
