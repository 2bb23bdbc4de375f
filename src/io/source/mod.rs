//! Where samples come from, and which reader they need.

mod raw;
mod recording;
mod values;

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use self::recording::Channel;
pub(crate) use self::values::Framing;
use self::values::{Table, Values};
use super::feed::Feed;
use super::formats::Format;
use super::formats::npy::Npy;
use super::formats::sigmf::{self, Recording};
use super::formats::text::Text;
use super::input::Input;
use super::options::{Notes, ReadOptions};
use super::sink::Sink;
use super::zeromq::{self, Subscription};
use crate::api::json::{self, Json};
use crate::{Datatype, Signal};

/// What the user says of a source.
#[derive(Clone, Default)]
pub(crate) struct SourceOptions {
    /// Of raw samples.
    pub datatype: Option<Datatype>,
    /// Samples to drop from the start of each run.
    pub skip: u64,
    /// Of a recording that has several.
    pub channel: Option<u64>,
    /// The key of the ZeroMQ messages to take.
    pub topic: Option<String>,
    /// Whether to end when a ZeroMQ sender leaves.
    pub once: bool,
}

/// An opened file, pipe or socket.
pub(crate) struct Source {
    /// In hertz, if the file states it.
    #[expect(dead_code)]
    pub sample_rate: Option<f64>,
    /// Every file that is read, so that no output replaces one.
    pub files: Vec<PathBuf>,
    /// Whether samples arrive at a sender's pace, from a pipe or a socket.
    #[expect(dead_code)]
    pub is_live: bool,
    skip: u64,
    content: Content,
}

enum Content {
    Bytes(Datatype, Reader),
    Table(Table),
    Json(Vec<u8>),
}

enum Reader {
    Raw(Input),
    Recording(Channel),
    Values(Box<Values>),
    Zeromq(Subscription),
}

/// A source whose shape is known to fit.
pub(crate) struct Samples {
    /// Of the bytes that a sink is given.
    pub datatype: Datatype,
    skip: u64,
    reader: Reader,
}

impl Source {
    /// Opens a file, `-` for standard input, or a ZeroMQ address.
    pub fn open(path: &Path, options: &SourceOptions, read: ReadOptions<'_>) -> Result<Self> {
        let address = path.to_str().filter(|path| zeromq::is_address(path));
        let metadata = sigmf::metadata_of(path);
        let is_for_zeromq = options.once || options.topic.is_some();
        ensure!(address.is_some() || !is_for_zeromq, "--once and --topic are for ZeroMQ only");
        ensure!(metadata.is_some() || options.channel.is_none(), "--channel is for SigMF recordings only");

        let mut files = vec![path.to_owned()];
        let mut sample_rate = None;
        let mut is_live = false;
        let content = if let Some(address) = address {
            let datatype = raw::of_zeromq(options.datatype, read.notes)?;
            is_live = true;
            Content::Bytes(datatype, Reader::Zeromq(Subscription::new(address, options.topic.clone(), options.once)?))
        } else if let Some(metadata) = metadata {
            let recording = Recording::open(&metadata);
            let recording = if metadata == path { recording } else { recording.context(Input::name(&metadata)) }?;
            files.extend([metadata, recording.dataset.clone()]);
            sample_rate = recording.sample_rate;
            let datatype = recording.datatype;
            Content::Bytes(datatype, Reader::Recording(Channel::new(recording, options.datatype, options.channel)?))
        } else {
            let is_terminal = path == "-" && std::io::stdin().is_terminal();
            ensure!(!is_terminal, "it is a terminal; pipe samples in, or name a file");
            let input = Input::open(path)?;
            is_live = input.remaining().is_none();
            Content::of(input, path, options, read)?
        };
        Ok(Self { sample_rate, files, is_live, skip: options.skip, content })
    }

    /// Hands the request that the source holds, if it is JSON with a member `codes`, to `interpret`.
    pub fn request<T>(&self, interpret: impl FnOnce(Json<'_>) -> crate::Result<T>) -> Result<Option<T>> {
        let Content::Json(bytes) = &self.content else { return Ok(None) };
        Ok(json::read(bytes, |json| json.first_of(&["codes"]).map(|_| interpret(json)).transpose())?)
    }

    /// Checks the shape of a table against `framing`. Raw samples have no shape, and always fit.
    pub fn samples(self, framing: Framing, notes: &dyn Notes) -> Result<Samples> {
        let table = match self.content {
            Content::Bytes(datatype, reader) => return Ok(Samples { datatype, skip: self.skip, reader }),
            Content::Table(table) => table,
            Content::Json(bytes) => Table::of_json(&bytes, framing)?,
        };
        let values = Values::new(table, framing, notes)?;
        Ok(Samples { datatype: values.datatype()?, skip: self.skip, reader: Reader::Values(Box::new(values)) })
    }

    /// Takes the signal of a request that has been read already, so that it is not parsed twice.
    pub fn set_signal(&mut self, signal: Signal) {
        self.content = Content::Table(Table::of_signal(signal));
    }
}

impl Content {
    fn of(mut input: Input, path: &Path, options: &SourceOptions, read: ReadOptions<'_>) -> Result<Self> {
        if let Some(datatype) = raw::datatype(&mut input, path, options.datatype, read.notes)? {
            return Ok(Self::Bytes(datatype, Reader::Raw(input)));
        }
        Ok(match Format::of(&mut input)? {
            Format::Npy => Self::Table(Table::Npy(Npy::open(input)?)),
            Format::Text => {
                let text = Text::open(input, read.decimal, false)?;
                text.note_omissions(&Input::name(path), read.notes);
                Self::Table(Table::Text(text))
            }
            Format::Json => Self::Json(input.read_whole()?),
            Format::Binary => {
                bail!("it looks like raw samples; give their type, as in --dtype cf32_le or --dtype ci16_le")
            }
        })
    }
}

impl Samples {
    /// Whether the bytes are the user's own, and so may not be of the type that they are said to be.
    pub fn is_raw(&self) -> bool {
        !matches!(self.reader, Reader::Values(_))
    }

    /// Feeds `sink` until the samples end or it is done. Gives the number that arrived, the skipped ones included.
    pub fn feed(self, sink: &mut dyn Sink, notes: &dyn Notes) -> Result<u64> {
        let mut feed = Feed::new(sink, notes, self.datatype, self.skip);
        match self.reader {
            Reader::Raw(input) => raw::feed(input, &mut feed),
            Reader::Recording(channel) => channel.feed(&mut feed),
            Reader::Values(values) => values.feed(&mut feed),
            Reader::Zeromq(subscription) => subscription.feed(&mut feed),
        }?;
        Ok(feed.finish())
    }
}
