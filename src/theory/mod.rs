//! Error rates in theory.
