//! `despread generate`.

use std::path::PathBuf;

use super::output::{is_npy, json};
use super::scenario::ScenarioArgs;
use super::{capture, signal_file};
use crate::cli::console;
use crate::cli::destination::note_substitute;
use crate::cli::saving::{check_writable, write};
use crate::control::Control;
use crate::io::sigmf;
use crate::kernel::Isa;
use crate::simulate::Generator;

pub(super) const EXAMPLES: &str = "Examples:
  despread generate --chips 64 --users 16 --ebn0-db 8 | curl -d @- localhost:8080/v1/detect
  despread generate --chips 64 --users 32 --ebn0-db 10 --random-phases --blind -o request.json";

#[derive(clap::Args)]
#[group(id = "generate")]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    kind: Option<Kind>,
    /// Save it in this file: JSON, SigMF under a SigMF name, or the signal alone as .npy [default: print the JSON]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    scenario: ScenarioArgs,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// Write a raw capture for `despread receive`, in which each user has its own delay, carrier and clock
    #[command(after_help = capture::EXAMPLES, allow_negative_numbers = true)]
    Capture(Box<capture::Args>),
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<()> {
        if let Some(Kind::Capture(args)) = self.kind {
            return args.run();
        }
        Isa::active()?;
        let scenario = self.scenario.scenario()?;
        let generator = Generator::new(&scenario)?;
        self.scenario.limits().check_memory("frames", generator.cost().bytes, "use fewer chips, users or frames")?;
        self.output.as_deref().map_or(Ok(()), check_writable)?;
        if scenario.seed.is_none() {
            console::note(format_args!("Repeat this signal with --seed {}", generator.seed()));
        }
        let request = json(&generator.run(&Control::default())?);
        match self.output.as_deref() {
            Some(path) if sigmf::is_name(path) => signal_file::write_sigmf(path, &request),
            Some(path) if is_npy(path) => signal_file::write_npy(path, &request),
            path => write(path, &request).map(|()| path.into_iter().for_each(|path| note_substitute(path, "JSON"))),
        }
    }
}
