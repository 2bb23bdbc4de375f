//! Remarks on standard error, and the progress bar that they must not tear.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};

use crate::io::Notes;

/// Fine enough that a run of hours moves the bar, and so has an estimate of its time, within a second.
const BAR_STEPS: u64 = 1_000_000;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// One line. Unlike `eprintln!`, it goes on if standard error is closed.
pub(super) fn note(text: impl Display) {
    let text = printable(&text.to_string());
    let _ = suspend(|| writeln!(io::stderr(), "{text}"));
}

/// A text in which a file's name or a label can neither command the terminal, forge a line, nor reverse the rest.
pub(super) fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            true => printable.extend(character.escape_default()),
            false => printable.push(character),
        }
    }
    printable
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Standard error, for the readers of files and sockets.
pub(super) struct Console;

impl Notes for Console {
    fn note(&self, text: &str) {
        note(text);
    }

    fn warn(&self, text: &str) {
        warn(text);
    }
}

/// Whether anyone would see a progress bar, which takes a terminal.
pub(super) fn shows_progress() -> bool {
    !bar().is_hidden()
}

pub(super) fn show_progress(fraction: f64, message: String) {
    bar().set_position((fraction * BAR_STEPS as f64) as u64);
    bar().set_message(message);
}

pub(super) fn end_progress() {
    if let Some(bar) = BAR.get() {
        bar.finish_and_clear();
    }
}

/// Takes the bar off the terminal while `write` runs.
pub(super) fn suspend<T>(write: impl FnOnce() -> T) -> T {
    match BAR.get() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

fn bar() -> &'static ProgressBar {
    BAR.get_or_init(|| {
        let style = ProgressStyle::with_template("{bar:24} {percent:>3}%  {eta} left  {wide_msg}");
        ProgressBar::new(BAR_STEPS).with_style(style.expect("the template is valid"))
    })
}
