//! One number, as a person, a spreadsheet, NumPy or MATLAB writes it.

use crate::Complex64;
use crate::io::options::Decimal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Number {
    pub value: Complex64,
    /// Whether it was written with an imaginary part, even one of 0.
    pub complex: bool,
    pub mark: Option<Decimal>,
}

/// A finite number.
pub(crate) fn parse(cell: &str) -> Option<Number> {
    let point = cell.contains('.').then_some(Decimal::Point);
    if let Some(value) = finite(cell) {
        return Some(Number { value: value.into(), complex: false, mark: point });
    }
    // A comma with no digit after it ends a number, and is no part of it.
    let comma = cell.contains(',').then_some(Decimal::Comma);
    if cell.split(',').skip(1).any(|fraction| !fraction.starts_with(|c: char| c.is_ascii_digit())) {
        return None;
    }
    let respelled = cell.chars().map(|character| match character {
        '−' | '–' | '‐' | '‑' => '-',
        ',' => '.',
        // Fortran's exponent of a double.
        'd' | 'D' | 'E' => 'e',
        other => other,
    });
    let text: String = respelled.collect();
    let real = finite(&text);
    let value = real.map(Complex64::from).or_else(|| complex(&text))?;
    Some(Number { value, complex: real.is_none(), mark: comma.or(point) })
}

/// The digit that `True` or `False` stands for, in any letter case.
pub(crate) fn truth(cell: &str) -> Option<&'static str> {
    [("true", "1"), ("false", "0")]
        .into_iter()
        .find(|(word, _)| word.eq_ignore_ascii_case(cell))
        .map(|(_, digit)| digit)
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

fn complex(text: &str) -> Option<Complex64> {
    let text = text.strip_prefix('(').and_then(|text| text.strip_suffix(')')).unwrap_or(text).trim();
    let parts = ["*I", "*i", "*j", "im", "i", "j"].iter().find_map(|unit| text.strip_suffix(unit))?;
    let parts = parts.replace("+-", "-");
    let sign = parts.rmatch_indices(['+', '-']).map(|(at, _)| at).find(|&at| !parts[..at].ends_with('e'));
    let (re, im) = parts.split_at(sign.unwrap_or(0));
    let size = im.trim_start_matches(['+', '-']).trim();
    let size = if size.is_empty() { 1.0 } else { finite(size)? };
    let re = if re.is_empty() { 0.0 } else { finite(re.trim())? };
    Some(Complex64::new(re, if im.starts_with('-') { -size } else { size }))
}

/// Whether a cell stands where a number should. A flawed one must not pass for a title or a label.
pub(super) fn is_meant_as_number(cell: &str) -> bool {
    let rest = cell.trim_start_matches(['+', '-', '−', '–', '－', '(', '[', '.', '\'', '=']);
    rest.starts_with(char::is_numeric) || is_missing(rest) || parse(cell).is_some()
}

/// Whether text starts with what programs write for a value that they do not have.
pub(super) fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 12] =
        ["nan", "inf", "infinity", "na", "n/a", "null", "none", "#n/a", "#value!", "#div/0!", "#num!", "#ref!"];
    let word = text.split([',', ';', '\t', ' ', '+', '"']).next().unwrap_or(text);
    MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(word))
}
