//! Codes that Python keeps, with all that detectors prepare from them.

use pyo3::prelude::*;

use super::arrays::{self, Table};
use super::limits::limits;
use crate::Codes;
use crate::api::{self, json};

#[pyclass(frozen, module = "despread._native")]
pub(super) struct Codebook(pub Codes);

#[pymethods]
impl Codebook {
    /// From a matrix with a row for each user, or from the JSON of any form of `codes`.
    #[new]
    fn new(py: Python<'_>, source: &Bound<'_, PyAny>) -> PyResult<Self> {
        let limits = limits(py);
        if let Ok(text) = source.extract::<&str>() {
            return Ok(Self(py.detach(|| json::read(text.as_bytes(), |json| api::codes::read(json, limits)))?));
        }
        let (users, chips) = source.getattr("shape")?.extract()?;
        limits.check_codes("codes", users, chips)?;
        let codes = match Table::of(source)? {
            Table::Singles(rows) => Codes::from_numbers(rows.as_array()),
            Table::Doubles(rows) => Codes::from_numbers(rows.as_array()),
            Table::ComplexSingles(rows) => {
                let parts = rows.as_array().split_complex();
                Codes::from_complex(parts.re, parts.im)
            }
            Table::ComplexDoubles(rows) => {
                let parts = rows.as_array().split_complex();
                Codes::from_complex(parts.re, parts.im)
            }
        };
        Ok(Self(codes?))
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
        let bytes = (copies * size_of::<f64>()) as f64 * self.users() as f64 * self.chips() as f64;
        limits(py).check_memory("codes", bytes, "ask for fewer users at a time, by their indices")?;
        Ok(arrays::from_parts(py, self.0.to_real(), self.0.to_imaginary()))
    }
}
