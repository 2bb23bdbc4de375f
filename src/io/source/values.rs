//! Samples from tables of numbers, turned into the raw bytes that a stream takes.

use anyhow::{Result, bail};

use crate::api::json::{self, Json};
use crate::io::feed::Feed;
use crate::io::formats::npy::Npy;
use crate::io::formats::text::Text;
use crate::io::options::Notes;
use crate::{Codes, Complex64, Datatype, Signal, api};

/// What the rows of a table of samples must be.
#[derive(Clone, Copy)]
pub(crate) enum Framing {
    /// A row is a frame of `chips` samples, or one sample. `users` serves to recognise codes that are transposed.
    Frames { users: u64, chips: u64 },
    /// One run of samples, of any length.
    #[expect(dead_code)]
    Flat,
}

impl Framing {
    pub fn of(codes: &Codes) -> Self {
        Self::Frames { users: codes.users() as u64, chips: codes.chips() as u64 }
    }

    /// The samples in a row of the usual length.
    fn width(self) -> u64 {
        match self {
            Self::Frames { chips, .. } => chips,
            Self::Flat => 1,
        }
    }
}

pub(super) enum Table {
    Text(Text),
    Npy(Npy),
    Json { signal: Signal, next_frame: usize },
}

impl Table {
    pub fn of_signal(signal: Signal) -> Self {
        Self::Json { signal, next_frame: 0 }
    }

    /// Reads a signal in any of its forms, alone or as the member `signal`.
    pub fn of_json(bytes: &[u8], framing: Framing) -> Result<Self> {
        #[derive(serde::Deserialize)]
        struct Wrapped<'a> {
            #[serde(borrow)]
            signal: Json<'a>,
        }
        let signal = json::read(bytes, |json| {
            let is_wrapped = json.first_of(&["signal"]).is_some();
            let signal = if is_wrapped { json.parse::<Wrapped<'_>>("")?.signal } else { json };
            api::signal::read(signal, framing.width() as usize)
        })?;
        Ok(Self::of_signal(signal))
    }
}

/// A table whose shape has been found to fit the codes.
pub(super) struct Values {
    reader: Table,
    complex: bool,
    /// Whether real values alternate between I and Q.
    paired: bool,
}

impl Values {
    pub fn new(mut reader: Table, framing: Framing, notes: &dyn Notes) -> Result<Self> {
        let chips = framing.width();
        let (complex, rows, mut inner_shape) = match &mut reader {
            Table::Text(text) => {
                // Looking for a second row would hold back the first frame of a live pipe.
                let width = text.width() as u64;
                let is_one_row = width != 1 && width != chips && !text.has_rows()?;
                (text.is_complex(), is_one_row.then_some(1), vec![width])
            }
            Table::Npy(array) => {
                (array.is_complex(), array.shape.first().copied(), array.shape.iter().skip(1).copied().collect())
            }
            Table::Json { signal, .. } => {
                (signal.is_complex(), Some(signal.frames() as u64), vec![signal.chips() as u64])
            }
        };
        let samples = rows.map(|rows| rows * inner_shape.iter().product::<u64>());
        inner_shape.retain(|&length| length != 1 && rows != Some(1));
        let paired = match (framing, &inner_shape[..]) {
            (Framing::Frames { users, .. }, _) if samples == Some(users) && users % chips != 0 => {
                bail!("{}", misfit(users, chips, None, users))
            }
            (_, []) => false,
            (_, &[width]) if width == chips => false,
            (_, [2]) if !complex => true,
            (_, &[width, 2]) if width == chips && !complex => true,
            (Framing::Frames { users, .. }, &[width]) => bail!("{}", misfit(users, chips, rows, width)),
            (Framing::Frames { .. }, _) => {
                bail!("its array has rows of the shape {inner_shape:?}; give one row of {chips} samples for each frame")
            }
            (Framing::Flat, &[width]) if rows == Some(2) && !complex => {
                bail!("it has 2 rows of {width}; give I and Q as two columns, or all samples in one row")
            }
            (Framing::Flat, &[width]) => {
                notes.warn(&format!("its rows of {width} samples are read one after another, as one capture"));
                false
            }
            (Framing::Flat, _) => bail!("its array has rows of the shape {inner_shape:?}; give a flat array"),
        };
        Ok(Self { reader, complex, paired })
    }

    pub fn datatype(&self) -> crate::Result<Datatype> {
        let class = if self.complex || self.paired { 'c' } else { 'r' };
        format!("{class}f{}_le", if self.is_single() { 32 } else { 64 }).parse()
    }

    pub fn feed(mut self, feed: &mut Feed<'_>) -> Result<()> {
        let (mut values, mut bytes) = (Vec::new(), Vec::new());
        while !feed.is_done() {
            // The rows before a flawed one are still detected.
            let (more, fraction) = self.read(&mut values);
            if self.complex {
                self.encode(bytemuck::cast_slice(&values).iter().copied(), &mut bytes);
            } else {
                self.encode(values.iter().map(|value| value.re), &mut bytes);
            }
            feed.push(&bytes)?;
            feed.progress(fraction);
            if !more? {
                break;
            }
            values.clear();
            bytes.clear();
        }
        Ok(())
    }

    fn is_single(&self) -> bool {
        matches!(&self.reader, Table::Npy(array) if array.is_single())
    }

    fn encode(&self, parts: impl Iterator<Item = f64>, bytes: &mut Vec<u8>) {
        if self.is_single() {
            bytes.extend(parts.flat_map(|part| (part as f32).to_le_bytes()));
        } else {
            bytes.extend(parts.flat_map(f64::to_le_bytes));
        }
    }

    /// Appends values. Says whether there were any, and how much of the input has been read.
    fn read(&mut self, values: &mut Vec<Complex64>) -> (Result<bool>, Option<f64>) {
        const JSON_FRAMES: usize = 1024;
        match &mut self.reader {
            Table::Text(text) => (text.read(values, self.complex), text.fraction_read()),
            Table::Npy(array) => (array.read(values), Some(array.fraction_read())),
            Table::Json { signal, next_frame } => {
                for frame in signal.values().chunks_exact(signal.dims()).skip(*next_frame).take(JSON_FRAMES) {
                    let (re, im) = frame.split_at(signal.chips());
                    let sample = |at: usize| Complex64::new(re[at].into(), im.get(at).map_or(0.0, |&im| im.into()));
                    values.extend((0..re.len()).map(|at| sample(at) * signal.unit()));
                    *next_frame += 1;
                }
                (Ok(!values.is_empty()), Some(*next_frame as f64 / signal.frames() as f64))
            }
        }
    }
}

fn misfit(users: u64, chips: u64, rows: Option<u64>, width: u64) -> String {
    let advice = if width == users {
        "are the codes transposed? They take one row of chips for each user"
    } else if rows == Some(chips) {
        "transposed? Give one row for each frame"
    } else if width == 2 * chips {
        "write complex samples as 1+2j, or in two columns, I and Q"
    } else {
        "give one row for each frame (not one column), or all samples in one column, or I and Q in two"
    };
    format!("its rows have {width} samples, but the codes are {users} rows of {chips} chips; {advice}")
}
