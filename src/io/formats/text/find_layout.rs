//! Reading a text's first lines until its layout is clear.

use anyhow::{Result, ensure};

use super::dialect::Dialect;
use super::layout::{Head, Layout};
use super::lines::{Line, Lines};
use super::long_row;
use crate::io::options::ReadOptions;

/// The layout is decided from at most this many lines.
const HEAD_LINES: usize = 512;
/// Only a pipe is in a hurry. A file gives at least this many lines, or this many bytes.
const LEAST_FILE_LINES: usize = 16;
const LEAST_FILE_BYTES: usize = 4 << 20;
/// A byte of those lines may take this much memory while several separators are tried on them.
const BYTES_PER_BYTE: f64 = 24.0;
/// The most headings that may stand above a row that is read in pieces.
const MAX_LONG_HEADINGS: usize = 4;

/// Reads lines until their layout is clear. Also gives the number of the line with the first row.
pub(super) fn find_layout(lines: &mut Lines, chips: bool, options: ReadOptions<'_>) -> Result<(Dialect, Layout, u64)> {
    // The lines of which only the start was kept.
    let mut shortened = Vec::new();
    loop {
        if lines.ready.len() < HEAD_LINES {
            lines.read_more()?;
        }
        let bytes: usize = lines.ready.iter().take(HEAD_LINES).map(|line| line.text.len()).sum();
        options.limits.check_memory("", BYTES_PER_BYTE * bytes as f64, "save the table as .npy")?;
        let long = lines.ready.iter().take(HEAD_LINES).position(|line| line.is_cut);
        let complete = lines.has_ended() || lines.ready.len() >= HEAD_LINES;
        let is_enough = lines.input.is_live() || lines.ready.len() >= LEAST_FILE_LINES || bytes >= LEAST_FILE_BYTES;
        if !complete && long.is_none() && !is_enough {
            continue;
        }
        let head = lines.ready.iter().take(long.map_or(HEAD_LINES, |long| long + 1));
        let is_sampled = long.is_some() || !shortened.is_empty();
        let head: Vec<_> = head.map(|line| if is_sampled { long_row::sample(line) } else { line.clone() }).collect();
        let mut dialect = Dialect::of(&head, complete);
        let rows: Vec<_> = head.iter().filter_map(|line| dialect.apply(line.clone(), &mut Vec::new())).collect();
        if head.len() == HEAD_LINES && rows.len() < HEAD_LINES / 4 {
            // Rows that are commented out must not use up the lines that the layout is decided from.
            let last = head[head.len() - 1].number;
            lines.ready.retain(|line| line.number > last || rows.iter().any(|row| row.number == line.number));
            continue;
        }
        let comments = lines.comments.make_contiguous();
        if let Some(layout) = (Head { lines: &rows, comments, complete, decimal: options.decimal, chips }).layout()? {
            let first_line = rows[layout.titles].number;
            let is_whole = shortened.is_empty() || (rows[layout.titles].is_cut && !shortened.contains(&first_line));
            ensure!(
                is_whole,
                "line {} is too long to tell what it holds; save the samples in one column",
                shortened[0]
            );
            return Ok((dialect, layout, first_line));
        }
        if let Some(long) = long {
            shortened.push(head[long].number);
            ensure!(shortened.len() <= MAX_LONG_HEADINGS, "line {} is long, and no row of numbers", shortened[0]);
            keep_start_only(lines, long)?;
        }
    }
}

/// Shortens the line at `index`, which is long and is no row, to its first cells.
fn keep_start_only(lines: &mut Lines, index: usize) -> Result<()> {
    let start = Line { is_cut: false, ..long_row::sample(&lines.ready[index]) };
    while lines.ready.remove(index).is_some_and(|piece| piece.is_cut) {
        if lines.ready.len() == index {
            lines.read_more()?;
        }
    }
    lines.ready.insert(index, start);
    Ok(())
}
