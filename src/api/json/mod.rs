//! JSON as people send it, read and written at the speed that megabytes of numbers call for.
//!
//! A body is first cut into spans, which takes little more than a `memchr` over it. Small spans go through serde;
//! tables of numbers go straight into flat buffers; and a span seen before need not be parsed at all.
//!
//! serde_json cannot stand in for the reader: it visits every byte of a value that it skips, refuses `20.0` as a count,
//! and does not say which field was wrong. It does the writing, and finds the place of a syntax error.

mod numbers;
mod reader;
mod span;
#[cfg(test)]
mod tests;
mod text;
mod writer;

pub(crate) use numbers::Numbers;
pub(crate) use span::Json;
pub(crate) use writer::{Digits, to_vec, write};

use super::Problem;
use crate::Result;

/// Decodes a document and hands it to `interpret`, which must parse every span that it accepts.
///
/// Spans are cut on the assumption that the text is JSON. Only a failure pays for finding out whether it was.
pub(crate) fn read<T>(bytes: &[u8], interpret: impl FnOnce(Json<'_>) -> Result<T>) -> Result<T, Problem> {
    let text = text::decode(bytes)?;
    interpret(Json::new(&text)).map_err(|error| text::syntax_problem(&text).unwrap_or_else(|| error.into()))
}
