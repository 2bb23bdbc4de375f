//! The service: one port, two transports, and the dispatcher that they share.

pub(crate) mod dispatch;
pub(crate) mod grpc;
pub(crate) mod http;
pub(crate) mod listener;
