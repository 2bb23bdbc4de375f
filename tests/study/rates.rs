//! Error rates, against the paper, closed forms and theory.

use despread::Detector::{self, *};
use despread::simulate::{Outcome, Simulation};
use despread::{Codes, Modulation};
use ndarray::{Array2, array};

use crate::{assert_close, experiment, outcomes, run_on};

/// One BPSK user's error rate at an Eb/N0 of 4 dB, from the tables.
const ALONE_AT_4_DB: f64 = 0.012501;

#[test]
fn the_papers_figure_is_reproduced() {
    let mut experiment = experiment(2000, 500, 3.0103, 600, &[NeirottiSaad, NeirottiSaadPaper, Kabashima]);
    experiment.assumed_noise_variance = Some(0.01);
    experiment.iterations = Some(10);
    let [improved, closed_form, original] = outcomes(&experiment).try_into().unwrap();
    for outcome in [&improved, &closed_form] {
        for (step, expected) in outcome.iterations.iter().zip([0.07865, 0.03573, 0.02866, 0.02749, 0.02729, 0.02726]) {
            assert_close(step.theory_ber.unwrap(), expected, 2e-4);
            assert_close(step.ber, expected, 0.04);
        }
        assert!(outcome.iterations.len() == 10 && outcome.iterations[9].change < 1e-4);
    }
    assert_close(original.ber / improved.ber, 1.09, 0.03);
    assert_close(original.iterations[9].change, 0.04, 0.2);
}

#[test]
fn one_user_follows_the_bpsk_curve_on_every_channel() {
    for (modulation, complex, frequency_spread, noise_variance) in [
        (Modulation::Bpsk, false, 0.0, 0.19905),
        (Modulation::Bpsk, true, 0.0, 0.39811),
        (Modulation::Bpsk, false, 0.3, 0.39811),
        (Modulation::Qpsk, false, 0.0, 0.19905),
    ] {
        let mut experiment = experiment(8, 1, 4.0, 20_000, &[MatchedFilter]);
        experiment.scenario.frames = Some(5);
        experiment.scenario.modulation = modulation;
        experiment.scenario.complex = complex;
        experiment.scenario.frequency_spread = frequency_spread;
        let point = &run_on(1, &experiment).points[0];
        assert_close(point.noise_variance, noise_variance, 1e-4);
        assert_close(point.results[0].ber, ALONE_AT_4_DB, 0.09);
        assert_eq!(point.results[0].bits, 100_000 * modulation.bits() as u64);
    }
}

#[test]
fn ebn0_counts_the_energy_of_fixed_codes() {
    let mut experiment = experiment(4, 2, 4.0, 50_000, &[Decorrelator]);
    let orthogonal = array![[0.5, 0.5, 0.5, 0.5], [0.5, -0.5, 0.5, -0.5]];
    experiment.scenario.codes = Some(Codes::from_real(orthogonal.view()).unwrap());
    let outcome = &outcomes(&experiment)[0];
    assert_close(outcome.ber, ALONE_AT_4_DB, 0.09);
    assert_eq!(outcome.theory_ber, None);
}

#[test]
fn detectors_meet_their_theory() {
    let detectors = [NeirottiSaad, Kabashima, MatchedFilter, Decorrelator, Lmmse, Ep, Auto];
    for (modulation, random_phases, assumed_noise_variance) in [
        (Modulation::Bpsk, false, None),
        (Modulation::Bpsk, false, Some(2.0)),
        (Modulation::Bpsk, true, None),
        (Modulation::Qpsk, true, None),
    ] {
        let mut experiment = experiment(128, 64, 1.0, 30, &detectors);
        experiment.scenario.frames = Some(25);
        experiment.scenario.modulation = modulation;
        experiment.scenario.random_phases = random_phases;
        experiment.assumed_noise_variance = assumed_noise_variance;
        let outcomes = outcomes(&experiment);
        // Misled about the noise, EP has no theory. It still beats the linear filter, and cannot beat the optimum.
        let between = outcomes[0].theory_ber.unwrap() * 0.97..outcomes[4].ber;
        for Outcome { detector, ber, theory_ber, .. } in outcomes {
            assert_eq!(theory_ber.is_none(), assumed_noise_variance.is_some() && matches!(detector, Ep | Auto));
            match theory_ber {
                Some(theory_ber) => assert_close(ber, theory_ber, 0.05),
                None => assert!(between.contains(&ber), "{detector}: {ber} is not in {between:?}"),
            }
        }
    }
}

#[test]
fn qam_meets_state_evolution_on_random_codes_and_on_fading() {
    let detectors = [NeirottiSaad, Kabashima, MatchedFilter, Decorrelator, Lmmse, Ep];
    for (modulation, ebn0_db, rayleigh) in
        [(Modulation::Qam16, 6.0, true), (Modulation::Qam64, 10.0, false), (Modulation::Bpsk, 1.0, true)]
    {
        let mut experiment = experiment(128, 32, ebn0_db, 12, &detectors);
        experiment.scenario.frames = Some(if modulation == Modulation::Bpsk { 48 } else { 32 });
        experiment.scenario.modulation = modulation;
        experiment.scenario.rayleigh = rayleigh;
        let outcomes = outcomes(&experiment);
        for outcome in &outcomes {
            assert_close(outcome.ber, outcome.theory_ber.unwrap(), 0.08);
        }
        for step in &outcomes[0].iterations[..4] {
            assert_close(step.ber, step.theory_ber.unwrap(), 0.08);
        }
    }
}

#[test]
fn trials_of_fading_count_the_same_however_they_are_batched() {
    let mut experiment = experiment(8, 8, 10.0, 700, &[NeirottiSaad, Ep]);
    experiment.scenario.modulation = Modulation::Qam16;
    experiment.scenario.rayleigh = true;
    let together = run_on(2, &experiment).points.swap_remove(0).results;
    // With the decorrelator among them, trials are detected one by one.
    experiment.detectors = Some(vec![NeirottiSaad, Ep, Decorrelator]);
    assert_eq!(outcomes(&experiment)[..2], together);
    assert!(together[1].bit_errors > 0 && together[1].ber < together[0].ber);
}

#[test]
fn only_detectors_that_need_the_noise_level_are_told_it_when_it_is_to_be_learnt() {
    let mut experiment = experiment(32, 12, 5.0, 400, &[Kabashima, Lmmse, Ep, Exact]);
    experiment.assumed_noise_variance = Some(5.0);
    let misled = outcomes(&experiment);
    experiment.learn_noise = true;
    let learning = outcomes(&experiment);
    assert_eq!(learning[..2], misled[..2]);
    assert!((2..4).all(|index| learning[index].ber < 0.7 * misled[index].ber));
}

#[test]
fn intervals_cover_when_whole_frames_fail() {
    let mut experiment = experiment(32, 48, 7.0, 100, &[NeirottiSaad]);
    experiment.iterations = Some(10);
    let runs = (0..200).map(|seed| {
        experiment.scenario.seed = Some(seed);
        outcomes(&experiment).remove(0)
    });
    let runs: Vec<_> = runs.collect();
    let truth = runs.iter().map(|run| run.ber).sum::<f64>() / 200.0;
    let covered = runs.iter().filter(|run| (run.ber_interval[0]..=run.ber_interval[1]).contains(&truth)).count();
    let margin = 1.96 * (truth * (1.0 - truth) / runs[0].bits as f64).sqrt();
    let covered_bit_by_bit = runs.iter().filter(|run| (run.ber - truth).abs() < margin).count();
    assert!(covered >= 184 && covered_bit_by_bit < 150, "{covered} and {covered_bit_by_bit} of 200");
}

#[test]
fn a_clean_channel_ends_with_an_upper_bound() {
    let detectors: Vec<_> = Detector::ALL.iter().copied().filter(|&it| it != NeirottiSaadPaper).collect();
    let mut experiment = experiment(256, 4, 0.0, 200, &detectors);
    experiment.scenario.ebn0_db = None;
    experiment.scenario.noise_variance = Some(vec![1e-3, 1e-300, 0.0]);
    experiment.target_errors = Some(100);
    let report = run_on(2, &experiment);
    assert_eq!(report.points.iter().map(|point| point.ebn0_db.is_some()).collect::<Vec<_>>(), [true, true, false]);
    for outcome in report.points.iter().flat_map(|point| &point.results) {
        assert_eq!((outcome.trials, outcome.bit_errors, outcome.ber_interval[0]), (200, 0, 0.0), "{outcome:?}");
        assert_close(outcome.ber_interval[1], 3.69 / 200.0, 0.03);
    }
}

#[test]
fn the_decorrelator_goes_on_through_singular_fresh_codes() {
    // Two codes of two chips are orthogonal, or else equal up to sign. Then half the frames cancel, and are guessed.
    let outcome = &outcomes(&experiment(2, 2, 30.0, 4000, &[Decorrelator]))[0];
    assert_close(outcome.singular_trials as f64, 2000.0, 0.06);
    assert_close(outcome.ber, 0.125, 0.1);
}

#[test]
fn the_decorrelator_refuses_singular_fixed_codes() {
    let mut experiment = experiment(4, 2, 4.0, 10, &[Decorrelator]);
    experiment.scenario.codes = Some(Codes::from_real(Array2::<f64>::ones((2, 4)).view()).unwrap());
    let simulation = Simulation::new(&experiment).unwrap();
    assert!(!simulation.step());
    assert_eq!(simulation.report().unwrap_err().code(), "singular_codes");
}

#[test]
fn a_blind_receiver_comes_close_to_one_that_is_told_the_channel() {
    let mut experiment = experiment(64, 16, 3.0, 12, &[NeirottiSaad]);
    experiment.scenario.power_spread_db = 6.0;
    experiment.scenario.random_phases = true;
    experiment.scenario.frequency_spread = 0.005;
    experiment.scenario.frames = Some(200);
    let told = outcomes(&experiment).remove(0);
    experiment.scenario.blind = true;
    let blind = outcomes(&experiment).remove(0);
    assert_eq!((told.frames, blind.frames, blind.bits), (12 * 200, 12 * 192, 12 * 192 * 16));
    assert_eq!((told.theory_ber, blind.theory_ber), (None, None));
    // The mean of one user's error rate over Eb/N0 from 3 to 9 dB.
    assert_close(told.ber, 0.0057, 0.35);
    assert_close(blind.ber, told.ber, 0.3);
}
