//! Runs a simulation on threads of its own, under a progress bar.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::Context;

use crate::cli::{console, interrupt};
use crate::control::Control;
use crate::simulate::{Report, Simulation};

const REFRESH: Duration = Duration::from_millis(200);

/// Returns when the simulation is over or Ctrl-C is pressed.
pub(super) fn drive(simulation: &Simulation, control: &Control, workers: usize) -> anyhow::Result<()> {
    let interrupted = control.clone();
    interrupt::listen(move || interrupted.cancel())?;

    // Nothing is sent: the channel closes when the last worker drops its end.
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
        while console::shows_progress() && over.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
            let Ok(report) = simulation.report() else { break };
            console::show_progress(report.fraction_done, status(&report).unwrap_or_default());
        }
        console::end_progress();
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
