//! `despread codes`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;

use super::output::{Format, write_with};
use crate::Codes;
use crate::api::Limits;
use crate::api::generated::CodeTable;
use crate::cli::family::FamilyArgs;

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
        let (users, chips) = family.shape()?;
        Limits::DEFAULT.check_codes("codes", users, chips)?;
        let codes = family.build()?;
        let format = self.format.or_else(|| Format::of(self.output.as_deref()?)).unwrap_or(Format::Json);
        write_with(self.output.as_deref(), |out| match format {
            Format::Json => {
                serde_json::to_writer(&mut *out, &BTreeMap::from([("codes", CodeTable::new(&codes))]))?;
                writeln!(out)
            }
            Format::Csv => write_rows(out, &codes, "1", ","),
            Format::Table => write_rows(out, &codes, "+1", " "),
        })
    }
}

fn write_rows(out: &mut dyn Write, codes: &Codes, plus: &str, separator: &str) -> io::Result<()> {
    for user in 0..codes.users() {
        for (index, chip) in codes.row(0, user).enumerate() {
            out.write_all(if index == 0 { "" } else { separator }.as_bytes())?;
            out.write_all(if chip < 0.0 { "-1" } else { plus }.as_bytes())?;
        }
        writeln!(out)?;
    }
    Ok(())
}
