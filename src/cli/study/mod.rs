//! The commands of a simulation study. They run in process, and print the same JSON as the routes.

mod capture;
mod capture_rates;
mod codes;
mod generate;
mod merge;
mod output;
mod progress;
mod results;
mod scenario;
mod shard;
mod signal_file;
mod simulate;
mod theory;

use std::process::ExitCode;

use clap::Subcommand;

use super::flags::with_flags;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Measure error rates, with the theory beside them
    #[command(after_help = simulate::EXAMPLES, allow_negative_numbers = true)]
    Simulate(Box<simulate::Args>),
    /// Predict error rates of large systems with random codes
    #[command(after_help = theory::EXAMPLES, allow_negative_numbers = true)]
    Theory(theory::Args),
    /// Write a request for /v1/detect, with the symbols that were sent
    #[command(after_help = generate::EXAMPLES, allow_negative_numbers = true)]
    Generate(Box<generate::Args>),
    /// Write the chips of a family of codes
    #[command(after_help = codes::EXAMPLES)]
    Codes(Box<codes::Args>),
    /// Add up the shards of a simulation
    #[command(after_help = merge::EXAMPLES)]
    Merge(merge::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let finished = |()| ExitCode::SUCCESS;
        let result = match self {
            Self::Simulate(args) => args.run(),
            Self::Theory(args) => args.run().map(finished),
            Self::Generate(args) => args.run().map(finished),
            Self::Codes(args) => args.run().map(finished),
            Self::Merge(args) => args.run().map(finished),
        };
        result.map_err(|error| with_flags(error, &Self::augment_subcommands(clap::Command::default())))
    }
}
