//! The fields of a `.sigmf-meta` that say how to read the samples.

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::{Number, Value};

use crate::io::formats::text;

#[derive(Deserialize)]
pub(super) struct Metadata {
    pub global: Global,
    pub captures: Option<Vec<Capture>>,
}

#[derive(Deserialize)]
pub(super) struct Global {
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    #[serde(rename = "core:sample_rate", default)]
    sample_rate: Value,
    #[serde(rename = "core:dataset")]
    pub dataset: Option<String>,
    #[serde(rename = "core:num_channels")]
    pub channels: Option<Number>,
    #[serde(rename = "core:offset")]
    pub offset: Option<Number>,
    #[serde(rename = "core:trailing_bytes")]
    pub trailing_bytes: Option<Number>,
    #[serde(rename = "core:extensions", default)]
    extensions: Value,
    #[serde(flatten)]
    others: serde_json::Map<String, Value>,
}

#[derive(Default, Deserialize)]
pub(super) struct Capture {
    #[serde(rename = "core:sample_start")]
    pub sample_start: Option<Number>,
    #[serde(rename = "core:global_index")]
    pub global_index: Option<Number>,
    #[serde(rename = "core:header_bytes")]
    pub header_bytes: Option<Number>,
    #[serde(rename = "core:datetime", default)]
    pub datetime: Value,
}

impl Metadata {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        serde_json::from_str(&text::decode(bytes)).context("it is not SigMF metadata")
    }
}

impl Global {
    pub fn sample_rate(&self) -> Option<f64> {
        let rate = self.sample_rate.as_f64().or_else(|| self.sample_rate.as_str()?.trim().parse().ok());
        rate.filter(|&rate| rate.is_finite() && rate > 0.0)
    }

    /// Each `despread:FIELD`, with its JSON.
    pub fn request_fields(&self) -> Vec<(String, String)> {
        let field = |(key, value): (&String, &Value)| Some((key.strip_prefix("despread:")?.into(), value.to_string()));
        self.others.iter().filter_map(field).collect()
    }

    /// The names of the extensions without which the recording cannot be understood.
    pub fn required_extensions(&self) -> impl Iterator<Item = &str> {
        let listed = self.extensions.as_array().into_iter().flatten();
        listed.filter(|extension| extension["optional"] == false).filter_map(|extension| extension["name"].as_str())
    }
}

/// The value of `core:NAME`. It may be written as a real, as MATLAB and pandas write every number.
pub(super) fn count(value: Option<&Number>, name: &str) -> Result<Option<u64>> {
    let is_count = |real: &f64| real.fract() == 0.0 && (0.0..u64::MAX as f64).contains(real);
    let read = |value: &Number| {
        let count = value.as_u64().or_else(|| value.as_f64().filter(is_count).map(|real| real as u64));
        count.with_context(|| format!("core:{name} is {value}; it must be a count"))
    };
    value.map(read).transpose()
}
