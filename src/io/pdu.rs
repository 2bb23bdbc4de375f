//! Pieces of transmissions as GNU Radio's PDUs: a dictionary and a vector of bytes, serialised as PMTs.

use crate::receiver::{Polarity, Transmission};

const TRUE: u8 = 0x00;
const FALSE: u8 = 0x01;
const SYMBOL: u8 = 0x02;
const DOUBLE: u8 = 0x04;
const NULL: u8 = 0x06;
const PAIR: u8 = 0x07;
const DICTIONARY: u8 = 0x09;
const UNIFORM_VECTOR: u8 = 0x0a;
const INT64: u8 = 0x0d;
/// The type of a uniform vector's items.
const BYTES: u8 = 0x00;

/// The vector has a byte for each bit.
pub(crate) fn of_piece(piece: &Transmission) -> Vec<u8> {
    let integer = |value: u64| [&[INT64], &value.to_be_bytes()[..]].concat();
    let real = |value: f64| [&[DOUBLE], &value.to_be_bytes()[..]].concat();
    let truth = |value: bool| vec![if value { TRUE } else { FALSE }];
    let entries = [
        ("user", Some(integer(piece.user as u64))),
        ("prn", piece.prn.map(|prn| integer(prn as u64))),
        ("transmission", Some(integer(piece.transmission))),
        ("start", Some(real(piece.start))),
        ("frequency_offset", Some(real(piece.frequency_offset))),
        ("ebn0_db", Some(real(piece.ebn0_db))),
        ("estimated_ber", Some(real(piece.estimated_ber))),
        ("polarity_known", Some(truth(piece.polarity == Polarity::Known))),
        ("last", Some(truth(piece.last))),
    ];
    let mut message = vec![PAIR];
    for (key, value) in entries.into_iter().filter_map(|(key, value)| Some((key, value?))) {
        message.extend([DICTIONARY, PAIR, SYMBOL]);
        message.extend((key.len() as u16).to_be_bytes());
        message.extend(key.bytes().chain(value));
    }
    message.extend([NULL, UNIFORM_VECTOR, BYTES]);
    message.extend((piece.bits.len() as u32).to_be_bytes());
    // The count of padding bytes, and that padding.
    message.extend([1, 0]);
    message.extend(&piece.bits);
    message
}
