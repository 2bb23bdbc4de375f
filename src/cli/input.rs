//! The flags that name the samples and the codes, for every command that takes both.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::destination::is_same_file;
use super::family::FamilyArgs;
use super::files::TextArgs;
use super::interrupt;
use super::units::count;
use crate::api::Limits;
use crate::io::{Input, ReadOptions, Source, SourceOptions, zeromq};
use crate::{Codes, Datatype};

pub(super) const NO_CODES: &str =
    "there are no codes; give --codes FILE, or a family such as --family gold --degree 5 --users 4";

#[derive(clap::Args)]
pub(super) struct SourceArgs {
    /// Samples in SigMF, WAV, .npy, .npz, .mat, CSV, text, JSON or a raw file; - for standard input; or tcp://HOST:PORT
    /// for ZeroMQ
    pub input: PathBuf,
    /// The SigMF datatype of raw samples, such as cf32_le, ci16_le, cu8 or rf32_le [default for ZeroMQ: cf32_le]
    #[arg(long, value_name = "TYPE")]
    dtype: Option<Datatype>,
    /// Drop this many samples from the start
    #[arg(long, value_name = "SAMPLES", default_value_t, value_parser = count::<u64>)]
    pub skip: u64,
    /// Which channel of a recording to read, counting from 0
    #[arg(long, value_name = "INDEX", value_parser = count::<u64>)]
    channel: Option<u64>,
    /// Take only the ZeroMQ messages that are published under this key
    #[arg(long, value_name = "KEY")]
    topic: Option<String>,
    /// End when the ZeroMQ sender leaves, and do not wait for it to return
    #[arg(long)]
    once: bool,
}

impl SourceArgs {
    /// How the input is named in messages.
    pub fn name(&self) -> String {
        Input::name(&self.input)
    }

    /// A socket has no end of its own, so from here on Ctrl-C asks for one: see [`interrupt::is_requested`].
    pub fn open<'a>(&self, read: ReadOptions<'a>) -> Result<Source<'a>> {
        let options = SourceOptions {
            datatype: self.dtype,
            skip: self.skip,
            channel: self.channel,
            topic: self.topic.clone(),
            once: self.once,
        };
        if self.input.to_str().is_some_and(zeromq::is_address) {
            interrupt::listen(|| ())?;
        }
        Source::open(&self.input, options, read)
    }
}

#[derive(clap::Args)]
#[group(id = "codes_flags")]
pub(super) struct CodesArgs {
    /// A row of chips for each user, in CSV, text, .npy, .npz or .mat; or JSON with any form that /v1/detect takes
    #[arg(long, value_name = "FILE", conflicts_with_all = ["family", "users", "chips"], help_heading = "Codes")]
    pub codes: Option<PathBuf>,
    #[command(flatten)]
    pub family: FamilyArgs,
}

impl CodesArgs {
    /// The codes, if the flags name any. A request in JSON may bring its own.
    pub fn read(&self, source: &SourceArgs, text: &TextArgs, limits: &Limits) -> Result<Option<Codes>> {
        ensure!(
            source.input != *"-" || self.codes.as_ref() != Some(&source.input),
            "the codes and the samples cannot both come from standard input; put the codes in a file"
        );
        let is_shared = self.codes.as_ref().is_some_and(|codes| is_same_file(codes, &source.input));
        self.family.codes_or_file(
            self.codes.as_deref(),
            &if is_shared { text.beside_samples() } else { text.clone() },
            limits,
        )
    }
}
