//! A form with a part for each field, turned into the request in JSON that means the same.

use std::collections::BTreeMap;
use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use serde_json::value::RawValue;

use super::multipart::Part;
use super::request::Request;
use super::{fields, samples};
use crate::api::json::Json;
use crate::api::options::{FIELDS, Setter};
use crate::api::receive::takes_file_rate;
use crate::choice::quoted;
use crate::io::formats::{self, Member};
use crate::io::options::{ReadOptions, VariableChoice};
use crate::io::region::Region;
use crate::io::source::{Framing, Source, SourceOptions};
use crate::io::table::{self, Value};
use crate::{Error, api};

/// The parts that say how to read the files, and are no fields of the request.
pub(super) const READING: [&str; 5] = ["dtype", "skip", "channel", "decimal", "variable"];
/// The parts that go into `codes` beside a part `family`, with their names there.
const FAMILY: [(&str, &str); 8] = [
    ("family", "family"),
    ("users", "users"),
    ("chips", "chips"),
    ("degree", "degree"),
    ("indices", "indices"),
    ("prns", "prns"),
    ("polynomials", "polynomials"),
    ("code_seed", "seed"),
];
/// A longer part is read as a file.
const MAX_SPELLING: u64 = 1 << 16;

/// The parts that have yet to be read.
pub(super) struct Form(Vec<Entry>);

struct Entry {
    field: String,
    file_name: Option<String>,
    bytes: Region,
}

/// The JSON text of each field.
type Members = BTreeMap<String, String>;

impl Entry {
    /// The part's one line, unless it is a file.
    fn spelling(&self) -> Option<String> {
        let mut text = String::new();
        let mut bytes = Some(self.bytes.clone()).filter(|it| self.file_name.is_none() && it.len() <= MAX_SPELLING)?;
        bytes.read_to_string(&mut text).ok()?;
        Some(text.trim()).filter(|text| !text.contains(['\n', '\r'])).map(str::to_owned)
    }

    fn name(&self) -> String {
        self.file_name.as_deref().map_or(self.field.clone(), |name| format!("{} ({})", self.field, quoted(name)))
    }
}

impl Form {
    /// A browser sends the boxes that were left empty, too. They count as absent.
    pub fn new(body: Vec<u8>, parts: Vec<Part>) -> Self {
        let body = Region::of_bytes(body);
        let entry = |Part { name, file_name, content }: Part| Entry {
            field: name.replace('-', "_"),
            file_name: file_name.filter(|name| !name.is_empty()),
            bytes: body.slice(content.start as u64, content.len() as u64),
        };
        Self(parts.into_iter().map(entry).filter(|entry| entry.spelling().as_deref() != Some("")).collect())
    }

    pub fn into_json(mut self, request: Request, read: ReadOptions<'_>) -> Result<Vec<u8>> {
        let decimal = self.take_word("decimal")?.map(|word| word.parse()).transpose()?;
        let words = self.take_all("variable").iter().filter_map(Entry::spelling).collect::<Vec<_>>().join(",");
        let names = words.split(',').filter(|word| !word.is_empty());
        let variables: Vec<VariableChoice> = names.flat_map(str::parse).collect();
        let read = ReadOptions { decimal, variables: &variables, ..read };
        let has_samples = matches!(request, Request::Frames | Request::Capture);
        let signal = if has_samples { self.take_all("signal") } else { Vec::new() };
        let options = if has_samples { self.take_source_options()? } else { SourceOptions::default() };

        // Where the codes and the samples may be one file, a name alone is that of the samples.
        let is_shared = self.0.iter().any(|it| signal.iter().any(|signal| signal.bytes.len() == it.bytes.len()));
        let of_tables: Vec<_> =
            variables.iter().map(|it| if is_shared { it.of_signal() } else { it.clone() }).collect();
        let mut members = Members::new();
        for entry in &self.0 {
            let text = field_of(entry, ReadOptions { variables: &of_tables, ..read });
            let text = text.map_err(|error| blame(error, entry))?;
            if members.insert(entry.field.clone(), text).is_some() {
                return Err(given_twice(&entry.field));
            }
        }
        if request != Request::Codes {
            gather_family(&mut members)?;
        }
        if let Some(first) = signal.first() {
            add_signal(&signal, options, request, &mut members, read).map_err(|error| blame(error, first))?;
        }
        turn_columns(&mut members, read);
        Ok(match members.get("codes") {
            Some(codes) if request == Request::Codes && members.len() == 1 => codes.clone(),
            _ => object(members),
        }
        .into_bytes())
    }

    fn take_all(&mut self, field: &str) -> Vec<Entry> {
        self.0.extract_if(.., |entry| entry.field == field).collect()
    }

    fn take_word(&mut self, field: &str) -> Result<Option<String>> {
        match &self.take_all(field)[..] {
            [] => Ok(None),
            [entry] => {
                Ok(Some(entry.spelling().ok_or_else(|| Error::value(field, format!("{field} cannot be a file")))?))
            }
            _ => Err(given_twice(field)),
        }
    }

    fn take_count(&mut self, field: &str) -> Result<Option<u64>> {
        let Some(word) = self.take_word(field)? else { return Ok(None) };
        Ok(Some(Json::new(&fields::of_spelling(&word)?).parse(field)?))
    }

    fn take_source_options(&mut self) -> Result<SourceOptions> {
        Ok(SourceOptions {
            datatype: self.take_word("dtype")?.map(|name| api::signal::datatype(&name, "dtype")).transpose()?,
            skip: self.take_count("skip")?.unwrap_or(0),
            channel: self.take_count("channel")?,
            ..SourceOptions::default()
        })
    }
}

fn field_of(entry: &Entry, read: ReadOptions<'_>) -> Result<String> {
    let field = entry.field.as_str();
    let is_table = field == "codes" || has_row_per_frame(field);
    let value = match entry.spelling().map(|text| table::with_commas(&text, field)) {
        Some(word) if field == "codes" && word.parse::<crate::FamilyName>().is_ok() => {
            return Ok(format!(r#"{{"family":{}}}"#, fields::to_text(&word)));
        }
        Some(text) if !is_table => return checked(fields::of_spelling(&text)?),
        Some(text) if let Some(table) = table::read_spelled(&text)? => Value::Numbers(table.into_dyn()),
        _ => table::read_value(entry.bytes.clone().into(), &entry.name(), field, read)?,
    };
    match value {
        value if has_row_per_frame(field) => Ok(fields::of_table(&value.into_table(field)?.into_dyn(), false)),
        Value::Json(text) => checked(text),
        Value::Numbers(table) if field == "codes" => Ok(fields::of_table(&table, false)),
        Value::Numbers(table) => Ok(fields::of_table(&table.squeeze(), true)),
    }
}

fn has_row_per_frame(field: &str) -> bool {
    FIELDS.iter().any(|it| it.name == field && matches!(it.setter, Setter::Symbols(_) | Setter::Llrs(_)))
}

/// Text that is put into a larger document must be one whole value.
fn checked(text: String) -> Result<String> {
    serde_json::from_str::<serde::de::IgnoredAny>(&text).context("it is not JSON")?;
    Ok(text)
}

fn gather_family(members: &mut Members) -> Result<()> {
    if members.contains_key("family") {
        let family = FAMILY.into_iter().filter_map(|(part, field)| Some((field.to_owned(), members.remove(part)?)));
        let family = object(family.collect());
        let both = || Error::value("codes", "codes and family are both given; keep one");
        ensure!(members.insert("codes".into(), family).is_none(), both());
    }
    Ok(())
}

/// Several parts are the files of a SigMF pair. A file that holds a whole request gives the fields that have no part.
fn add_signal(
    entries: &[Entry],
    options: SourceOptions,
    request: Request,
    members: &mut Members,
    read: ReadOptions<'_>,
) -> Result<()> {
    let first = &entries[0];
    if let Some(table) = first.spelling().filter(|text| text.contains('/')).map(|it| table::read_spelled(&it)) {
        members.extend(table?.map(|table| ("signal".into(), fields::of_table(&table.into_dyn(), false))));
        return Ok(());
    }
    let member = |entry: &Entry| Member {
        name: entry.file_name.clone().unwrap_or_default(),
        bytes: entry.bytes.clone(),
        deflated: None,
    };
    let files: Vec<_> = entries.iter().map(member).collect();
    let name = files[0].name.clone();
    let source = match &files[..] {
        _ if files.iter().any(|file| file.has_extension("sigmf-meta")) => {
            ensure!(
                files.len() > 1,
                "it is only the metadata; send the .sigmf-data too, as a second part named signal"
            );
            Source::of_content(formats::of_members(files, read)?, name, options, read)?
        }
        [only] => Source::of_input(only.bytes.clone().into(), name, options, read)?,
        _ => bail!(given_twice("signal")),
    };
    if let Some(text) = source.request(|json| Ok(json.text().to_owned()))? {
        for (field, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(&text).context("it is not JSON")? {
            if field != "signal" {
                members.entry(field).or_insert_with(|| value.get().into());
            }
        }
    }
    let framing = match (request, members.get("codes")) {
        (Request::Frames, Some(codes)) => Framing::of(&api::codes::read(Json::new(codes), read.limits)?),
        (Request::Frames, None) => bail!(Error::missing("codes", "codes is missing; add a part with a file of them")),
        _ => Framing::Flat,
    };
    let takes_rate = takes_file_rate(members.contains_key("samples_per_chip"), members.contains_key("chip_rate"));
    if let Some(rate) = source.sample_rate.filter(|_| request == Request::Capture && takes_rate) {
        members.entry("sample_rate".into()).or_insert_with(|| fields::to_text(&rate));
    }
    members.insert("signal".into(), samples::gather(source, framing, read)?);
    Ok(())
}

/// A flat array is saved as a column. It is one row for all frames, unless a frame has only one bit.
fn turn_columns(members: &mut Members, read: ReadOptions<'_>) {
    if !members.keys().any(|field| has_row_per_frame(field)) {
        return;
    }
    let Some(Ok(codes)) = members.get("codes").map(|codes| api::codes::read(Json::new(codes), read.limits)) else {
        return;
    };
    let modulation = members.get("modulation").and_then(|text| Json::new(text).parse::<crate::Modulation>("").ok());
    let bits = codes.users() * modulation.unwrap_or_default().bits();
    for (field, text) in members.iter_mut().filter(|(field, _)| has_row_per_frame(field)) {
        if let Ok(table) = Value::Json(text.clone()).into_table(field)
            && (table.dim() == (bits, 1) || (bits == 1 && table.nrows() == 1))
        {
            *text = fields::of_table(&table.reversed_axes().into_dyn(), false);
        }
    }
}

fn object(members: Members) -> String {
    let mut text = String::from("{");
    for (field, value) in members {
        text += if text.len() == 1 { "" } else { "," };
        text.extend([fields::to_text(&field).as_str(), ":", &value]);
    }
    text + "}"
}

fn given_twice(field: &str) -> anyhow::Error {
    Error::value(field, format!("{} is given twice; keep one", quoted(field))).into()
}

/// Which part is at fault.
#[derive(Debug, thiserror::Error)]
#[error("{name}")]
pub(super) struct AtFault {
    pub field: String,
    name: String,
}

fn blame(error: anyhow::Error, entry: &Entry) -> anyhow::Error {
    error.context(AtFault { field: entry.field.clone(), name: entry.name() })
}
