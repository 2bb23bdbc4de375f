//! `despread merge`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};

use super::output::OutputArgs;
use super::shard::Shard;
use crate::cli::console;

pub(super) const EXAMPLES: &str = "Example:
  despread merge shard-*.json --output results.csv --plot ber.svg";

/// How many missing shards a message lists.
const LISTED: usize = 20;

#[derive(clap::Args)]
#[group(id = "merge")]
pub(in crate::cli) struct Args {
    /// The files that `despread simulate --shard` saved, in any order
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Add up what there is, though shards are missing or were interrupted
    #[arg(long)]
    partial: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<()> {
        self.output.check()?;
        let mut sum: Option<Shard> = None;
        let mut seen = BTreeMap::new();
        let mut gaps = Vec::new();
        for path in &self.files {
            let (shard, done) = Shard::load(path)?;
            let name = path.display();
            let share = shard.shard;
            if let Some((setting, found, expected)) = sum.as_ref().and_then(|sum| shard.difference(sum)) {
                let first = self.files[0].display();
                bail!(
                    "{name} is foreign, a shard of another experiment: {setting} is {found} there, \
                     but {expected} in {first}"
                );
            }
            if let Some(earlier) = seen.insert(share.index, path) {
                bail!("shard {share} is repeated, in {} and {name}; give each shard once", earlier.display());
            }
            if done < 1.0 {
                gaps.push(format!("shard {share} in {name} was interrupted at {:.1}%", 100.0 * done));
            }
            match &mut sum {
                Some(sum) => sum.results.add(&shard.results),
                None => sum = Some(shard),
            }
        }
        let sum = sum.context("no shard was given")?;
        gaps.extend(missing(sum.shard.count, &seen));
        if !gaps.is_empty() {
            ensure!(self.partial, "{}; run what is lacking, or add up the rest with --partial", gaps.join("; "));
            console::note(format_args!("The results are partial: {}.", gaps.join("; ")));
        }
        self.output.deliver(&sum.results.report())
    }
}

fn missing(count: u32, seen: &BTreeMap<u32, &PathBuf>) -> Option<String> {
    let absent = (0..count).filter(|index| !seen.contains_key(index));
    let listed = absent.take(LISTED).map(|index| format!("{index}/{count}")).collect::<Vec<_>>().join(", ");
    match count as usize - seen.len() {
        0 => None,
        1 => Some(format!("shard {listed} is missing")),
        2..=LISTED => Some(format!("shards {listed} are missing")),
        total => Some(format!("shards {listed} and {} more are missing", total - LISTED)),
    }
}
