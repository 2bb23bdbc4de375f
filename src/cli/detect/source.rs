//! Where samples come from, and which reader they need.

use std::io::{BufRead, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::framer::Framer;
use super::values::{Reader, Values};
use super::zeromq::{self, Subscription};
use crate::api::detect::{DetectInput, DetectRequest};
use crate::api::json::{self, Json};
use crate::api::{self, Limits};
use crate::cli::console;
use crate::cli::files::sigmf::{self, Capture, Recording};
use crate::cli::files::{Input, Kind, Npy, Text, TextArgs};
use crate::cli::units::count;
use crate::{Codes, Datatype, Options};

const NO_CODES: &str = "there are no codes; give --codes FILE, or a family such as --family gold --degree 5 --users 4";

#[derive(clap::Args)]
pub(super) struct SourceArgs {
    /// Samples in JSON, CSV, text, .npy, SigMF or a raw file; - for standard input; or tcp://HOST:PORT for ZeroMQ
    pub input: PathBuf,
    /// The SigMF datatype of raw samples, such as cf32_le, ci16_le, cu8 or rf32_le [default for ZeroMQ: cf32_le]
    #[arg(long, value_name = "TYPE")]
    dtype: Option<Datatype>,
    /// Drop this many samples before the first frame
    #[arg(long, value_name = "SAMPLES", default_value_t, value_parser = count::<u64>)]
    pub skip: u64,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = count::<u64>)]
    pub max_frames: Option<u64>,
    /// Which channel of a SigMF recording to read, counting from 0
    #[arg(long, value_name = "INDEX")]
    channel: Option<u64>,
    /// Take only the ZeroMQ messages that are published under this key
    #[arg(long, value_name = "KEY")]
    topic: Option<String>,
    /// End when the ZeroMQ sender leaves, and do not wait for it to return
    #[arg(long)]
    once: bool,
}

/// An opened input. Only a request in JSON brings codes and options of its own.
pub(super) struct Source {
    pub codes: Codes,
    pub options: Options,
    pub datatype: Datatype,
    pub samples: Samples,
    pub files: Vec<PathBuf>,
}

pub(super) enum Samples {
    Raw(Input),
    Sigmf { input: Input, recording: Recording, channel: u64 },
    Values(Box<Values>),
    Zeromq(Subscription),
}

impl Source {
    pub fn open(args: &SourceArgs, codes: Option<Codes>, text: TextArgs, limits: &Limits) -> Result<Self> {
        let (path, mut files) = (args.input.as_path(), vec![args.input.clone()]);
        let (address, metadata) = (path.to_str().filter(|path| zeromq::is_address(path)), sigmf::metadata_of(path));
        ensure!(address.is_some() || (!args.once && args.topic.is_none()), "--once and --topic are for ZeroMQ only");
        ensure!(metadata.is_some() || args.channel.is_none(), "--channel is for SigMF recordings only");

        let (datatype, samples) = if let Some(address) = address {
            let datatype = args.dtype.map_or_else(|| assume("cf32_le", "GNU Radio's complex"), Ok)?;
            (datatype, Samples::Zeromq(Subscription::new(address, args.topic.clone(), args.once)?))
        } else if let Some(metadata) = metadata {
            let recording = Recording::open(&metadata);
            let recording = if metadata == path { recording } else { recording.context(Input::name(&metadata)) }?;
            files.extend([metadata, recording.dataset.clone()]);
            (recording.datatype, open_recording(recording, args)?)
        } else {
            ensure!(
                path != "-" || !std::io::stdin().is_terminal(),
                "it is a terminal; pipe samples in, or name a file"
            );
            let mut input = Input::open(path)?;
            match raw_datatype(&mut input, path, args.dtype)? {
                Some(datatype) => (datatype, Samples::Raw(input)),
                None => return Self::of_values(input, files, codes, text, limits),
            }
        };
        Ok(Self { codes: codes.context(NO_CODES)?, options: Options::default(), datatype, samples, files })
    }

    fn of_values(
        mut input: Input,
        files: Vec<PathBuf>,
        mut codes: Option<Codes>,
        text: TextArgs,
        limits: &Limits,
    ) -> Result<Self> {
        let mut options = Options::default();
        let reader = match input.kind()? {
            Kind::Npy => Reader::Npy(Npy::open(input)?),
            Kind::Text => {
                let text = Text::open(input, text, false)?;
                text.note_omissions(&files[0]);
                Reader::Text(text)
            }
            Kind::Json => {
                let read = |json: Json<'_>| read_json(json, &mut codes, &mut options, limits);
                Reader::Json { signal: json::read(&input.read_whole()?, read)?, next_frame: 0 }
            }
            Kind::Binary => {
                bail!("it looks like raw samples; give their type, as in --dtype cf32_le or --dtype ci16_le")
            }
        };
        let codes = codes.context(NO_CODES)?;
        let values = Values::new(reader, &codes)?;
        Ok(Self { codes, options, datatype: values.datatype()?, samples: Samples::Values(Box::new(values)), files })
    }
}

/// Reads a signal in any form, alone, under `signal`, or in a whole request.
fn read_json(
    json: Json<'_>,
    codes: &mut Option<Codes>,
    options: &mut Options,
    limits: &Limits,
) -> crate::Result<crate::Signal> {
    #[derive(serde::Deserialize)]
    struct Wrapped<'a> {
        #[serde(borrow)]
        signal: Json<'a>,
    }
    if json.first_of(&["codes"]).is_some() {
        let request: DetectRequest<'_> = json.parse("")?;
        let codes = match codes {
            Some(given) => given,
            None => codes.insert(api::codes::read(request.codes, limits)?),
        };
        let DetectInput { signal, options: given, .. } = request.validate(codes, limits)?;
        *options = given;
        return Ok(signal);
    }
    let chips = codes.as_ref().ok_or_else(|| crate::Error::missing("codes", NO_CODES))?.chips();
    let signal = if json.first_of(&["signal"]).is_some() { json.parse::<Wrapped<'_>>("")?.signal } else { json };
    api::signal::read(signal, chips)
}

fn assume(name: &str, reason: &str) -> Result<Datatype> {
    console::note(format_args!("reading {name}, {reason}; give --dtype for another type"));
    Ok(name.parse()?)
}

/// The type of the samples, if they are raw: as given, or as the names that radios give their files say.
fn raw_datatype(input: &mut Input, path: &Path, given: Option<Datatype>) -> Result<Option<Datatype>> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_named_as_text = matches!(extension.as_str(), "json" | "csv" | "tsv" | "txt");
    if input.is_npy()? || (is_named_as_text && input.kind()? != Kind::Binary) {
        ensure!(given.is_none(), "--dtype is for raw samples, and this file says what it holds; leave the flag out");
        return Ok(None);
    }
    let name = match extension.as_str() {
        "sigmf" => bail!("it is a SigMF archive; unpack it with tar -xf, and name the .sigmf-meta inside"),
        _ if given.is_some() => return Ok(given),
        "sigmf-data" => bail!("there is no .sigmf-meta beside it; put that back, or give --dtype"),
        "cf32" | "fc32" | "cfile" => "cf32_le",
        "ci16" | "cs16" | "sc16" => "ci16_le",
        "ci8" | "cs8" | "sc8" => "ci8",
        "cu8" => "cu8",
        _ => return Ok(None),
    };
    assume(name, "as the file's name suggests").map(Some)
}

fn open_recording(recording: Recording, args: &SourceArgs) -> Result<Samples> {
    let Recording { datatype, channels, .. } = recording;
    if let Some(given) = args.dtype.filter(|&given| given != datatype) {
        bail!("core:datatype is {datatype} but --dtype is {given}; leave the flag out, or correct the metadata");
    }
    let channel = args.channel.or((channels == 1).then_some(0)).filter(|&channel| channel < channels);
    let channel = channel
        .with_context(|| format!("core:num_channels is {channels}; give --channel, from 0 to {}", channels - 1))?;
    Ok(Samples::Sigmf { input: Input::open(&recording.dataset)?, recording, channel })
}

impl Samples {
    /// Whether the bytes are the user's own, and so may not be of the type that they are said to be.
    pub fn is_raw(&self) -> bool {
        !matches!(self, Self::Values(_))
    }

    pub fn feed(self, framer: &mut Framer) -> Result<()> {
        match self {
            Self::Raw(mut input) => {
                if let Some(remaining) = input.remaining() {
                    input.skip(framer.pass_over_start(remaining))?;
                }
                pour(&mut input, u64::MAX, framer, Framer::push)
            }
            Self::Sigmf { input, recording, channel } => feed_recording(input, &recording, channel, framer),
            Self::Values(values) => values.feed(framer),
            Self::Zeromq(subscription) => subscription.feed(framer),
        }
    }
}

/// Hands up to `left` bytes to `push` as they arrive.
fn pour(
    input: &mut Input,
    mut left: u64,
    framer: &mut Framer,
    mut push: impl FnMut(&mut Framer, &[u8]) -> Result<()>,
) -> Result<()> {
    while left > 0 && !framer.is_done() {
        let bytes = input.fill_buf()?;
        let count = left.min(bytes.len() as u64);
        if count == 0 {
            break;
        }
        push(framer, &bytes[..count as usize])?;
        input.consume(count as usize);
        left -= count;
        framer.show_progress(input.fraction_read());
    }
    Ok(())
}

fn feed_recording(mut input: Input, recording: &Recording, channel: u64, framer: &mut Framer) -> Result<()> {
    let size = recording.datatype.sample_bytes() as u64;
    let mut wanted = (0..recording.channels * size).map(|byte| byte / size == channel).cycle();
    for &Capture { header_bytes, bytes, position } in &recording.captures {
        input.skip(header_bytes)?;
        if let Some(position) = position {
            framer.jump(position * size)?;
        }
        pour(&mut input, bytes, framer, |framer, bytes| match recording.channels {
            1 => framer.push(bytes),
            _ => framer.push(&bytes.iter().copied().filter(|_| wanted.next() == Some(true)).collect::<Vec<_>>()),
        })?;
    }
    Ok(())
}
