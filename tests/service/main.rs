//! The built binary, started on loopback and used as a client would use it.
#![cfg(feature = "cli")]

mod access;
mod client;
mod commands;
mod connections;
mod console;
mod description;
mod detect;
mod input;
mod load;
mod server;
#[cfg(unix)]
mod shutdown;
mod study;
mod uploads;
