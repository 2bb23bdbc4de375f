//! The native half of the Python package, `despread._native`. The other half is in `python/despread`.
//!
//! Large arrays cross as NumPy arrays. Most else crosses as the JSON of the routes, so that each option has one
//! definition and one error message.

mod arrays;
mod codes;
mod detect;
mod error;
mod interruptible;
mod limits;
mod options;
mod read;
mod receive;
mod study;

use pyo3::prelude::*;

use crate::api::options::FIELDS;

#[pymodule]
#[pyo3(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("OPTION_HELP", FIELDS.iter().map(|field| (field.name, field.help)).collect::<Vec<_>>())?;
    module.add_class::<codes::Codebook>()?;
    module.add_class::<detect::Decided>()?;
    module.add_class::<receive::Receiver>()?;
    module.add_function(wrap_pyfunction!(limits::check_copy, module)?)?;
    module.add_function(wrap_pyfunction!(read::read, module)?)?;
    module.add_function(wrap_pyfunction!(read::read_codes, module)?)?;
    module.add_function(wrap_pyfunction!(receive::receive, module)?)?;
    module.add_function(wrap_pyfunction!(study::generate, module)?)?;
    module.add_function(wrap_pyfunction!(study::simulate, module)?)?;
    module.add_function(wrap_pyfunction!(study::theory, module)?)
}

/// A function of `despread._convert`, for a value that cannot be taken as it is.
fn convert<'py>(py: Python<'py>, function: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("despread._convert")?.getattr(function)
}
