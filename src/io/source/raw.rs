//! Samples with no header, whose type is the user's word or is in the file's name.

use std::io::BufRead;
use std::path::Path;

use anyhow::{Result, bail};

use crate::Datatype;
use crate::io::feed::Feed;
use crate::io::input::Input;
use crate::io::options::Notes;

pub(super) fn of_zeromq(given: Option<Datatype>, notes: &dyn Notes) -> Result<Datatype> {
    given.map_or_else(|| assume("cf32_le", "GNU Radio's complex", notes), Ok)
}

fn assume(name: &str, reason: &str, notes: &dyn Notes) -> Result<Datatype> {
    notes.note(&format!("reading {name}, {reason}; give --dtype for another type"));
    Ok(name.parse()?)
}

/// A file's last extension but `.gz`, in lower case.
pub(super) fn extension(name: &str) -> String {
    let name = name.to_lowercase();
    let name = Path::new(name.strip_suffix(".gz").unwrap_or(&name));
    name.extension().unwrap_or_default().to_string_lossy().into()
}

/// The type of the samples, if they are raw: as given, or as the names that radios give their files say.
pub(super) fn datatype(extension: &str, given: Option<Datatype>, notes: &dyn Notes) -> Result<Option<Datatype>> {
    let name = match extension {
        "sdriq" => bail!("its .sdriq header is damaged or of an old kind; mend it with SDRangel's rescuesdriq"),
        _ if given.is_some() => return Ok(given),
        "sigmf-data" => bail!("there is no .sigmf-meta beside it; put that back, or give --dtype"),
        "cf32" | "fc32" | "cfile" => "cf32_le",
        "ci16" | "cs16" | "sc16" => "ci16_le",
        "ci8" | "cs8" | "sc8" => "ci8",
        "cu8" => "cu8",
        _ => return Ok(None),
    };
    assume(name, "as the file's name suggests", notes).map(Some)
}

pub(super) fn feed(mut input: Input, feed: &mut Feed<'_>) -> Result<()> {
    if let Some(remaining) = input.remaining() {
        input.skip(feed.pass_over_start(remaining))?;
    }
    pour(&mut input, u64::MAX, feed, |feed, bytes| feed.push(bytes))
}

/// Hands up to `left` bytes to `push` as they arrive.
pub(super) fn pour(
    input: &mut Input,
    mut left: u64,
    feed: &mut Feed<'_>,
    mut push: impl FnMut(&mut Feed<'_>, &[u8]) -> Result<()>,
) -> Result<()> {
    while left > 0 && !feed.is_done() {
        let bytes = input.fill_buf()?;
        let count = left.min(bytes.len() as u64);
        if count == 0 {
            break;
        }
        push(feed, &bytes[..count as usize])?;
        input.consume(count as usize);
        left -= count;
        feed.progress(input.fraction_read());
    }
    Ok(())
}
