//! The flags that say how files are read, and the tables that flags name.

use std::path::Path;

use anyhow::{Context, Result};
use ndarray::Array2;

use super::console::Console;
use crate::Complex64;
use crate::api::Limits;
use crate::io::{Decimal, ReadOptions, VariableChoice, table};

#[derive(Clone, Default, clap::Args)]
pub(super) struct TextArgs {
    /// The decimal mark of text files, where a file leaves it in doubt: point or comma
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// Which array of a MAT-file or .npz to read: NAME for the samples, or FIELD=NAME, as in codes=gold
    #[arg(long = "variable", value_name = "NAME", value_delimiter = ',')]
    variables: Vec<VariableChoice>,
}

impl TextArgs {
    pub fn options<'a>(&'a self, limits: &'a Limits) -> ReadOptions<'a> {
        ReadOptions { decimal: self.decimal, variables: &self.variables, allowance: None, limits, notes: &Console }
    }

    /// For a file that also holds the samples, where a name alone is theirs and no table's.
    pub fn beside_samples(&self) -> Self {
        Self { decimal: self.decimal, variables: self.variables.iter().map(VariableChoice::of_signal).collect() }
    }
}

/// The table of `field` that a flag's value spells out, as `1,-1/-1,1` or in JSON, or that it names the file of.
pub(super) fn read_table(value: &Path, field: &str, text: &TextArgs, limits: &Limits) -> Result<Array2<Complex64>> {
    let table = table::read_named_or_spelled(value, field, text.options(limits));
    table.with_context(|| format!("--{} {}", field.replace('_', "-"), value.display()))
}
