//! The keywords of `detect`.
//!
//! Numbers, names and flat arrays are set as they are, since JSON would cost more than a frame's detection. Whatever
//! else is given, and whatever is wrong, goes through a request's JSON and gets its errors.

use ndarray::{Array2, Ix1};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyString};

use super::arrays::Table;
use super::convert;
use crate::api::detect::DetectRequest;
use crate::api::json;
use crate::api::options::{DetectOptions, FIELDS, Setter};
use crate::{Codes, Complex64, Gains, Options, Signal};

/// The options, and the signal if `signal_form` gives it in one of the forms of JSON.
pub(super) fn read(
    keywords: &Bound<'_, PyDict>,
    codes: &Codes,
    signal_form: Option<&Bound<'_, PyAny>>,
) -> PyResult<(DetectOptions, Option<Signal>)> {
    let mut all = DetectOptions::default();
    let mut rest = Vec::new();
    for (name, value) in keywords {
        let text = name.extract::<&str>().unwrap_or_default();
        let is_set = match FIELDS.iter().find(|field| field.name == text).map(|field| field.setter) {
            Some(_) if value.is_none() => true,
            Some(Setter::Symbols(set) | Setter::Llrs(set)) => {
                set(&mut all.options, table(&value, text)?);
                true
            }
            Some(setter) => set_plain(&mut all.options, setter, &value).is_some(),
            None => false,
        };
        if !is_set {
            rest.push((name, value));
        }
    }
    if rest.is_empty() && signal_form.is_none() {
        return Ok((all, None));
    }
    let request = convert(keywords.py(), "detect_request")?.call1((signal_form, rest))?;
    let signal = json::read(request.extract::<&str>()?.as_bytes(), |json| {
        let request: DetectRequest<'_> = json.parse("")?;
        let signal = signal_form.map(|_| request.signal(codes)).transpose()?;
        request.apply(&mut all).map(|()| signal)
    })?;
    Ok((all, signal))
}

/// None if the value needs converting, or is wrong.
fn set_plain(options: &mut Options, setter: Setter, value: &Bound<'_, PyAny>) -> Option<()> {
    let name = || value.cast::<PyString>().ok()?.to_str().ok();
    let is_number = value.is_exact_instance_of::<PyInt>() || value.is_instance_of::<PyFloat>();
    match setter {
        Setter::Detector(set) => set(options, name()?.parse().ok()?),
        Setter::Modulation(set) => set(options, name()?.parse().ok()?),
        Setter::Count(set) => set(options, value.cast_exact::<PyInt>().ok()?.extract().ok()?),
        Setter::Number(set) if is_number => set(options, value.extract().ok().filter(|it: &f64| it.is_finite())?),
        Setter::Switch(set) => set(options, value.cast::<PyBool>().ok()?.is_true()),
        Setter::Numbers(set) => set(options, list(value, false)?.iter().map(|number| number.re).collect()),
        Setter::Chips(set) => set(options, list(value, true)?),
        Setter::Gains(set) => set(options, Gains::Known(list(value, true)?)),
        _ => return None,
    }
    Some(())
}

/// The finite numbers of a flat array.
fn list(value: &Bound<'_, PyAny>, may_be_complex: bool) -> Option<Vec<Complex64>> {
    let array = Table::<Ix1>::if_plain(value).filter(|array| may_be_complex || !array.is_complex())?;
    Some(array.numbers()).filter(|numbers| !numbers.is_empty() && numbers.iter().all(|number| number.is_finite()))
}

/// A row of symbols or of LLRs, or one for each frame.
fn table(value: &Bound<'_, PyAny>, name: &str) -> PyResult<Array2<f32>> {
    let rows = convert(value.py(), "table")?.call1((value, name))?;
    Ok(rows.extract::<PyReadonlyArray2<'_, f32>>()?.as_array().to_owned())
}
