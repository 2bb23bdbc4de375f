//! SigMF recordings: a pair of files, or an archive that holds the pair.

mod captures;
mod metadata;
mod write;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use self::captures::Dataset;
use self::metadata::{Metadata, count};
pub(crate) use self::write::{files, is_name, metadata};
use super::member::Member;
use super::recording::Recording;
use crate::Datatype;
use crate::choice::quoted;
use crate::io::input::Input;
use crate::io::options::{Notes, ReadOptions};

const MAX_CHANNELS: u64 = 4096;
/// The most memory that a byte of metadata takes once it is parsed.
const BYTES_PER_BYTE: f64 = 16.0;

/// The metadata that goes with `path`, if that is either file of a recording, or their common stem.
pub(in crate::io) fn metadata_of(path: &Path) -> Option<PathBuf> {
    let beside = path.with_extension("sigmf-meta");
    let appended = path.with_added_extension("sigmf-meta");
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension) if extension.eq_ignore_ascii_case("sigmf-meta") => Some(path.into()),
        _ if !path.exists() => appended.is_file().then_some(appended),
        Some("sigmf-data") => beside.is_file().then_some(beside),
        // A dataset of any other name must be one that the metadata names.
        _ => [beside, appended].into_iter().find(|metadata| {
            read(metadata).is_ok_and(|read| read.global.dataset.is_some_and(|it| path.file_name() == Some(it.as_ref())))
        }),
    }
}

/// The recording that the file `metadata` describes, and the path of its dataset.
pub(in crate::io) fn open_pair(path: &Path, notes: &dyn Notes) -> Result<(Recording, PathBuf)> {
    let metadata = read(path)?;
    let dataset = match &metadata.global.dataset {
        None => path.with_extension("sigmf-data"),
        Some(name) if Path::new(name).file_name() == Some(name.as_ref()) => path.with_file_name(name),
        Some(name) => bail!("core:dataset is {}; it must name a file in the same folder", quoted(name)),
    };
    let data = Input::open(&dataset).with_context(|| format!("its samples, {}", dataset.display()))?;
    let bytes = data.remaining().unwrap_or(0);
    Ok((open(metadata, data, bytes, notes)?, dataset))
}

/// The recording among the files of an archive. If there are several, a variable's name picks one.
pub(super) fn open_members(members: Vec<Member>, options: ReadOptions<'_>) -> Result<Recording> {
    let file_name = |member: &Member| member.name.rsplit('/').next().unwrap_or_default().to_owned();
    let stem = |name: &str| name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned();
    let recordings: Vec<_> = members.iter().filter(|member| member.has_extension("sigmf-meta")).collect();
    let is_chosen = |member: &&&Member| options.variables.iter().any(|it| it.name == stem(&file_name(member)));
    let described = match (recordings.iter().find(is_chosen), &recordings[..]) {
        (Some(only), _) | (None, [only]) => only,
        _ => {
            let names: Vec<_> = recordings.iter().take(12).map(|member| quoted(&stem(&file_name(member)))).collect();
            bail!("it has the recordings {}; choose one with --variable NAME", names.join(", "))
        }
    };
    options.limits.check_memory("", BYTES_PER_BYTE * described.len() as f64, "unpack the archive")?;
    let metadata = Metadata::parse(&described.open(options)?.read_whole()?)?;
    let folder = described.name.rsplit_once('/').map_or(String::new(), |(folder, _)| format!("{folder}/"));
    let named = metadata.global.dataset.iter().map(|name| format!("{folder}{name}"));
    let mut names = named.chain([format!("{}.sigmf-data", stem(&described.name))]);
    let dataset = names.find_map(|name| members.iter().find(|member| member.name == name));
    let dataset = dataset.with_context(|| format!("{} has no .sigmf-data beside it", quoted(&described.name)))?;
    open(metadata, dataset.open(options)?, dataset.len(), options.notes)
}

fn read(path: &Path) -> Result<Metadata> {
    Metadata::parse(&Input::open(path)?.read_whole()?)
}

fn open(Metadata { global, captures }: Metadata, data: Input, bytes: u64, notes: &dyn Notes) -> Result<Recording> {
    let datatype: Datatype = global.datatype.parse().context("core:datatype")?;
    let channels = count(global.channels.as_ref(), "num_channels")?.unwrap_or(1);
    ensure!((1..=MAX_CHANNELS).contains(&channels), "core:num_channels is {channels}; give 1 to {MAX_CHANNELS}");
    for name in global.required_extensions() {
        let name = quoted(name);
        notes.warn(&format!("the recording requires the SigMF extension {name}, which is ignored here"));
    }
    let trailing_bytes = count(global.trailing_bytes.as_ref(), "trailing_bytes")?.unwrap_or(0);
    let dataset = Dataset {
        bytes: bytes.checked_sub(trailing_bytes).context("core:trailing_bytes is more than the dataset has")?,
        stride: channels * datatype.sample_bytes() as u64,
        offset: count(global.offset.as_ref(), "offset")?.unwrap_or(0),
        sample_rate: global.sample_rate(),
    };
    let mut segments = captures::lay_out(&captures.unwrap_or_default(), &dataset, notes)?.into_iter();
    let segments = move |data: &mut Input| {
        let Some((header_bytes, segment)) = segments.next() else { return Ok(None) };
        data.skip(header_bytes)?;
        Ok(Some(segment))
    };
    Ok(Recording {
        declared_in: "core:datatype",
        datatype,
        channels,
        is_iq_pair: false,
        sample_rate: dataset.sample_rate,
        fields: global.request_fields(),
        data,
        segments: Box::new(segments),
    })
}
