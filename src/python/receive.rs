//! The receiver of raw captures. Options come as the JSON of a request to receive, and results go as that of its reply.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;

use super::arrays::Table;
use super::codes::Codebook;
use super::interruptible;
use super::limits::limits;
use crate::api::json;
use crate::api::receive::{PieceReply, ReceiveOutputs, ReceiveReply, ReceiveRequest};
use crate::control::Control;
use crate::receiver::{self, Pieces};
use crate::{Error, Result};

/// `samples` has a row for each. Without them, the request has a `signal`.
#[pyfunction]
pub(super) fn receive(
    py: Python<'_>,
    codes: &Codebook,
    samples: Option<&Bound<'_, PyAny>>,
    request: &str,
    file_rate: Option<f64>,
) -> PyResult<Vec<u8>> {
    let limits = limits(py);
    let samples = samples.map(|samples| <Table>::of(samples)?.signal(py)).transpose()?;
    let (signal, mut all) = json::read(request.as_bytes(), |json| {
        let request: ReceiveRequest<'_> = json.parse("")?;
        Ok((samples.map_or_else(|| request.signal(), Ok)?, request.options()?))
    })?;
    all.or_file_rate(file_rate);
    let control = Control::default();
    let work = || {
        let mut receiver = all.receiver(&codes.0, signal.frames() * signal.chips(), limits)?;
        receiver.steer_by(&control);
        receiver.receive(&signal)
    };
    let reception = interruptible::run(py, &control, work)??;
    Ok(json::to_vec(&ReceiveReply::new(&reception, &all.outputs)))
}

/// The JSON of a list of pieces, and of a list of warnings.
type Texts = (Vec<u8>, Vec<u8>);

#[pyclass(frozen, module = "despread._native")]
pub(super) struct Receiver {
    /// Empty once it has finished or failed.
    receiver: Mutex<Option<receiver::Receiver>>,
    outputs: ReceiveOutputs,
    control: Control,
    #[pyo3(get)]
    latency: u64,
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(py: Python<'_>, codes: &Codebook, request: &str) -> PyResult<Self> {
        let limits = limits(py);
        let all = json::read(request.as_bytes(), |json| json.parse::<ReceiveRequest<'_>>("")?.options())?;
        let control = Control::default();
        let receiver = py.detach(|| {
            let mut receiver = receiver::Receiver::new(&codes.0, &all.options)?;
            receiver.steer_by(&control);
            // It never holds more samples than its latency.
            let bytes = receiver.demand(receiver.latency() as f64).bytes;
            limits.check_memory("codes", bytes, "search fewer codes, or a narrower band").map(|()| receiver)
        })?;
        Ok(Self { latency: receiver.latency(), receiver: Mutex::new(Some(receiver)), outputs: all.outputs, control })
    }

    fn push(&self, py: Python<'_>, samples: &Bound<'_, PyAny>) -> PyResult<Texts> {
        let signal = <Table>::of(samples)?.signal(py)?;
        self.step(py, |mut receiver| Ok((receiver.push(&signal)?, Some(receiver))))
    }

    fn skip(&self, py: Python<'_>, lost: Option<u64>) -> PyResult<Texts> {
        self.step(py, |mut receiver| Ok((receiver.skip(lost)?, Some(receiver))))
    }

    fn finish(&self, py: Python<'_>) -> PyResult<Texts> {
        self.step(py, |receiver| Ok((receiver.finish()?, None)))
    }
}

impl Receiver {
    /// Lends the receiver to `work`, which gives it back if it can go on.
    fn step(
        &self,
        py: Python<'_>,
        work: impl FnOnce(receiver::Receiver) -> Result<(Pieces, Option<receiver::Receiver>)> + Send,
    ) -> PyResult<Texts> {
        let ended = || Error::invalid("finished", "", "this receiver has finished or was interrupted; make a new one");
        let pieces = interruptible::run(py, &self.control, || {
            let mut place = self.receiver.lock().unwrap_or_else(PoisonError::into_inner);
            let receiver = place.take().filter(|_| self.control.check().is_ok()).ok_or_else(ended)?;
            let pieces;
            (pieces, *place) = work(receiver)?;
            Ok::<_, Error>(pieces)
        })??;
        let replies: Vec<_> = pieces.transmissions.iter().map(|piece| PieceReply::new(piece, &self.outputs)).collect();
        Ok((json::to_vec(&replies), json::to_vec(&pieces.warnings)))
    }
}
