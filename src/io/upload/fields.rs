//! A field's value in JSON, from the way that a flag spells it or a file holds it.

use anyhow::Result;
use ndarray::{ArrayD, ArrayViewD};

use crate::Complex64;
use crate::api::json;
use crate::io::formats::text::number;
use crate::io::{sweep, table};

/// A number, a word, a list or rows of either, a range, or JSON.
pub(super) fn of_spelling(text: &str) -> Result<String> {
    let is_json = || serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    if text.starts_with(['{', '[']) || is_json() {
        return Ok(text.into());
    }
    if let Some(digit) = number::truth(text) {
        return Ok((digit == "1").to_string());
    }
    let real = |cell: &str| Some(number::parse(&cell.trim().replace('_', "")).filter(|it| !it.complex)?.value.re);
    let rows: Option<Vec<Vec<f64>>> = text.split('/').map(|row| row.split(',').map(real).collect()).collect();
    Ok(match rows.as_deref() {
        Some([row]) if row.len() == 1 => to_text(&row[0]),
        Some([row]) => to_text(row),
        Some(rows) => to_text(&rows),
        None if text.contains(':') => to_text(&sweep::parse(text).map_err(anyhow::Error::msg)?.0),
        None => match table::read_spelled(text)? {
            Some(table) => of_table(&table.into_dyn(), true),
            None if text.contains(',') => to_text(&text.split(',').map(str::trim).collect::<Vec<_>>()),
            None => to_text(&text),
        },
    })
}

/// Nested lists, in two parts if any number is complex. One number stands alone if it `may_be_scalar`.
pub(super) fn of_table(table: &ArrayD<Complex64>, may_be_scalar: bool) -> String {
    let table = if table.len() == 1 && may_be_scalar {
        table.view().squeeze().remove_axis(ndarray::Axis(0))
    } else {
        table.view()
    };
    let part = |part: fn(&Complex64) -> f64| {
        let mut text = Vec::new();
        write_nested(&mut text, table.view(), part);
        String::from_utf8(text).expect("JSON is text")
    };
    match table.iter().all(|value| value.im == 0.0) {
        true => part(|value| value.re),
        false => format!(r#"{{"re":{},"im":{}}}"#, part(|value| value.re), part(|value| value.im)),
    }
}

fn write_nested(text: &mut Vec<u8>, table: ArrayViewD<'_, Complex64>, part: fn(&Complex64) -> f64) {
    if table.ndim() == 0 {
        return table.iter().for_each(|value| json::write(text, &part(value)));
    }
    if table.ndim() == 1 {
        return json::write(text, &table.iter().map(part).collect::<Vec<_>>());
    }
    for (index, row) in table.outer_iter().enumerate() {
        text.push(if index == 0 { b'[' } else { b',' });
        write_nested(text, row, part);
    }
    text.push(b']');
}

pub(super) fn to_text(value: &impl serde::Serialize) -> String {
    String::from_utf8(json::to_vec(value)).expect("JSON is text")
}
