//! The directory of a zip archive, such as `.npz`.

use anyhow::{Context, Result, bail, ensure};
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};

use super::member::{Deflated, MAX_MEMBERS, Member};
use crate::api::Limits;
use crate::io::input::Input;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

pub(super) fn members(input: Input, limits: &Limits) -> Result<Vec<Member>> {
    const DAMAGED: &str = "it is a zip archive that is damaged or cut short";
    let region = input.into_region(limits)?;
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_seekable(region.clone(), &mut buffer).context(DAMAGED)?;
    let mut entries = archive.entries(&mut buffer);
    let mut members = Vec::new();
    while let Some(entry) = entries.next_entry().context(DAMAGED)? {
        ensure!(members.len() < MAX_MEMBERS, "it is a zip archive of more than {MAX_MEMBERS} files; unpack it");
        let (start, end) = archive.get_entry(entry.wayfinder()).context(DAMAGED)?.compressed_data_range();
        let deflated = match entry.compression_method() {
            _ if entry.flags().is_encrypted() => bail!("it is a zip archive with a password; unpack it first"),
            CompressionMethod::STORE => None,
            CompressionMethod::DEFLATE => Some(Deflated { length: entry.uncompressed_size_hint(), crc: entry.crc32() }),
            _ => bail!("it is a zip archive that is compressed with something other than deflate; unpack it first"),
        };
        let name = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
        members.push(Member { name, bytes: region.slice(start, end.saturating_sub(start)), deflated });
    }
    Ok(members)
}
