//! Samples from tables of numbers, turned into the raw bytes that a stream takes.

use anyhow::{Result, bail};

use super::framer::Framer;
use crate::cli::files::{Npy, Text};
use crate::{Codes, Complex64, Datatype, Signal};

pub(super) enum Reader {
    Text(Text),
    Npy(Npy),
    Json { signal: Signal, next_frame: usize },
}

/// A table whose shape has been found to fit the codes.
pub(super) struct Values {
    reader: Reader,
    complex: bool,
    /// Whether real values alternate between I and Q.
    paired: bool,
}

impl Values {
    pub fn new(mut reader: Reader, codes: &Codes) -> Result<Self> {
        let chips = codes.chips() as u64;
        let (complex, rows, mut inner_shape) = match &mut reader {
            Reader::Text(text) => {
                // Looking for a second row would hold back the first frame of a live pipe.
                let width = text.width() as u64;
                let is_one_row = width != 1 && width != chips && !text.has_rows()?;
                (text.is_complex(), is_one_row.then_some(1), vec![width])
            }
            Reader::Npy(array) => {
                (array.is_complex(), array.shape.first().copied(), array.shape.iter().skip(1).copied().collect())
            }
            Reader::Json { signal, .. } => {
                (signal.is_complex(), Some(signal.frames() as u64), vec![signal.chips() as u64])
            }
        };
        let samples = rows.map(|rows| rows * inner_shape.iter().product::<u64>());
        if let Some(samples) = samples.filter(|&samples| samples == codes.users() as u64 && samples % chips != 0) {
            bail!("{}", misfit(codes, None, samples));
        }
        inner_shape.retain(|&length| length != 1 && rows != Some(1));
        let paired = match inner_shape[..] {
            [] => false,
            [width] if width == chips => false,
            [2] if !complex => true,
            [width, 2] if width == chips && !complex => true,
            [width] => bail!("{}", misfit(codes, rows, width)),
            _ => {
                bail!("its array has rows of the shape {inner_shape:?}; give one row of {chips} samples for each frame")
            }
        };
        Ok(Self { reader, complex, paired })
    }

    pub fn datatype(&self) -> crate::Result<Datatype> {
        let class = if self.complex || self.paired { 'c' } else { 'r' };
        format!("{class}f{}_le", if self.is_single() { 32 } else { 64 }).parse()
    }

    pub fn feed(mut self, framer: &mut Framer) -> Result<()> {
        let (mut values, mut bytes) = (Vec::new(), Vec::new());
        while !framer.is_done() {
            // The rows before a flawed one are still detected.
            let (more, fraction) = self.read(&mut values);
            if self.complex {
                self.encode(bytemuck::cast_slice(&values).iter().copied(), &mut bytes);
            } else {
                self.encode(values.iter().map(|value| value.re), &mut bytes);
            }
            framer.push(&bytes)?;
            framer.show_progress(fraction);
            if !more? {
                break;
            }
            values.clear();
            bytes.clear();
        }
        Ok(())
    }

    fn is_single(&self) -> bool {
        matches!(&self.reader, Reader::Npy(array) if array.is_single())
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
            Reader::Text(text) => (text.read(values, self.complex), text.fraction_read()),
            Reader::Npy(array) => (array.read(values), Some(array.fraction_read())),
            Reader::Json { signal, next_frame } => {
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

fn misfit(codes: &Codes, rows: Option<u64>, width: u64) -> String {
    let (users, chips) = (codes.users() as u64, codes.chips() as u64);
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
