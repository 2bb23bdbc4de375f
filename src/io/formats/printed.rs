//! An array as a program prints it or a script spells it, in brackets: NumPy, PyTorch, Python lists, MATLAB, Julia.

use anyhow::{Context, Result, bail, ensure};

use super::array::Array;
use super::text::number;
use crate::Complex64;
use crate::api::Limits;
use crate::choice::quoted;

const MAX_AXES: usize = 4;

/// Whether the start of a text is that of such an array, or of a list in JSON.
pub(super) fn may_be(start: &str) -> bool {
    let Some((before, inside)) = start.split_once('[') else { return false };
    let before = before.trim_end();
    let is_introduced = before.is_empty() || before.ends_with(['(', '=', ':']);
    // An instrument's title, such as [Data], has a word in its brackets.
    let inside = inside.trim_start();
    let has_values = !inside.starts_with(char::is_alphabetic)
        || ["True", "False", "true", "false", "null", "NaN", "np.", "array("].iter().any(|it| inside.starts_with(it));
    // So has a title such as `range: [0, 1]` above rows of plain numbers.
    let mut depth = 0_isize;
    let has_plain_row = start.split(['\n', '\r']).any(|line| {
        let is_plain = depth == 0 && !line.contains('[') && line.trim_start().starts_with(is_sign_or_digit);
        depth += line.matches('[').count() as isize - line.matches(']').count() as isize;
        is_plain
    });
    is_introduced
        && has_values
        && !has_plain_row
        && !before.contains('{')
        && !before.trim_start().starts_with(['#', '%'])
}

fn is_sign_or_digit(character: char) -> bool {
    character.is_ascii_digit() || matches!(character, '+' | '-' | '.')
}

/// Whether a text that starts with a bracket is for the reader of JSON, to read or to find fault with.
pub(super) fn is_json(text: &str) -> bool {
    let is_valid = || serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    text.contains(['"', '{']) || (!text.contains("true") && !text.contains("false") && is_valid())
}

pub(super) fn read(text: &str, limits: &Limits) -> Result<Array> {
    let fix = "save it with numpy.save, or print it after numpy.set_printoptions(threshold=sys.maxsize)";
    ensure!(!text.contains('…') && !text.split_whitespace().any(is_ellipsis), "values are left out at `...`; {fix}");
    let mut parser = Parser { rest: text, values: Vec::new(), is_complex: false, is_named: false, limits };
    let shape = parser.rows().map_err(|error| {
        let line = 1 + text[..text.len() - parser.rest.len()].matches('\n').count();
        error.context(format!("line {line}"))
    })?;
    Array::of_values(&shape, &parser.values, parser.is_complex, limits)
}

fn is_ellipsis(word: &str) -> bool {
    word.starts_with("...")
}

struct Parser<'a> {
    rest: &'a str,
    values: Vec<Complex64>,
    is_complex: bool,
    /// Whether the array is assigned to a name.
    is_named: bool,
    limits: &'a Limits,
}

/// Lists of one shape, and how many there are.
#[derive(Default)]
struct Stack {
    count: u64,
    shape: Vec<u64>,
}

impl Stack {
    fn push(&mut self, shape: Vec<u64>) -> Result<()> {
        let first = &self.shape;
        ensure!(self.count == 0 || shape == *first, "a row has the shape {shape:?}, but the first has {first:?}");
        self.count += 1;
        self.shape = shape;
        Ok(())
    }

    fn shape(self) -> Vec<u64> {
        [vec![self.count], self.shape].concat()
    }
}

impl Parser<'_> {
    /// One array, or one for each row, with any label before it.
    fn rows(&mut self) -> Result<Vec<u64>> {
        let mut rows = Stack::default();
        loop {
            let (between, rest) = self.rest.split_at(self.rest.find('[').unwrap_or(self.rest.len()));
            let between = between.trim_matches(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | ')'));
            let is_label = !rest.is_empty() && between.ends_with(['(', '=', ':']);
            let is_remark = ["dtype=", "shape=", "device="].iter().any(|key| between.starts_with(key));
            ensure!(between.is_empty() || is_label || is_remark, "{} stands outside the brackets", quoted(between));
            let Some(rest) = rest.strip_prefix('[') else { return Ok(rows.shape()) };
            self.rest = rest;
            self.is_named = between.ends_with('=');
            rows.push(self.list(1)?)?;
        }
    }

    /// Reads from just inside a list to just past it, and gives its shape.
    fn list(&mut self, depth: usize) -> Result<Vec<u64>> {
        ensure!(depth <= MAX_AXES, "the brackets are nested more than {MAX_AXES} deep");
        let mut rows = Stack::default();
        let mut is_nested = false;
        loop {
            let end = self.rest.find(['[', ']', ';']).context("a bracket is left open; was it cut short?")?;
            let (text, rest) = self.rest.split_at(end);
            let lines = if has_row_per_line(text, depth, self.is_named) { text.lines().collect() } else { vec![text] };
            for line in lines {
                let count = self.row(line)?;
                if count > 0 {
                    ensure!(!is_nested && !rest.starts_with('['), "numbers stand beside lists");
                    rows.push(vec![count])?;
                }
            }
            self.rest = &rest[1..];
            if rest.starts_with('[') {
                is_nested = true;
                rows.push(self.list(depth + 1)?)?;
            } else if rest.starts_with(']') {
                return Ok(if rows.count == 1 && !is_nested { rows.shape } else { rows.shape() });
            }
        }
    }

    /// Appends the numbers of a text that has no brackets, and counts them.
    fn row(&mut self, text: &str) -> Result<u64> {
        let before = self.values.len();
        if text.contains(',') {
            let mut cells = text.split(',').map(bare).peekable();
            while let Some(cell) = cells.next() {
                ensure!(!cell.is_empty() || self.values.len() == before || cells.peek().is_none(), "a cell is empty");
                if !cell.is_empty() && !cell.starts_with("dtype=") {
                    self.push(cell)?;
                }
            }
        } else {
            let mut words = text.split_whitespace().map(bare).filter(|word| !word.is_empty()).peekable();
            while let Some(word) = words.next() {
                // NumPy pads a real part, as in `1. +2.j`, and MATLAB writes `1 + 2i`.
                let is_imaginary = |word: &str| word.ends_with(['i', 'j', 'm']);
                let is_unsigned = |part: &str| !part.replace("e-", "").replace("e+", "").contains(['+', '-']);
                let is_part =
                    |next: &&str| next.strip_prefix(['+', '-']).is_some_and(|it| is_imaginary(it) && is_unsigned(it));
                match words.next_if(|next| !is_imaginary(word) && (matches!(*next, "+" | "-") || is_part(next))) {
                    Some(sign @ ("+" | "-")) => self.push(&format!("{word}{sign}{}", words.next().unwrap_or_default())),
                    Some(imaginary) => self.push(&format!("{word}{imaginary}")),
                    None => self.push(word),
                }?;
            }
        }
        Ok((self.values.len() - before) as u64)
    }

    fn push(&mut self, cell: &str) -> Result<()> {
        let number = number::parse(number::truth(cell).unwrap_or(cell));
        let Some(number) = number else { bail!("{} is not a finite number", quoted(cell)) };
        self.is_complex |= number.complex;
        self.values.push(number.value);
        let bytes = 2.0 * size_of_val(&self.values[..]) as f64;
        Ok(self.limits.check_memory("", bytes, "save the array with numpy.save")?)
    }
}

/// Whether each line of a text inside `depth` brackets is a row, as in a script for MATLAB or Julia. NumPy's own
/// arrays of one axis have no name before them, and a row that Python code wraps has a comma at the end of its line.
fn has_row_per_line(text: &str, depth: usize, is_named: bool) -> bool {
    let starts_on_next_line = text.trim_start_matches([' ', '\r']).starts_with('\n');
    let is_wrapped = text.lines().any(|line| line.trim_end().ends_with(','));
    depth == 1 && (is_named || starts_on_next_line) && !is_wrapped
}

/// A cell without the call or the parentheses around it, as in `np.float64(0.5)` and `array(`.
fn bare(cell: &str) -> &str {
    cell.rsplit('(').next().unwrap_or(cell).trim().trim_end_matches(')').trim_end()
}
