//! Flags made from the schema of a request, so that each field is defined once, with its help.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use serde_json::{Map, Value, json};
use utoipa::openapi::{RefOr, Schema};

use super::files::{TextArgs, read_table};
use super::units::count;
use crate::Complex64;
use crate::api::Limits;

/// A request whose fields are flags.
pub(super) trait Fields {
    const HEADING: &str;
    /// The fields that the command gives in some other way.
    const LEFT_OUT: &[&str];

    fn schema() -> RefOr<Schema>;
}

/// The fields that hold a table of numbers.
const TABLES: [&str; 2] = ["scrambling", "preamble"];

pub(super) struct FieldFlags<F> {
    matches: ArgMatches,
    fields: OnceLock<Vec<Field>>,
    request: PhantomData<F>,
}

struct Field {
    name: &'static str,
    help: String,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Switch,
    Count,
    Number,
    Word,
    Words,
    Table,
}

impl<F: Fields> FieldFlags<F> {
    /// The values that may name files.
    pub fn tables(&self) -> impl Iterator<Item = &PathBuf> {
        TABLES.iter().filter_map(|name| self.matches.try_get_one(name).ok().flatten())
    }

    /// The flags that were given, as the text of a request.
    pub fn to_json(&self, text: &TextArgs, limits: &Limits) -> Result<String> {
        let mut request = Map::new();
        for &Field { name, kind, .. } in self.fields.get_or_init(fields::<F>) {
            let matches = &self.matches;
            let value = match kind {
                Kind::Switch => matches.get_one::<bool>(name).map(|value| json!(value)),
                Kind::Count => matches.get_one::<u64>(name).map(|value| json!(value)),
                Kind::Number => matches.get_one::<f64>(name).map(|value| json!(value)),
                Kind::Word => matches.get_one::<String>(name).map(|value| json!(value)),
                Kind::Words => matches.get_many::<String>(name).map(|values| json!(values.collect::<Vec<_>>())),
                Kind::Table => {
                    matches.get_one::<PathBuf>(name).map(|value| table(value, name, text, limits)).transpose()?
                }
            };
            request.extend(value.map(|value| (name.into(), value)));
        }
        Ok(Value::Object(request).to_string())
    }
}

impl<F: Fields> clap::Args for FieldFlags<F> {
    fn augment_args(command: Command) -> Command {
        command.args(fields::<F>().into_iter().map(|field| field.flag().help_heading(F::HEADING)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<F> clap::FromArgMatches for FieldFlags<F> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self { matches: matches.clone(), fields: OnceLock::new(), request: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.matches = matches.clone();
        Ok(())
    }
}

impl Field {
    fn flag(self) -> Arg {
        let long: &str = self.name.replace('_', "-").leak();
        let flag = Arg::new(self.name).long(long).help(self.help);
        match self.kind {
            Kind::Switch => {
                let given = flag.num_args(0..=1).require_equals(true).default_missing_value("true");
                given
                    .value_name("BOOL")
                    .value_parser(clap::builder::BoolishValueParser::new())
                    .hide_possible_values(true)
            }
            Kind::Count => flag.value_name("N").value_parser(count::<u64>),
            Kind::Number => flag.value_name("NUMBER").value_parser(finite).allow_hyphen_values(true),
            Kind::Word => flag.value_name("TEXT"),
            Kind::Words => flag.value_name("LIST").value_delimiter(',').action(ArgAction::Append),
            Kind::Table => flag.value_name("TABLE").value_parser(value_parser!(PathBuf)).allow_hyphen_values(true),
        }
    }
}

fn fields<F: Fields>() -> Vec<Field> {
    let schema = serde_json::to_value(F::schema()).unwrap_or_default();
    let field = |(name, property): (&String, &Value)| {
        // An optional reference is a choice between null and the reference, which then has the description.
        let described = property["oneOf"].as_array().into_iter().flatten().chain([property]);
        let help = described.filter_map(|schema| schema["description"].as_str()).collect::<String>();
        let kind = match property["type"][0].as_str() {
            _ if TABLES.contains(&name.as_str()) => Kind::Table,
            Some("boolean") => Kind::Switch,
            Some("integer") => Kind::Count,
            Some("number") => Kind::Number,
            Some("array") => Kind::Words,
            _ => Kind::Word,
        };
        // clap keeps names for as long as the program runs.
        Field { name: name.clone().leak(), help: help.replace('`', "").replace('\n', " "), kind }
    };
    let properties = schema["properties"].as_object().into_iter().flatten();
    properties.filter(|(name, _)| !F::LEFT_OUT.contains(&name.as_str())).map(field).collect()
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or("give a number, such as 2.5 or 4e6")
}

/// A table as a request holds it.
fn table(value: &std::path::Path, field: &str, text: &TextArgs, limits: &Limits) -> Result<Value> {
    let table = read_table(value, field, text, limits)?;
    let rows = |part: fn(&Complex64) -> f64| -> Value {
        table.rows().into_iter().map(|row| row.iter().map(part).collect::<Value>()).collect()
    };
    let is_real = table.iter().all(|value| value.im == 0.0);
    Ok(if is_real {
        rows(|value| value.re)
    } else {
        json!({"re": rows(|value| value.re), "im": rows(|value| value.im)})
    })
}
