//! Cutting JSON into the spans of its values without parsing them.

use std::borrow::Cow;
use std::fmt;

use memchr::{memchr2, memchr3};

use crate::choice::{nearest, quoted};
use crate::{Error, Result};

/// The text of one JSON value, not yet parsed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Json<'a>(&'a str);

impl<'a> Json<'a> {
    pub fn new(text: &'a str) -> Self {
        Self(text.trim_matches(is_space))
    }

    pub fn text(self) -> &'a str {
        self.0
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_list(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn is_string(self) -> bool {
        self.0.starts_with('"')
    }

    pub(super) fn is_null(self) -> bool {
        self.0 == "null"
    }

    /// The first of `names` that this object gives a value. It tells the forms of a field apart.
    pub fn first_of(self, names: &[&'static str]) -> Option<&'static str> {
        self.keys().find_map(|key| names.iter().copied().find(|&name| name == key))
    }

    /// The value that this object gives `name`.
    pub fn member(self, name: &str) -> Option<Self> {
        let mut members = self.is_object().then(|| self.items())?;
        std::iter::from_fn(|| members.next_member().ok()?).find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// The error for a value that has none of the `names` by which the forms of `path` are told apart.
    pub fn unlike_any(self, path: &str, names: &[&str], fix: &str) -> Error {
        match self.keys().take(16).find_map(|key| nearest(&key, names).map(|name| (key, name))) {
            Some((key, name)) => {
                let detail = format!("{path} has an unknown field {}; did you mean {name}?", quoted(&key));
                Error::invalid("unknown_field", path, detail)
            }
            None if self.is_object() => Error::value(path, format!("{path} is an object of no known form; {fix}")),
            None => Error::value(path, format!("{path} is {self}; {fix}")),
        }
    }

    /// Fails if this object gives `name` more than one value.
    pub fn check_once(self, name: &str) -> Result<()> {
        if self.keys().filter(|key| key == name).count() > 1 { Err(given_twice(name)) } else { Ok(()) }
    }

    fn keys(self) -> impl Iterator<Item = Cow<'a, str>> {
        let mut members = self.is_object().then(|| self.items());
        let members = std::iter::from_fn(move || members.as_mut()?.next_member().ok()?);
        members.filter(|(_, value)| !value.is_null()).map(|(key, _)| key)
    }

    /// Decodes a string of base64: standard or URL-safe, padded or not, in one line or many.
    pub fn base64(self, path: &str) -> Result<Vec<u8>> {
        let plain = self.between_quotes().and_then(|text| base64_simd::STANDARD.decode_to_vec(text).ok());
        let lenient = || {
            let mut text = self.string()?.into_owned().into_bytes();
            for byte in &mut text {
                *byte = match *byte {
                    b'-' => b'+',
                    b'_' => b'/',
                    other => other,
                };
            }
            base64_simd::forgiving_decode_to_vec(&text).ok()
        };
        plain.or_else(lenient).ok_or_else(|| {
            let fix = "in Python, base64.b64encode(array.tobytes()).decode()";
            Error::value(path, format!("{path} is {self}, which is not base64 or is cut short; {fix}"))
        })
    }

    pub(super) fn string(self) -> Option<Cow<'a, str>> {
        let inner = self.between_quotes()?;
        if inner.bytes().all(|byte| byte >= b' ' && byte != b'\\' && byte != b'"') {
            return Some(Cow::Borrowed(inner));
        }
        serde_json::from_str(self.0).ok().map(Cow::Owned)
    }

    fn between_quotes(self) -> Option<&'a str> {
        self.0.strip_prefix('"')?.strip_suffix('"')
    }

    /// The contents of a list or an object.
    pub(super) fn items(self) -> Items<'a> {
        Items { rest: &self.0[1..], close: if self.is_object() { "}" } else { "]" }, started: false }
    }

    /// The value that `text` starts with, and what follows it.
    pub(super) fn split(text: &'a str) -> Option<(Self, &'a str)> {
        let text = text.trim_start_matches(is_space);
        let bytes = text.as_bytes();
        let end = match bytes.first()? {
            b'"' => string_end(bytes, 0)?,
            b'[' => nested_end(bytes, b'[', b']')?,
            b'{' => nested_end(bytes, b'{', b'}')?,
            _ => text.find(|c| matches!(c, ',' | ']' | '}') || is_space(c)).unwrap_or(text.len()),
        };
        (end > 0).then(|| (Self(&text[..end]), text[end..].trim_start_matches(is_space)))
    }
}

/// Describes the value for an error message.
impl fmt::Display for Json<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.string() {
            Some(text) => write!(formatter, "the text {}", quoted(&text)),
            None if self.is_object() => formatter.write_str("an object"),
            None if self.is_list() => formatter.write_str("a list"),
            None => write!(formatter, "{:.40}", self.0),
        }
    }
}

/// The text is not JSON. Where and why is worked out afterwards.
#[derive(Debug)]
pub(super) struct Syntax;

/// A cursor over a list or an object.
pub(super) struct Items<'a> {
    rest: &'a str,
    close: &'static str,
    started: bool,
}

impl<'a> Items<'a> {
    pub fn next_element(&mut self) -> Result<Option<Json<'a>>, Syntax> {
        if self.rest.trim_start_matches(is_space) == self.close {
            return Ok(None);
        }
        let separator = if std::mem::replace(&mut self.started, true) { "," } else { "" };
        self.value_after(separator).map(Some)
    }

    pub fn next_member(&mut self) -> Result<Option<(Cow<'a, str>, Json<'a>)>, Syntax> {
        let Some(key) = self.next_element()? else { return Ok(None) };
        Ok(Some((key.string().ok_or(Syntax)?, self.value_after(":")?)))
    }

    fn value_after(&mut self, separator: &str) -> Result<Json<'a>, Syntax> {
        let (value, rest) = self.rest.strip_prefix(separator).and_then(Json::split).ok_or(Syntax)?;
        self.rest = rest;
        Ok(value)
    }
}

pub(super) fn given_twice(field: &str) -> Error {
    Error::value(field, format!("{field} is given twice; keep one"))
}

pub(super) fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\n' | '\r' | '\t')
}

fn string_end(bytes: &[u8], quote: usize) -> Option<usize> {
    let mut at = quote + 1;
    loop {
        at += memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// In JSON each kind of bracket balances by itself, so the other kind can be passed over.
fn nested_end(bytes: &[u8], open: u8, close: u8) -> Option<usize> {
    let mut at = 1;
    let mut depth = 1_usize;
    while depth > 0 {
        at += memchr3(open, close, b'"', &bytes[at..])?;
        if bytes[at] == b'"' {
            at = string_end(bytes, at)?;
        } else {
            depth = if bytes[at] == open { depth + 1 } else { depth - 1 };
            at += 1;
        }
    }
    Some(at)
}
