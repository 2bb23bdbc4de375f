//! Files of numbers as people save them, a module for each format.

pub(super) mod npy;
mod recognise;
pub(super) mod sigmf;
#[cfg(test)]
mod tests;
pub(super) mod text;

pub(super) use recognise::Format;
