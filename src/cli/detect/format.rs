//! Frames as text or as raw bytes.

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use crate::api::detection::{ChannelReply, FrameReply, Output, Outputs};
use crate::api::json;
use crate::io::npy;
use crate::{Detection, Frame};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Style {
    /// Aligned columns
    Table,
    /// A line for each frame, with the object that /v1/detect gives it
    #[value(alias = "jsonl")]
    Ndjson,
    /// A row for each frame, and a column for each bit
    Csv,
    /// A byte for each bit, 0 or 1
    Bits,
    /// Eight bits in a byte, the first highest; each frame starts on a new byte
    Packed,
    /// A little-endian 32-bit float for each bit
    Llr,
    /// NumPy's format: one list of --outputs, with a row for each frame
    Npy,
}

impl Style {
    /// The style that a file's name suggests.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "txt" => Some(Self::Table),
            "json" => Some(Self::Ndjson),
            "bin" => Some(Self::Bits),
            name => clap::ValueEnum::from_str(name, true).ok(),
        }
    }

    pub fn is_raw(self) -> bool {
        matches!(self, Self::Bits | Self::Packed | Self::Llr)
    }
}

pub(super) struct Format {
    style: Style,
    outputs: Outputs,
    headed: bool,
}

/// The lists that have an entry for each bit, with the names of their columns in CSV and their widths in a table.
const LISTS: [(Output, &str, usize); 4] = [
    (Output::Bits, "bit", 1),
    (Output::Symbols, "symbol", 3),
    (Output::Llr, "llr", 8),
    (Output::Extrinsic, "extrinsic", 8),
];

#[derive(Serialize)]
struct Line<'a> {
    frame: u64,
    #[serde(flatten)]
    reply: FrameReply<'a>,
    /// On the first frame of each block over which gains were estimated.
    #[serde(skip_serializing_if = "Option::is_none")]
    channel: Option<Vec<ChannelReply>>,
}

impl Format {
    pub fn new(style: Style, outputs: Outputs) -> Self {
        Self { style, outputs, headed: false }
    }

    pub fn traces(&self) -> bool {
        self.outputs.has(Output::Iterations)
    }

    /// Appends the first `count` frames of a detection, numbered from `first`.
    pub fn write(&mut self, out: &mut Vec<u8>, detection: &Detection, first: u64, count: usize) -> io::Result<()> {
        for (frame, number) in detection.frames().take(count).zip(first..) {
            match self.style {
                Style::Bits => out.extend(frame.bits()),
                Style::Packed => out.extend(frame.llr.chunks(8).map(pack)),
                Style::Llr => out.extend(frame.llr.iter().flat_map(|llr| llr.to_le_bytes())),
                Style::Ndjson => {
                    let channel = detection.channel().filter(|_| number == first);
                    let channel = channel.map(|users| users.iter().map(ChannelReply::from).collect());
                    json::write(out, &Line { frame: number, reply: FrameReply::new(&frame, self.outputs), channel });
                    out.push(b'\n');
                }
                Style::Npy => self.write_npy(out, &frame),
                Style::Csv => self.write_csv(out, &frame, number)?,
                Style::Table => self.write_table(out, &frame, number)?,
            }
            self.headed = true;
        }
        Ok(())
    }

    fn lists(&self) -> impl Iterator<Item = (Output, &'static str, usize)> {
        LISTS.into_iter().filter(|&(output, ..)| self.outputs.has(output))
    }

    /// What replaces the start of a file that now has `frames` of `bits` each, if its format has a count there.
    pub fn header(&self, frames: u64, bits: usize) -> Option<Vec<u8>> {
        let descr = match self.lists().next().filter(|_| self.style == Style::Npy)?.0 {
            Output::Bits => "|u1",
            Output::Symbols => "|i1",
            _ => "<f4",
        };
        Some(npy::header(descr, &[frames, bits as u64]))
    }

    fn write_npy(&self, out: &mut Vec<u8>, frame: &Frame<'_>) {
        match self.lists().next() {
            Some((Output::Bits, ..)) => out.extend(frame.bits()),
            Some((Output::Symbols, ..)) => out.extend(frame.symbols().flat_map(i8::to_le_bytes)),
            Some((Output::Llr, ..)) => out.extend(frame.llr.iter().flat_map(|llr| llr.to_le_bytes())),
            _ => out.extend(frame.extrinsic().flat_map(f32::to_le_bytes)),
        }
    }

    fn write_csv(&self, out: &mut Vec<u8>, frame: &Frame<'_>, number: u64) -> io::Result<()> {
        if !self.headed {
            write!(out, "frame")?;
            for (_, name, _) in self.lists() {
                (0..frame.llr.len()).try_for_each(|bit| write!(out, ",{name}_{bit}"))?;
            }
            let errors = if frame.bit_errors.is_some() { ",bit_errors" } else { "" };
            writeln!(out, ",noise_variance,estimated_ber,stop,iteration_count{errors}")?;
        }
        let mut real = zmij::Buffer::new();
        write!(out, "{number}")?;
        for (output, ..) in self.lists() {
            match output {
                Output::Bits => frame.bits().for_each(|bit| out.extend([b',', b'0' + bit])),
                Output::Symbols => frame.symbols().try_for_each(|symbol| write!(out, ",{symbol}"))?,
                Output::Llr => frame.llr.iter().try_for_each(|&llr| write!(out, ",{}", real.format(llr)))?,
                _ => frame.extrinsic().try_for_each(|llr| write!(out, ",{}", real.format(llr)))?,
            }
        }
        write!(out, ",{}", real.format(frame.noise_variance))?;
        write!(out, ",{},{},{}", real.format(frame.estimated_ber), frame.stop, frame.iteration_count)?;
        frame.bit_errors.map_or(Ok(()), |errors| write!(out, ",{errors}"))?;
        writeln!(out)
    }

    fn write_table(&self, out: &mut Vec<u8>, frame: &Frame<'_>, number: u64) -> io::Result<()> {
        let width = |output: Output, each: usize| (each * frame.llr.len()).max(output.name().len());
        if !self.headed {
            write!(out, "{:>8}", "frame")?;
            self.lists().try_for_each(|(output, _, each)| write!(out, "  {output:0$}", width(output, each)))?;
            let errors = if frame.bit_errors.is_some() { "  bit errors" } else { "" };
            writeln!(out, "  noise variance  estimated BER  iterations{errors}  stop")?;
        }
        write!(out, "{number:>8}")?;
        for (output, _, each) in self.lists() {
            let end = out.len() + 2 + width(output, each);
            out.extend(b"  ");
            match output {
                Output::Bits => out.extend(frame.bits().map(|bit| b'0' + bit)),
                Output::Symbols => frame.symbols().try_for_each(|symbol| write!(out, "{symbol:+} "))?,
                Output::Llr => frame.llr.iter().try_for_each(|llr| write!(out, "{llr:>7.1} "))?,
                _ => frame.extrinsic().try_for_each(|llr| write!(out, "{llr:>7.1} "))?,
            }
            out.resize(end.max(out.len()), b' ');
        }
        write!(
            out,
            "  {:>14.3e}  {:>13.1e}  {:>10}",
            frame.noise_variance, frame.estimated_ber, frame.iteration_count
        )?;
        frame.bit_errors.map_or(Ok(()), |errors| write!(out, "  {errors:>10}"))?;
        writeln!(out, "  {}", frame.stop)
    }
}

fn pack(llr: &[f32]) -> u8 {
    llr.iter().enumerate().fold(0, |byte, (bit, &llr)| byte | u8::from(llr < 0.0) << (7 - bit))
}
