//! Problems as `despread.Error`.

use pyo3::PyErr;

use crate::api::Problem;

pyo3::import_exception!(despread._errors, Error);

impl From<Problem> for PyErr {
    fn from(Problem { code, field, detail, .. }: Problem) -> Self {
        // The limit is the machine's memory here, and no flag.
        let detail = detail.replace(" (--max-memory)", "").replace(" (--max-reply)", "");
        Error::new_err((detail, code, field))
    }
}

impl From<crate::Error> for PyErr {
    fn from(error: crate::Error) -> Self {
        Problem::from(error).into()
    }
}
