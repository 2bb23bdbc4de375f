//! Tables that are read whole: codes, gains and known symbols.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use ndarray::{Array2, ArrayD, Axis, Ix2, IxDyn};
use serde_json::value::RawValue;

use super::formats::Content;
use super::formats::array::Array;
use super::formats::text::{Purpose, Text, number};
use super::formats::variables::Variable;
use super::input::Input;
use super::options::ReadOptions;
use super::region::Region;
use crate::api::json::{self, Json, Numbers};
use crate::api::options::{FIELDS, Setter};
use crate::api::signal::Parts;
use crate::{Codes, Complex64, api};

/// The fields in which bits may stand side by side, as in `0110`.
const SEQUENCES: [&str; 3] = ["codes", "scrambling", "preamble"];

/// The value of a field, as a file holds it.
pub(super) enum Value {
    /// Two axes or more. A flat array is one row.
    Numbers(ArrayD<Complex64>),
    /// Any form that the field has in a request.
    Json(String),
}

/// Codes in any form.
pub(crate) fn read_codes(path: &Path, options: ReadOptions<'_>) -> Result<Codes> {
    let name = Input::name(path);
    let read = || read_value(Input::open(path)?, &name, "codes", options)?.into_codes(options);
    read().with_context(|| format!("cannot read {name}"))
}

/// The table of `field` that `value` spells out, as `1,-1/-1,1` or in brackets, or that it names the file of.
pub(crate) fn read_named_or_spelled(value: &Path, field: &str, options: ReadOptions<'_>) -> Result<Array2<Complex64>> {
    let text = value.to_str().filter(|_| !value.exists()).map(str::trim).unwrap_or_default();
    let name = Input::name(value);
    let value = match read_spelled(&with_commas(text, field))? {
        Some(table) => Value::Numbers(table.into_dyn()),
        None if text.starts_with(['[', '{']) => {
            read_value(Region::of_bytes(text.into()).into(), &name, field, options)?
        }
        None => read_value(Input::open(value)?, &name, field, options)?,
    };
    value.into_table(field)
}

/// A spelled value, with commas between any bits that stand side by side.
pub(super) fn with_commas(text: &str, field: &str) -> String {
    if !SEQUENCES.contains(&field) || !text.bytes().all(|byte| b"01/".contains(&byte)) {
        return text.into();
    }
    let row = |bits: &str| bits.chars().map(String::from).collect::<Vec<_>>().join(",");
    text.split('/').map(row).collect::<Vec<_>>().join("/")
}

/// Rows such as `1,-1/-1,1`. None if the text does not start with a number.
pub(super) fn read_spelled(text: &str) -> Result<Option<Array2<Complex64>>> {
    if text.split([',', '/']).next().and_then(|first| number::parse(first.trim())).is_none() {
        return Ok(None);
    }
    let width = text.split('/').next().unwrap_or(text).split(',').count();
    let mut values = Vec::new();
    for row in text.split('/') {
        ensure!(row.split(',').count() == width, "every row must be equally long");
        for cell in row.split(',') {
            let number = number::parse(cell.trim());
            values.push(number.with_context(|| format!("{} is not a number", crate::choice::quoted(cell)))?.value);
        }
    }
    Ok(Some(Array2::from_shape_vec((values.len() / width, width), values)?))
}

/// Reads the file `name`, in any format, as the value of `field`.
pub(super) fn read_value(input: Input, name: &str, field: &str, options: ReadOptions<'_>) -> Result<Value> {
    // Codes are rarely a vector, or two columns, which samples often are.
    let fitness = |it: &Variable| u8::from(field != "codes" || matches!(it.shape[..], [_, (3..)] | [_, _, _] | [2, 2]));
    let numbers = match Content::open(input, options)? {
        Content::Json(bytes) => return Ok(Value::Json(json::read(&bytes, |json| member(json, field))?)),
        Content::Array(array) => read_array(array, options)?,
        Content::Variables(variables) => read_array(variables.choose(field, fitness, options)?, options)?,
        Content::Text(input) => read_text(input, name, field, options)?,
        Content::Recording(recording) => match recording.fields.into_iter().find(|(name, _)| name == field) {
            Some((_, text)) => return Ok(Value::Json(text)),
            None => bail!("it is a recording of samples; give {field} as a table of numbers"),
        },
        Content::Unknown(_) => bail!("it is not JSON, CSV, text, .npy, .npz or a MAT-file"),
    };
    Ok(Value::Numbers(if field == "codes" { as_codes(numbers, name, options) } else { numbers }))
}

impl Value {
    pub(super) fn into_codes(self, options: ReadOptions<'_>) -> Result<Codes> {
        let table = match self {
            Self::Json(text) => return Ok(json::read(text.as_bytes(), |json| api::codes::read(json, options.limits))?),
            Self::Numbers(numbers) if numbers.ndim() == 3 => {
                return code_frames(numbers.into_dimensionality()?, options);
            }
            Self::Numbers(numbers) => two_axes(numbers)?,
        };
        options.limits.check_codes("codes", table.nrows(), table.ncols())?;
        let re = table.mapv(|chip| chip.re);
        if table.iter().all(|chip| chip.im == 0.0) {
            return Ok(Codes::from_numbers(re.view())?);
        }
        Ok(Codes::from_complex(re.view(), table.mapv(|chip| chip.im).view())?)
    }

    /// Bits become symbols, in the fields that hold symbols. Only 1s are symbols already.
    pub(super) fn into_table(self, field: &str) -> Result<Array2<Complex64>> {
        let table = match self {
            Self::Json(text) => json::read(text.as_bytes(), |json| json_table(json, field))?,
            Self::Numbers(numbers) => two_axes(numbers)?,
        };
        let holds_symbols = FIELDS.iter().any(|it| it.name == field && matches!(it.setter, Setter::Symbols(_)));
        let is_bit = |value: &Complex64| [Complex64::ZERO, Complex64::ONE].contains(value);
        let are_bits = table.iter().all(is_bit) && table.iter().any(|&value| value == Complex64::ZERO);
        Ok(if are_bits && holds_symbols { table.mapv(|bit| 1.0 - 2.0 * bit) } else { table })
    }
}

/// Codes for each frame: F × K × N.
fn code_frames(frames: ndarray::Array3<Complex64>, options: ReadOptions<'_>) -> Result<Codes> {
    options.limits.check_code_frames(frames.dim())?;
    let parts = frames.view().split_complex();
    if parts.im.iter().all(|&im| im == 0.0) {
        return Ok(Codes::from_frames_of_numbers(parts.re, false)?);
    }
    Ok(Codes::from_complex_frames(parts.re, parts.im)?)
}

fn two_axes(numbers: ArrayD<Complex64>) -> Result<Array2<Complex64>> {
    let shape = numbers.shape().to_vec();
    numbers.into_dimensionality::<Ix2>().ok().with_context(|| format!("its array has the shape {shape:?}; give rows"))
}

/// The text of `field` in a request that holds it, in a recording that despread wrote, or else the whole document.
fn member(json: Json<'_>, field: &str) -> crate::Result<String> {
    fn get<'a>(text: &'a str, key: &str) -> Option<&'a str> {
        serde_json::from_str::<BTreeMap<String, &RawValue>>(text).ok()?.get(key).map(|value| value.get())
    }
    json.check_once(field)?;
    let in_recording = || get(get(json.text(), "global")?, &format!("despread:{field}"));
    Ok(get(json.text(), field).or_else(in_recording).unwrap_or(json.text()).into())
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

fn check_size(values: f64, options: ReadOptions<'_>) -> crate::Result<()> {
    options.limits.check_memory("", values * size_of::<Complex64>() as f64, "use a smaller table")
}

fn read_array(mut array: Array, options: ReadOptions<'_>) -> Result<ArrayD<Complex64>> {
    check_size(array.shape.iter().map(|&length| length as f64).product(), options)?;
    let mut values = Vec::new();
    while array.read(&mut values)? {}
    let padding = std::iter::repeat_n(1, 2_usize.saturating_sub(array.shape.len()));
    let shape: Vec<usize> = padding.chain(array.shape.iter().map(|&length| length as usize)).collect();
    Ok(ArrayD::from_shape_vec(IxDyn(&shape), values)?)
}

fn read_text(input: Input, name: &str, field: &str, options: ReadOptions<'_>) -> Result<ArrayD<Complex64>> {
    let mut text =
        Text::open(input, if SEQUENCES.contains(&field) { Purpose::Chips } else { Purpose::Other }, options)?;
    let may_be_headed = text.starts_with_bare_zero();
    let mut values = Vec::new();
    while text.read(&mut values, true)? {
        check_size(values.len() as f64, options)?;
        text.note_omissions(name, options.notes);
    }
    text.note_omissions(name, options.notes);
    if may_be_headed && values[1..].iter().all(is_sign) && values.contains(&-Complex64::ONE) && field != "gains" {
        options.notes.note(&format!("{name}: the 0 above its signs is read as a heading"));
        values.remove(0);
    }
    Ok(ArrayD::from_shape_vec(IxDyn(&[values.len() / text.width(), text.width()]), values)?)
}

fn is_sign(value: &Complex64) -> bool {
    value.re.abs() == 1.0 && value.im == 0.0
}

/// Like a flat list, a single column is one user. A last row that sums the chips above it is none.
fn as_codes(mut table: ArrayD<Complex64>, name: &str, options: ReadOptions<'_>) -> ArrayD<Complex64> {
    match *table.shape() {
        [_, 1] => table.reversed_axes(),
        [rows, _] if rows >= 3 => {
            let (users, last) = table.view().split_at(Axis(0), rows - 1);
            let is_chip = |value: &Complex64| is_sign(value) || *value == Complex64::ZERO;
            if !last.iter().all(is_chip) && users.iter().all(is_chip) && users.sum_axis(Axis(0)).iter().eq(&last) {
                options.notes.note(&format!("{name}: the last row is the sum of the others, so it is left out"));
                table.remove_index(Axis(0), rows - 1);
            }
            table
        }
        _ => table,
    }
}
