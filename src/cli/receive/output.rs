//! Where the pieces go: out at once, or into one reply that is printed at the end.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::table::{self, Show};
use crate::api::receive::{PieceReply, ReceiveOptions, ReceiveOutputs, ReceiveReply};
use crate::api::{Limits, json};
use crate::cli::destination::{Destination, DestinationArgs, note_substitute, refuse_overwrite};
use crate::cli::{console, saving};
use crate::io::pdu;
use crate::plot;
use crate::receiver::{Joiner, Pieces, Receiver};

/// A bit that is kept takes this many bytes, with its LLR and its share of the reply; or with diagnostics, the second.
const BYTES_A_BIT: [f64; 2] = [24.0, 112.0];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// Who was found, with their bits, at the end
    Table,
    /// The reply of /v1/receive, at the end
    Json,
    /// A line for each piece of a transmission, as the samples arrive
    Ndjson,
    /// A GNU Radio PDU for each piece, with a byte for each bit
    Pdu,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// [default: table; pdu on a socket; or as the name of --output suggests]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// How the table shows the bits
    #[arg(long, ignore_case = true, value_name = "FORM", default_value = "bits")]
    show: Show,
    /// Draw the spectrum, and each user's correlation peak and constellation
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    destination: DestinationArgs,
}

pub(super) struct Output {
    format: Format,
    show: Show,
    outputs: ReceiveOutputs,
    preamble_bits: usize,
    destination: Destination,
    plot: Option<PathBuf>,
    limits: Limits,
    /// Everything so far, where the end needs it.
    kept: Option<Joiner>,
    kept_bytes: f64,
    transmissions: u64,
}

impl OutputArgs {
    /// Refuses to overwrite any of the files that are `read`.
    pub fn open(&self, options: &ReceiveOptions, read: &[&PathBuf], is_live: bool, limits: &Limits) -> Result<Output> {
        let suggested = self.destination.output.as_deref().and_then(Format::of);
        let format =
            self.format.or(suggested).unwrap_or(if self.destination.is_socket() { Format::Pdu } else { Format::Table });
        ensure!(format != Format::Pdu || self.destination.is_socket(), "PDUs go to a socket; give --publish or --push");
        if let Some(plot) = &self.plot {
            saving::check_plot(plot, self.destination.output.as_deref())?;
            refuse_overwrite("--plot", plot, read.iter().copied())?;
        }
        if let Some(path) = self.destination.output.as_deref().filter(|_| self.format.or(suggested).is_none()) {
            note_substitute(path, "a table in plain text");
        }
        if is_live && self.format.is_none() && self.destination.is_terminal() {
            console::note(
                "the table comes when the input ends, or at Ctrl-C; --format ndjson prints bits as they arrive",
            );
        }
        Ok(Output {
            format,
            show: self.show,
            outputs: options.outputs.clone(),
            preamble_bits: options.options.preamble.as_ref().map_or(0, |rows| rows.ncols()),
            destination: self.destination.open(read.iter().copied())?,
            plot: self.plot.clone(),
            limits: *limits,
            kept: (matches!(format, Format::Table | Format::Json) || self.plot.is_some()).then(Joiner::default),
            kept_bytes: 0.0,
            transmissions: 0,
        })
    }
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "json" => Some(Self::Json),
            "ndjson" | "jsonl" => Some(Self::Ndjson),
            _ => None,
        }
    }
}

impl Output {
    pub fn transmissions(&self) -> u64 {
        self.transmissions
    }

    pub fn take(&mut self, pieces: Pieces) -> Result<()> {
        pieces.warnings.iter().for_each(|warning| console::warn(format_args!("{}: {}", warning.code, warning.detail)));
        for piece in &pieces.transmissions {
            self.transmissions = self.transmissions.max(piece.transmission + 1);
            self.kept_bytes += (piece.bits.len() + 8) as f64 * BYTES_A_BIT[usize::from(piece.diagnostics.is_some())];
            match self.format {
                Format::Ndjson => self.destination.write(&line(&PieceReply::new(piece, &self.outputs)))?,
                Format::Pdu => self.destination.write(&pdu::of_piece(piece))?,
                Format::Table | Format::Json => {}
            }
        }
        if let Some(kept) = &mut self.kept {
            kept.add(pieces);
            self.limits.check_memory(
                "signal",
                self.kept_bytes,
                "use --format ndjson without --plot, which keeps nothing",
            )?;
        }
        Ok(())
    }

    pub fn finish(mut self, receiver: Receiver) -> Result<()> {
        let Some(kept) = self.kept else { return Ok(()) };
        let is_in_hertz = receiver.sample_rate().is_some();
        let reception = receiver.into_reception(kept);
        let printed = match self.format {
            Format::Table => {
                let is_abridged = matches!(self.destination, Destination::Terminal);
                let table = table::of(&reception, self.show, self.preamble_bits, is_abridged);
                self.destination.write(table.as_bytes())
            }
            Format::Json => self.destination.write(&line(&ReceiveReply::new(&reception, &self.outputs))),
            Format::Ndjson | Format::Pdu => Ok(()),
        };
        let draw = |path: PathBuf| saving::write(Some(&path), plot::reception(&reception, is_in_hertz).as_bytes());
        self.plot.map_or(Ok(()), draw).and(printed)
    }
}

fn line(value: &impl serde::Serialize) -> Vec<u8> {
    let mut bytes = json::to_vec(value);
    bytes.push(b'\n');
    bytes
}
