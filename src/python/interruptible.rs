//! Long work without the GIL, which Ctrl-C can stop.

use std::panic::resume_unwind;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

use crate::control::Control;

/// How often Python's signal handlers get to run.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// Runs `work` on a thread of its own, while this one runs signal handlers. If one raises, `control` is cancelled.
pub(super) fn run<T: Send>(py: Python<'_>, control: &Control, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    py.detach(|| {
        thread::scope(|scope| {
            let (running, ended) = channel::<()>();
            let worker = thread::Builder::new().name("despread".into()).spawn_scoped(scope, move || {
                let _running = running;
                work()
            })?;
            while ended.recv_timeout(SIGNAL_PERIOD) == Err(RecvTimeoutError::Timeout) {
                // An interpreter that is shutting down cannot be attached to, and has no signals to handle.
                Python::try_attach(|py| py.check_signals()).transpose().inspect_err(|_| control.cancel())?;
            }
            Ok(worker.join().unwrap_or_else(|panic| resume_unwind(panic)))
        })
    })
}
