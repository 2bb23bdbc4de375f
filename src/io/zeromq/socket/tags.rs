//! The header that GNU Radio's ZeroMQ sinks put first in a message when they pass tags.
//!
//! It is 0x5FF0, a version, the count of items sent before, the number of tags, and the tags. A tag is an offset and
//! three serialised PMTs. No length is given, so the only way to the samples is through every one of them.

use anyhow::{Context, Result, ensure};

use crate::io::formats::pmt::{Parser, Value};
use crate::io::formats::time::Time;

const MAGIC: [u8; 2] = 0x5FF0_u16.to_le_bytes();
const VERSION: u8 = 1;

pub(super) struct Tagged<'a> {
    /// Items that the sink sent before these. An item may be part of a sample, or a vector of many.
    pub offset: u64,
    /// The items that have an `rx_time` tag, with its value. A radio tags its first, and the first after an overflow.
    pub times: Vec<(u64, Option<Time>)>,
    /// From an `rx_rate` tag.
    pub rate_hz: Option<f64>,
    pub payload: &'a [u8],
}

/// Whether a message starts with a header, and not with samples that happen to match its first bytes.
pub(super) fn has_header(message: &[u8]) -> bool {
    let mut rest = Parser(message);
    start(&mut rest).is_some_and(|(version, _, tags)| (1..8).contains(&version) && tags <= rest.0.len() as u64)
}

pub(super) fn strip(message: &[u8]) -> Result<Tagged<'_>> {
    let mut rest = Parser(message);
    let (version, offset, tags) = start(&mut rest).context("a message lacks the tag header that the first one had")?;
    let fix = "set Pass Tags to No in the sink, or put a Tag Gate before it";
    ensure!(version == VERSION || tags == 0, "the tag header is of version {version}, not {VERSION}; {fix}");
    let mut tagged = Tagged { offset, times: Vec::new(), rate_hz: None, payload: &[] };
    for _ in 0..tags {
        match tag(&mut rest)
            .with_context(|| format!("the tags of the message at item {offset} cannot be read; {fix}"))?
        {
            (item, Value::Symbol(b"rx_time"), Value::Time(time)) => tagged.times.push((item, Some(time))),
            (item, Value::Symbol(b"rx_time"), _) => tagged.times.push((item, None)),
            (_, Value::Symbol(b"rx_rate"), Value::Real(rate_hz)) => tagged.rate_hz = Some(rate_hz),
            _ => {}
        }
    }
    tagged.times.sort_by_key(|&(item, _)| item);
    Ok(Tagged { payload: rest.0, ..tagged })
}

/// The version, the offset and the number of tags.
fn start(parser: &mut Parser<'_>) -> Option<(u8, u64, u64)> {
    parser.take().filter(|&magic| magic == MAGIC)?;
    Some((parser.take::<1>()?[0], u64::from_le_bytes(parser.take()?), u64::from_le_bytes(parser.take()?)))
}

/// A tag's offset, key and value. The name of the block that made it follows them.
fn tag<'a>(parser: &mut Parser<'a>) -> Option<(u64, Value<'a>, Value<'a>)> {
    let tag = (u64::from_le_bytes(parser.take()?), parser.value()?, parser.value()?);
    parser.value().map(|_| tag)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The serialised form of any PMT.
    fn value() -> impl Strategy<Value = Vec<u8>> {
        let fixed = prop::sample::select(&[(0, 0), (1, 0), (6, 0), (3, 4), (4, 8), (5, 16), (11, 8), (13, 8)][..]);
        let uniform = (prop::sample::select(&[(0, 1), (3, 2), (8, 4), (10, 8), (11, 16)][..]), 0..5_u8);
        let leaf = prop_oneof![
            fixed.prop_map(|(tag, bytes)| [vec![tag], vec![0xee; bytes]].concat()),
            vec(any::<u8>(), 0..9).prop_map(|name| [vec![2, 0, name.len() as u8], name].concat()),
            uniform
                .prop_map(|((kind, size), n)| [vec![10, kind, 0, 0, 0, n, 1, 0], vec![7; size * n as usize]].concat()),
        ];
        leaf.prop_recursive(4, 32, 4, |inner| {
            prop_oneof![
                (prop_oneof![Just(7), Just(9)], vec(inner.clone(), 2))
                    .prop_map(|(tag, it)| [vec![tag], it.concat()].concat()),
                (prop_oneof![Just(8), Just(12)], vec(inner, 0..4)).prop_map(|(tag, it)| [
                    vec![tag, 0, 0, 0, it.len() as u8],
                    it.concat()
                ]
                .concat()),
            ]
        })
    }

    fn header(offset: u64, tags: &[Vec<Vec<u8>>]) -> Vec<u8> {
        let mut bytes = [&[0xf0, 0x5f, 1], &offset.to_le_bytes()[..], &(tags.len() as u64).to_le_bytes()].concat();
        for tag in tags {
            bytes.extend(offset.to_le_bytes());
            bytes.extend(tag.concat());
        }
        bytes
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn the_payload_is_found_behind_any_tags(offset: u64, tags in vec(vec(value(), 3), 0..4), payload: Vec<u8>) {
            let message = [header(offset, &tags), payload.clone()].concat();
            let tagged = strip(&message).unwrap();
            prop_assert!(has_header(&message));
            prop_assert_eq!((tagged.offset, tagged.payload), (offset, &payload[..]));
        }

        #[test]
        fn a_header_cut_short_is_refused(tags in vec(vec(value(), 3), 0..4), cut: prop::sample::Index) {
            let message = header(0, &tags);
            prop_assert!(strip(&message[..cut.index(message.len())]).is_err());
        }

        #[test]
        fn a_damaged_header_never_panics(tags in vec(vec(value(), 3), 1..4), at: prop::sample::Index, byte: u8) {
            let mut message = header(0, &tags);
            *at.get_mut(&mut message) = byte;
            prop_assert!(strip(&message).map_or(true, |tagged| tagged.payload.len() < message.len()));
        }
    }

    #[test]
    fn deep_nesting_needs_no_stack() {
        let deep = [vec![7; 1 << 20], vec![6; (1 << 20) + 1]].concat();
        assert!(strip(&header(0, &[vec![vec![6], deep, vec![6]]])).unwrap().payload.is_empty());
    }
}
