//! Working out from a text's first lines how its table is laid out.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Result, anyhow, ensure};

use super::cells::{COMMA, SEMICOLON, Separator};
use super::dialect::is_summary;
use super::heading::{self, are_labels, heads_labels, is_time_axis, real_part};
use super::lines::Line;
use super::number::{is_meant_as_number, parse};
use crate::choice::quoted;
use crate::io::options::Decimal;

#[derive(Debug)]
pub(super) struct Layout {
    pub separator: Separator,
    /// Lines before the numbers.
    pub titles: usize,
    /// Cells in a row, and those of them that are read.
    pub width: usize,
    pub columns: Range<usize>,
    /// Which is the real part, if two columns make one complex number.
    pub real_part: Option<usize>,
    pub complex: bool,
    /// What was left out although it is numbers.
    pub notes: Vec<String>,
}

/// The first lines of a text, and what is known of it from elsewhere.
pub(super) struct Head<'a> {
    pub lines: &'a [Line],
    /// Those above the numbers, any of which may be a heading.
    pub comments: &'a [String],
    /// Whether no more lines can be had to decide by.
    pub complete: bool,
    pub decimal: Option<Decimal>,
    /// Whether `0110` is four chips.
    pub chips: bool,
}

type Row<'a> = Vec<&'a str>;

/// The lines as one separator cuts them.
struct Reading<'a> {
    separator: Separator,
    rows: Vec<Row<'a>>,
    /// The commonest length of the rows of numbers, and how many have it.
    width: usize,
    fitting: usize,
}

impl<'a> Reading<'a> {
    fn new(separator: Separator, lines: &'a [Line]) -> Self {
        let rows: Vec<Row<'a>> = lines.iter().map(|line| separator.cells(&line.text)).collect();
        let mut widths = BTreeMap::new();
        for row in rows.iter().filter(|row| is_numeric(row)) {
            *widths.entry(row.len()).or_insert(0) += 1;
        }
        let last = rows.last().map_or(0, Vec::len);
        let (width, fitting) = widths.into_iter().max_by_key(|&(_, count)| count).unwrap_or((last, 0));
        Self { separator, rows, width, fitting }
    }

    /// A table in which every row is flawed still needs its separator, for the sake of the message.
    fn merit(&self) -> (usize, usize) {
        let numbers = || self.rows.iter().flatten().filter(|cell| parse(cell).is_some()).count();
        (self.fitting, if self.fitting == 0 { numbers() } else { 0 })
    }

    fn is_title(&self, row: &Row<'_>) -> bool {
        let numbers = row.iter().filter(|cell| is_meant_as_number(cell)).count();
        let has_text = row.iter().any(|cell| !cell.is_empty() && parse(cell).is_none());
        // Half may be a label and its number.
        let is_wordy = 2 * numbers < self.width || (2 * numbers == self.width && row.len() != self.width);
        (has_text && is_wordy) || real_part(row).is_some() || is_time_axis(row[0])
    }

    fn titles(&self) -> usize {
        self.rows.iter().take_while(|row| self.is_title(row)).count()
    }
}

impl Head<'_> {
    /// None if it takes more lines to tell.
    pub fn layout(&self) -> Result<Option<Layout>> {
        match self.decide() {
            Ok(layout) => Ok(Some(layout)),
            Err(ambiguity) if self.complete => Err(ambiguity),
            Err(_) => Ok(None),
        }
    }

    fn decide(&self) -> Result<Layout> {
        let reading = self.reading()?;
        let mut titles = reading.titles();
        let mut notes = Vec::new();
        let first = reading.rows.get(titles).ok_or_else(|| self.no_numbers())?;
        let next = reading.rows.get(titles + 1);
        if counts_columns(first, next) && (next.is_some() || !self.complete) {
            notes.push(format!("line {} counts the columns, so it is read as a header", self.lines[titles].number));
            titles += 1;
        }
        let (above, rows) = reading.rows.split_at(titles);
        ensure!(!rows.is_empty(), self.no_numbers());
        // Above a single column, a title with a number in it may be a flawed value.
        let suspect = self.lines[..reading.titles()].last().filter(|_| reading.width == 1 && notes.is_empty());
        if let Some(Line { number, text, .. }) = suspect.filter(|line| line.text.split(' ').any(is_meant_as_number)) {
            notes.push(format!("line {number}, {}, is read as a title", quoted(text)));
        }
        // A header may go on over columns that are empty.
        let widths = rows[0].len()..=rows[0].len() + reading.separator.empty_at_end(&self.lines[titles].text);
        let mut headers: Vec<_> = above.iter().filter(|row| widths.contains(&row.len())).collect();
        let comments = self.comments.iter().filter(|_| headers.is_empty());
        let commented: Vec<_> = comments.filter_map(|it| heading::in_comment(it, reading.separator, rows)).collect();
        headers.extend(&commented);
        // One or two rows of a pipe cannot show whether the first column is one of times.
        let heads_times = |it: &String| matches!(Separator::Space.cells(it)[..], [a, b, ..] if heads_labels(a, b));
        let is_early = !self.complete && rows.len() <= 2 && headers.is_empty();
        ensure!(!is_early || !self.comments.iter().any(heads_times), self.no_numbers());
        let columns = columns_of_numbers(&headers, rows, &mut notes);
        let is_sound =
            |row: &Row<'_>| row.get(columns.clone()).is_some_and(|row| row.iter().all(|it| parse(it).is_some()));
        // Until then, what seems the first row may be one more title.
        ensure!(self.complete || rows.iter().any(is_sound), self.no_numbers());
        let cells = rows.iter().flat_map(|row| row.iter().take(columns.end).skip(columns.start).copied());
        self.check_thousands(reading.separator, titles, cells.clone())?;

        let pair = above
            .iter()
            .chain(&commented)
            .find_map(|row| row.get(columns.clone()).and_then(real_part).or(real_part(row)));
        let pair = pair.or_else(|| self.lines[..titles].iter().find_map(|line| real_part(&COMMA.cells(&line.text))));
        let line = self.lines[titles].number;
        let found = columns.len();
        ensure!(pair.is_none() || found == 2, "the header names two parts, but line {line} has {found} numbers");
        let complex = pair.is_some() || cells.filter_map(parse).any(|number| number.complex);
        let width = rows[0].len();
        Ok(Layout { separator: reading.separator, titles, columns, width, real_part: pair, complex, notes })
    }

    fn reading(&self) -> Result<Reading<'_>> {
        let separators = Separator::ALL.into_iter().filter(|&separator| self.chips || separator != Separator::Nothing);
        let readings = separators.map(|separator| Reading::new(separator, self.lines));
        let best = readings.rev().max_by_key(Reading::merit).expect("there are separators");
        let by_comma = Reading::new(COMMA, self.lines);
        if best.width != 1 || by_comma.width != 2 || by_comma.fitting < best.fitting {
            return Ok(best);
        }
        // Every line is like 3,25: either one number or two.
        let (above, rows) = by_comma.rows.split_at(by_comma.titles());
        let is_fraction = |row: &Row<'_>| match row[..] {
            [whole, part] => whole == "-0" || part.len() > 1 && part.starts_with('0') || part.contains(['e', 'E']),
            _ => false,
        };
        match self.decimal {
            Some(Decimal::Point) => Ok(by_comma),
            Some(Decimal::Comma) => Ok(best),
            None if above.iter().any(|row| real_part(row).is_some()) => Ok(by_comma),
            None if self.comments.iter().any(|it| real_part(&COMMA.cells(it)).is_some()) => Ok(by_comma),
            None if rows.is_empty() || rows.iter().any(is_fraction) => Ok(best),
            None if self.complete && rows.iter().flatten().all(|cell| matches!(*cell, "0" | "1" | "-1")) => {
                Ok(by_comma)
            }
            None => {
                let Line { number, text, .. } = &self.lines[above.len()];
                let fix = "give --decimal comma for one, or --decimal point for two";
                Err(anyhow!("line {number} is {}, which may be one number or two; {fix}", quoted(text)))
            }
        }
    }

    /// Among whole numbers such as 512, a lone 1,024 is more likely a thousand than a fraction.
    fn check_thousands<'c>(
        &self,
        separator: Separator,
        titles: usize,
        cells: impl Iterator<Item = &'c str> + Clone,
    ) -> Result<()> {
        let marks: &[char] = if separator == SEMICOLON { &[',', '.'] } else { &[','] };
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let is_thousands = |cell: &str| {
            cell.trim_start_matches('-').split_once(marks).is_some_and(|(high, low)| {
                (1..=3).contains(&high.len()) && !high.starts_with('0') && low.len() == 3 && is_digits(low)
            })
        };
        let among_counts = cells.clone().map(|it| it.trim_start_matches('-')).any(|it| it.len() > 1 && is_digits(it));
        let mut marked = cells.filter(|cell| cell.contains([',', '.']));
        let Some(cell) = marked.next() else { return Ok(()) };
        if self.decimal.is_some() || !among_counts || !is_thousands(cell) || !marked.all(is_thousands) {
            return Ok(());
        }
        let line = self.lines[titles..].iter().find(|line| line.text.contains(cell)).map_or(0, |line| line.number);
        let mark = if cell.contains(',') { "comma" } else { "point" };
        Err(anyhow!(
            "line {line} has {}, whose {mark} may mark thousands or a fraction; save the file without thousands \
             separators, or give --decimal {mark}",
            quoted(cell)
        ))
    }

    fn no_numbers(&self) -> anyhow::Error {
        match self.lines.last() {
            Some(Line { number, text, .. }) => anyhow!(
                "it has no row of numbers up to line {number}, which is {}; raw samples need --dtype",
                quoted(text)
            ),
            None => anyhow!("it has only blank lines and comments"),
        }
    }
}

fn margin(row: &[&str]) -> usize {
    row.iter().take_while(|cell| cell.is_empty()).count()
}

/// Numbers only, after any empty cells and one label.
fn is_numeric(row: &[&str]) -> bool {
    let cells = &row[margin(row)..];
    let label = usize::from(cells.first().is_some_and(|cell| !is_meant_as_number(cell)));
    cells.len() > label && cells[label..].iter().all(|cell| parse(cell).is_some())
}

/// Leaves out the columns on either side that hold labels, indices or remarks.
fn columns_of_numbers(headers: &[&Row<'_>], rows: &[Row<'_>], notes: &mut Vec<String>) -> Range<usize> {
    let column = |index: usize| rows.iter().map(move |row| row.get(index).copied().unwrap_or_default());
    let is_worded = |index| column(index).all(|cell| !cell.is_empty() && !is_meant_as_number(cell));
    let margin = rows.iter().map(|row| margin(row)).min().unwrap_or(0);
    let mut end = rows[0].len();
    let mut start = margin.min(end - 1);
    while start + 1 < end {
        let is_unnamed = start == margin && !headers.is_empty() && headers.iter().all(|it| it[start].is_empty());
        if is_worded(end - 1) && !headers.is_empty() {
            end -= 1;
        } else if end - start > 3 && headers.iter().any(|header| is_summary(header[end - 1])) {
            notes.push("the last column sums up the others, so it is left out".into());
            end -= 1;
        } else if let Some(header) = headers.iter().find(|header| ends_with_times(header, end, rows)) {
            notes.push(format!(
                "the column headed {} is left out as labels; rename it if it holds values",
                quoted(header[end - 1])
            ));
            end -= 1;
        } else if is_unnamed || (is_worded(start) && headers.len() + rows.len() > 1) {
            start += 1;
        } else if let Some(header) = headers.iter().find(|header| heads_labels(header[start], header[start + 1])) {
            let name = quoted(header[start]);
            notes.push(format!("the column headed {name} is left out as labels; rename it if it holds values"));
            start += 1;
        } else if start == margin && rows.len() > 2 && counts(column(start)) {
            notes.push("the first column counts the rows, so it is left out".into());
            start += 1;
        } else {
            break;
        }
    }
    start..end
}

/// Whether the column before `end` holds labels. Here that is rare, so the numbers must agree with the heading.
fn ends_with_times(header: &[&str], end: usize, rows: &[Row<'_>]) -> bool {
    header[end - 1].len() > 1
        && heads_labels(header[end - 1], header[end - 2])
        && rows.len() > 2
        && are_labels(rows, end - 1)
        && !heads_labels(header[0], header[1])
}

/// Whether a row is the header that pandas gives to columns without names.
fn counts_columns(row: &[&str], next: Option<&Row<'_>>) -> bool {
    let has_fraction = |row: &Row<'_>| row.iter().any(|cell| cell.contains('.'));
    match row {
        ["", "0", rest @ ..] if rest.len() < 2 => next.is_some_and(|next| margin(next) == 0) && rest != ["0"],
        ["0", "1"] => next.is_some_and(has_fraction),
        [first, rest @ ..] if !is_meant_as_number(first) => rest.len() > 2 && counts(rest.iter().copied()),
        _ => row.len() > 2 && counts(row.iter().copied()),
    }
}

/// Whether cells count up by one, from 0 or from 1.
fn counts<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    let first = cells.next().and_then(|cell| cell.parse().ok()).filter(|&first: &u64| first <= 1);
    first.is_some_and(|first| cells.zip(first + 1..).all(|(cell, count)| cell.parse() == Ok(count)))
}
