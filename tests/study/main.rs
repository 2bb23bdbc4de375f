//! Simulation studies, through the library and through the commands.

#[cfg(feature = "cli")]
mod commands;
mod counts;
#[cfg(feature = "cli")]
mod generated;
#[cfg(feature = "cli")]
mod plots;
mod rates;
mod refusals;
#[cfg(feature = "cli")]
mod shards;
#[cfg(feature = "cli")]
mod shell;

use despread::Detector;
use despread::simulate::{Experiment, Outcome, Report, Simulation};

/// Fresh codes at one Eb/N0, seeded.
fn experiment(chips: usize, users: usize, ebn0_db: f64, trials: u64, detectors: &[Detector]) -> Experiment {
    let mut experiment = Experiment::default();
    experiment.scenario.chips = Some(chips);
    experiment.scenario.users = Some(users);
    experiment.scenario.ebn0_db = Some(vec![ebn0_db]);
    experiment.scenario.seed = Some(1);
    experiment.trials = Some(trials);
    experiment.detectors = Some(detectors.to_vec());
    experiment
}

fn run_on(threads: usize, experiment: &Experiment) -> Report {
    let simulation = Simulation::new(experiment).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| while simulation.step() {});
        }
    });
    simulation.report().unwrap()
}

/// The results at the first point.
fn outcomes(experiment: &Experiment) -> Vec<Outcome> {
    run_on(1, experiment).points.swap_remove(0).results
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected, "found {found:e}, expected {expected:e}");
}
