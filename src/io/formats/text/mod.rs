//! A table in CSV or plain text, read as its rows arrive.

mod cells;
mod dialect;
mod find_layout;
mod heading;
mod layout;
mod lines;
mod long_row;
pub(crate) mod number;

use std::collections::VecDeque;

use anyhow::{Result, anyhow, bail, ensure};

use self::dialect::Dialect;
use self::find_layout::find_layout;
use self::layout::Layout;
pub(crate) use self::lines::decode;
use self::lines::{Line, Lines};
use self::long_row::LongRow;
use self::number::Number;
use crate::Complex64;
use crate::choice::quoted;
use crate::io::input::Input;
use crate::io::options::{Decimal, Notes, ReadOptions};
use crate::io::region::Region;

/// A line is held whole if it has no more than this many bytes for each sample of a frame, or this many in all.
const MAX_SAMPLE_BYTES: usize = 128;
const HELD_BYTES: usize = 256 << 10;

/// What the table is to be.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// A line such as `0110` is a row of four.
    Chips,
    /// A line far too long for a frame of this many samples is the whole capture, and is read in pieces.
    Samples {
        frame: usize,
    },
    Other,
}

pub(crate) struct Text {
    lines: Lines,
    dialect: Dialect,
    layout: Layout,
    /// Lines that have passed the dialect.
    rows: VecDeque<Line>,
    first_line: u64,
    long_row: Option<LongRow>,
    /// As given, or as first seen.
    decimal: Option<Decimal>,
    /// The whole text, if it can be read again.
    whole: Option<Region>,
}

impl Text {
    /// Reads as far as it takes to know the layout.
    pub fn open(input: Input, purpose: Purpose, options: ReadOptions<'_>) -> Result<Self> {
        let decimal = options.decimal;
        let whole = input.rest();
        let piece_bytes = match purpose {
            Purpose::Samples { frame } => Some(frame.saturating_mul(MAX_SAMPLE_BYTES).max(HELD_BYTES)),
            _ => None,
        };
        let mut lines = Lines::new(input, piece_bytes)?;
        let (mut dialect, layout, first_line) = find_layout(&mut lines, purpose == Purpose::Chips, options)?;
        lines.ready.retain(|line| line.number >= first_line);
        let is_long = lines.ready.front().is_some_and(|line| line.is_cut);
        dialect.begin();
        let long_row = is_long.then(LongRow::default);
        Ok(Self { lines, dialect, layout, rows: VecDeque::new(), first_line, long_row, decimal, whole })
    }

    /// The number of values in a row. A row that is read in pieces counts as a column.
    pub fn width(&self) -> usize {
        if self.layout.real_part.is_some() || self.long_row.is_some() { 1 } else { self.layout.columns.len() }
    }

    /// Whether the first rows hold a complex number.
    pub fn is_complex(&self) -> bool {
        self.layout.complex
    }

    /// Tells the user of the numbers in the file `name` that were left out since the last call.
    pub fn note_omissions(&mut self, name: &str, notes: &dyn Notes) {
        for note in self.layout.notes.drain(..) {
            notes.note(&format!("{name}: {note}"));
        }
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.lines.input.fraction_read()
    }

    /// Whether more than one row remains.
    pub fn has_rows(&mut self) -> Result<bool> {
        self.fill(2)?;
        Ok(self.rows.len() > 1)
    }

    /// Whether the text is one column that starts with a bare `0`, which is how pandas heads a Series.
    pub fn starts_with_bare_zero(&self) -> bool {
        let first = self.lines.ready.front().filter(|_| self.layout.titles == 0 && self.layout.width == 1);
        first.is_some_and(|line| self.layout.separator.cells(&line.text) == ["0"])
    }

    /// The rows in all, if they can be counted before they are read.
    pub fn count_rows(&mut self) -> Result<Option<u64>> {
        let Some(whole) = self.whole.clone() else {
            // What a pipe or gzip delivers in its first buffer may be all.
            if !self.lines.input.is_live() {
                self.lines.read_more()?;
            }
            return Ok(self.lines.has_ended().then_some(self.lines.ready.len() as u64));
        };
        let mut lines = Lines::new(whole.into(), None)?;
        let mut count = 0;
        while !lines.has_ended() {
            lines.read_more()?;
            count += lines.ready.drain(..).count() as u64;
        }
        Ok(Some(count))
    }

    pub fn take_first_row_for_heading(&mut self) {
        self.lines.ready.pop_front();
        let note = format!("line {} is read as a heading, since only the rest makes whole frames", self.first_line);
        self.layout.notes.push(note);
    }

    /// Appends the rows that have arrived, up to the first flawed one. False at the end.
    pub fn read(&mut self, values: &mut Vec<Complex64>, complex: bool) -> Result<bool> {
        self.fill(1)?;
        let more = !self.rows.is_empty();
        while let Some(line) = self.rows.pop_front() {
            if self.long_row.is_some() {
                self.read_piece(&line, values, complex)?;
            } else {
                let start = values.len();
                self.read_row(&line, values, complex).inspect_err(|_| values.truncate(start))?;
            }
        }
        Ok(more)
    }

    /// Waits until there are `wanted` rows, or the text ends.
    fn fill(&mut self, wanted: usize) -> Result<()> {
        loop {
            for line in self.lines.ready.drain(..) {
                let is_piece = self.long_row.is_some() && line.number == self.first_line;
                self.rows.extend(if is_piece { Some(line) } else { self.dialect.apply(line, &mut self.layout.notes) });
            }
            if self.rows.len() >= wanted || self.lines.has_ended() {
                return Ok(());
            }
            self.lines.read_more()?;
        }
    }

    fn read_row(&mut self, line: &Line, values: &mut Vec<Complex64>, complex: bool) -> Result<()> {
        let Layout { separator, width, real_part, .. } = self.layout;
        let number = line.number;
        let first = self.first_line;
        ensure!(!line.is_cut, "line {number} is far longer than line {first}; every row must be equally long");
        let cells = separator.cells(&line.text);
        let columns = self.layout.columns.clone();
        for (index, cell) in cells.iter().enumerate().take(columns.end).skip(columns.start) {
            values.push(self.read_cell(cell, complex && real_part.is_none()).map_err(at(number, index))?);
        }
        let found = cells.len();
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

    fn read_piece(&mut self, piece: &Line, values: &mut Vec<Complex64>, complex: bool) -> Result<()> {
        let Self { first_line, layout: Layout { separator, .. }, .. } = *self;
        let fix = "give one row for each frame, or all samples in one row or one column, or I and Q in two columns";
        ensure!(piece.number == first_line, "line {first_line} is too long for a frame, yet more rows follow; {fix}");
        let Some(row) = &mut self.long_row else { return Ok(()) };
        let Some(text) = row.complete(piece, separator) else { bail!("line {first_line} has no separators; {fix}") };
        let cells = separator.cells(&text);
        let first = row.column;
        row.column += cells.len();
        let labels = self.layout.columns.start;
        for (index, cell) in (first..).zip(cells).filter(|&(index, _)| index >= labels) {
            values.push(self.read_cell(cell, complex).map_err(at(first_line, index))?);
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

/// Says where a flawed cell is.
fn at(line: u64, index: usize) -> impl Fn(anyhow::Error) -> anyhow::Error {
    move |cause| anyhow!("line {line}, column {}: {cause}", index + 1)
}
