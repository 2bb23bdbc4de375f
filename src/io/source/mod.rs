//! Where samples come from, and which reader they need.

mod framing;
mod raw;
mod recording;
mod values;

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub(crate) use self::framing::Framing;
use self::framing::Shape;
use self::recording::Channel;
use self::values::{Table, Values};
use super::feed::Feed;
use super::formats::text::{Purpose, Text};
use super::formats::variables::Variable;
use super::formats::{Content, sigmf};
use super::input::Input;
use super::options::{Notes, ReadOptions};
use super::sink::Sink;
use super::zeromq::{self, Subscription};
use crate::Datatype;
use crate::api::json::{self, Json};

const NO_DATATYPE: &str = "it looks like raw samples; give their type, as in --dtype cf32_le or --dtype ci16_le";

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
pub(crate) struct Source<'a> {
    /// In hertz, if the file states it.
    pub sample_rate: Option<f64>,
    /// Every file that is read, so that no output replaces one.
    pub files: Vec<PathBuf>,
    /// Whether samples arrive at a sender's pace, from a pipe or a socket.
    pub is_live: bool,
    /// The fields of a request that a generated recording brings, each with its JSON.
    fields: Vec<(String, String)>,
    name: String,
    opened: Opened,
    options: SourceOptions,
    read: ReadOptions<'a>,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each command")]
enum Opened {
    File(Content),
    Zeromq(Subscription),
}

/// A source whose shape is known to fit.
pub(crate) struct Samples {
    /// Of the bytes that a sink is given.
    pub datatype: Datatype,
    skip: u64,
    reader: Reader,
}

enum Reader {
    Raw(Input),
    Recording(Channel),
    Values(Values),
    Zeromq(Subscription),
}

impl<'a> Source<'a> {
    /// Opens a file, `-` for standard input, or a ZeroMQ address.
    pub fn open(path: &Path, options: SourceOptions, read: ReadOptions<'a>) -> Result<Self> {
        let name = Input::name(path);
        if zeromq::is_address(&name) {
            let subscription = Subscription::new(&name, options.topic.clone(), options.once)?;
            return Ok(Self { is_live: true, ..Self::new(Opened::Zeromq(subscription), name, options, read)? });
        }
        ensure!(!options.once && options.topic.is_none(), "--once and --topic are for ZeroMQ only");
        if let Some(metadata) = sigmf::metadata_of(path) {
            let opened = sigmf::open_pair(&metadata, read.notes);
            let (recording, dataset) = if metadata == path { opened } else { opened.context(Input::name(&metadata)) }?;
            let source = Self::of_content(Content::Recording(recording), name, options, read)?;
            return Ok(Self { files: vec![metadata, dataset], ..source });
        }
        let is_terminal = path == "-" && std::io::stdin().is_terminal();
        ensure!(!is_terminal, "it is a terminal; pipe samples in, or name a file");
        Ok(Self { files: vec![path.into()], ..Self::of_input(Input::open(path)?, name, options, read)? })
    }

    /// Opens the bytes of the file `name`. Only raw samples go by the name, and only if they have no known header.
    pub fn of_input(input: Input, name: String, mut options: SourceOptions, read: ReadOptions<'a>) -> Result<Self> {
        let is_live = input.is_live();
        let extension = raw::extension(&name);
        let mut content = Content::open_signed(input, read)?;
        if let Content::Unknown(input) = content {
            options.datatype = raw::datatype(&extension, options.datatype, read.notes)?;
            let is_raw = options.datatype.is_some() && !matches!(extension.as_str(), "json" | "csv" | "tsv" | "txt");
            content = if is_raw { Content::Unknown(input) } else { Content::open_unsigned(input, read)? };
        }
        Ok(Self { is_live, ..Self::of_content(content, name, options, read)? })
    }

    pub(super) fn of_content(
        content: Content,
        name: String,
        options: SourceOptions,
        read: ReadOptions<'a>,
    ) -> Result<Self> {
        let sample_rate = match &content {
            Content::Recording(recording) => recording.sample_rate,
            Content::Variables(variables) => variables.sample_rate(read),
            _ => None,
        };
        ensure!(
            options.datatype.is_none() || matches!(content, Content::Recording(_) | Content::Unknown(_)),
            "--dtype is for raw samples, and this file says what it holds; leave it out"
        );
        ensure!(options.datatype.is_some() || !matches!(content, Content::Unknown(_)), NO_DATATYPE);
        let fields = if let Content::Recording(recording) = &content { recording.fields.clone() } else { Vec::new() };
        Ok(Self { sample_rate, fields, ..Self::new(Opened::File(content), name, options, read)? })
    }

    fn new(opened: Opened, name: String, options: SourceOptions, read: ReadOptions<'a>) -> Result<Self> {
        let is_recording = matches!(opened, Opened::File(Content::Recording(_)));
        ensure!(is_recording || options.channel.is_none(), "--channel is for SigMF recordings and WAV files only");
        Ok(Self {
            sample_rate: None,
            files: Vec::new(),
            fields: Vec::new(),
            is_live: false,
            name,
            opened,
            options,
            read,
        })
    }

    /// Hands `interpret` the request that the source holds: JSON with a member `codes`, or the fields of a generated
    /// recording, whose `signal` is then empty.
    pub fn request<T>(&self, interpret: impl FnOnce(Json<'_>) -> crate::Result<T>) -> Result<Option<T>> {
        let member = |(field, value): &(String, String)| format!(",{}:{value}", serde_json::Value::from(&field[..]));
        let recorded = format!(r#"{{"signal":[]{}}}"#, self.fields.iter().map(member).collect::<String>());
        let bytes = if let Opened::File(Content::Json(bytes)) = &self.opened { bytes } else { recorded.as_bytes() };
        Ok(json::read(bytes, |json| json.first_of(&["codes"]).map(|_| interpret(json)).transpose())?)
    }

    /// Checks the shape of a table against `framing`. Raw samples have no shape, and always fit.
    pub fn samples(self, framing: Framing) -> Result<Samples> {
        let Self { name, options: SourceOptions { datatype, skip, channel, .. }, read, .. } = self;
        let samples = |datatype, reader| Ok(Samples { datatype, skip, reader });
        let table = match self.opened {
            Opened::Zeromq(socket) => return samples(raw::of_zeromq(datatype, read.notes)?, Reader::Zeromq(socket)),
            Opened::File(Content::Unknown(input)) => {
                return samples(datatype.context(NO_DATATYPE)?, Reader::Raw(input));
            }
            Opened::File(Content::Recording(recording)) => {
                let channel = Channel::new(recording, datatype, channel)?;
                return samples(channel.datatype(), Reader::Recording(channel));
            }
            Opened::File(Content::Array(array)) => Table::Array(array.into()),
            Opened::File(Content::Variables(variables)) => {
                let fitness = |it: &Variable| framing.fitness(&Shape::of_array(&it.shape, it.is_complex));
                Table::Array(variables.choose("signal", fitness, read)?.into())
            }
            Opened::File(Content::Text(input)) => {
                let mut text = Text::open(input, Purpose::Samples { frame: framing.width() as usize }, read)?;
                text.note_omissions(&name, read.notes);
                Table::Text(text.into(), name)
            }
            Opened::File(Content::Json(bytes)) => Table::of_json(&bytes, framing)?,
        };
        let values = Values::new(table, framing, skip > 0, read.notes)?;
        samples(values.datatype()?, Reader::Values(values))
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
