//! Where results go, and in what format.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::table::Table;
use crate::cli::destination::note_substitute;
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
        if let Some(plot) = &self.plot {
            let is_svg = plot.extension().is_none_or(|extension| extension.eq_ignore_ascii_case("svg"));
            ensure!(
                is_svg,
                "--plot is {}, but plots are SVG: name a .svg file, and convert it afterwards",
                plot.display()
            );
            ensure!(self.output != self.plot, "--plot and --output are both {}; name two files", plot.display());
        }
        self.output.iter().chain(&self.plot).try_for_each(|path| check_writable(path))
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

pub(super) fn check_writable(path: &Path) -> anyhow::Result<()> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        bail!("{} is a folder; name a file in it", path.display());
    }
    stage(path).map(drop).with_context(|| format!("cannot write {}", path.display()))
}

/// Writes to standard output, which `-` also names, or replaces a file so that a reader sees all of the old one or all
/// of the new.
pub(super) fn write(path: Option<&Path>, bytes: &[u8]) -> anyhow::Result<()> {
    write_with(path, |out| out.write_all(bytes))
}

/// As [`write`], for more than is worth holding in memory.
pub(super) fn write_with(path: Option<&Path>, fill: impl Fn(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = io::BufWriter::new(out);
        fill(&mut out).and_then(|()| out.flush())
    };
    let Some(path) = path.filter(|&path| path != "-") else {
        let written = buffered(&mut io::stdout().lock());
        return written.or_else(|it| if it.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(it.into()) });
    };
    let replace = || -> io::Result<()> {
        let Some((mut file, target)) = stage(path)? else { return buffered(&mut File::create(path)?) };
        buffered(&mut file)?;
        file.as_file().sync_all()?;
        file.persist(target)?;
        Ok(())
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

/// A temporary file beside the file that `path` leads to, and that file. None for a pipe or device.
fn stage(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    if path == "-" || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return Ok(None);
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    // Made by `File`, it gets a new file's usual permissions and not a temporary one's.
    let file = tempfile::Builder::new().make_in(target.parent().unwrap_or(&target), |it| File::create_new(it))?;
    Ok(Some((file, target)))
}
