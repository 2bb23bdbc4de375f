//! `despread codes`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Context;

use super::output::{Format, json, write};
use crate::Codes;
use crate::api::{self, Limits};
use crate::cli::family::FamilyArgs;
use crate::api::generated::CodeTable;

pub(super) const EXAMPLES: &str = "Examples:
  despread codes --family walsh --chips 8 --users 4 --format table
  despread codes --family gps-ca --prns 1,7 --output gps.csv";

#[derive(clap::Args)]
#[group(id = "codes")]
#[command(mut_arg("code_seed", |arg| arg.visible_alias("seed")))]
pub(in crate::cli) struct Args {
    /// A table and CSV have one row of chips for each user [default: json, or as the name of --output suggests]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Save the codes in this file [default: print them]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    family: FamilyArgs,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let family = self.family.family().context("name a family, as in --family walsh --chips 8 --users 4")?;
        let codes = api::codes::build(&family, &Limits::DEFAULT)?;
        let bytes = match self.format.or_else(|| Format::of(self.output.as_deref()?)).unwrap_or(Format::Json) {
            Format::Json => json(&BTreeMap::from([("codes", CodeTable::new(&codes))])),
            Format::Csv => rows(&codes, "1", ","),
            Format::Table => rows(&codes, "+1", " "),
        };
        write(self.output.as_deref(), &bytes)
    }
}

fn rows(codes: &Codes, plus: &str, separator: &str) -> Vec<u8> {
    let mut text = String::new();
    for code in codes.to_real().rows() {
        text += &code.iter().map(|&chip| if chip < 0.0 { "-1" } else { plus }).collect::<Vec<_>>().join(separator);
        text.push('\n');
    }
    text.into_bytes()
}
