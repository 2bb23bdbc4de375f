//! Bad experiments are refused before any work, and the field at fault is named.

use despread::Detector::{Decorrelator, Exact, NeirottiSaad};
use despread::ErrorKind::{Invalid, TooLarge};
use despread::simulate::{Experiment, Simulation};
use despread::{Codes, ErrorKind};

use crate::experiment;

#[track_caller]
fn assert_refused(kind: ErrorKind, field: &str, spoil: impl FnOnce(&mut Experiment)) {
    let mut experiment = experiment(64, 48, 3.0, 10, &[NeirottiSaad]);
    spoil(&mut experiment);
    let error = Simulation::new(&experiment).unwrap_err();
    assert_eq!((error.kind(), error.field()), (kind, Some(field)), "{error}");
}

#[test]
fn exactly_one_measure_of_noise_is_needed() {
    assert_refused(Invalid, "ebn0_db", |it| it.scenario.noise_variance = Some(vec![0.1]));
    assert_refused(Invalid, "ebn0_db", |it| it.scenario.ebn0_db = None);
    assert_refused(Invalid, "ebn0_db", |it| it.scenario.ebn0_db = Some(vec![]));
    assert_refused(Invalid, "ebn0_db", |it| it.scenario.ebn0_db = Some(vec![1.0, f64::NAN]));
    assert_refused(TooLarge, "ebn0_db", |it| it.scenario.ebn0_db = Some(vec![1.0; 1001]));
    assert_refused(Invalid, "assumed_noise_variance", |it| it.assumed_noise_variance = Some(-1.0));
}

#[test]
fn counts_must_be_positive_and_countable() {
    assert_refused(Invalid, "trials", |it| it.trials = Some(0));
    assert_refused(Invalid, "target_errors", |it| it.target_errors = Some(0));
    assert_refused(Invalid, "iterations", |it| it.iterations = Some(0));
    assert_refused(Invalid, "users", |it| it.scenario.users = Some(0));
    assert_refused(Invalid, "frames", |it| it.scenario.frames = Some(0));
    assert_refused(Invalid, "first_trial", |it| it.first_trial = u64::MAX);
    assert_refused(TooLarge, "trials", |it| it.trials = Some(u64::MAX));
    assert_refused(TooLarge, "iterations", |it| it.iterations = Some(usize::MAX));
    assert_refused(TooLarge, "chips", |it| it.scenario.chips = Some(usize::MAX));
    assert_refused(TooLarge, "frames", |it| it.scenario.frames = Some(usize::MAX));
}

#[test]
fn sizes_come_from_codes_or_agree_with_them() {
    assert_refused(Invalid, "chips", |it| it.scenario.chips = None);
    assert_refused(Invalid, "users", |it| it.scenario.codes = Some(Codes::random(8, 64, 1).unwrap()));
}

#[test]
fn detectors_must_suit_the_size() {
    assert_refused(Invalid, "detectors", |it| it.detectors = Some(vec![]));
    assert_refused(Invalid, "detectors", |it| it.detectors = Some(vec![NeirottiSaad; 2]));
    assert_refused(TooLarge, "detectors", |it| it.detectors = Some(vec![Exact]));
    assert_refused(Invalid, "detectors", |it| (it.detectors, it.scenario.chips) = (Some(vec![Decorrelator]), Some(32)));
}

#[test]
fn channels_must_make_sense() {
    assert_refused(Invalid, "power_spread_db", |it| it.scenario.power_spread_db = -3.0);
    assert_refused(Invalid, "frequency_spread", |it| it.scenario.frequency_spread = f64::NAN);
    assert_refused(Invalid, "pilot_frames", |it| it.scenario.pilot_frames = Some(4));
    assert_refused(Invalid, "pilot_frames", |it| (it.scenario.blind, it.scenario.frames) = (true, Some(8)));
}
