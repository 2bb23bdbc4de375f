//! Ctrl-C for the commands that run in process: the first press asks them to finish, and the second ends them.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

/// What shells report for a command that Ctrl-C ended.
pub(super) const EXIT_STATUS: u8 = 130;

static PRESSED: AtomicBool = AtomicBool::new(false);

/// Takes Ctrl-C over for the rest of the process.
pub(super) fn listen(on_first_press: impl Fn() + Send + 'static) -> Result<()> {
    let handler = move || {
        if PRESSED.swap(true, Ordering::Relaxed) {
            std::process::exit(EXIT_STATUS.into());
        }
        on_first_press();
    };
    ctrlc::set_handler(handler).context("cannot listen for Ctrl-C")
}

pub(super) fn is_requested() -> bool {
    PRESSED.load(Ordering::Relaxed)
}
