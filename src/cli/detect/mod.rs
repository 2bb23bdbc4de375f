//! `despread detect`: from a file, a pipe or a ZeroMQ socket to bits.

mod format;
mod framer;
mod options;
mod output;
mod totals;
mod writer;

use anyhow::{Context, Result};

use self::framer::{Framer, Setup};
use self::options::OptionArgs;
use self::output::OutputArgs;
use self::writer::Writer;
use super::console::{self, Console};
use super::destination::blame_input;
use super::files::TextArgs;
use super::flags::with_flags;
use super::input::{CodesArgs, NO_CODES, SourceArgs};
use super::memory::MemoryArgs;
use super::units::count;
use crate::Codes;
use crate::api::detect::DetectRequest;
use crate::api::options::DetectOptions;
use crate::api::{self, Limits};
use crate::io::{Framing, Source};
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
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = count::<u64>)]
    max_frames: Option<u64>,
    #[command(flatten)]
    text: TextArgs,
    #[command(flatten)]
    memory: MemoryArgs,
    #[command(flatten)]
    codes: CodesArgs,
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
        let name = || self.source.name();
        let codes = self.codes.read(&self.source, &self.text, &limits)?;
        let mut source = self.source.open(self.text.options(&limits)).with_context(name)?;
        let (codes, request) = with_request(&source, codes, &limits).with_context(name)?;
        let files = std::mem::take(&mut source.files);
        let samples = source.samples(Framing::of(&codes)).with_context(name)?;

        let mut options = self.options.apply(request.options, &codes, &self.text, &limits)?;
        let format = self.output.format(request.outputs)?;
        options.trace = format.traces();
        let bits = codes.users() * options.modulation.bits();
        let setup = Setup::new(codes, samples.datatype, options, &limits)?;
        let read = files.iter().chain(&self.codes.codes).chain(self.options.tables());
        let writer = Writer::new(format, self.output.destination.open(read)?, bits, self.max_frames, samples.is_raw())?;
        let mut framer = Framer::new(setup, writer)?;
        let outcome = samples.feed(&mut framer, &Console).and_then(|count| framer.finish(count, self.source.skip));
        outcome.map_err(|error| blame_input(error, name()))
    }
}

/// The codes and the options: those of the request that `source` holds, if it holds one. Codes that were `given` win.
fn with_request(source: &Source<'_>, given: Option<Codes>, limits: &Limits) -> Result<(Codes, DetectOptions)> {
    let request = source.request(|json| {
        let request: DetectRequest<'_> = json.parse("")?;
        let codes = given.clone().map_or_else(|| api::codes::read(request.codes, limits), Ok)?;
        Ok((codes, request.options()?))
    })?;
    request.map_or_else(|| Ok((given.context(NO_CODES)?, DetectOptions::default())), Ok)
}
