//! The flags that say how files are read, and the tables that flags name.

use std::path::Path;

use anyhow::{Context, Result};
use ndarray::Array2;

use super::console::Console;
use crate::Complex64;
use crate::api::Limits;
use crate::io::{Decimal, ReadOptions, table};

#[derive(Clone, Copy, Default, clap::Args)]
pub(super) struct TextArgs {
    /// The decimal mark of text files, where a file leaves it in doubt: point or comma
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
}

impl TextArgs {
    pub fn options(self, limits: &Limits) -> ReadOptions<'_> {
        ReadOptions { decimal: self.decimal, limits, notes: &Console }
    }
}

/// The table of `field` that a flag's value spells out, as `1,-1/-1,1` or in JSON, or that it names the file of.
pub(super) fn read_table(value: &Path, field: &str, text: TextArgs, limits: &Limits) -> Result<Array2<Complex64>> {
    let table = table::read_named_or_spelled(value, field, text.options(limits));
    table.with_context(|| format!("--{} {}", field.replace('_', "-"), value.display()))
}
