//! Detection of aligned frames, and its result.

use ndarray::{Array2, IxDyn};
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use super::arrays::Table;
use super::codes::Codebook;
use super::limits::limits;
use super::{convert, interruptible, options};
use crate::Detection;
use crate::api::Limits;
use crate::api::detection::{self, Output, Outputs};
use crate::control::Control;
use crate::frames::Request;

/// Work of up to this many operations takes some milliseconds at worst, and is done on the caller's own thread.
const BRIEF: f64 = 1e8;

/// The base of `despread.Detection`: its arrays, which are made when they are first asked for.
#[pyclass(frozen, subclass, module = "despread._native")]
pub(super) struct Decided {
    detection: Detection,
    outputs: Outputs,
    arrays: Arrays,
}

#[derive(Default)]
struct Arrays {
    bits: Kept,
    symbols: Kept,
    llr: Kept,
    extrinsic: Kept,
    noise_variance: Kept,
    estimated_ber: Kept,
    iteration_count: Kept,
}

struct Kept(PyOnceLock<Py<PyAny>>);

impl Default for Kept {
    fn default() -> Self {
        Self(PyOnceLock::new())
    }
}

impl Kept {
    fn or_made<'py, T>(&self, py: Python<'py>, make: impl FnOnce() -> Bound<'py, T>) -> &Py<PyAny> {
        self.0.get_or_init(py, || make().into_any().unbind())
    }
}

#[pymethods]
impl Decided {
    /// Detects. A call on one frame runs no Python code here, which would take as long as the detection.
    #[new]
    fn new(codes: &Codebook, signal: &Bound<'_, PyAny>, keywords: &Bound<'_, PyDict>) -> PyResult<Self> {
        let py = signal.py();
        let codes = &codes.0;
        let frames = match Table::<IxDyn>::if_plain(signal).filter(Table::has_rows) {
            Some(frames) => Some(frames),
            None => Table::<IxDyn>::if_plain(&convert(py, "frames")?.call1((signal,))?),
        };
        let frames = frames.map(|frames| frames.signal(py)).transpose()?;
        let (options, described) = options::read(keywords, codes, frames.is_none().then_some(signal))?;
        let signal = frames.or(described).expect("what is no array is read from JSON");
        let (options, outputs) = options.for_reply();
        limits(py).check_iterations("max_iterations", options.max_iterations)?;
        let request = Request::new(codes, &signal, &options)?;
        limits(py).check_detection(request.cost)?;

        let control = Control::default();
        let work = || request.detect(&control);
        let detection =
            if request.cost.operations <= BRIEF { py.detach(work) } else { interruptible::run(py, &control, work)? };
        Ok(Self { detection: detection?, outputs, arrays: Arrays::default() })
    }

    /// The decisions, F × K: 0 for the symbol +1, and 1 for −1. QPSK has 2K columns, I before Q.
    #[getter]
    fn bits(&self, py: Python<'_>) -> &Py<PyAny> {
        self.arrays.bits.or_made(py, || self.detection.llr().mapv(|llr| u8::from(llr < 0.0)).to_pyarray(py))
    }

    /// The decisions as ±1.
    #[getter]
    fn symbols(&self, py: Python<'_>) -> &Py<PyAny> {
        self.arrays.symbols.or_made(py, || self.detection.symbols().to_pyarray(py))
    }

    /// ln P(+1)/P(−1) of each bit, priors included.
    #[getter]
    fn llr(&self, py: Python<'_>) -> &Py<PyAny> {
        self.arrays.llr.or_made(py, || self.detection.llr().to_pyarray(py))
    }

    /// `llr` less the priors: what a channel decoder takes back.
    #[getter]
    fn extrinsic(&self, py: Python<'_>) -> &Py<PyAny> {
        self.arrays.extrinsic.or_made(py, || {
            let values = self.detection.frames().flat_map(|frame| frame.extrinsic()).collect();
            Array2::from_shape_vec(self.detection.llr().dim(), values).expect("one for each LLR").into_pyarray(py)
        })
    }

    /// E|n|² of a sample in each frame, as given or as estimated.
    #[getter]
    fn noise_variance(&self, py: Python<'_>) -> &Py<PyAny> {
        let values = self.detection.frames().map(|frame| frame.noise_variance);
        self.arrays.noise_variance.or_made(py, || PyArray1::from_iter(py, values))
    }

    /// The error rate that each frame's LLRs predict.
    #[getter]
    fn estimated_ber(&self, py: Python<'_>) -> &Py<PyAny> {
        let values = self.detection.frames().map(|frame| frame.estimated_ber);
        self.arrays.estimated_ber.or_made(py, || PyArray1::from_iter(py, values))
    }

    /// How many iterations each frame took.
    #[getter]
    fn iteration_count(&self, py: Python<'_>) -> &Py<PyAny> {
        let values = self.detection.frames().map(|frame| frame.iteration_count as i64);
        self.arrays.iteration_count.or_made(py, || PyArray1::from_iter(py, values))
    }

    #[getter(_has_warnings)]
    fn has_warnings(&self) -> bool {
        !self.detection.warnings().is_empty()
    }

    #[pyo3(name = "_stops")]
    fn stops(&self) -> Vec<&'static str> {
        self.detection.frames().map(|frame| frame.stop.name()).collect()
    }

    /// The JSON of the reply, but for its frames.
    #[pyo3(name = "_summary_json")]
    fn summary(&self) -> Vec<u8> {
        detection::encode_summary(&self.detection)
    }

    /// The JSON of the reply, whose frames carry their iterations, if those were recorded, and no other list.
    #[pyo3(name = "_frames_json")]
    fn frames(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        /// Parsed by Python, JSON takes about this many times its length.
        const SWELLING: usize = 4;
        let limits = Limits { max_reply: limits(py).max_reply / SWELLING, ..*limits(py) };
        let outputs = Outputs::only(self.outputs.has(Output::Iterations).then_some(Output::Iterations).as_slice());
        Ok(detection::encode(&self.detection, outputs, &limits)?)
    }
}
