//! Tables that are read whole: codes, gains and known symbols.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use ndarray::Array2;
use serde_json::value::RawValue;

use super::{Input, Kind, Npy, Text, TextArgs, number};
use crate::api::json::{self, Json, Numbers};
use crate::api::signal::Parts;
use crate::api::{self, Limits};
use crate::{Codes, Complex64};

/// Codes in any form. Like a flat list, a single column is one user.
pub(in crate::cli) fn read_codes(path: &Path, text: TextArgs, limits: &Limits) -> Result<Codes> {
    let read = || {
        let mut input = Input::open(path)?;
        if input.kind()? == Kind::Json {
            return read_json(&mut input, "codes", |json| api::codes::read(json, limits));
        }
        let table = read_numbers(input, path, text, true, limits)?;
        let table = if table.ncols() == 1 { table.reversed_axes() } else { table };
        limits.check_codes("codes", table.nrows(), table.ncols())?;
        let re = table.mapv(|chip| chip.re);
        let codes = if table.iter().all(|chip| chip.im == 0.0) {
            Codes::from_numbers(re.view())
        } else {
            Codes::from_complex(re.view(), table.mapv(|chip| chip.im).view())
        };
        Ok(codes?)
    };
    read().with_context(|| format!("cannot read {}", Input::name(path)))
}

/// The table of `field` that a flag's value spells out, as `1,-1/-1,1` or in JSON, or that it names the file of.
pub(in crate::cli) fn read_table(
    value: &Path,
    field: &str,
    text: TextArgs,
    limits: &Limits,
) -> Result<Array2<Complex64>> {
    let spelled = value.to_str().filter(|_| !value.exists()).map(str::trim).unwrap_or_default();
    let read = || {
        let mut input = match spelled.split([',', '/']).next() {
            _ if spelled.starts_with(['[', '{']) => Input::new(Cursor::new(spelled.to_owned())),
            Some(first) if number::parse(first.trim()).is_some() => return read_spelled(spelled),
            _ => Input::open(value)?,
        };
        match input.kind()? {
            Kind::Json => read_json(&mut input, field, |json| json_table(json, field)),
            _ => read_numbers(input, value, text, false, limits),
        }
    };
    read().with_context(|| format!("--{} {}", field.replace('_', "-"), value.display()))
}

fn read_spelled(text: &str) -> Result<Array2<Complex64>> {
    let (mut values, width) = (Vec::new(), text.split('/').next().unwrap_or(text).split(',').count());
    for row in text.split('/') {
        ensure!(row.split(',').count() == width, "every row must be equally long");
        for cell in row.split(',') {
            let number = number::parse(cell.trim()).with_context(|| format!("{cell:?} is not a number"))?;
            values.push(number.value);
        }
    }
    Ok(Array2::from_shape_vec((values.len() / width, width), values)?)
}

/// Reads a document that is the value of `field`, or a request that holds it.
fn read_json<T>(input: &mut Input, field: &str, interpret: impl Fn(Json<'_>) -> crate::Result<T>) -> Result<T> {
    Ok(json::read(&input.read_whole()?, |json| {
        json.check_once(field)?;
        let members = serde_json::from_str::<BTreeMap<String, &RawValue>>(json.text()).unwrap_or_default();
        interpret(members.get(field).map_or(json, |member| Json::new(member.get())))
    })?)
}

fn json_table(json: Json<'_>, field: &str) -> crate::Result<Array2<Complex64>> {
    let (re, im) = if json.is_object() {
        json.parse::<Parts<'_>>(field)?.read(field)?
    } else {
        (Numbers(json).reals(field)?, None)
    };
    let mut table = re.mapv(Complex64::from);
    if let Some(im) = im {
        if im.dim() != re.dim() {
            return Err(crate::Error::shape(field, format!("{field}.re and {field}.im differ in shape")));
        }
        table.zip_mut_with(&im, |value, &im| value.im = im);
    }
    Ok(table)
}

fn read_numbers(
    mut input: Input,
    path: &Path,
    text: TextArgs,
    chips: bool,
    limits: &Limits,
) -> Result<Array2<Complex64>> {
    let check =
        |count: u64| limits.check_memory("", count as f64 * size_of::<Complex64>() as f64, "use a smaller table");
    let mut values = Vec::new();
    let width = match input.kind()? {
        Kind::Npy => {
            let mut array = Npy::open(input)?;
            ensure!(array.shape.len() <= 2, "its array has the shape {:?}; give a table of rows", array.shape);
            check(array.shape.iter().product())?;
            while array.read(&mut values)? {}
            array.shape.last().map_or(1, |&length| length as usize)
        }
        Kind::Text => {
            let mut text = Text::open(input, text, chips)?;
            text.note_omissions(path);
            while text.read(&mut values, true)? {
                check(values.len() as u64)?;
            }
            text.width()
        }
        Kind::Json | Kind::Binary => bail!("it is not JSON, CSV, text or .npy"),
    };
    Ok(Array2::from_shape_vec((values.len() / width, width), values)?)
}
