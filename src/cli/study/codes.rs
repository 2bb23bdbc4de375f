//! `despread codes`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;

use super::output::{Format, is_npy};
use crate::Codes;
use crate::api::Limits;
use crate::api::generated::CodeTable;
use crate::cli::destination::note_substitute;
use crate::cli::family::FamilyArgs;
use crate::cli::saving::write_with;
use crate::io::npy;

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
        match self.output.as_deref().filter(|_| self.format.is_none()) {
            Some(path) if is_npy(path) => return write_with(Some(path), |out| write_npy(out, &codes)),
            Some(path) => note_substitute(path, "JSON"),
            None => {}
        }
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

fn write_npy(out: &mut dyn Write, codes: &Codes) -> io::Result<()> {
    out.write_all(&npy::header("|i1", &[codes.users() as u64, codes.chips() as u64]))?;
    let row = |user| codes.row(0, user).map(|chip| chip as i8 as u8).collect::<Vec<_>>();
    (0..codes.users()).try_for_each(|user| out.write_all(&row(user)))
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
