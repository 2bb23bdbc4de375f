//! The header that GNU Radio's ZeroMQ sinks put first in a message when they pass tags.
//!
//! It is 0x5FF0, a version, the count of items sent before, the number of tags, and the tags. A tag is an offset and
//! three serialised PMTs. No length is given, so the only way to the samples is through every one of them.

use anyhow::{Context, Result, ensure};

const MAGIC: [u8; 2] = 0x5FF0_u16.to_le_bytes();
const VERSION: u8 = 1;

pub(super) struct Tagged<'a> {
    /// Items that the sink sent before these. An item may be part of a sample, or a vector of many.
    pub offset: u64,
    pub payload: &'a [u8],
}

/// Whether a message starts with a header, and not with samples that happen to match its first bytes.
pub(super) fn has_header(message: &[u8]) -> bool {
    let mut rest = Cursor(message);
    rest.start().is_some_and(|(version, _, tags)| (1..8).contains(&version) && tags <= rest.0.len() as u64)
}

pub(super) fn strip(message: &[u8]) -> Result<Tagged<'_>> {
    let mut rest = Cursor(message);
    let (version, offset, tags) = rest.start().context("a message lacks the tag header that the first one had")?;
    let fix = "set Pass Tags to No in the sink, or put a Tag Gate before it";
    ensure!(version == VERSION || tags == 0, "the tag header is of version {version}, not {VERSION}; {fix}");
    let passed = (0..tags).try_for_each(|_| rest.skip(8).and_then(|()| rest.skip_values(3)));
    passed.with_context(|| format!("the tags of the message at item {offset} cannot be read; {fix}"))?;
    Ok(Tagged { offset, payload: rest.0 })
}

struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn skip(&mut self, bytes: u64) -> Option<()> {
        self.0.split_off(..usize::try_from(bytes).ok()?).map(drop)
    }

    /// The version, the offset and the number of tags.
    fn start(&mut self) -> Option<(u8, u64, u64)> {
        self.take().filter(|&magic| magic == MAGIC)?;
        Some((self.take::<1>()?[0], u64::from_le_bytes(self.take()?), u64::from_le_bytes(self.take()?)))
    }

    /// Passes over PMTs. A count of those still owed stands in for recursion, so no nesting can overflow the stack.
    fn skip_values(&mut self, mut owed: u64) -> Option<()> {
        /// By the type of a uniform vector: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
        const ELEMENT_BYTES: [u64; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
        while owed > 0 {
            let (bytes, members) = match self.take::<1>()?[0] {
                // True, false and nil.
                0x00 | 0x01 | 0x06 => (0, 0),
                // A symbol.
                0x02 => (u16::from_be_bytes(self.take()?).into(), 0),
                // An int32; a double, a uint64 or an int64; a complex.
                0x03 => (4, 0),
                0x04 | 0x0b | 0x0d => (8, 0),
                0x05 => (16, 0),
                // A pair, or a link of a dictionary.
                0x07 | 0x09 => (0, 2),
                // A vector or a tuple.
                0x08 | 0x0c => (0, u32::from_be_bytes(self.take()?).into()),
                0x0a => {
                    let element = ELEMENT_BYTES.get(usize::from(self.take::<1>()?[0] & 0x7f))?;
                    let (length, [padding]) = (u32::from_be_bytes(self.take()?), self.take()?);
                    (u64::from(padding) + element * u64::from(length), 0)
                }
                _ => return None,
            };
            self.skip(bytes)?;
            owed = owed - 1 + members;
        }
        Some(())
    }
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
