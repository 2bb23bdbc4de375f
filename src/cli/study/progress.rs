//! Runs a simulation on threads of its own, under a progress bar.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::INTERRUPTED;
use crate::control::Control;
use crate::simulate::{Report, Simulation};

const REFRESH: Duration = Duration::from_millis(200);
const BAR_STEPS: f64 = 1e6;

/// Returns when the simulation is over or Ctrl-C is pressed. A second Ctrl-C ends the process.
pub(super) fn drive(simulation: &Simulation, control: &Control, workers: usize) -> anyhow::Result<()> {
    let interrupted = control.clone();
    let on_interrupt = move || match interrupted.check() {
        Ok(()) => interrupted.cancel(),
        Err(_) => std::process::exit(INTERRUPTED.into()),
    };
    ctrlc::set_handler(on_interrupt).context("cannot listen for Ctrl-C")?;

    let style = ProgressStyle::with_template("{bar:24} {percent:>3}%  {eta} left  {wide_msg}")?;
    let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style);
    let (running, over) = mpsc::channel::<()>();
    thread::scope(|scope| {
        for running in vec![running; workers] {
            let work = move || {
                while simulation.step() {}
                drop(running);
            };
            let spawned = thread::Builder::new().spawn_scoped(scope, work).inspect_err(|_| control.cancel());
            spawned.with_context(|| format!("cannot start {workers} threads; lower --workers"))?;
        }
        while !bar.is_hidden() && over.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
            let Ok(report) = simulation.report() else { break };
            bar.set_position((report.fraction_done * BAR_STEPS) as u64);
            bar.set_message(status(&report).unwrap_or_default());
        }
        bar.finish_and_clear();
        Ok(())
    })
}

/// The running error rates at the latest point.
fn status(report: &Report) -> Option<String> {
    let point = report.points.last()?;
    let level = point.ebn0_db.map_or("no noise".into(), |ebn0_db| format!("Eb/N0 {ebn0_db:.2} dB"));
    let rates: Vec<_> = point.results.iter().map(|outcome| format!("{:.2e}", outcome.ber)).collect();
    Some(format!("{level}  BER {}", rates.join(" ")))
}
