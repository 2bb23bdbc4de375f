//! What GNU Radio's File Meta Sink writes: segments of samples, each behind a header that is a PMT dictionary.

use anyhow::{Context, Result, bail, ensure};

use super::pmt::{Parser, Value};
use super::recording::{Recording, Segment};
use super::time::Time;
use crate::Datatype;
use crate::io::input::Input;

/// Of the standard entries. The user's own follow them.
const HEADER_BYTES: usize = 149;
const KEYS: [&[u8]; 8] = [b"version", b"rx_rate", b"rx_time", b"size", b"type", b"cplx", b"strt", b"bytes"];

pub(super) fn has_header(head: &[u8]) -> bool {
    Parser(head).entry().is_some_and(|(key, _)| KEYS.contains(&key))
}

pub(super) fn open(mut input: Input) -> Result<Recording> {
    let first = Header::peek(&mut input)?.context("it is empty")?;
    let mut previous: Option<Header> = None;
    let segments = move |input: &mut Input| {
        let Some(header) = Header::peek(input)? else { return Ok(None) };
        ensure!(header.datatype == first.datatype, "its segments differ in type");
        input.skip(header.length)?;
        let loss = previous.replace(header).and_then(|previous| {
            let samples = previous.bytes as f64 / previous.item_bytes as f64;
            header.time.loss_since(previous.time, samples, previous.rate_hz)
        });
        let next = input.peek(|head| head.len() >= HEADER_BYTES)?;
        let bytes = match (header.bytes, has_header(next)) {
            (1.., true) => bail!("it has only the detached headers of a File Meta Sink; name the file of samples"),
            // The sink was stopped before it could count the segment.
            (0, false) => u64::MAX,
            (bytes, _) => bytes,
        };
        Ok(Some(Segment { bytes, position: None, loss }))
    };
    let recording = Recording::plain("the File Meta Sink's type", first.datatype, first.rate_hz, input, 0);
    Ok(Recording { segments: Box::new(segments), ..recording })
}

#[derive(Clone, Copy)]
struct Header {
    datatype: Datatype,
    item_bytes: u64,
    rate_hz: f64,
    time: Time,
    /// Of the header, the user's entries included.
    length: u64,
    /// Of the samples.
    bytes: u64,
}

impl Header {
    /// None at the end of the input.
    fn peek(input: &mut Input) -> Result<Option<Self>> {
        let head = input.peek(|head| head.len() >= HEADER_BYTES)?;
        let damaged = "a header of its File Meta Sink is damaged, or names a type that is not read";
        (!head.is_empty()).then(|| Self::parse(&head[..head.len().min(HEADER_BYTES)]).context(damaged)).transpose()
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let mut parser = Parser(bytes);
        let entries: Vec<_> = std::iter::from_fn(|| parser.entry()).collect();
        let value = |key: &str| entries.iter().find(|entry| entry.0 == key.as_bytes()).map(|entry| entry.1);
        let count = |key| if let Value::Count(count) = value(key)? { Some(count) } else { None };
        let Value::Real(rate_hz) = value("rx_rate")? else { return None };
        let Value::Time(time) = value("rx_time")? else { return None };
        let class = if value("cplx")? == Value::Boolean(true) { 'c' } else { 'r' };
        let number = match count("type")? {
            0 => "i8",
            1 => "i16",
            2 => "i32",
            5 => "f32",
            6 => "f64",
            _ => return None,
        };
        Some(Self {
            datatype: format!("{class}{number}_le").parse().ok()?,
            item_bytes: count("size").filter(|&size| size > 0)?,
            rate_hz,
            time,
            length: count("strt").filter(|&length| length >= HEADER_BYTES as u64)?,
            bytes: count("bytes")?,
        })
    }
}
