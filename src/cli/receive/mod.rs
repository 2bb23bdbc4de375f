//! `despread receive`: from a raw capture in a file, a pipe or a ZeroMQ socket to everyone's bits.

mod listener;
mod output;
mod table;

use std::num::NonZero;
use std::thread;

use anyhow::{Context, Result};
use utoipa::PartialSchema;
use utoipa::openapi::{RefOr, Schema};

use self::listener::Listener;
use self::output::OutputArgs;
use super::console::{self, Console};
use super::destination::blame_input;
use super::field_flags::{FieldFlags, Fields};
use super::files::TextArgs;
use super::flags::with_flags;
use super::input::{CodesArgs, NO_CODES, SourceArgs};
use super::interrupt;
use super::memory::MemoryArgs;
use crate::Codes;
use crate::api::json::Json;
use crate::api::receive::{ReceiveOptions, ReceiveRequest};
use crate::api::{self, Limits};
use crate::control::Control;
use crate::crew::Crew;
use crate::io::{Framing, Source, zeromq};
use crate::receiver::RawReceiver;

pub(super) const EXAMPLES: &str = "Examples:
  despread generate capture -o air.sigmf && despread receive air.sigmf --plot air.svg
  despread receive --family gps-ca --sample-rate 4e6 --conjugate gps.ci8
  despread receive --codes codes.csv --samples-per-chip 4 --pulse rrc --preamble 1110010 --show text capture.wav
  rtl_sdr -f 1575.42e6 -s 2.048e6 - | despread receive --family gps-ca --sample-rate 2.048e6 --dtype cu8 --format ndjson -
  despread receive --codes codes.json --samples-per-chip 4 tcp://127.0.0.1:5555 --publish tcp://127.0.0.1:5556";

#[derive(clap::Args)]
#[group(id = "receive")]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceArgs,
    /// Threads that share the work. The results do not depend on it [default: one for each core]
    #[arg(long, env = "DESPREAD_WORKERS")]
    workers: Option<NonZero<u16>>,
    #[command(flatten)]
    text: TextArgs,
    #[command(flatten)]
    memory: MemoryArgs,
    #[command(flatten)]
    codes: CodesArgs,
    #[command(flatten)]
    fields: FieldFlags<Signalling>,
    #[command(flatten)]
    output: OutputArgs,
}

struct Signalling;

impl Fields for Signalling {
    const HEADING: &str = "Signal (a TABLE is a file, or numbers such as 1,0,1,1)";
    const LEFT_OUT: &[&str] = &["codes", "signal"];

    fn schema() -> RefOr<Schema> {
        ReceiveRequest::schema()
    }
}

impl Args {
    pub(super) fn run(self) -> Result<()> {
        let outcome = self.receive();
        console::end_progress();
        outcome.map_err(|error| with_flags(error, &<Self as clap::Args>::augment_args(clap::Command::default())))
    }

    fn receive(&self) -> Result<()> {
        let limits = self.memory.limits();
        let name = || self.source.name();
        let codes = self.codes.read(&self.source, &self.text, &limits)?;
        let mut source = self.source.open(self.text.options(&limits)).with_context(name)?;
        let (codes, options) = self.options(&source, codes, &limits)?;
        let mut receiver = options.receiver(&codes, 0, &limits)?;
        limits.check_reception(receiver.demand(receiver.latency() as f64), 0.0)?;
        receiver.steer_by(&self.threads());

        let files = std::mem::take(&mut source.files);
        let is_live = source.is_live;
        let samples = source.samples(Framing::Flat).with_context(name)?;
        let read: Vec<_> = files.iter().chain(&self.codes.codes).chain(self.fields.tables()).collect();
        let output = self.output.open(&options, &read, is_live, &limits)?;
        if !zeromq::is_address(&name()) {
            interrupt::listen(|| ())?;
        }
        let mut listener =
            Listener::new(RawReceiver::new(receiver, samples.datatype, is_live), output, self.source.skip)?;
        // What came before a fault in the input is still reported.
        let fed = samples.feed(&mut listener, &Console);
        let finished = listener.finish();
        fed.and(finished).map_err(|error| blame_input(error, name()))
    }

    /// Flags win over the request that the input may hold, and that over a file's own sample rate.
    fn options(&self, source: &Source<'_>, given: Option<Codes>, limits: &Limits) -> Result<(Codes, ReceiveOptions)> {
        let request = source.request(|json| {
            let request: ReceiveRequest<'_> = json.parse("")?;
            Ok((given.clone().map_or_else(|| api::codes::read(request.codes()?, limits), Ok)?, request.options()?))
        });
        let (codes, mut all) = match request.with_context(|| self.source.name())? {
            Some(request) => request,
            None => (given.context(NO_CODES)?, ReceiveOptions::default()),
        };
        Json::new(&self.fields.to_json(&self.text, limits)?).parse::<ReceiveRequest<'_>>("")?.apply(&mut all)?;
        let options = &mut all.options;
        if let (Some(own), Some(used)) = (source.sample_rate, options.sample_rate)
            && (own / used - 1.0).abs() > 1e-3
        {
            console::warn(format_args!(
                "{} states a sample rate of {own} Hz, but {used} Hz is used",
                self.source.name()
            ));
        }
        options.diagnostics |= self.output.plot.is_some();
        all.or_file_rate(source.sample_rate);
        Ok((codes, all))
    }

    fn threads(&self) -> Control {
        let workers =
            self.workers.map_or_else(|| thread::available_parallelism().map_or(1, NonZero::get), |it| it.get().into());
        Control::lending(Crew::new(workers))
    }
}
