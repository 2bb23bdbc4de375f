//! The library through its public interface, against closed forms, naive twins and published values.

mod air;
mod blind;
mod codes;
mod detectors;
mod message_passing;
mod mistakes;
mod properties;
mod qam;
mod radio;
mod receiver;
mod samples;
mod scale;
mod scrambling;
mod stream;
mod textbook;
