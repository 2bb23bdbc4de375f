//! Samples from tables of numbers, turned into the raw bytes that a sink takes.

use anyhow::{Result, ensure};

use super::framing::{Arrangement, Framing, Shape};
use crate::api::json::{self, Json};
use crate::io::feed::Feed;
use crate::io::formats::array::Array;
use crate::io::formats::text::Text;
use crate::io::options::Notes;
use crate::{Complex64, Datatype, Signal, api};

/// How many samples of a signal in memory are encoded at a time.
const BLOCK: usize = 1 << 15;

pub(super) enum Table {
    /// With the name of its file.
    Text(Box<Text>, String),
    Array(Box<Array>),
    Signal {
        signal: Signal,
        next_frame: usize,
    },
}

impl Table {
    /// Reads a signal in any of its forms, alone or as the member `signal`.
    pub fn of_json(bytes: &[u8], framing: Framing) -> Result<Self> {
        #[derive(serde::Deserialize)]
        struct Wrapped<'a> {
            #[serde(borrow)]
            signal: Json<'a>,
        }
        let signal = json::read(bytes, |json| {
            let signal = match json.first_of(&["signal"]) {
                None => json,
                // The other fields of a request are its reader's to check.
                Some(_) if json.first_of(&["codes"]).is_some() => json.member("signal").unwrap_or(json),
                Some(_) => json.parse::<Wrapped<'_>>("")?.signal,
            };
            api::signal::read(signal, framing.width() as usize)
        })?;
        Ok(Self::Signal { signal, next_frame: 0 })
    }

    /// Appends values. Says whether there were any.
    fn read(&mut self, values: &mut Vec<Complex64>, complex: bool, notes: &dyn Notes) -> Result<bool> {
        match self {
            Self::Text(text, name) => {
                let more = text.read(values, complex);
                text.note_omissions(name, notes);
                more
            }
            Self::Array(array) => array.read(values),
            Self::Signal { signal, next_frame } => {
                let end = signal.frames().min(*next_frame + BLOCK.div_ceil(signal.chips()));
                for frame in signal.frame_values(*next_frame..end).chunks_exact(signal.dims()) {
                    let (re, im) = frame.split_at(signal.chips());
                    let sample = |at: usize| Complex64::new(re[at].into(), im.get(at).map_or(0.0, |&im| im.into()));
                    values.extend((0..re.len()).map(|at| sample(at) * signal.unit()));
                    *next_frame += 1;
                }
                Ok(!values.is_empty())
            }
        }
    }

    fn fraction_read(&self) -> Option<f64> {
        match self {
            Self::Text(text, _) => text.fraction_read(),
            Self::Array(array) => Some(array.fraction_read()),
            Self::Signal { signal, next_frame } => Some(*next_frame as f64 / signal.frames() as f64),
        }
    }
}

/// A table whose shape has been found to fit.
pub(super) struct Values {
    table: Table,
    is_complex: bool,
    arrangement: Arrangement,
    /// The samples in a frame, if the first value may be a heading and only the end of the text will tell.
    frame_if_headed: Option<u64>,
}

impl Values {
    /// Whoever `skips` samples has said where the frames start.
    pub fn new(mut table: Table, framing: Framing, skips: bool, notes: &dyn Notes) -> Result<Self> {
        let chips = framing.width();
        let mut frame_if_headed = None;
        let shape = match &mut table {
            Table::Text(text, _) => {
                if chips > 1 && !skips && text.starts_with_bare_zero() {
                    match text.count_rows()? {
                        Some(rows) if rows % chips == 1 && rows > 1 => text.take_first_row_for_heading(),
                        Some(_) => {}
                        None => frame_if_headed = Some(chips),
                    }
                }
                // Looking for a second row would hold back the first frame of a live pipe.
                let width = text.width() as u64;
                let is_one_row = width != 1 && width != chips && !text.has_rows()?;
                Shape { rows: is_one_row.then_some(1), inner: &[width], is_complex: text.is_complex() }
            }
            Table::Array(array) => Shape::of_array(&array.shape, array.is_complex()),
            Table::Signal { signal, .. } => {
                let rows = Some(signal.frames() as u64);
                Shape { rows, inner: &[signal.chips() as u64], is_complex: signal.is_complex() }
            }
        };
        let is_complex = shape.is_complex;
        let arrangement = framing.arrangement(&shape)?;
        if let Arrangement::Rows(width) = arrangement {
            notes.warn(&format!("its rows of {width} samples are read one after another, as one capture"));
        }
        Ok(Self { table, is_complex, arrangement, frame_if_headed })
    }

    pub fn datatype(&self) -> crate::Result<Datatype> {
        let class = if self.is_complex || self.arrangement == Arrangement::Pairs { 'c' } else { 'r' };
        format!("{class}f{}_le", if self.is_single() { 32 } else { 64 }).parse()
    }

    pub fn feed(mut self, feed: &mut Feed<'_>) -> Result<()> {
        let mut values = Vec::new();
        let mut bytes = Vec::new();
        let mut count = 0;
        while !feed.is_done() {
            // The rows before a flawed one are still delivered.
            let more = self.table.read(&mut values, self.is_complex, feed.notes);
            if self.is_complex {
                self.encode(bytemuck::cast_slice(&values).iter().copied(), &mut bytes);
            } else {
                self.encode(values.iter().map(|value| value.re), &mut bytes);
            }
            count += values.len() as u64;
            feed.push(&bytes)?;
            feed.progress(self.table.fraction_read());
            if !more? {
                let found = "only without its first line, 0, does it make whole frames, so every frame was cut wrongly";
                let was_headed = self.frame_if_headed.is_some_and(|chips| count % chips == 1);
                ensure!(!was_headed, "{found}; if that is a heading of pandas, give --skip 1");
                break;
            }
            values.clear();
            bytes.clear();
        }
        Ok(())
    }

    fn is_single(&self) -> bool {
        matches!(&self.table, Table::Array(array) if array.is_single())
    }

    fn encode(&self, parts: impl Iterator<Item = f64>, bytes: &mut Vec<u8>) {
        if self.is_single() {
            bytes.extend(parts.flat_map(|part| (part as f32).to_le_bytes()));
        } else {
            bytes.extend(parts.flat_map(f64::to_le_bytes));
        }
    }
}
