//! Files of numbers as people save them: JSON, CSV and other text, NumPy's `.npy`, and SigMF.

mod cells;
mod input;
mod layout;
mod lines;
mod npy;
mod number;
pub(super) mod sigmf;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub(super) use input::{Input, Kind};
pub(super) use npy::Npy;
pub(super) use table::{read_codes, read_table};
pub(super) use text::Text;

/// What stands between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Default, clap::Args)]
pub(super) struct TextArgs {
    /// The decimal mark of text files, where a file leaves it in doubt
    #[arg(long, value_name = "MARK", ignore_case = true)]
    decimal: Option<Decimal>,
}
