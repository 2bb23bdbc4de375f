//! Tables that are read whole: codes, gains and known symbols.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use ndarray::Array2;
use serde_json::value::RawValue;

use super::formats::Format;
use super::formats::npy::Npy;
use super::formats::text::{Text, number};
use super::input::Input;
use super::options::ReadOptions;
use crate::api;
use crate::api::json::{self, Json, Numbers};
use crate::api::signal::Parts;
use crate::{Codes, Complex64};

/// Codes in any form. Like a flat list, a single column is one user.
pub(crate) fn read_codes(path: &Path, options: ReadOptions<'_>) -> Result<Codes> {
    let limits = options.limits;
    let read = || {
        let mut input = Input::open(path)?;
        if Format::of(&mut input)? == Format::Json {
            return read_json(&mut input, "codes", |json| api::codes::read(json, limits));
        }
        let table = read_numbers(input, path, true, options)?;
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

/// The table of `field` that `value` spells out, as `1,-1/-1,1` or in JSON, or that it names the file of.
pub(crate) fn read_named_or_spelled(value: &Path, field: &str, options: ReadOptions<'_>) -> Result<Array2<Complex64>> {
    let spelled = value.to_str().filter(|_| !value.exists()).map(str::trim).unwrap_or_default();
    let mut input = match spelled.split([',', '/']).next() {
        _ if spelled.starts_with(['[', '{']) => Input::new(Cursor::new(spelled.to_owned())),
        Some(first) if number::parse(first.trim()).is_some() => return read_spelled(spelled),
        _ => Input::open(value)?,
    };
    match Format::of(&mut input)? {
        Format::Json => read_json(&mut input, field, |json| json_table(json, field)),
        _ => read_numbers(input, value, false, options),
    }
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

fn read_numbers(mut input: Input, path: &Path, chips: bool, options: ReadOptions<'_>) -> Result<Array2<Complex64>> {
    let check = |count: u64| {
        options.limits.check_memory("", count as f64 * size_of::<Complex64>() as f64, "use a smaller table")
    };
    let mut values = Vec::new();
    let width = match Format::of(&mut input)? {
        Format::Npy => {
            let mut array = Npy::open(input)?;
            ensure!(array.shape.len() <= 2, "its array has the shape {:?}; give a table of rows", array.shape);
            check(array.shape.iter().product())?;
            while array.read(&mut values)? {}
            array.shape.last().map_or(1, |&length| length as usize)
        }
        Format::Text => {
            let mut text = Text::open(input, options.decimal, chips)?;
            text.note_omissions(&Input::name(path), options.notes);
            while text.read(&mut values, true)? {
                check(values.len() as u64)?;
            }
            text.width()
        }
        Format::Json | Format::Binary => bail!("it is not JSON, CSV, text or .npy"),
    };
    Ok(Array2::from_shape_vec((values.len() / width, width), values)?)
}
