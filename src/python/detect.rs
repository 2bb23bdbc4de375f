//! Detection of aligned frames, and its result.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::Table;
use super::codes::Codebook;
use super::interruptible;
use super::limits::limits;
use crate::api::detect::DetectRequest;
use crate::api::detection::{self, Output, Outputs};
use crate::api::options::{FIELDS, Setter};
use crate::api::{Limits, json};
use crate::control::Control;
use crate::frames::Request;
use crate::{Detection, Options};

/// Work of up to this many operations takes some milliseconds at worst, and is done on the caller's own thread.
const BRIEF: f64 = 1e8;

/// The options that can have a row for each frame, and so cross as arrays.
pub(super) fn table_options() -> Vec<&'static str> {
    FIELDS.iter().filter(|field| table_setter(field.setter).is_some()).map(|field| field.name).collect()
}

fn table_setter(setter: Setter) -> Option<fn(&mut Options, Array2<f32>)> {
    match setter {
        Setter::Symbols(set) | Setter::Llrs(set) => Some(set),
        _ => None,
    }
}

/// `request` is the JSON of a request to detect. Its `codes` are not read, nor its `signal` if `frames` are given.
#[pyfunction]
pub(super) fn detect(
    py: Python<'_>,
    codes: &Codebook,
    frames: Option<&Bound<'_, PyAny>>,
    request: &str,
    tables: &Bound<'_, PyDict>,
) -> PyResult<Decided> {
    let limits = limits(py);
    let codes = &codes.0;
    let frames = frames.map(|frames| <Table>::of(frames)?.signal(py)).transpose()?;
    let (signal, mut options) = json::read(request.as_bytes(), |json| {
        let request: DetectRequest<'_> = json.parse("")?;
        Ok((frames.map_or_else(|| request.signal(codes), Ok)?, request.options()?))
    })?;
    if !tables.is_empty() {
        for (name, set) in FIELDS.iter().filter_map(|field| Some((field.name, table_setter(field.setter)?))) {
            if let Some(rows) = tables.get_item(name)? {
                set(&mut options.options, rows.extract::<PyReadonlyArray2<'_, f32>>()?.as_array().to_owned());
            }
        }
    }
    let (options, outputs) = options.for_reply();
    limits.check_iterations("max_iterations", options.max_iterations)?;
    let request = Request::new(codes, &signal, &options)?;
    limits.check_detection(request.cost)?;

    let control = Control::default();
    let work = || request.detect(&control);
    let detection =
        if request.cost.operations <= BRIEF { py.detach(work) } else { interruptible::run(py, &control, work)? };
    Ok(Decided { detection: detection?, outputs })
}

/// A detection, whose parts become Python objects only when they are asked for.
#[pyclass(frozen, module = "despread._native")]
pub(super) struct Decided {
    detection: Detection,
    outputs: Outputs,
}

#[pymethods]
impl Decided {
    fn has_warnings(&self) -> bool {
        !self.detection.warnings().is_empty()
    }

    fn llr<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f32>> {
        self.detection.llr().to_pyarray(py)
    }

    fn bits<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<u8>> {
        self.detection.llr().mapv(|llr| u8::from(llr < 0.0)).into_pyarray(py)
    }

    fn symbols<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<i8>> {
        self.detection.symbols().into_pyarray(py)
    }

    fn extrinsic<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f32>> {
        let values = self.detection.frames().flat_map(|frame| frame.extrinsic()).collect();
        Array2::from_shape_vec(self.detection.llr().dim(), values).expect("one for each LLR").into_pyarray(py)
    }

    fn noise_variance<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.detection.frames().map(|frame| frame.noise_variance))
    }

    fn estimated_ber<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f32>> {
        PyArray1::from_iter(py, self.detection.frames().map(|frame| frame.estimated_ber))
    }

    fn iteration_count<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, self.detection.frames().map(|frame| frame.iteration_count as i64))
    }

    fn stop(&self) -> Vec<&'static str> {
        self.detection.frames().map(|frame| frame.stop.name()).collect()
    }

    /// The JSON of the reply, but for its frames.
    fn summary(&self) -> Vec<u8> {
        detection::encode_summary(&self.detection)
    }

    /// The JSON of the reply, whose frames carry their iterations, if those were recorded, and no other list.
    fn frames(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        /// Parsed by Python, JSON takes about this many times its length.
        const SWELLING: usize = 4;
        let limits = Limits { max_reply: limits(py).max_reply / SWELLING, ..*limits(py) };
        let outputs = Outputs::only(self.outputs.has(Output::Iterations).then_some(Output::Iterations).as_slice());
        Ok(detection::encode(&self.detection, outputs, &limits)?)
    }
}
