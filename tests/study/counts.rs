//! Counts are exact: they depend on the seed and the trials' indices, and on nothing else.

use despread::Detector::{self, Kabashima, MatchedFilter, NeirottiSaad};
use despread::simulate::{Experiment, Simulation};
use despread::{Codes, Modulation};

use crate::{experiment, outcomes, run_on};

/// Each way in which trials are drawn and detected.
fn kinds() -> Vec<Experiment> {
    let fresh = experiment(24, 10, 1.0, 150, Detector::ALL);
    let fixed = |mut experiment: Experiment| {
        experiment.scenario.codes = Some(Codes::random(10, 24, 7).unwrap());
        experiment
    };
    let mut radio = experiment(24, 10, 1.0, 40, &[NeirottiSaad, MatchedFilter]);
    radio.scenario.modulation = Modulation::Qpsk;
    radio.scenario.power_spread_db = 6.0;
    radio.scenario.random_phases = true;
    radio.scenario.frames = Some(3);
    let mut blind = radio.clone();
    blind.scenario.blind = true;
    blind.scenario.frequency_spread = 0.005;
    blind.scenario.frames = Some(80);
    blind.trials = Some(6);
    vec![fresh.clone(), fixed(fresh), radio.clone(), fixed(radio), blind.clone(), fixed(blind)]
}

#[test]
fn any_number_of_threads_gives_the_same_report() {
    for (mut experiment, target_errors) in kinds().into_iter().flat_map(|it| [(it.clone(), None), (it, Some(60))]) {
        experiment.scenario.ebn0_db = Some(vec![1.0, -2.0]);
        experiment.target_errors = target_errors;
        let report = run_on(1, &experiment);
        assert_eq!(report.fraction_done, 1.0);
        assert_eq!(report, run_on(5, &experiment));
    }
}

#[test]
fn trials_run_one_by_one_add_up() {
    for mut experiment in kinds() {
        let mut remaining: Vec<_> = outcomes(&experiment).iter().map(|outcome| outcome.bit_errors).collect();
        assert!(!remaining.contains(&0));
        for trial in 0..experiment.trials.replace(1).unwrap() {
            experiment.first_trial = trial;
            remaining.iter_mut().zip(outcomes(&experiment)).for_each(|(errors, outcome)| *errors -= outcome.bit_errors);
        }
        assert!(remaining.iter().all(|&errors| errors == 0), "{remaining:?}");
    }
}

#[test]
fn a_detector_sees_the_same_trials_in_any_company() {
    for mut experiment in kinds() {
        for outcome in outcomes(&experiment) {
            experiment.detectors = Some(vec![outcome.detector]);
            assert_eq!(outcomes(&experiment)[0].bit_errors, outcome.bit_errors);
        }
    }
}

#[test]
fn a_point_ends_with_the_trial_by_which_every_detector_has_its_errors() {
    let mut experiment = experiment(64, 32, 5.0, 1_000_000, &[MatchedFilter, NeirottiSaad]);
    experiment.target_errors = Some(500);
    let stopped = outcomes(&experiment);
    assert!(stopped.iter().all(|outcome| outcome.bit_errors >= 500 && outcome.trials == stopped[0].trials));

    experiment.target_errors = None;
    experiment.trials = Some(stopped[0].trials);
    assert_eq!(outcomes(&experiment), stopped);
    experiment.trials = Some(stopped[0].trials - 1);
    assert!(outcomes(&experiment)[1].bit_errors < 500);
}

#[test]
fn running_results_are_those_of_the_first_trials() {
    let mut experiment = experiment(64, 32, 2.0, 1_000_000, &[Kabashima]);
    let simulation = Simulation::new(&experiment).unwrap();
    assert!(simulation.report().unwrap().points.is_empty());
    assert!((0..4).all(|_| simulation.step()));

    let running = simulation.report().unwrap();
    let trials = running.points[0].results[0].trials;
    assert_eq!(running.fraction_done, trials as f64 / 1e6);
    experiment.trials = Some(trials);
    assert_eq!(running.points, run_on(1, &experiment).points);
}

#[test]
fn a_drawn_seed_is_reported_and_repeats_the_run() {
    let mut experiment = experiment(16, 8, 0.0, 50, &[NeirottiSaad]);
    experiment.scenario.seed = None;
    let [first, second] = [(); 2].map(|()| run_on(1, &experiment));
    assert!(first.seed != second.seed && first.seed < 1 << 53 && first.points != second.points);
    experiment.scenario.seed = Some(first.seed);
    assert_eq!(run_on(1, &experiment), first);
}

#[test]
fn frames_that_have_stopped_keep_their_errors() {
    let outcome = &outcomes(&experiment(32, 24, 3.0, 300, &[NeirottiSaad]))[0];
    let last = outcome.iterations.last().unwrap();
    assert_eq!((last.ber, last.ber_interval), (outcome.ber, outcome.ber_interval));
    assert!(outcome.iterations[0].ber > outcome.ber && outcome.iterations[0].change > 100.0 * last.change);
}
