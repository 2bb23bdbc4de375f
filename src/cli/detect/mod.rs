//! `despread detect`: from a file, a pipe or a ZeroMQ socket to bits.

mod destination;
mod format;
mod framer;
mod options;
mod source;
mod values;
mod zeromq;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use self::destination::{Destination, OutputArgs};
use self::framer::{Framer, Setup};
use self::options::OptionArgs;
use self::source::{Source, SourceArgs};
use super::console;
use super::family::FamilyArgs;
use super::files::{Input, TextArgs};
use super::flags::with_flags;
use super::memory::MemoryArgs;
use crate::kernel::Isa;

pub(super) const EXAMPLES: &str = "Examples:
  despread detect --codes codes.csv signal.npy
  despread detect --family gold --degree 5 --users 4 --gains estimate capture.sigmf-meta
  rtl_sdr - | despread detect --codes codes.json --dtype cu8 --format ndjson -
  despread detect --codes codes.json tcp://127.0.0.1:5555 --publish tcp://127.0.0.1:5556";

#[derive(clap::Args)]
#[group(id = "detect")]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    text: TextArgs,
    #[command(flatten)]
    memory: MemoryArgs,
    /// A row of chips for each user, in CSV, text or .npy; or JSON with any form that /v1/detect takes
    #[arg(long, value_name = "FILE", conflicts_with_all = ["family", "users", "chips"], help_heading = "Codes")]
    codes: Option<PathBuf>,
    #[command(flatten)]
    family: FamilyArgs,
    #[command(flatten)]
    options: OptionArgs,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub(super) fn run(self) -> Result<()> {
        Isa::active()?;
        let outcome = self.detect();
        console::end_progress();
        outcome.map_err(|error| with_flags(error, &<Self as clap::Args>::augment_args(clap::Command::default())))
    }

    fn detect(&self) -> Result<()> {
        let limits = self.memory.limits();
        let (input, name) = (&self.source.input, Input::name(&self.source.input));
        ensure!(
            input != "-" || self.codes.as_ref() != Some(input),
            "the codes and the samples cannot both come from standard input; put the codes in a file"
        );
        let codes = self.family.codes_or_file(self.codes.as_deref(), self.text, &limits)?;
        let Source { codes, options, datatype, samples, files } =
            Source::open(&self.source, codes, self.text, &limits).context(name.clone())?;

        let mut options = self.options.apply(options, &codes, self.text, &limits)?;
        let format = self.output.format()?;
        options.trace = format.traces();
        let setup = Setup::new(codes, datatype, options, &self.source, &limits)?;
        let read = files.iter().chain(&self.codes).chain(self.options.tables());
        let mut framer = Framer::new(setup, samples.is_raw(), format, Destination::open(&self.output, read)?)?;
        let outcome = samples.feed(&mut framer).and_then(|()| framer.finish());
        outcome.map_err(|error| if error.is::<Unwritable>() { error } else { error.context(name) })
    }
}

/// Marks a failure that is the output's, and not the input's.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to {0}")]
struct Unwritable(String);
