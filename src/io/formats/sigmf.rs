//! A SigMF recording: where its samples lie in its dataset, and what type they have.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::text;
use crate::Datatype;
use crate::io::input::Input;

pub(crate) struct Recording {
    pub dataset: PathBuf,
    pub datatype: Datatype,
    pub sample_rate: Option<f64>,
    /// Interleaved sample by sample.
    pub channels: u64,
    pub captures: Vec<Capture>,
}

/// A run of samples, which follows the one before it in the dataset.
pub(crate) struct Capture {
    pub header_bytes: u64,
    pub bytes: u64,
    /// How many samples the radio had delivered since the recording began, if it counted them.
    pub position: Option<u64>,
}

#[derive(Deserialize)]
struct Metadata {
    global: Global,
    captures: Option<Vec<Segment>>,
}

/// Counts are read as reals, since MATLAB and pandas write them so.
#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    sample_rate: Option<serde_json::Value>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:num_channels")]
    channels: Option<f64>,
    #[serde(rename = "core:offset")]
    offset: Option<f64>,
    #[serde(rename = "core:trailing_bytes")]
    trailing_bytes: Option<f64>,
}

#[derive(Default, Deserialize)]
struct Segment {
    #[serde(rename = "core:sample_start")]
    sample_start: Option<f64>,
    #[serde(rename = "core:global_index")]
    global_index: Option<f64>,
    #[serde(rename = "core:header_bytes")]
    header_bytes: Option<f64>,
}

/// The metadata that goes with `path`, if that is either file of a recording, or their common stem.
pub(crate) fn metadata_of(path: &Path) -> Option<PathBuf> {
    let (beside, appended) = (path.with_extension("sigmf-meta"), path.with_added_extension("sigmf-meta"));
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension) if extension.eq_ignore_ascii_case("sigmf-meta") => Some(path.into()),
        _ if !path.exists() => appended.is_file().then_some(appended),
        Some("sigmf-data") => beside.is_file().then_some(beside),
        // A dataset of any other name must be one that the metadata names.
        _ => [beside, appended].into_iter().find(|metadata| {
            read_metadata(metadata).is_ok_and(|read| read.global.dataset.as_deref() == path.file_name().map(Path::new))
        }),
    }
}

fn read_metadata(path: &Path) -> Result<Metadata> {
    let bytes = Input::open(path)?.read_whole()?;
    serde_json::from_str(&text::encoding(&bytes).decode(&bytes).0).context("it is not SigMF metadata")
}

fn count(value: Option<f64>, name: &str) -> Result<u64> {
    let value = value.unwrap_or(0.0);
    ensure!(value.fract() == 0.0 && (0.0..9e15).contains(&value), "core:{name} is {value}; it must be a count");
    Ok(value as u64)
}

impl Recording {
    pub fn open(metadata: &Path) -> Result<Self> {
        let Metadata { global, captures } = read_metadata(metadata)?;
        let datatype: Datatype = global.datatype.parse().context("core:datatype")?;
        let channels = count(global.channels.or(Some(1.0)), "num_channels")?;
        ensure!((1..=4096).contains(&channels), "core:num_channels is {channels}; it must be from 1 to 4096");
        let dataset = match &global.dataset {
            None => metadata.with_extension("sigmf-data"),
            Some(name) if name.file_name() == Some(name.as_os_str()) => metadata.with_file_name(name),
            Some(name) => bail!("core:dataset is {name:?}; it must name a file in the same folder"),
        };
        let length = dataset.metadata().with_context(|| format!("its samples, {}", dataset.display()))?.len();
        let trailing = count(global.trailing_bytes, "trailing_bytes")?;
        let length = length.checked_sub(trailing).context("core:trailing_bytes is more than the dataset has")?;

        let segments = captures.unwrap_or_default();
        let starts = segments.iter().map(|segment| count(segment.sample_start, "sample_start"));
        let mut starts = starts.collect::<Result<Vec<_>>>()?;
        ensure!(starts.is_sorted(), "the captures are not in the order of their core:sample_start");
        // Some writers count from the start of the dataset, and some from core:offset.
        let offset = count(global.offset, "offset")?;
        if starts.first().is_some_and(|&first| first >= offset) {
            starts.iter_mut().for_each(|start| *start -= offset);
        }
        let captures = lay_out(&segments, &starts, channels * datatype.sample_bytes() as u64, length)?;
        let sample_rate = global.sample_rate.and_then(|rate| rate.as_f64()).filter(|&rate| rate > 0.0);
        Ok(Self { dataset, datatype, sample_rate, channels, captures })
    }
}

/// The samples before the first capture count as one more.
fn lay_out(segments: &[Segment], starts: &[u64], stride: u64, mut left: u64) -> Result<Vec<Capture>> {
    let (unlisted, mut captures) = (Segment::default(), Vec::new());
    // What the radio's counter read at the first sample.
    let mut origin: Option<i64> = None;
    let listed = segments.iter().zip(starts.iter().copied());
    for (index, (segment, start)) in [(&unlisted, 0)].into_iter().chain(listed).enumerate() {
        let header_bytes = count(segment.header_bytes, "header_bytes")?;
        let past_end = || format!("the capture at sample {start} runs past the end of the dataset; was it cut short?");
        left = left.checked_sub(header_bytes).with_context(past_end)?;
        let bytes = starts.get(index).map_or(left, |end| (end - start).saturating_mul(stride));
        left = left.checked_sub(bytes).with_context(past_end)?;
        let counted = segment.global_index.map(|index| count(Some(index), "global_index")).transpose()?;
        let position = counted.map(|counted| {
            // A counter that falls back past the start of the recording was reset, and the recording begins anew.
            let origin = origin.get_or_insert(counted as i64 - start as i64);
            *origin = (*origin).min(counted as i64);
            (counted as i64 - *origin) as u64
        });
        captures.push(Capture { header_bytes, bytes, position });
    }
    Ok(captures)
}
