//! Which lines are rows: what people put between the rows of a table, and how they spell its bits.

use std::collections::HashSet;

use super::cells::is_padding;
use super::lines::{Line, hash_label};
use super::number::{is_meant_as_number, is_missing, parse, truth};
use crate::choice::quoted;

/// The labels of rows, and the headings of columns, that sum up the others.
const SUMMARIES: [&str; 8] = ["total", "totals", "grand total", "sum", "summe", "mean", "average", "avg"];

/// The most notes that wait to be told.
const MAX_NOTES: usize = 16;

/// What the first lines of a text show of all its lines.
#[derive(Default)]
pub(super) struct Dialect {
    /// Whether `#1` is a row's label, and no comment.
    has_hash_labels: bool,
    /// Whether the cells are `True` and `False`.
    is_boolean: bool,
    /// The word that starts a line of its own above each row, as in `User 1`.
    caption: Option<String>,
    has_rows: bool,
}

impl Dialect {
    /// `complete` says that no more lines can be had to decide by.
    pub fn of(head: &[Line], complete: bool) -> Self {
        Self {
            has_hash_labels: has_hash_labels(head, complete),
            is_boolean: head.iter().any(|line| is_boolean(&line.text)),
            caption: caption(head).map(str::to_owned),
            has_rows: false,
        }
    }

    /// Starts again at the first row.
    pub fn begin(&mut self) {
        self.has_rows = false;
    }

    /// The line as it is to be read, unless it is left out. A line of numbers that is left out adds to the `notes`.
    pub fn apply(&mut self, mut line: Line, notes: &mut Vec<String>) -> Option<Line> {
        let text = line.text.as_str();
        let is_comment = hash_label(text).is_some_and(|(_, rest)| !self.has_hash_labels || !starts_with_number(rest));
        if is_comment || self.caption.as_deref().is_some_and(|caption| caption_word(text) == Some(caption)) {
            return None;
        }
        if let Some(label) = summary_label(text).filter(|_| self.has_rows) {
            if notes.len() < MAX_NOTES {
                notes.push(format!("line {}, labelled {}, is left out", line.number, quoted(label)));
            }
            return None;
        }
        if self.is_boolean {
            line.text = with_digits(text);
        }
        self.has_rows = self.has_rows || words(&line.text).next_back().is_some_and(|last| parse(last).is_some());
        Some(line)
    }
}

pub(super) fn is_summary(label: &str) -> bool {
    SUMMARIES.iter().any(|summary| summary.eq_ignore_ascii_case(label.trim_end_matches(':')))
}

fn ends_word(character: char) -> bool {
    is_padding(character) || matches!(character, ',' | ';' | '|' | '"' | '\'')
}

/// The cells of a line under any separator.
fn words(line: &str) -> impl DoubleEndedIterator<Item = &str> + Clone {
    line.split(ends_word).filter(|word| !word.is_empty())
}

fn starts_with_number(text: &str) -> bool {
    words(text).next().is_some_and(|word| is_meant_as_number(word) || truth(word).is_some())
}

/// The first cell, if it is such as `Total` and numbers follow.
fn summary_label(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(ends_word);
    let (label, rest) = line.split_at(line.find(|c: char| !c.is_alphabetic() && !matches!(c, ' ' | ':'))?);
    Some(label.trim_end()).filter(|label| is_summary(label) && starts_with_number(rest))
}

/// A row that is commented out, as `#1,-1,1`, has rows beside it that start with a number, or has twins.
fn has_hash_labels(head: &[Line], complete: bool) -> bool {
    let is_value = |word: &str| parse(word).is_some() || truth(word).is_some();
    let labelled = head.iter().filter_map(|line| hash_label(&line.text)).filter(|(_, rest)| words(rest).all(is_value));
    let labelled: Vec<_> = labelled.collect();
    let Some(&(_, first)) = labelled.first() else { return false };
    let others = head.iter().filter(|line| hash_label(&line.text).is_none()).map(|line| words(&line.text));
    let mut rows = others.filter(|words| words.clone().next_back().is_some_and(is_value)).peekable();
    let width = words(first).count();
    // A header may count the columns, but then it has a word above the labels.
    let is_alike = |row: &mut dyn Iterator<Item = &str>| {
        row.next().is_some_and(|label| !is_value(label)) && row.filter(|word| is_value(word)).count() >= width
    };
    labelled.iter().map(|(label, _)| label).collect::<HashSet<_>>().len() == labelled.len()
        && (complete || rows.peek().is_some())
        && rows.all(|mut row| is_alike(&mut row))
}

/// Beside numbers, a column of `True` and `False` is a remark.
fn is_boolean(line: &str) -> bool {
    let truths = words(line).filter(|word| truth(word).is_some()).count();
    let numbers = words(line).filter(|word| parse(word).is_some()).count();
    (truths > 1 && numbers <= 1 && !line.contains('.')) || (truths == 1 && words(line).count() == 1)
}

fn with_digits(line: &str) -> String {
    let pieces = line.split_inclusive(ends_word).flat_map(|piece| {
        let (word, end) = piece.split_at(piece.trim_end_matches(ends_word).len());
        [truth(word).unwrap_or(word), end]
    });
    pieces.collect()
}

/// The word of a caption, if the text has captions and rows in turn.
fn caption(head: &[Line]) -> Option<&str> {
    let is_row = |line: &Line| starts_with_number(&line.text);
    head.windows(4).find_map(|lines| {
        let word = caption_word(&lines[0].text)?;
        (caption_word(&lines[2].text) == Some(word) && is_row(&lines[1]) && is_row(&lines[3])).then_some(word)
    })
}

/// `User` of a line such as `User 1`, `User_2:` or `User B`.
fn caption_word(line: &str) -> Option<&str> {
    let line = line.trim_matches(|c: char| ends_word(c) || c == ':');
    let (word, tag) = line.split_at(line.find(|c: char| !c.is_alphabetic())?);
    let tag = tag.trim_start_matches([' ', '_', '#', '-']);
    let is_tag = !tag.is_empty() && (tag.bytes().all(|byte| byte.is_ascii_digit()) || tag.len() == 1);
    (!word.is_empty() && is_tag && !is_missing(word)).then_some(word)
}
