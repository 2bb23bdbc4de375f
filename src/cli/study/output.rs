//! Where results go, and in what format.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::cli::destination::note_substitute;
use crate::cli::saving::{check_plot, check_writable, write};
use crate::cli::table::Table;
use crate::plot::Against;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Table,
    Json,
    Csv,
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "txt" => Some(Self::Table),
            name => clap::ValueEnum::from_str(name, true).ok(),
        }
    }
}

/// Results that can be printed and drawn.
pub(super) trait Results {
    fn to_json(&self) -> Vec<u8>;
    /// Captioned tables, for people.
    fn to_text(&self, against: Option<Against>) -> String;
    fn summary(&self) -> Table;
    fn by_iteration(&self) -> Table;
    fn plot(&self, against: Option<Against>) -> crate::Result<String>;
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArgs {
    /// [default: table, or as the name of --output suggests]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// Save the results in this file, and print a table; - is standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Draw the error rates
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// What the plot, table and CSV run along: ebn0 or iteration
    #[arg(long, value_name = "AXIS")]
    pub against: Option<Against>,
}

impl OutputArgs {
    /// Fails now where saving would fail after the work.
    pub fn check(&self) -> anyhow::Result<()> {
        self.plot.iter().try_for_each(|plot| check_plot(plot, self.output.as_deref()))?;
        self.output.iter().try_for_each(|path| check_writable(path))
    }

    /// Tries every destination before it reports a failure, so that one does not cost the others.
    pub fn deliver(&self, results: &impl Results) -> anyhow::Result<()> {
        let (saved, shown) = match self.output.as_deref() {
            Some(path) if path == "-" => (Ok(()), self.format.unwrap_or(Format::Json)),
            Some(path) => {
                if self.format.is_none() {
                    note_substitute(path, "JSON");
                }
                let format = self.format.or(Format::of(path)).unwrap_or(Format::Json);
                (write(Some(path), &self.render(results, format)?), Format::Table)
            }
            None => (Ok(()), self.format.unwrap_or(Format::Table)),
        };
        let printed = write(None, &self.render(results, shown)?);
        saved.and(printed).and(self.draw(results))
    }

    fn render(&self, results: &impl Results, format: Format) -> anyhow::Result<Vec<u8>> {
        match format {
            Format::Table => Ok(results.to_text(self.against).into_bytes()),
            Format::Json => Ok(results.to_json()),
            Format::Csv if self.against == Some(Against::Iteration) => results.by_iteration().to_csv(),
            Format::Csv => results.summary().to_csv(),
        }
    }

    fn draw(&self, results: &impl Results) -> anyhow::Result<()> {
        let Some(path) = &self.plot else { return Ok(()) };
        write(Some(path), results.plot(self.against)?.as_bytes())
    }
}

pub(super) fn is_npy(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"))
}

/// One line of JSON.
pub(super) fn json(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = crate::api::json::to_vec(value);
    bytes.push(b'\n');
    bytes
}
