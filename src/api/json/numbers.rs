//! Lists and tables of numbers, parsed straight into flat buffers.

use ndarray::{Array2, Array3};
use serde::Deserialize;

use super::span::{Json, is_space};
use crate::{Error, Result};

/// A list of numbers, or a list of equally long lists, not yet parsed. A flat list is one row.
#[derive(Clone, Copy, Debug, Deserialize)]
pub(crate) struct Numbers<'a>(#[serde(borrow)] pub Json<'a>);

impl Numbers<'_> {
    pub fn reals(self, path: &str) -> Result<Array2<f64>> {
        self.table(path, "a finite number", |value| value.is_finite().then_some(value))
    }

    pub fn singles(self, path: &str) -> Result<Array2<f32>> {
        self.table(path, "a number within single precision", |value| Some(value as f32).filter(|it| it.is_finite()))
    }

    /// The table in single precision, if that loses nothing.
    pub fn exact_singles(self) -> Option<Array2<f32>> {
        self.table("", "", |value| Some(value as f32).filter(|&single| value.is_finite() && f64::from(single) == value))
            .ok()
    }

    pub fn bits(self, path: &str) -> Result<Array2<u8>> {
        self.table(path, "0 or 1", |value| ((value == 0.0) | (value == 1.0)).then_some(u8::from(value == 1.0)))
    }

    /// The table as bits, if it holds nothing but ±1.
    pub fn signs(self) -> Option<Array2<u8>> {
        self.table("", "", |value| (value.abs() == 1.0).then_some(u8::from(value < 0.0))).ok()
    }

    /// Whether this is a list of tables.
    pub fn is_stack(self) -> bool {
        self.0.text().chars().filter(|&it| !is_space(it)).take(3).eq("[[[".chars())
    }

    /// A list of tables of one shape, each read by `read`.
    pub fn stack<T>(self, path: &str, read: impl Fn(Self, &str) -> Result<Array2<T>>) -> Result<Array3<T>> {
        let malformed = || Error::value(path, format!("{path} must be a list of tables, one for each frame"));
        let mut tables = self.is_stack().then(|| self.0.items()).ok_or_else(malformed)?;
        let mut values = Vec::new();
        let mut shape = None;
        let mut frames = 0;
        while let Some(json) = tables.next_element().map_err(|_| malformed())? {
            let table = read(Numbers(json), &format!("{path}[{frames}]")).map_err(|error| error.in_field(path))?;
            let (rows, columns) = *shape.get_or_insert(table.dim());
            if table.dim() != (rows, columns) {
                let found = format!("{path}[{frames}] has {} rows of {}", table.nrows(), table.ncols());
                return Err(Error::shape(
                    path,
                    format!("{found} but {path}[0] has {rows} of {columns}; give every frame the same shape"),
                ));
            }
            values.append(&mut table.into_raw_vec_and_offset().0);
            frames += 1;
        }
        let (rows, columns) = shape.ok_or_else(malformed)?;
        Ok(Array3::from_shape_vec((frames, rows, columns), values).expect("every table was counted"))
    }

    /// One row, one column, or a single number.
    pub fn list(self, path: &str) -> Result<Vec<f64>> {
        if !self.0.is_list() {
            return self.0.parse(path);
        }
        let table = self.reals(path)?;
        match table.dim() {
            (1, _) | (_, 1) => Ok(table.into_raw_vec_and_offset().0),
            (rows, columns) => {
                Err(Error::shape(path, format!("{path} has {rows} rows of {columns}; give one number for each user")))
            }
        }
    }

    fn table<T>(self, path: &str, expected: &str, convert: impl Fn(f64) -> Option<T>) -> Result<Array2<T>> {
        let text = self.0.text();
        let values = Vec::with_capacity(memchr::memchr_iter(b',', text.as_bytes()).count() + 1);
        let mut parser = Parser { text, at: 0, values, convert, row: None, row_start: 0 };
        match parser.table() {
            Ok((_, 0)) => Err(Error::shape(path, format!("{path} is empty; give it at least one number"))),
            Ok(shape) => Ok(Array2::from_shape_vec(shape, parser.values).expect("every row was counted")),
            Err(flaw) => Err(parser.explain(flaw, path, expected)),
        }
    }
}

enum Flaw {
    NotAList,
    Entry,
    Ragged { first: usize },
}

struct Parser<'a, T, F> {
    text: &'a str,
    at: usize,
    values: Vec<T>,
    convert: F,
    /// The row being read, unless the list is flat.
    row: Option<usize>,
    row_start: usize,
}

impl<T, F: Fn(f64) -> Option<T>> Parser<'_, T, F> {
    fn table(&mut self) -> Result<(usize, usize), Flaw> {
        if !self.eat(b'[') {
            return Err(Flaw::NotAList);
        }
        let shape = if self.text[self.at..].starts_with('[') { self.rows()? } else { (1, self.row()?) };
        if self.at == self.text.len() { Ok(shape) } else { Err(Flaw::Entry) }
    }

    fn rows(&mut self) -> Result<(usize, usize), Flaw> {
        let mut rows = 0;
        let mut columns = None;
        loop {
            self.row = Some(rows);
            self.row_start = self.values.len();
            if !self.eat(b'[') {
                return Err(Flaw::NotAList);
            }
            let length = self.row()?;
            let first = *columns.get_or_insert(length);
            if length != first {
                return Err(Flaw::Ragged { first });
            }
            rows += 1;
            if !self.eat(b',') {
                return if self.eat(b']') { Ok((rows, first)) } else { Err(Flaw::Entry) };
            }
        }
    }

    /// Reads from just inside a list to just past it, and gives its length.
    fn row(&mut self) -> Result<usize, Flaw> {
        if self.eat(b']') {
            return Ok(0);
        }
        loop {
            let start = self.at;
            let (value, length) = leading_number(&self.text[start..]).ok_or(Flaw::Entry)?;
            self.values.push((self.convert)(value).ok_or(Flaw::Entry)?);
            self.at += length;
            self.skip_space();
            if !self.eat(b',') {
                return if self.eat(b']') { Ok(self.values.len() - self.row_start) } else { Err(Flaw::Entry) };
            }
            if let Some(spelling) = Spelling::of(&self.text.as_bytes()[start..self.at], length) {
                self.digits(spelling);
                self.skip_space();
            }
        }
    }

    /// Reads on while entries are single digits spelled alike. Chips are coin flips, so a branch on the sign would
    /// be mispredicted half the time and cost more than all the rest.
    fn digits(&mut self, spelling: Spelling) {
        let bytes = self.text.as_bytes();
        let mut at = self.at;
        // Moved out so that the length stays in a register.
        let mut values = std::mem::take(&mut self.values);
        while let Some(window) = bytes.get(at..at + 17) {
            let minus = usize::from(window[0] == b'-');
            let entry = u128::from_le_bytes(window[minus..minus + 16].try_into().expect("16 bytes"));
            let digit = (entry as u8).wrapping_sub(b'0');
            if digit > 9 || entry & spelling.mask != spelling.tail {
                break;
            }
            let value = f64::from_bits(f64::from(digit).to_bits() | (minus as u64) << 63);
            let Some(value) = (self.convert)(value) else { break };
            values.push(value);
            at += minus + spelling.length;
        }
        self.values = values;
        self.at = at;
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.text.as_bytes().get(self.at) == Some(&byte);
        if found {
            self.at += 1;
            self.skip_space();
        }
        found
    }

    fn skip_space(&mut self) {
        while self.text.as_bytes().get(self.at).is_some_and(|&byte| is_space(byte.into())) {
            self.at += 1;
        }
    }

    fn explain(&self, flaw: Flaw, path: &str, expected: &str) -> Error {
        let row = self.row.map_or(path.to_owned(), |row| format!("{path}[{row}]"));
        let column = self.values.len() - self.row_start;
        let found = Json::split(&self.text[self.at..]).map_or(Json::new("missing"), |(found, _)| found);
        match flaw {
            Flaw::NotAList => Error::value(path, format!("{row} is {found}; it must be a list of numbers")),
            Flaw::Ragged { first } => Error::shape(
                path,
                format!("{row} has {column} numbers but {path}[0] has {first}; every row must be equally long"),
            ),
            Flaw::Entry => {
                let hint = match found.text().as_bytes()[0] {
                    b'"' => ", without quotes",
                    b'n' => " (some encoders write null for NaN)",
                    b'[' | b'{' => r#"; complex numbers go in two tables, {"re": ..., "im": ...}"#,
                    _ => "",
                };
                Error::value(path, format!("{row}[{column}] is {found}; it must be {expected}{hint}"))
            }
        }
    }
}

/// What follows the digit of an entry such as `1,` or `-1.0, `, up to the next entry.
#[derive(Clone, Copy)]
struct Spelling {
    tail: u128,
    mask: u128,
    /// Bytes of the digit and the tail.
    length: usize,
}

impl Spelling {
    /// `entry` is a number of `number_length` bytes and the separator after it.
    fn of(entry: &[u8], number_length: usize) -> Option<Self> {
        let minus = usize::from(entry[0] == b'-');
        let length = entry.len() - minus;
        if length > 16 || !matches!(&entry[minus + 1..number_length], b"" | b".0") {
            return None;
        }
        let mut bytes = [0; 16];
        bytes[1..length].copy_from_slice(&entry[minus + 1..]);
        Some(Self { tail: u128::from_le_bytes(bytes), mask: u128::MAX >> (128 - 8 * length) & !0xff, length })
    }
}

/// The JSON number that `text` starts with, correctly rounded, and its length in bytes.
pub(super) fn leading_number(text: &str) -> Option<(f64, usize)> {
    let bytes = text.as_bytes();
    let after_digits = |from: usize| {
        let count = bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let mut end = usize::from(bytes.first() == Some(&b'-'));
    end = if bytes.get(end) == Some(&b'0') { end + 1 } else { after_digits(end)? };
    if bytes.get(end) == Some(&b'.') {
        end = after_digits(end + 1)?;
    }
    if let Some(b'e' | b'E') = bytes.get(end) {
        end = after_digits(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some((text[..end].parse().ok()?, end))
}
