//! The service's log, on standard error.
//!
//! tracing-appender also writes from a thread of its own, but bounds its backlog in lines and not in bytes.

use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Lines gather for this long, so that a busy service makes one system call for hundreds of them.
const GATHER: Duration = Duration::from_millis(10);
/// Past this many unwritten bytes, lines are counted and dropped.
const BACKLOG: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

/// Lines on their way out. A thread of its own writes them, so a log that nobody reads stops no request.
#[derive(Default)]
pub(super) struct Log {
    pending: Mutex<Pending>,
    changed: Condvar,
}

#[derive(Default)]
struct Pending {
    text: Vec<u8>,
    dropped: u64,
    writing: bool,
}

impl Log {
    pub fn start(format: Format, level: LevelFilter) -> anyhow::Result<Arc<Self>> {
        let log = Arc::new(Self::default());
        let writer = Arc::clone(&log);
        std::thread::Builder::new().name("log".into()).spawn(move || writer.write_out())?;

        let layer = tracing_subscriber::fmt::layer().with_writer(Arc::clone(&log)).with_target(false);
        let layer = match format {
            Format::Text => {
                layer.with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).boxed()
            }
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        // Libraries may trace headers, and with them the API key.
        let filter = Targets::new().with_target("despread", level).with_default(level.min(LevelFilter::WARN));
        tracing_subscriber::registry().with(layer).with(filter).try_init()?;
        std::panic::set_hook(Box::new(|panic| tracing::error!(cause = panic.to_string(), "panic")));
        Ok(log)
    }

    /// Waits a little for the last lines to be written.
    pub fn flush(&self) {
        let unwritten = |pending: &mut Pending| pending.writing || !pending.text.is_empty();
        drop(self.changed.wait_timeout_while(self.lock(), Duration::from_secs(1), unwritten));
    }

    fn write_out(&self) {
        let mut text = Vec::new();
        loop {
            drop(self.changed.wait_while(self.lock(), |pending| pending.text.is_empty()));
            std::thread::sleep(GATHER);
            let mut pending = self.lock();
            std::mem::swap(&mut text, &mut pending.text);
            pending.writing = true;
            let dropped = std::mem::take(&mut pending.dropped);
            drop(pending);
            // There is nowhere to report a log that cannot be written.
            let _ = io::stderr().write_all(&text);
            text.clear();
            if dropped > 0 {
                tracing::warn!(lines = dropped, "dropped log lines, since standard error is read too slowly");
            }
            self.lock().writing = false;
            self.changed.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut pending = self.lock();
        if pending.text.is_empty() {
            self.changed.notify_all();
        }
        if pending.text.len() < BACKLOG {
            pending.text.extend_from_slice(line);
        } else {
            pending.dropped += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
