//! Remarks on standard error, and the progress bar that they must not tear.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};

const BAR_STEPS: u64 = 1000;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

pub(super) fn note(text: impl Display) {
    // A closed standard error is no reason to stop.
    let _ = suspend(|| writeln!(io::stderr(), "{text}"));
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Shows the bar, if standard error is a terminal.
pub(super) fn show_progress(fraction: f64, message: String) {
    let bar = BAR.get_or_init(|| {
        let style = ProgressStyle::with_template("{bar:24} {percent:>3}%  {eta} left  {wide_msg}");
        ProgressBar::new(BAR_STEPS).with_style(style.expect("the template is valid"))
    });
    bar.set_position((fraction * BAR_STEPS as f64) as u64);
    bar.set_message(message);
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
