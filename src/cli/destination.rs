//! Where a command's results go as they are found: standard output, a file, or a ZeroMQ socket.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{console, interrupt};
use crate::io::Input;
use crate::io::zeromq::{self, Pattern, Publisher};

/// Marks a failure that is the output's, and not the input's.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to {0}")]
pub(super) struct Unwritable(pub String);

#[derive(clap::Args)]
#[group(id = "destination", multiple = false)]
#[command(next_help_heading = "Output")]
pub(super) struct DestinationArgs {
    /// Write to this file [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Bind a ZeroMQ PUB socket, for a SUB source. What nobody is there to take is dropped
    #[arg(long, value_name = "ADDRESS")]
    publish: Option<String>,
    /// Bind a ZeroMQ PUSH socket, for a PULL source. It waits for the reader and drops nothing
    #[arg(long, value_name = "ADDRESS")]
    push: Option<String>,
}

impl DestinationArgs {
    pub fn is_socket(&self) -> bool {
        self.publish.is_some() || self.push.is_some()
    }

    pub fn is_terminal(&self) -> bool {
        !self.is_socket() && self.output.is_none() && io::stdout().is_terminal()
    }

    /// Refuses to overwrite any of the files that are `read`.
    pub fn open<'a>(&self, read: impl IntoIterator<Item = &'a PathBuf>) -> Result<Destination> {
        match (&self.output, &self.publish, &self.push) {
            (_, Some(address), _) => bind(address, Pattern::Publish),
            (_, _, Some(address)) => bind(address, Pattern::Push),
            (Some(path), ..) if path != "-" => {
                let name = Input::name(path);
                ensure!(!zeromq::is_address(&name), "--output takes a file; for ZeroMQ give --publish or --push");
                refuse_overwrite("--output", path, read)?;
                Ok(Destination::File(File::create(path).context(Unwritable(name))?, path.clone()))
            }
            _ if io::stdout().is_terminal() => Ok(Destination::Terminal),
            _ => Ok(Destination::Pipe),
        }
    }
}

/// Fails if the file that `flag` names is one of those that are `read`.
pub(super) fn refuse_overwrite<'a>(flag: &str, path: &Path, read: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let is_read = read.into_iter().any(|file| is_same_file(file, path));
    ensure!(!is_read, "{flag} is {}, which is also an input; name another file", Input::name(path));
    Ok(())
}

pub(super) fn is_same_file(one: &Path, other: &Path) -> bool {
    fs::canonicalize(one).is_ok_and(|one| fs::canonicalize(other).is_ok_and(|other| one == other))
}

/// Says so, if the name of an output promises a format that is not written, and the file holds `written` instead.
pub(super) fn note_substitute(path: &Path, written: &str) {
    const NOT_WRITTEN: &str = "arrow feather gz h5 hdf5 mat npy npz ods parquet pdf pickle pkl png pt sigmf sigmf-data \
                               sigmf-meta tsv wav xls xlsx xml yaml zip";
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if NOT_WRITTEN.split(' ').any(|name| name == extension) {
        console::warn(format_args!("{} holds {written}, since this command writes no .{extension}", path.display()));
    }
}

fn bind(address: &str, pattern: Pattern) -> Result<Destination> {
    let publisher = Publisher::bind(address, pattern)?;
    console::note(format_args!("sending on {}", publisher.endpoint()));
    Ok(Destination::Socket(publisher))
}

pub(super) enum Destination {
    Terminal,
    Pipe,
    File(File, PathBuf),
    Socket(Publisher),
}

impl Destination {
    /// Replaces the first bytes of a file.
    pub fn rewrite_start(&mut self, bytes: &[u8]) -> Result<()> {
        let Self::File(file, path) = self else { return Ok(()) };
        let mut rewrite = || {
            file.rewind()?;
            file.write_all(bytes)?;
            file.seek(io::SeekFrom::End(0)).map(drop)
        };
        rewrite().with_context(|| Unwritable(Input::name(path)))
    }

    /// Holds nothing back. On a socket, the bytes are one message.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let print = || io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
        let stdout = || Unwritable("standard output".into());
        match self {
            Self::Terminal => console::suspend(print).with_context(stdout),
            Self::Pipe => print().with_context(stdout),
            Self::File(file, path) => file.write_all(bytes).with_context(|| Unwritable(Input::name(path))),
            Self::Socket(publisher) => {
                publisher.send(bytes, interrupt::is_requested).with_context(|| Unwritable("the ZeroMQ socket".into()))
            }
        }
    }
}

/// Puts the input's `name` before an error, unless the fault was the output's.
pub(super) fn blame_input(error: anyhow::Error, name: String) -> anyhow::Error {
    if error.is::<Unwritable>() { error } else { error.context(name) }
}
