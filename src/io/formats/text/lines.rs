//! Text cut into lines as it arrives, whatever its encoding and its line ends.

use std::collections::VecDeque;
use std::io::BufRead;

use anyhow::{Result, ensure};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::io::input::Input;

const MAX_LINE: usize = 128 << 20;

/// A line that is neither blank nor a comment.
pub(super) struct Line {
    /// Counting from 1, as editors do.
    pub number: u64,
    pub text: String,
}

pub(super) struct Lines {
    pub input: Input,
    /// Absent after the end.
    decoder: Option<Decoder>,
    unfinished: String,
    after_return: bool,
    count: u64,
    pub ready: VecDeque<Line>,
}

/// What a byte-order mark declares. Without one, UTF-16 shows itself by the zero half of an ASCII character.
pub(crate) fn encoding(head: &[u8]) -> &'static Encoding {
    match head {
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        _ => Encoding::for_bom(head).map_or(UTF_8, |(encoding, _)| encoding),
    }
}

impl Lines {
    pub fn new(mut input: Input) -> Result<Self> {
        // A legacy code page is read as UTF-8, which spoils only letters, and those are in titles.
        let decoder = Some(encoding(input.fill_buf()?).new_decoder());
        Ok(Self { input, decoder, unfinished: String::new(), after_return: false, count: 0, ready: VecDeque::new() })
    }

    pub fn has_ended(&self) -> bool {
        self.decoder.is_none()
    }

    /// Reads until at least one more line is ready, or the text ends.
    pub fn read_more(&mut self) -> Result<()> {
        let before = self.ready.len();
        while let Some(decoder) = self.decoder.as_mut().filter(|_| self.ready.len() == before) {
            let bytes = self.input.fill_buf()?;
            let (length, last) = (bytes.len(), bytes.is_empty());
            let mut text = String::with_capacity(decoder.max_utf8_buffer_length(length).expect("a buffer is small"));
            let _ = decoder.decode_to_string(bytes, &mut text, last);
            self.input.consume(length);
            if last {
                self.decoder = None;
                text.push('\n');
            }
            self.cut(&text);
            let number = self.count + 1;
            ensure!(self.unfinished.len() <= MAX_LINE, "line {number} is past 128 MiB; put each frame on a line");
        }
        Ok(())
    }

    fn cut(&mut self, text: &str) {
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()) {
            self.unfinished += &text[start..end];
            start = end + 1;
            let is_return = text.as_bytes()[end] == b'\r';
            let ends_crlf = self.after_return && !is_return && self.unfinished.is_empty();
            self.after_return = is_return;
            if ends_crlf {
                continue;
            }
            self.count += 1;
            let text = std::mem::take(&mut self.unfinished);
            if has_content(&text) {
                self.ready.push_back(Line { number: self.count, text });
            }
        }
        self.unfinished += &text[start..];
    }
}

fn has_content(line: &str) -> bool {
    let rest = line.trim_start_matches(|c: char| super::cells::is_padding(c) || matches!(c, ',' | ';' | '"'));
    let is_comment = ["#", "%", "//"].iter().any(|mark| rest.starts_with(mark)) && !super::number::is_missing(rest);
    // pandas writes a missing value of a single column as an empty quotation, so that it is no blank line.
    line == "\"\"" || (!rest.is_empty() && !is_comment)
}
