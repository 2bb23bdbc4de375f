//! Simulation, theory and test signals. Each takes the JSON of its route's request.

use std::num::NonZero;
use std::thread;

use ndarray::Array1;
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::limits::limits;
use super::{arrays, interruptible};
use crate::api::generated::Member;
use crate::api::json;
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

/// The seed, and the members of the route's reply, with arrays for its numbers.
#[pyfunction]
pub(super) fn generate<'py>(py: Python<'py>, request: &str) -> PyResult<(u64, Bound<'py, PyDict>)> {
    let limits = limits(py);
    let generator = json::read(request.as_bytes(), |json| json.parse::<GenerateRequest<'_>>("")?.validate(limits))?;
    let control = Control::default();
    let generated = interruptible::run(py, &control, || generator.run(&control))??;
    let members = PyDict::new(py);
    for (name, member) in generated.members() {
        let value = match member {
            Member::Codes(codes) => arrays::from_codes(py, codes),
            Member::Samples(re, im) => arrays::from_parts(py, re.to_owned(), im.map(|im| im.to_owned())),
            Member::Symbols(symbols) => symbols.mapv(|symbol| symbol as i8).into_pyarray(py).into_any(),
            Member::Numbers(re, im) => arrays::from_parts(py, Array1::from(re), im.map(Array1::from)),
            Member::Name(name) => PyString::new(py, name).into_any(),
        };
        members.set_item(name, value)?;
    }
    Ok((generator.seed(), members))
}
