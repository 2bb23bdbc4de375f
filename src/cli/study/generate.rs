//! `despread generate`.

use std::path::PathBuf;

use super::output::{check_writable, json, write};
use super::scenario::ScenarioArgs;
use crate::cli::console;
use crate::control::Control;
use crate::kernel::Isa;
use crate::simulate::Generator;

pub(super) const EXAMPLES: &str = "Examples:
  despread generate --chips 64 --users 16 --ebn0-db 8 | curl -d @- localhost:8080/v1/detect
  despread generate --chips 64 --users 32 --ebn0-db 10 --random-phases --blind -o request.json";

#[derive(clap::Args)]
#[group(id = "generate")]
pub(in crate::cli) struct Args {
    /// Save the JSON in this file [default: print it]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    scenario: ScenarioArgs,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<()> {
        Isa::active()?;
        let scenario = self.scenario.scenario()?;
        let generator = Generator::new(&scenario)?;
        self.scenario.limits().check_memory("frames", generator.cost().bytes, "use fewer chips, users or frames")?;
        self.output.as_deref().map_or(Ok(()), check_writable)?;
        if scenario.seed.is_none() {
            console::note(format_args!("Repeat this signal with --seed {}", generator.seed()));
        }
        write(self.output.as_deref(), &json(&generator.run(&Control::default())?))
    }
}
