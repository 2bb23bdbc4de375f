//! A row that is too long to hold: a whole capture on one line.

use super::cells::Separator;
use super::lines::Line;

/// The cells from which the layout of such a text is worked out.
const SAMPLED_CELLS: usize = 64;

/// The first cells of a line. A comma and a space are looked for last, since either may also be part of a number.
pub(super) fn sample(line: &Line) -> Line {
    let text = line.text.as_str();
    let cut_at = |separator: &str| Some(text.match_indices(separator).nth(SAMPLED_CELLS)?.0);
    let after_quote = || cut_at("\",").map(|end| end + 1);
    let is_in_number = |end: usize| {
        text[..end].ends_with(['+', '-']) || text[end..].starts_with(" + ") || text[end..].starts_with(" - ")
    };
    let at_space = || {
        let ends = text.match_indices(' ').map(|(end, _)| end).filter(|&end| !text[..end].ends_with(' '));
        ends.filter(|&end| !is_in_number(end)).nth(SAMPLED_CELLS)
    };
    let end = [";", "\t", "|", ", "].into_iter().find_map(cut_at).or_else(after_quote).or_else(at_space);
    let end = end.or_else(|| cut_at(",")).unwrap_or(text.len());
    Line { number: line.number, text: text[..end].into(), is_cut: line.is_cut }
}

/// Joins the pieces of a line again where they cut a cell in two.
#[derive(Default)]
pub(super) struct LongRow {
    /// From the first cell that may be incomplete.
    held: String,
    /// Cells that have been given out.
    pub column: usize,
}

impl LongRow {
    /// The whole cells that `piece` completes, as a line. None if it holds no separator.
    pub fn complete(&mut self, piece: &Line, separator: Separator) -> Option<String> {
        let mut text = std::mem::take(&mut self.held) + &piece.text;
        if !piece.is_cut {
            return Some(text);
        }
        // Between spaces, `1 + 2i` is three words, so the last three are held back. Empty cells at the end are, too.
        let cells = separator.cells(&text);
        let last_kept = cells[..cells.len().checked_sub(3)?].iter().rfind(|cell| !cell.is_empty())?;
        let end = last_kept.as_ptr().addr() - text.as_ptr().addr() + last_kept.len();
        let (at, found) = text[end..].match_indices(|character| separator.is(character)).next()?;
        self.held = text.split_off(end + at + found.len());
        Some(text)
    }
}
