//! The sockets, on libzmq.

mod common;
mod messages;
mod monitor;
mod overflow;
mod publisher;
mod subscription;
mod tags;

pub(crate) use publisher::Publisher;
pub(crate) use subscription::Subscription;
