//! From bytes to text, and what to tell someone whose text is not JSON.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::IgnoredAny;

use crate::api::{Fault, Problem};
use crate::choice::quoted;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub(super) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
    // JSON starts with an ASCII character, so unmarked UTF-16 shows itself by a zero byte.
    let (encoding, mark) = match bytes {
        [0x1f, 0x8b, ..] => return Err(malformed("the text is compressed with gzip, but is damaged or packed twice")),
        [0, 0, ..] | [_, _, 0, 0, ..] => return Err(malformed("the text is UTF-32 or binary; send JSON in UTF-8")),
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or_else(|| malformed(format!("the text is not valid {}; send JSON in UTF-8", encoding.name())))
}

/// Why `text` is not JSON, if it is not.
pub(super) fn syntax_problem(text: &str) -> Option<Problem> {
    let error = serde_json::from_str::<IgnoredAny>(text).err()?;
    if text.trim().is_empty() {
        return Some(malformed("the text is empty; send a JSON object"));
    }
    if error.is_eof() {
        return Some(malformed(format!("not JSON: {error}; was it cut short, or is a bracket left open?")));
    }
    let line_start: usize = text.split_inclusive('\n').take(error.line() - 1).map(str::len).sum();
    let stop = text.floor_char_boundary((line_start + error.column()).saturating_sub(1));
    // serde_json stops in the middle of a word that began like `null`, `true` or `false`.
    let (before, found) = text.split_at(text[..stop].trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
    Some(malformed(format!("not JSON: {error}, at {}; {}", quoted(found), fix(before.trim_end(), found))))
}

fn fix(before: &str, found: &str) -> &'static str {
    let starts = |word: &str| found.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    match found.chars().next() {
        _ if starts("nan") || starts("inf") => "JSON has no NaN or Infinity, so send finite numbers",
        _ if starts("none") => "write null, as json.dumps does",
        Some('@') if before.is_empty() => "to send a file, use curl --data-binary @FILE",
        Some('\'' | '‘' | '’' | '“' | '”') => {
            "JSON takes straight double quotes, which a shell may have removed"
        }
        Some('`') => "remove the Markdown fence around the JSON",
        Some('/' | '#') => "JSON has no comments",
        Some(']' | '}') if before.ends_with(',') => "remove the comma before the bracket",
        Some('+' | '.' | '−') => "write numbers as 1, -1 or 0.5",
        Some('j' | 'i') => r#"write complex numbers as {"re": [...], "im": [...]}"#,
        _ => "check the quotes, commas and brackets there",
    }
}

fn malformed(detail: impl Into<String>) -> Problem {
    Problem::new(Fault::Malformed, "invalid_json", detail)
}
