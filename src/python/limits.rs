//! The one limit of a Python process: Rust would abort it if an allocation failed, so work must fit in memory.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::api::Limits;

/// Where the system does not say how much it has.
const ASSUMED_MEMORY: usize = 8 << 30;

pub(super) fn limits(py: Python<'_>) -> &'static Limits {
    static LIMITS: PyOnceLock<Limits> = PyOnceLock::new();
    LIMITS.get_or_init(py, || {
        let ask = |name: &str| py.import("os").ok()?.call_method1("sysconf", (name,)).ok()?.extract::<usize>().ok();
        let memory = ask("SC_PHYS_PAGES").zip(ask("SC_PAGE_SIZE"));
        let memory = memory.map_or(ASSUMED_MEMORY, |(pages, size)| pages.saturating_mul(size));
        Limits {
            max_memory: memory,
            max_reply: memory,
            max_work: f64::MAX,
            max_simulation_work: f64::MAX,
            ..Limits::DEFAULT
        }
    })
}

/// Refuses to copy an array that would not fit, as a broadcast view may not.
#[pyfunction]
pub(super) fn check_copy(py: Python<'_>, field: &str, bytes: f64) -> PyResult<()> {
    Ok(limits(py).check_memory(field, bytes, "pass a smaller array")?)
}
