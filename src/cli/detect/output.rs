//! The flags that say what is written of each frame, and where.

use anyhow::{Result, ensure};

use super::format::{Format, Style};
use crate::api::detection::{Output, Outputs};
use crate::cli::destination::{DestinationArgs, note_substitute};

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// [default: table; as the name of --output suggests; or bits for ZeroMQ]
    #[arg(long, ignore_case = true)]
    format: Option<Style>,
    /// Which of symbols, bits, llr, extrinsic and iterations to write [default: bits; in ndjson, all but extrinsic]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    outputs: Option<Vec<Output>>,
    #[command(flatten)]
    pub destination: DestinationArgs,
}

impl OutputArgs {
    /// `requested` are the outputs of a saved request. They count as far as the format can hold them.
    pub fn format(&self, requested: Option<Outputs>) -> Result<Format> {
        let usual = if self.destination.is_socket() { Style::Bits } else { Style::Table };
        let file = self.destination.output.as_deref().filter(|&path| path != "-");
        let style = self.format.or_else(|| Style::of(file?)).unwrap_or(usual);
        if let Some(file) = file.filter(|&file| self.format.is_none() && Style::of(file).is_none()) {
            note_substitute(file, "a table in plain text (--format chooses csv, npy and others)");
        }
        let outputs = match (&self.outputs, requested) {
            (Some(outputs), _) => Outputs::only(outputs),
            (None, _) if style == Style::Ndjson => requested.unwrap_or_default(),
            (None, Some(requested)) if matches!(style, Style::Table | Style::Csv) => {
                requested.without(Output::Iterations)
            }
            (None, _) => Outputs::only(&[Output::Bits]),
        };
        let implied = [if style == Style::Llr { Output::Llr } else { Output::Bits }];
        ensure!(
            !style.is_raw() || self.outputs.as_ref().is_none_or(|outputs| *outputs == implied),
            "this format holds only {}; leave --outputs out, or give --format ndjson",
            implied[0]
        );
        ensure!(style == Style::Ndjson || !outputs.has(Output::Iterations), "iterations need --format ndjson");
        ensure!(
            !style.is_raw() || !self.destination.is_terminal(),
            "this format is raw bytes, which a terminal cannot show; pipe them on, or give --output FILE"
        );
        if style == Style::Npy {
            ensure!(file.is_some(), "npy starts with the number of frames, so it needs a file; give --output FILE");
            ensure!(
                self.outputs.as_ref().is_none_or(|it| it.len() == 1),
                "npy holds one list; give --outputs one name"
            );
        }
        Ok(Format::new(style, outputs))
    }
}
