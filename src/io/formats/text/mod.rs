//! A table in CSV or plain text, read as its rows arrive.

mod cells;
mod layout;
mod lines;
pub(crate) mod number;

use anyhow::{Result, anyhow, bail, ensure};

use self::layout::{Head, Layout};
pub(super) use self::lines::encoding;
use self::lines::{Line, Lines};
use self::number::Number;
use crate::Complex64;
use crate::choice::quoted;
use crate::io::input::Input;
use crate::io::options::{Decimal, Notes};

/// The layout is decided from at most this many lines.
const HEAD_LINES: usize = 512;
/// Only a pipe is in a hurry. A file gives at least this many, however long they are.
const LEAST_FILE_LINES: usize = 16;

pub(crate) struct Text {
    lines: Lines,
    layout: Layout,
    first_line: u64,
    /// As given, or as first seen.
    decimal: Option<Decimal>,
}

impl Text {
    /// Reads as far as it takes to know the layout. With `chips`, a line such as `0110` is a row of four.
    pub fn open(input: Input, decimal: Option<Decimal>, chips: bool) -> Result<Self> {
        let mut lines = Lines::new(input)?;
        let layout = loop {
            lines.read_more()?;
            let complete = lines.has_ended() || lines.ready.len() >= HEAD_LINES;
            if !complete && lines.input.remaining().is_some() && lines.ready.len() < LEAST_FILE_LINES {
                continue;
            }
            let ready = lines.ready.make_contiguous();
            let head = Head { lines: &ready[..ready.len().min(HEAD_LINES)], complete, decimal, chips };
            if let Some(layout) = head.layout()? {
                break layout;
            }
        };
        lines.ready.drain(..layout.titles);
        Ok(Self { first_line: lines.ready[0].number, lines, layout, decimal })
    }

    /// The number of values in a row.
    pub fn width(&self) -> usize {
        self.layout.real_part.map_or(self.layout.columns.len(), |_| 1)
    }

    /// Whether the first rows hold a complex number.
    pub fn is_complex(&self) -> bool {
        self.layout.complex
    }

    /// Tells the user of the numbers in the file `name` that were left out, such as a column that counts the rows.
    pub fn note_omissions(&self, name: &str, notes: &dyn Notes) {
        for note in &self.layout.notes {
            notes.note(&format!("{name}: {note}"));
        }
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.lines.input.fraction_read()
    }

    /// Whether more than one row remains.
    pub fn has_rows(&mut self) -> Result<bool> {
        if self.lines.ready.len() < 2 {
            self.lines.read_more()?;
        }
        Ok(self.lines.ready.len() > 1)
    }

    /// Appends the rows that have arrived, up to the first flawed one. False at the end.
    pub fn read(&mut self, values: &mut Vec<Complex64>, complex: bool) -> Result<bool> {
        if self.lines.ready.is_empty() {
            self.lines.read_more()?;
        }
        let more = !self.lines.ready.is_empty();
        while let Some(line) = self.lines.ready.pop_front() {
            let start = values.len();
            self.read_row(&line, values, complex).inspect_err(|_| values.truncate(start))?;
        }
        Ok(more)
    }

    fn read_row(&mut self, line: &Line, values: &mut Vec<Complex64>, complex: bool) -> Result<()> {
        let Layout { separator, width, real_part, .. } = self.layout;
        let (cells, columns, number) = (separator.cells(&line.text), self.layout.columns.clone(), line.number);
        for (index, cell) in cells.iter().enumerate().take(columns.end).skip(columns.start) {
            let flaw = |cause| anyhow!("line {number}, column {}: {cause}", index + 1);
            values.push(self.read_cell(cell, complex && real_part.is_none()).map_err(flaw)?);
        }
        let (found, first) = (cells.len(), self.first_line);
        ensure!(
            (columns.end..=width).contains(&found),
            "line {number} has {found} cells but line {first} has {width}; every row must be equally long"
        );
        if let (Some(re), [.., first, second]) = (real_part, &mut values[..]) {
            let parts = [first.re, second.re];
            *first = Complex64::new(parts[re], parts[1 - re]);
            values.pop();
        }
        Ok(())
    }

    fn read_cell(&mut self, cell: &str, complex: bool) -> Result<Complex64> {
        let Some(Number { value, mark, .. }) = number::parse(cell) else {
            ensure!(!cell.is_empty(), "the cell is empty; fill it in");
            ensure!(!number::is_missing(cell.trim_start_matches('-')), "{} is not a finite number", quoted(cell));
            bail!("{} is not a number; write numbers such as -1, 0.25, 1e-3 or 1+2j", quoted(cell));
        };
        if mark.is_some_and(|mark| *self.decimal.get_or_insert(mark) != mark) {
            let (found, other) = if mark == Some(Decimal::Comma) { ("comma", "point") } else { ("point", "comma") };
            let fix = "use one mark throughout, and no thousands separators";
            bail!("{} has a {found}, but the decimal mark is a {other}; {fix}", quoted(cell));
        }
        ensure!(
            complex || value.im == 0.0,
            "{} is complex, but the first rows are real; write them as 1+0j",
            quoted(cell)
        );
        Ok(value)
    }
}
