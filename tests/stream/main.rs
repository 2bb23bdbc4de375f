//! Samples in and bits out, by every way that a radio back end has: files, pipes, ZeroMQ and gRPC.
#![cfg(feature = "cli")]

#[allow(dead_code)]
#[path = "../service/client.rs"]
mod client;
mod fading;
mod files;
mod grpc;
mod mistakes;
mod output;
mod receive;
mod rpc;
mod scene;
#[allow(dead_code)]
#[path = "../service/server.rs"]
mod server;
mod zeromq;
