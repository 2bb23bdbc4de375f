//! Who was found, for people to read.

use crate::cli::table::{Cell, Table};
use crate::receiver::{Polarity, Reception, Transmission};

/// A terminal is shown this many characters of each transmission.
const SHOWN_CHARACTERS: usize = 48;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Show {
    /// 0s and 1s
    Bits,
    /// Bytes after the preamble, highest bit first
    Hex,
    /// Those bytes as ASCII, with a dot for any other
    Text,
}

pub(super) fn of(reception: &Reception, show: Show, preamble_bits: usize, is_abridged: bool) -> String {
    let row = |found: &Transmission| {
        let in_hertz = found.cn0_db.is_some();
        let fixed = |value: f64, digits: usize| Cell::Figure(format!("{value:.digits$}"));
        let frequency =
            if in_hertz { fixed(found.frequency_offset, 1) } else { Cell::Rate(Some(found.frequency_offset)) };
        let mut content = content(found, show, preamble_bits);
        if is_abridged && content.len() > SHOWN_CHARACTERS {
            content.replace_range(SHOWN_CHARACTERS - 1.., "…");
        }
        let cells = [
            (
                Some(if found.prn.is_some() { "PRN" } else { "user" }),
                Cell::Count(found.prn.unwrap_or(found.user) as u64),
            ),
            (Some("start"), fixed(found.start, 1)),
            (Some(if in_hertz { "CFO (Hz)" } else { "CFO" }), frequency),
            (Some("clock (ppm)"), fixed(found.clock_offset_ppm, 1)),
            (in_hertz.then_some("C/N0"), fixed(found.cn0_db.unwrap_or_default(), 1)),
            (Some("Eb/N0"), fixed(found.ebn0_db, 1)),
            (Some("paths"), Cell::Count(found.paths.len() as u64)),
            (
                Some("BER"),
                Cell::Figure(if found.estimated_ber < 1e-9 {
                    "<1e-9".into()
                } else {
                    format!("{:.0e}", found.estimated_ber)
                }),
            ),
            (Some("polarity"), Cell::Name(found.polarity.name())),
            (Some("count"), Cell::Count(found.bits.len() as u64)),
            (Some(["bits", "hex", "text"][show as usize]), Cell::Text(content)),
        ];
        cells.into_iter().map(|(heading, cell)| ("", heading, cell)).collect()
    };
    Table(reception.transmissions.iter().map(row).collect()).to_string()
}

/// All ASCII.
fn content(found: &Transmission, show: Show, preamble_bits: usize) -> String {
    let payload =
        found.bits.get(if found.polarity == Polarity::Known { preamble_bits } else { 0 }..).unwrap_or_default();
    let bytes = payload.chunks_exact(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit));
    match show {
        Show::Bits => found.bits.iter().map(|bit| char::from(b'0' + bit)).collect(),
        Show::Hex => bytes.map(|byte| format!("{byte:02x}")).collect(),
        Show::Text => bytes.map(|byte| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' }).collect(),
    }
}
