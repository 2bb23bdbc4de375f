//! The file that holds one share of a simulation.

use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::output;
use crate::Codes;
use crate::cli::{console, saving};
use crate::kernel::Isa;
use crate::simulate::{Share, Simulation, Tallies};

const FORMAT: &str = "despread-shard";
/// Raise it when a field changes its meaning, and keep reading the older ones.
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Shard {
    format: String,
    version: u32,
    /// For the record: neither needs to agree between shards.
    written_by: String,
    instruction_set: String,
    pub shard: Share,
    /// The BLAKE3 hash of fixed codes.
    codes: Option<String>,
    pub results: Tallies,
}

/// What every version begins with.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Header {
    format: String,
    version: u32,
}

impl Shard {
    pub fn new(shard: Share, results: Tallies, codes: Option<&Codes>, isa: Isa) -> Self {
        Self {
            format: FORMAT.into(),
            version: VERSION,
            written_by: concat!("despread ", env!("CARGO_PKG_VERSION")).into(),
            instruction_set: isa.to_string(),
            shard,
            codes: codes.map(hash),
            results,
        }
    }

    pub fn save(mut self, simulation: &Simulation, path: &Path) -> anyhow::Result<()> {
        self.results.fill(simulation)?;
        saving::write(Some(path), &output::json(&self))?;
        console::note(format_args!("Saved shard {} in {}", self.shard, path.display()));
        Ok(())
    }

    /// The shard, and the fraction of its trials that it ran.
    pub fn load(path: &Path) -> anyhow::Result<(Self, f64)> {
        let name = path.display();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let damaged = |error: anyhow::Error| anyhow!("{name} is damaged: {error}; run that shard again");
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        let Header { format, version } = match serde_json::from_str(&text) {
            Err(error) if error.is_eof() => {
                bail!("{name} is truncated after {} bytes; copy it again, or run that shard again", bytes.len())
            }
            Err(error) if text.contains(FORMAT) => return Err(damaged(error.into())),
            header => header.unwrap_or_default(),
        };
        ensure!(
            format == FORMAT,
            "{name} is not a shard: merge takes the files that `despread simulate --shard` saves"
        );
        ensure!(
            version == VERSION,
            "{name} is a shard of version {version}, and this reads {VERSION}; upgrade despread"
        );
        let parse = || -> anyhow::Result<_> {
            let shard: Self = serde_json::from_str(&text)?;
            let done = shard.results.check(shard.shard)?;
            Ok((shard, done))
        };
        parse().map_err(damaged)
    }

    /// The first setting in which two shards are not shares of one experiment: its name, and both values.
    pub fn difference(&self, other: &Self) -> Option<(String, Value, Value)> {
        difference("", &self.settings(), &other.settings())
    }

    fn settings(&self) -> Value {
        json!({"codes": self.codes, "experiment": self.results.experiment(), "shard count": self.shard.count})
    }
}

fn difference(name: &str, ours: &Value, theirs: &Value) -> Option<(String, Value, Value)> {
    match (ours, theirs) {
        (Value::Object(a), Value::Object(b)) => {
            a.keys().chain(b.keys()).find_map(|key| difference(key, &ours[key], &theirs[key]))
        }
        _ => (ours != theirs).then(|| (name.into(), ours.clone(), theirs.clone())),
    }
}

fn hash(codes: &Codes) -> String {
    let mut hasher = blake3::Hasher::new();
    for part in [Some(codes.to_real()), codes.to_imaginary()].iter().flatten() {
        for row in part.rows() {
            hasher.update(&row.iter().flat_map(|chip| chip.to_le_bytes()).collect::<Vec<_>>());
        }
    }
    hasher.finalize().to_string()
}
