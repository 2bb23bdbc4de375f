//! Cutting a line into cells.
//!
//! The csv crate splits on one byte that is known beforehand. Here several are tried, runs of spaces among them.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    /// Chips written side by side, as `0110` or `+--+`.
    Nothing,
    Character(char),
    /// Any run of white space.
    Space,
}

pub(super) const SEMICOLON: Separator = Separator::Character(';');
pub(super) const COMMA: Separator = Separator::Character(',');

impl Separator {
    /// Where several read a file equally well, the first is right: a comma may also be a decimal mark.
    pub const ALL: [Self; 6] =
        [Self::Nothing, SEMICOLON, Self::Character('\t'), Self::Character('|'), COMMA, Self::Space];

    /// The cells without their padding and quotes, and without the empty ones at the end. There is at least one.
    pub fn cells(self, line: &str) -> Vec<&str> {
        let mut quoted = false;
        let mut unquoted = |character: char| {
            quoted ^= character == '"';
            !quoted
        };
        let mut cells: Vec<&str> = match self {
            Self::Nothing => chips(line).unwrap_or_else(|| vec![bare(line)]),
            Self::Character(separator) => line.split(|c| unquoted(c) && c == separator).map(bare).collect(),
            Self::Space => rejoined(line, line.split(|c| unquoted(c) && c.is_whitespace())),
        };
        cells.resize(cells.iter().rposition(|cell| !cell.is_empty()).unwrap_or(0) + 1, "");
        cells
    }

    pub fn is(self, character: char) -> bool {
        self == Self::Character(character) || (self == Self::Space && character.is_whitespace())
    }

    /// How many empty cells [`Separator::cells`] leaves out.
    pub fn empty_at_end(self, line: &str) -> usize {
        let Self::Character(separator) = self else { return 0 };
        line.rsplit(separator).take_while(|cell| bare(cell).is_empty()).count()
    }
}

/// White space, and what editors and old systems leave unseen.
pub(super) fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\x1a' | '\0')
}

fn bare(cell: &str) -> &str {
    let cell = cell.trim_matches(is_padding);
    let unquoted = ['"', '\''].iter().find_map(|&quote| cell.strip_prefix(quote)?.strip_suffix(quote));
    unquoted.map_or(cell, |inner| inner.trim_matches(is_padding))
}

fn chips(line: &str) -> Option<Vec<&str>> {
    let line = bare(line);
    let bit = |character| match character {
        '0' => Some("0"),
        '1' => Some("1"),
        _ => None,
    };
    let sign = |character| match character {
        '+' => Some("1"),
        '-' | '−' => Some("-1"),
        _ => None,
    };
    let bits: Option<Vec<_>> = line.chars().map(bit).collect();
    bits.or_else(|| line.chars().filter(|&c| c != ' ').map(sign).collect()).filter(|chips| chips.len() > 1)
}

/// The words of a line, except that `1 + 2i` stays in one piece.
fn rejoined<'a>(line: &'a str, words: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let offset = |word: &str| word.as_ptr().addr() - line.as_ptr().addr();
    let mut cells = Vec::new();
    for word in words.filter(|word| !bare(word).is_empty()) {
        match cells[..] {
            [.., re, "+" | "-" | "−"] if word.ends_with(['i', 'j', 'm', ')']) => {
                cells.truncate(cells.len() - 2);
                cells.push(&line[offset(re)..offset(word) + word.len()]);
            }
            _ => cells.push(bare(word)),
        }
    }
    cells
}
