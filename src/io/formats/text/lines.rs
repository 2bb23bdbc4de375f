//! Text cut into lines as it arrives, whatever its encoding and its line ends.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::BufRead;

use anyhow::{Result, ensure};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::cells::is_padding;
use super::number::is_missing;
use crate::io::input::Input;

const MAX_LINE: usize = 128 << 20;
/// The comments that are kept, in case one is a heading, and the longest that may be one.
const KEPT_COMMENTS: usize = 16;
const MAX_HEADING: usize = 1 << 20;
/// The most lines that one quoted cell may go on over.
const MAX_QUOTED_LINES: usize = 4;

/// A line that is neither blank nor a comment.
#[derive(Clone)]
pub(super) struct Line {
    /// Counting from 1, as editors do.
    pub number: u64,
    pub text: String,
    /// Whether it is only a piece, cut anywhere, which the next continues.
    pub is_cut: bool,
}

pub(super) struct Lines {
    pub input: Input,
    /// Absent after the end.
    decoder: Option<Decoder>,
    /// A line that grows past this many bytes comes in pieces.
    piece_bytes: Option<usize>,
    unfinished: String,
    /// Whether `unfinished` continues a piece.
    continues: bool,
    after_return: bool,
    count: u64,
    /// From a line that opens a quotation, until it is closed or given up on.
    quoted: Vec<Line>,
    pub ready: VecDeque<Line>,
    /// The last comments before the numbers begin, without their marks.
    pub comments: VecDeque<String>,
    has_numbers: bool,
}

/// What a byte-order mark declares. Without one, UTF-16 shows itself by the zero half of an ASCII character.
fn encoding(head: &[u8]) -> &'static Encoding {
    match head {
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        _ => Encoding::for_bom(head).map_or(UTF_8, |(encoding, _)| encoding),
    }
}

/// A whole text. A legacy code page is read as UTF-8, which spoils only letters, and those are in titles.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    encoding(bytes).decode(bytes).0
}

impl Lines {
    pub fn new(mut input: Input, piece_bytes: Option<usize>) -> Result<Self> {
        Ok(Self {
            decoder: Some(encoding(input.fill_buf()?).new_decoder()),
            input,
            piece_bytes,
            unfinished: String::new(),
            continues: false,
            after_return: false,
            count: 0,
            quoted: Vec::new(),
            ready: VecDeque::new(),
            comments: VecDeque::new(),
            has_numbers: false,
        })
    }

    pub fn has_ended(&self) -> bool {
        self.decoder.is_none()
    }

    /// Reads until at least one more line is ready, or the text ends.
    pub fn read_more(&mut self) -> Result<()> {
        let before = self.ready.len();
        while let Some(decoder) = self.decoder.as_mut().filter(|_| self.ready.len() == before) {
            let bytes = self.input.fill_buf()?;
            let length = bytes.len();
            let mut text = String::with_capacity(decoder.max_utf8_buffer_length(length).expect("a buffer is small"));
            let _ = decoder.decode_to_string(bytes, &mut text, length == 0);
            self.input.consume(length);
            self.cut(&text);
            if length == 0 {
                self.decoder = None;
                self.cut("\n");
                self.release_quoted();
            }
            let number = self.count + 1;
            ensure!(self.unfinished.len() <= MAX_LINE, "line {number} is past 128 MiB; put each row on a line");
            if self.piece_bytes.is_some_and(|most| self.unfinished.len() > most)
                && (self.continues || content(&self.unfinished).is_some_and(|it| comment(it).is_none()))
            {
                self.release_quoted();
                self.continues = true;
                self.ready.push_back(Line { number, text: std::mem::take(&mut self.unfinished), is_cut: true });
            }
        }
        Ok(())
    }

    fn cut(&mut self, text: &str) {
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()) {
            self.unfinished += &text[start..end];
            start = end + 1;
            let is_return = text.as_bytes()[end] == b'\r';
            let ends_crlf = self.after_return && !is_return && self.unfinished.is_empty() && !self.continues;
            self.after_return = is_return;
            if ends_crlf {
                continue;
            }
            self.count += 1;
            let line = Line { number: self.count, text: std::mem::take(&mut self.unfinished), is_cut: false };
            match std::mem::take(&mut self.continues) {
                true => self.ready.push_back(line),
                false => self.join_quoted(line),
            }
        }
        self.unfinished += &text[start..];
    }

    /// A spreadsheet's cell with a line break in it, such as a label, is quoted. Its lines are joined with spaces.
    fn join_quoted(&mut self, line: Line) {
        let is_odd = memchr::memchr_iter(b'"', line.text.as_bytes()).count() % 2 == 1;
        if self.quoted.is_empty() && !(is_odd && opens_quotation(&line.text)) {
            return self.sort(line);
        }
        self.quoted.push(line);
        if is_odd && self.quoted.len() > 1 {
            let text = self.quoted.iter().map(|line| line.text.as_str()).collect::<Vec<_>>().join(" ");
            let number = self.quoted[0].number;
            self.quoted.clear();
            self.sort(Line { number, text, is_cut: false });
        } else if self.quoted.len() == MAX_QUOTED_LINES {
            self.release_quoted();
        }
    }

    fn release_quoted(&mut self) {
        std::mem::take(&mut self.quoted).into_iter().for_each(|line| self.sort(line));
    }

    fn sort(&mut self, line: Line) {
        let Some(content) = content(&line.text) else { return };
        match comment(content) {
            None => {
                self.has_numbers |= content.trim_start_matches(['-', '+', '.']).starts_with(char::is_numeric);
                self.ready.push_back(line);
            }
            Some(text) if !self.has_numbers && text.len() <= MAX_HEADING => {
                self.comments.truncate(KEPT_COMMENTS - 1);
                self.comments.push_front(text.into());
            }
            Some(_) => {}
        }
    }
}

/// Whether a line's last quotation mark is the first character of a cell.
fn opens_quotation(line: &str) -> bool {
    let before = line.rsplit_once('"').map_or(line, |(before, _)| before).trim_start_matches(is_padding);
    (before.is_empty() || before.ends_with([',', ';', '\t', '|'])) && comment(before).is_none()
}

/// A line from its first cell that holds anything. None if it is blank.
fn content(line: &str) -> Option<&str> {
    let rest = line.trim_start_matches(|c: char| is_padding(c) || matches!(c, ',' | ';' | '"'));
    // pandas writes a missing value of a single column as an empty quotation, so that it is no blank line.
    (line == "\"\"" || !rest.is_empty()).then_some(rest)
}

/// What follows the mark of a comment. Whether `#1` is a comment or a label is left to the rows around it.
fn comment(content: &str) -> Option<&str> {
    let text = ["#", "%", "//", "```"].iter().find_map(|mark| content.strip_prefix(mark))?;
    (!is_missing(content) && hash_label(content).is_none()).then(|| text.trim_start_matches(['#', '%']))
}

/// The digits of a first cell such as `#1`, and the rest of the line.
pub(super) fn hash_label(line: &str) -> Option<(&str, &str)> {
    let text = line.trim_start_matches(|c: char| is_padding(c) || matches!(c, ',' | ';' | '"')).strip_prefix('#')?;
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let rest = rest.trim_start_matches(['"', ':']);
    (!digits.is_empty() && rest.starts_with([',', ';', '\t', '|', ' '])).then_some((digits, rest))
}
