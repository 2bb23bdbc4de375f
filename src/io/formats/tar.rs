//! The directory of a tar archive, such as `.sigmf`.

use anyhow::{Context, Result, ensure};

use super::member::{MAX_MEMBERS, Member};
use crate::api::Limits;
use crate::io::input::Input;

pub(super) fn is_archive(head: &[u8]) -> bool {
    matches!(head.get(257..263), Some(b"ustar\0" | b"ustar "))
}

/// The regular files. Links are left out, and so never followed.
pub(super) fn members(input: Input, limits: &Limits) -> Result<Vec<Member>> {
    const DAMAGED: &str = "it is a tar archive that is damaged or cut short";
    let region = input.into_region(limits)?;
    let mut archive = tar::Archive::new(region.clone());
    let mut members = Vec::new();
    for entry in archive.entries_with_seek().context(DAMAGED)? {
        let entry = entry.context(DAMAGED)?;
        ensure!(members.len() < MAX_MEMBERS, "it is a tar archive of more than {MAX_MEMBERS} files; unpack it");
        if entry.header().entry_type().is_file() {
            let bytes = region.slice(entry.raw_file_position(), entry.size());
            ensure!(bytes.len() == entry.size(), DAMAGED);
            members.push(Member { name: String::from_utf8_lossy(&entry.path_bytes()).into(), bytes, deflated: None });
        }
    }
    Ok(members)
}
