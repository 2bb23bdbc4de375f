//! Where frames go: standard output, a file, or a ZeroMQ socket.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::Unwritable;
use super::format::{Format, Style};
use super::zeromq::{self, Publisher};
use crate::api::detection::{Output, Outputs};
use crate::cli::console;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// [default: table; as the name of --output suggests; or bits for ZeroMQ]
    #[arg(long, ignore_case = true)]
    format: Option<Style>,
    /// Which of symbols, bits, llr, extrinsic and iterations to write [default: bits; in ndjson, all but extrinsic]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    outputs: Option<Vec<Output>>,
    /// Write to this file [default: standard output]
    #[arg(long, short, value_name = "FILE", group = "destination")]
    output: Option<PathBuf>,
    /// Bind a ZeroMQ PUB socket, for a SUB source. What nobody is there to take is dropped
    #[arg(long, value_name = "ADDRESS", group = "destination")]
    publish: Option<String>,
    /// Bind a ZeroMQ PUSH socket, for a PULL source. It waits for the reader and drops nothing
    #[arg(long, value_name = "ADDRESS", group = "destination")]
    push: Option<String>,
}

impl OutputArgs {
    pub fn format(&self) -> Result<Format> {
        let to_socket = self.publish.is_some() || self.push.is_some();
        let usual = if to_socket { Style::Bits } else { Style::Table };
        let style = self.format.or_else(|| Style::of(self.output.as_deref()?)).unwrap_or(usual);
        let outputs = match &self.outputs {
            Some(outputs) => Outputs::only(outputs),
            None if style == Style::Ndjson => Outputs::default(),
            None => Outputs::only(&[Output::Bits]),
        };
        let implied = [if style == Style::Llr { Output::Llr } else { Output::Bits }];
        ensure!(
            !style.is_raw() || self.outputs.as_ref().is_none_or(|outputs| *outputs == implied),
            "this format holds only {}; leave --outputs out, or give --format ndjson",
            implied[0]
        );
        ensure!(style == Style::Ndjson || !outputs.has(Output::Iterations), "iterations need --format ndjson");
        ensure!(
            !style.is_raw() || to_socket || self.output.is_some() || !io::stdout().is_terminal(),
            "this format is raw bytes, which a terminal cannot show; pipe them on, or give --output FILE"
        );
        Ok(Format::new(style, outputs))
    }
}

pub(super) enum Destination {
    Terminal,
    Pipe,
    File(File, PathBuf),
    Socket(Publisher),
}

impl Destination {
    /// Refuses to overwrite any of the files that are `read`.
    pub fn open<'a>(args: &OutputArgs, mut read: impl Iterator<Item = &'a PathBuf>) -> Result<Self> {
        match (&args.output, &args.publish, &args.push) {
            (_, Some(address), _) => Publisher::bind(address, zmq::PUB).map(Self::Socket),
            (_, _, Some(address)) => Publisher::bind(address, zmq::PUSH).map(Self::Socket),
            (Some(path), ..) if path != "-" => {
                let name = path.display().to_string();
                ensure!(!zeromq::is_address(&name), "--output takes a file; for ZeroMQ give --publish or --push");
                let target = fs::canonicalize(path).ok();
                let is_read = target.is_some() && read.any(|file| fs::canonicalize(file).ok() == target);
                ensure!(!is_read, "--output is {name}, which is also an input; name another file");
                Ok(Self::File(File::create(path).context(Unwritable(name))?, path.clone()))
            }
            _ if io::stdout().is_terminal() => Ok(Self::Terminal),
            _ => Ok(Self::Pipe),
        }
    }

    /// Writes whole frames, and holds nothing back.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let print = || io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
        let stdout = || Unwritable("standard output".into());
        match self {
            Self::Terminal => console::suspend(print).with_context(stdout),
            Self::Pipe => print().with_context(stdout),
            Self::File(file, path) => file.write_all(bytes).with_context(|| Unwritable(path.display().to_string())),
            Self::Socket(publisher) => publisher.send(bytes).with_context(|| Unwritable("the ZeroMQ socket".into())),
        }
    }
}
