//! A generated request as a file of samples: SigMF, or NumPy's format.

use std::path::Path;

use anyhow::Result;
use serde_json::{Map, Value};

use crate::api::json::Json;
use crate::cli::console;
use crate::cli::saving::write;
use crate::io::{npy, sigmf};
use crate::{Signal, api};

/// Writes the samples as a recording, and the other fields into its metadata as `despread:FIELD`.
pub(super) fn write_sigmf(path: &Path, request: &[u8]) -> Result<()> {
    let (signal, fields) = split(request)?;
    let metadata = sigmf::metadata(if signal.is_complex() { "cf32_le" } else { "rf32_le" }, fields, Vec::new());
    let files = sigmf::files(path, super::output::json(&metadata), interleaved(&signal))?;
    files.iter().try_for_each(|(path, bytes)| write(Some(path), bytes))
}

/// Writes the samples alone, a row for each frame.
pub(super) fn write_npy(path: &Path, request: &[u8]) -> Result<()> {
    let (signal, _) = split(request)?;
    let descr = if signal.is_complex() { "<c8" } else { "<f4" };
    let header = npy::header(descr, &[signal.frames() as u64, signal.chips() as u64]);
    write(Some(path), &[header, interleaved(&signal)].concat())?;
    console::note(format_args!("{} holds the signal alone; a .json or .sigmf also holds the codes", path.display()));
    Ok(())
}

fn split(request: &[u8]) -> Result<(Signal, Map<String, Value>)> {
    let mut members: std::collections::BTreeMap<String, &serde_json::value::RawValue> =
        serde_json::from_slice(request)?;
    let signal = members.remove("signal").map_or("", |signal| signal.get());
    let fields = members.into_iter().map(|(field, value)| Ok((field, serde_json::from_str(value.get())?)));
    Ok((api::signal::read(Json::new(signal), 1)?, fields.collect::<Result<_>>()?))
}

fn interleaved(signal: &Signal) -> Vec<u8> {
    let values = signal.values();
    let samples = values
        .chunks_exact(signal.dims())
        .flat_map(|frame| (0..signal.chips()).flat_map(move |chip| frame[chip..].iter().step_by(signal.chips())));
    samples.flat_map(|&part| ((f64::from(part) * signal.unit()) as f32).to_le_bytes()).collect()
}
