//! The command line.

mod console;
mod destination;
mod detect;
mod family;
mod field_flags;
mod files;
mod flags;
mod health;
mod input;
mod interrupt;
mod logging;
mod memory;
mod receive;
mod saving;
mod serve;
mod signals;
mod study;
mod table;
mod units;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A CDMA multiuser detector that needs no noise level. Without a command, it serves.
#[derive(Parser)]
#[command(name = "despread", version, args_conflicts_with_subcommands = true, after_help = serve::EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Serve,
}

#[derive(Subcommand)]
enum Command {
    /// Serve detection and simulation over the network
    #[command(after_help = serve::EXAMPLES)]
    Serve(Box<serve::Serve>),
    /// Find who is on the air in a raw capture, and their bits
    #[command(after_help = receive::EXAMPLES, allow_negative_numbers = true)]
    Receive(Box<receive::Args>),
    /// Find the bits in frames that are already aligned
    #[command(after_help = detect::EXAMPLES, allow_negative_numbers = true)]
    Detect(Box<detect::Args>),
    #[command(flatten)]
    Study(study::Command),
    /// Ask a running service whether it is well, and exit 0 if so
    #[command(after_help = "Example:\n  despread health --listen 127.0.0.1:8080")]
    Health(health::Health),
    /// Print the script that completes despread's commands and flags in a shell
    #[command(
        after_help = "Example:\n  despread completions bash > ~/.local/share/bash-completion/completions/despread"
    )]
    Completions {
        /// The shell that will read the script
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

/// Runs the `despread` command with the process's arguments.
pub fn main() -> ExitCode {
    // glibc gives freed memory back to the system until it has seen a larger block freed. Without this one, every piece
    // of a stream and every large trial faults its buffers in again, which takes up to a quarter of its time.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
    let Arguments { command, serve } = Arguments::parse();
    let outcome = match command.unwrap_or_else(|| Command::Serve(Box::new(serve))) {
        Command::Serve(serve) => serve.run(),
        Command::Receive(receive) => receive.run().map(|()| ExitCode::SUCCESS),
        Command::Detect(detect) => detect.run().map(|()| ExitCode::SUCCESS),
        Command::Study(study) => study.run(),
        Command::Health(health) => health.run(),
        Command::Completions { shell } => completions(shell),
    };
    outcome.unwrap_or_else(|error| {
        // A reader that has seen enough, such as `head`, is no failure.
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        console::note(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    // Gathered first, since the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "despread", &mut script);
    std::io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
