//! Simulation, theory and test signals. Each takes the JSON of its route's request.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::thread;

use ndarray::Array1;
use pyo3::prelude::*;
use serde_json::value::RawValue;

use super::limits::limits;
use super::{arrays, interruptible};
use crate::api;
use crate::api::json::{self, Json, Numbers};
use crate::api::signal::Parts;
use crate::api::study::{GenerateRequest, SimulateRequest, TheoryRequest};
use crate::control::Control;
use crate::simulate::Simulation;
use crate::theory::predict;

#[pyfunction]
pub(super) fn theory(py: Python<'_>, request: &str) -> PyResult<Vec<u8>> {
    let request: TheoryRequest = json::read(request.as_bytes(), |json| json.parse(""))?;
    Ok(json::to_vec(&py.detach(|| predict(&request.into()))?))
}

#[pyfunction]
pub(super) fn simulate(py: Python<'_>, request: &str, workers: Option<NonZero<usize>>) -> PyResult<Vec<u8>> {
    let limits = limits(py);
    let workers = workers.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZero::get);
    let experiment = json::read(request.as_bytes(), |json| json.parse::<SimulateRequest<'_>>("")?.validate(limits))?;
    let control = Control::default();
    let simulation = Simulation::under(&experiment, control.clone())?;
    limits.check_simulation(simulation.cost(workers))?;
    let work = || while simulation.step() {};
    interruptible::run(py, &control, || {
        thread::scope(|scope| {
            for _ in 1..workers {
                // The result is the same with fewer threads, should the system refuse one.
                let _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
    })?;
    Ok(json::to_vec(&simulation.report()?))
}

/// The seed, and the reply's members: as arrays where they are numbers, and otherwise as JSON.
#[pyfunction]
pub(super) fn generate<'py>(py: Python<'py>, request: &str) -> PyResult<(u64, BTreeMap<String, Bound<'py, PyAny>>)> {
    let limits = limits(py);
    let generator = json::read(request.as_bytes(), |json| json.parse::<GenerateRequest<'_>>("")?.validate(limits))?;
    let control = Control::default();
    let reply = interruptible::run(py, &control, || generator.run(&control).map(|signal| json::to_vec(&signal)))??;
    let members: BTreeMap<String, &RawValue> = serde_json::from_slice(&reply).expect("the reply is an object");
    let members = members.into_iter().map(|(name, value)| Ok((name, member(py, Json::new(value.get()))?)));
    Ok((generator.seed(), members.collect::<PyResult<_>>()?))
}

fn member<'py>(py: Python<'py>, json: Json<'_>) -> PyResult<Bound<'py, PyAny>> {
    if json.text().contains("[[[") {
        return Ok(arrays::from_codes(py, &api::codes::read(json, limits(py))?));
    }
    let parts = if json.is_object() {
        json.parse::<Parts<'_>>("").and_then(|it| it.read(""))
    } else {
        Numbers(json).reals("").map(|re| (re, None))
    };
    Ok(match parts {
        Ok((re, im)) if json.text().contains("[[") => arrays::from_parts(py, re, im),
        Ok((re, im)) if json.text().contains('[') => {
            arrays::from_parts(py, Array1::from_iter(re), im.map(Array1::from_iter))
        }
        _ => json.text().into_pyobject(py)?.into_any(),
    })
}
