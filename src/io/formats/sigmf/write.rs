//! Writing a recording, as a pair of files or as an archive.

use std::io;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

/// Whether a path is that of a SigMF archive, or of either file of a pair.
pub(crate) fn is_name(path: &Path) -> bool {
    ["sigmf", "sigmf-meta", "sigmf-data"].iter().any(|extension| has_extension(path, extension))
}

/// The metadata of a generated recording. The `fields` of its request go in as `despread:FIELD`.
pub(crate) fn metadata(datatype: &str, fields: Map<String, Value>, annotations: Vec<Value>) -> Value {
    let mut global = json!({
        "core:datatype": datatype,
        "core:version": "1.2.0",
        "core:recorder": "despread generate",
        "core:extensions": [{"name": "despread", "version": "1.0.0", "optional": true}],
    });
    for (field, value) in fields {
        global[format!("despread:{field}")] = value;
    }
    json!({"global": global, "captures": [{"core:sample_start": 0}], "annotations": annotations})
}

/// The files to write for a recording under `path`, the metadata last.
pub(crate) fn files(path: &Path, metadata: Vec<u8>, samples: Vec<u8>) -> io::Result<Vec<(PathBuf, Vec<u8>)>> {
    let pair = [("sigmf-data", samples), ("sigmf-meta", metadata)];
    if !has_extension(path, "sigmf") {
        return Ok(pair.map(|(extension, bytes)| (path.with_extension(extension), bytes)).into());
    }
    let stem = path.file_stem().unwrap_or_default();
    let mut archive = tar::Builder::new(Vec::new());
    for (extension, bytes) in pair {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, Path::new(stem).join(stem).with_added_extension(extension), &bytes[..])?;
    }
    Ok(vec![(path.into(), archive.into_inner()?)])
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}
