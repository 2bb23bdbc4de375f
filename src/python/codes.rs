//! Codes that Python keeps, with all that detectors prepare from them.

use ndarray::{Ix2, Ix3};
use pyo3::prelude::*;

use super::arrays::{self, Table};
use super::limits::limits;
use crate::Codes;
use crate::api::{self, json};

#[pyclass(frozen, module = "despread._native")]
pub(super) struct Codebook(pub Codes);

#[pymethods]
impl Codebook {
    /// From a matrix with a row for each user, one such for each frame, or from the JSON of any form of `codes`.
    #[new]
    fn new(py: Python<'_>, source: &Bound<'_, PyAny>) -> PyResult<Self> {
        let limits = limits(py);
        if let Ok(text) = source.extract::<&str>() {
            return Ok(Self(py.detach(|| json::read(text.as_bytes(), |json| api::codes::read(json, limits)))?));
        }
        let shape = source.getattr("shape")?;
        if let Ok(shape) = shape.extract() {
            limits.check_code_frames(shape)?;
            return Ok(Self(Table::<Ix3>::of(source)?.codes()?));
        }
        let (users, chips) = shape.extract()?;
        limits.check_codes("codes", users, chips)?;
        Ok(Self(Table::<Ix2>::of(source)?.codes()?))
    }

    #[getter]
    fn users(&self) -> usize {
        self.0.users()
    }

    #[getter]
    fn chips(&self) -> usize {
        self.0.chips()
    }

    fn to_array<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let copies = if self.0.is_complex() { 4 } else { 1 };
        let frames = self.0.frames().unwrap_or(1);
        let bytes = (copies * frames * size_of::<f64>()) as f64 * self.users() as f64 * self.chips() as f64;
        limits(py).check_memory("codes", bytes, "ask for fewer users at a time, by their indices")?;
        Ok(arrays::from_codes(py, &self.0))
    }
}
