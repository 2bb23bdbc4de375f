//! Samples and codes from files, through the readers of the command.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use ndarray::Array1;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::codes::Codebook;
use super::interruptible;
use super::limits::limits;
use crate::api::signal::datatype;
use crate::api::{Limits, Problem};
use crate::control::Control;
use crate::io::{Framing, Gap, Notes, ReadOptions, Sink, Source, SourceOptions, VariableChoice, table};
use crate::{Datatype, Error};

/// The numbers, with I and Q in turn if they are complex; whether they are; the sample rate; and the warnings.
type Read<'py> = (Bound<'py, PyAny>, bool, Option<f64>, Vec<String>);

/// Reads one run of samples, or frames that fit `codes`.
#[pyfunction]
pub(super) fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    codes: Option<&Codebook>,
    dtype: Option<&str>,
    channel: Option<u64>,
    variable: Option<&str>,
    decimal: Option<&str>,
) -> PyResult<Read<'py>> {
    let datatype = dtype.map(|name| datatype(name, "dtype")).transpose()?;
    let options = SourceOptions { datatype, channel, ..SourceOptions::default() };
    let framing = codes.map_or(Framing::Flat, |codes| Framing::of(&codes.0));
    let decimal = decimal.map(str::parse).transpose()?;
    let variables = variable.map(|name| VariableChoice { field: None, name: name.into() });
    let limits = limits(py);
    let control = Control::default();
    let work = || {
        let warnings = Warnings::default();
        let read = ReadOptions { decimal, variables: variables.as_slice(), allowance: None, limits, notes: &warnings };
        let source = Source::open(&path, options, read)?;
        let sample_rate = source.sample_rate;
        let samples = source.samples(framing)?;
        let mut gathered = Gathered::new(samples.datatype, limits, &control);
        samples.feed(&mut gathered, &warnings)?;
        gathered.warnings.append(&mut warnings.0.borrow_mut());
        Ok((gathered, sample_rate))
    };
    let (gathered, sample_rate) = interruptible::run(py, &control, work)?.map_err(|error| unreadable(&path, error))?;
    let numbers = match gathered.doubles.is_empty() {
        true => Array1::from(gathered.singles).into_pyarray(py).into_any(),
        false => Array1::from(gathered.doubles).into_pyarray(py).into_any(),
    };
    Ok((numbers, gathered.datatype.is_complex(), sample_rate, gathered.warnings))
}

/// Codes from a file, and the warnings.
#[pyfunction]
pub(super) fn read_codes(py: Python<'_>, path: PathBuf) -> PyResult<(Codebook, Vec<String>)> {
    let limits = limits(py);
    py.detach(|| {
        let warnings = Warnings::default();
        let read = ReadOptions { decimal: None, variables: &[], allowance: None, limits, notes: &warnings };
        let codes = table::read_codes(&path, read).map_err(|error| unreadable(&path, error))?;
        Ok((Codebook(codes), warnings.0.take()))
    })
}

fn unreadable(path: &Path, error: anyhow::Error) -> PyErr {
    let code = error.downcast_ref::<Error>().map(Error::code);
    let code = code.or(error.downcast_ref::<Problem>().map(|problem| problem.code)).unwrap_or("unreadable_file");
    let found = format!("{error:#}");
    let detail =
        if found.starts_with("cannot read") { found } else { format!("cannot read {}: {found}", path.display()) };
    Error::invalid(code, "path", detail).into()
}

#[derive(Default)]
struct Warnings(RefCell<Vec<String>>);

impl Notes for Warnings {
    fn note(&self, _text: &str) {}

    fn warn(&self, text: &str) {
        self.0.borrow_mut().push(text.into());
    }
}

/// All the samples of a source, as doubles if it has those, and else as singles.
struct Gathered<'a> {
    datatype: Datatype,
    singles: Vec<f32>,
    doubles: Vec<f64>,
    warnings: Vec<String>,
    limits: &'a Limits,
    control: &'a Control,
}

impl<'a> Gathered<'a> {
    fn new(datatype: Datatype, limits: &'a Limits, control: &'a Control) -> Self {
        Self { datatype, singles: Vec::new(), doubles: Vec::new(), warnings: Vec::new(), limits, control }
    }

    fn samples(&self) -> usize {
        (self.singles.len() + self.doubles.len()) >> usize::from(self.datatype.is_complex())
    }
}

impl Sink for Gathered<'_> {
    fn push(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.control.check()?;
        // A vector that grows may take twice what it holds.
        let held = 2 * (size_of_val(&self.singles[..]) + size_of_val(&self.doubles[..]));
        self.limits.check_memory("path", held as f64, "push it to a Receiver in pieces, as numpy.memmap gives them")?;
        match self.datatype.is_double() {
            true => self.doubles.extend(self.datatype.decode(bytes, 1, |value| value)),
            false => self.singles.extend(self.datatype.decode(bytes, 1, |value| value as f32)),
        }
        Ok(())
    }

    fn gap(&mut self, gap: Gap, _next_sample: u64) -> anyhow::Result<()> {
        let lost = match gap {
            Gap::Joined(_) => return Ok(()),
            Gap::Lost(count) => format!("{count} samples were"),
            Gap::Uncounted => "samples may have been".into(),
        };
        self.warnings.push(format!("{lost} lost before sample {} of the array", self.samples()));
        Ok(())
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        self.warnings.push(format!("a new run starts at sample {} of the array", self.samples()));
        Ok(())
    }
}
