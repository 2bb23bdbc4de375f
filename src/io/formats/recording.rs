//! Samples as a radio delivered them, which a header or a file of metadata describes.

use anyhow::Result;

use crate::Datatype;
use crate::io::input::Input;

pub(crate) struct Recording {
    /// What states the datatype, as a message names it.
    pub declared_in: &'static str,
    pub datatype: Datatype,
    /// Interleaved sample by sample.
    pub channels: u64,
    /// Whether the two channels are I and Q, unless one of them is asked for.
    pub is_iq_pair: bool,
    /// In hertz.
    pub sample_rate: Option<f64>,
    /// The fields of a request that `despread generate` left in the metadata, each with its JSON.
    pub fields: Vec<(String, String)>,
    pub data: Input,
    pub segments: Segments,
}

/// Moves the data on to the first sample of the next segment, and describes that segment.
pub(crate) type Segments = Box<dyn FnMut(&mut Input) -> Result<Option<Segment>> + Send>;

/// Samples that follow each other with nothing between them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Segment {
    pub bytes: u64,
    /// How many samples the radio had delivered since the recording began, if it counted them.
    pub position: Option<u64>,
    /// Before the first sample, beyond what `position` shows.
    pub loss: Option<Loss>,
}

/// Samples that the radio did not deliver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Loss {
    Counted(u64),
    Uncounted,
}

impl Recording {
    /// One channel in one segment, of up to `bytes`.
    pub(super) fn plain(declared_in: &'static str, datatype: Datatype, rate_hz: f64, data: Input, bytes: u64) -> Self {
        let mut segment = Some(Segment { bytes, ..Segment::default() });
        Self {
            declared_in,
            datatype,
            channels: 1,
            is_iq_pair: false,
            sample_rate: Some(rate_hz).filter(|&rate| rate.is_finite() && rate > 0.0),
            fields: Vec::new(),
            data,
            segments: Box::new(move |_| Ok(segment.take())),
        }
    }
}
