//! Every reader, on files that the tests build byte by byte. tests/interop has files from the real writers.

mod arrays;
mod files;
mod fuzz;
mod recordings;
mod text;
mod uploads;

use std::cell::RefCell;
use std::io::{Cursor, Read};

use proptest::test_runner::{Config, RngSeed};

use super::options::Allowance;
use super::region::Region;
use super::{Decimal, Framing, Gap, Input, Notes, ReadOptions, Sink, Source, SourceOptions, VariableChoice, table};
use crate::Complex64;
use crate::api::Limits;

type Rows = Vec<Vec<Complex64>>;

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make a longer run, or another.
fn config() -> Config {
    let default = Config::default();
    let rng_seed = if matches!(default.rng_seed, RngSeed::Random) { RngSeed::Fixed(1) } else { default.rng_seed };
    Config { rng_seed, failure_persistence: None, ..default }
}

/// A pipe that delivers a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let most = self.1.min(out.len());
        self.0.read(&mut out[..most])
    }
}

#[derive(Default)]
struct Remarks(RefCell<String>);

impl Notes for Remarks {
    fn note(&self, text: &str) {
        *self.0.borrow_mut() += &format!("{text}\n");
    }

    fn warn(&self, text: &str) {
        self.note(&format!("warning: {text}"));
    }
}

/// How a file is read.
#[derive(Clone, Default)]
struct Reading {
    name: &'static str,
    /// Through a pipe, this many bytes at a time.
    step: Option<usize>,
    /// Frames of this many samples, of 4 users.
    chips: Option<u64>,
    decimal: Option<Decimal>,
    variables: &'static str,
    source: SourceOptions,
}

/// What a sink was given.
#[derive(Debug, Default, PartialEq)]
struct Received {
    datatype: String,
    sample_rate: Option<f64>,
    bytes: Vec<u8>,
    gaps: Vec<(Gap, u64)>,
    restarts: usize,
    remarks: String,
    largest_push: usize,
}

impl Sink for Received {
    fn push(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.largest_push = self.largest_push.max(bytes.len());
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn gap(&mut self, gap: Gap, next_sample: u64) -> anyhow::Result<()> {
        self.gaps.push((gap, next_sample));
        Ok(())
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        self.restarts += 1;
        Ok(())
    }
}

impl Received {
    /// Of floats: the real ones, or I and Q in turn.
    fn numbers(&self) -> Vec<f64> {
        match &self.datatype[1..] {
            "f32_le" => self.bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect(),
            "f64_le" => self.bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect(),
            other => panic!("{other} is not floats"),
        }
    }
}

impl Reading {
    fn piped(step: usize) -> Self {
        Self { step: Some(step), ..Self::default() }
    }

    fn frames(chips: u64) -> Self {
        Self { chips: Some(chips), ..Self::default() }
    }

    /// Gives the remarks too.
    fn with<T>(
        &self,
        bytes: &[u8],
        read: impl FnOnce(Input, ReadOptions<'_>) -> anyhow::Result<T>,
    ) -> Result<(T, String), String> {
        let input = match self.step {
            Some(step) => Input::of_pipe(Trickle(Cursor::new(bytes.into()), step)),
            None => Region::of_bytes(bytes.into()).into(),
        };
        let variables: Vec<VariableChoice> = self.variables.split_whitespace().flat_map(str::parse).collect();
        let notes = Remarks::default();
        let limits = &Limits::DEFAULT;
        let allowance = Some(&Allowance::new(limits));
        let value =
            read(input, ReadOptions { decimal: self.decimal, variables: &variables, allowance, limits, notes: &notes });
        Ok((value.map_err(|error| format!("{error:#}"))?, notes.0.into_inner()))
    }

    fn samples(&self, bytes: impl AsRef<[u8]>) -> Result<Received, String> {
        let (received, remarks) = self.with(bytes.as_ref(), |input, read| {
            let source = Source::of_input(input, self.name.into(), self.source.clone(), read)?;
            let sample_rate = source.sample_rate;
            let samples =
                source.samples(self.chips.map_or(Framing::Flat, |chips| Framing::Frames { users: 4, chips }))?;
            let mut received = Received { datatype: samples.datatype.to_string(), sample_rate, ..Received::default() };
            samples.feed(&mut received, read.notes).map(|_| received)
        })?;
        Ok(Received { remarks, ..received })
    }

    fn table(&self, bytes: impl AsRef<[u8]>, field: &str) -> Result<Rows, String> {
        let read = |input, read: ReadOptions<'_>| table::read_value(input, "file", field, read)?.into_table(field);
        Ok(self.with(bytes.as_ref(), read)?.0.rows().into_iter().map(|row| row.to_vec()).collect())
    }
}

fn real(rows: &[&[f64]]) -> Result<Rows, String> {
    Ok(rows.iter().map(|row| row.iter().map(Complex64::from).collect()).collect())
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, String>, expected: &str) {
    let message = outcome.expect_err(expected);
    assert!(message.contains(expected), "expected {expected:?} in: {message}");
}
