//! What every detector owes, and each of the others against its definition.

use despread::ndarray::{Array1, Array2, Axis, concatenate};
use despread::{Detector, ErrorKind, FamilyName, Gains, Options, Signal, WarningCode};

use crate::air::*;

/// The posterior LLRs, straight from their definition.
fn posterior(codes: &Array2<f64>, frames: &Array2<f64>, noise: &[f64], priors: &Array2<f64>) -> Array2<f64> {
    let (users, chips) = (codes.nrows(), codes.ncols() as f64);
    let candidates = Array2::from_shape_fn((1 << users, users), |(index, k)| 1.0 - 2.0 * (index >> k & 1) as f64);
    let clean = candidates.dot(codes) / chips.sqrt();
    let mut llr = Array2::zeros(priors.dim());
    for (((mut llr, y), priors), noise) in llr.rows_mut().into_iter().zip(frames.rows()).zip(priors.rows()).zip(noise) {
        let distances = (&clean - &y).pow2().sum_axis(Axis(1));
        let weights = candidates.dot(&priors) / 2.0 - distances / (2.0 * noise);
        for (llr, symbols) in llr.iter_mut().zip(candidates.columns()) {
            let [plus, minus] = [1.0, -1.0].map(|sign| {
                let side: Array1<f64> =
                    weights.iter().zip(symbols).filter(|pair| *pair.1 == sign).map(|pair| *pair.0).collect();
                let top = side.fold(f64::MIN, |top, &weight| top.max(weight));
                top + (side - top).exp().sum().ln()
            });
            *llr = plus - minus;
        }
    }
    llr
}

fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    let size = matrix.nrows();
    let mut table = concatenate![Axis(1), matrix.view(), Array2::eye(size)];
    for pivot in 0..size {
        let row = &table.row(pivot) / table[(pivot, pivot)];
        table.rows_mut().into_iter().for_each(|mut other| other -= &(&row * other[pivot]));
        table.row_mut(pivot).assign(&row);
    }
    table.view().split_at(Axis(1), size).1.to_owned()
}

fn with_priors(detector: Detector, noise: Option<f64>, priors: &Array2<f64>) -> Options {
    let mut options = using(detector, noise);
    options.priors = Some(narrow(priors));
    options
}

#[test]
fn exact_is_the_posterior() {
    let mut dice = Dice::new(1);
    for (users, chips, noise) in [(1, 8, 0.3), (2, 9, 1e-3), (5, 4, 0.3), (8, 20, 0.01), (11, 16, 0.3)] {
        let rows = dice.signs(users, chips) + dice.normal(users, chips) * 0.1;
        let ((frames, _), priors) = (dice.transmit(&rows, noise, 6), dice.normal(6, users) * 2.0);
        for told in [Some(noise), None] {
            let mut options = with_priors(Detector::Exact, told, &priors);
            options.gains = Gains::Common(1.0.into());
            let detection = detect(&rows, &frames, &options);
            let used: Vec<f64> = detection.frames().map(|frame| frame.noise_variance).collect();
            assert_llr(&detection, &posterior(&rows, &frames, &used, &priors), 1e-3, 2e-3);
        }
    }
}

#[test]
fn exact_takes_twenty_users_and_states_its_limit() {
    let mut dice = Dice::new(2);
    let rows = dice.signs(20, 24);
    let (frames, sent) = dice.transmit(&rows, 0.005, 1);
    assert_eq!(error_rate(&detect(&rows, &frames, &using(Detector::Exact, Some(0.005))), &sent), 0.0);

    let signal = Signal::from_real(frames.view()).unwrap();
    let error = despread::detect(&codes(&dice.signs(25, 24)), &signal, &using(Detector::Exact, None)).unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("at most 24"), "{error}");
}

#[test]
fn linear_detectors_follow_their_formulas() {
    let (mut dice, noise) = (Dice::new(3), 0.2);
    for (users, chips) in [(1, 5), (21, 50), (90, 200)] {
        let rows = dice.signs(users, chips) * (dice.normal(users, 1) * 0.3).exp();
        let (frames, _) = dice.transmit(&rows, noise, 10);
        let (gram, z) = (rows.dot(&rows.t()) / chips as f64, frames.dot(&rows.t()) / (chips as f64).sqrt());
        let (c, nulling, shrinking) =
            (gram.diag(), inverse(&gram), inverse(&(&gram + Array2::<f64>::eye(users) * noise)));
        for (detector, want) in [
            (Detector::MatchedFilter, 2.0 * &z * c / (noise * &c + gram.pow2().sum_axis(Axis(1)) - c.pow2())),
            (Detector::Decorrelator, 2.0 * z.dot(&nulling) / noise / nulling.diag()),
            (Detector::Lmmse, 2.0 * z.dot(&shrinking) / noise / shrinking.diag()),
        ] {
            assert_llr(&detect(&rows, &frames, &using(detector, Some(noise))), &want, 1e-4, 1e-4);
        }
        // The first iteration of expectation propagation with separate variances is the LMMSE detector.
        let mut first = using(Detector::Ep, Some(noise));
        first.max_iterations = 1;
        assert_llr(&detect(&rows, &frames, &first), &(2.0 * z.dot(&shrinking) / noise / shrinking.diag()), 1e-4, 1e-4);
    }
}

#[test]
fn lmmse_follows_a_changed_noise_level_on_the_same_codes() {
    let mut dice = Dice::new(4);
    let rows = dice.signs(10, 20);
    let (frames, _) = dice.transmit(&rows, 0.2, 3);
    let (kept, signal) = (codes(&rows), Signal::from_real(frames.view()).unwrap());
    for options in [0.2, 2.0, 0.2].map(|noise| using(Detector::Lmmse, Some(noise))) {
        assert_eq!(despread::detect(&kept, &signal, &options).unwrap().llr(), detect(&rows, &frames, &options).llr());
    }
}

#[test]
fn the_decorrelator_refuses_singular_codes() {
    let mut dice = Dice::new(5);
    let [small, large] = [9, 80].map(|users| dice.signs(users, 200));
    let sum = (&large.row(3) + &large.row(5)).insert_axis(Axis(0));
    for rows in [small.select(Axis(0), &[0, 1, 2, 1]), concatenate![Axis(0), large, sum], dice.signs(201, 200)] {
        let signal = Signal::from_real(dice.transmit(&rows, 0.1, 2).0.view()).unwrap();
        let error = despread::detect(&codes(&rows), &signal, &using(Detector::Decorrelator, None)).unwrap_err();
        assert_eq!((error.code(), error.field()), ("singular_codes", Some("codes")));
    }
}

#[test]
fn on_orthogonal_codes_the_llr_is_twice_the_correlation_over_the_noise() {
    let mut dice = Dice::new(6);
    for size in [8, 64] {
        let (frames, _) = dice.transmit(&walsh(size), 0.3, 5);
        let want = 2.0 * frames.dot(&walsh(size)) / (size as f64).sqrt() / 0.3;
        for detector in [Detector::MatchedFilter, Detector::Decorrelator, Detector::Lmmse, Detector::Ep, Detector::Auto]
        {
            assert_llr(&detect(&walsh(size), &frames, &using(detector, Some(0.3))), &want, 1e-4, 1e-4);
        }
    }
}

#[test]
fn every_llr_has_the_right_sign_and_is_finite_without_noise() {
    let mut dice = Dice::new(7);
    for (users, chips) in [(1, 16), (6, 200), (60, 2000)] {
        let rows = dice.signs(users, chips);
        let (frames, sent) = dice.transmit(&rows, 0.0, 20);
        for &detector in Detector::ALL.iter().filter(|&&detector| detector != Detector::Exact || users < 20) {
            for noise in [None, Some(0.0), Some(1e-300), Some(1e-18)] {
                if noise.is_none() && matches!(detector, Detector::Kabashima | Detector::Lmmse) {
                    continue;
                }
                let detection = detect(&rows, &frames, &using(detector, noise));
                let right =
                    detection.llr().iter().zip(&sent).all(|(&llr, b)| llr.is_finite() && f64::from(llr) * b > 1.0);
                assert!(right, "{detector} at {noise:?} on {chips} x {users}");
                let bits: Vec<u8> = detection.frames().flat_map(|frame| frame.bits()).collect();
                assert_eq!(bits, sent.iter().map(|&symbol| u8::from(symbol == -1.0)).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn llrs_predict_the_error_rate_and_the_noise_is_learned() {
    use Detector::*;
    let mut dice = Dice::new(8);
    let large = [NeirottiSaad, NeirottiSaadPaper, Kabashima, MatchedFilter, Decorrelator, Lmmse, Ep, Auto];
    for (users, chips, frames, detectors) in
        [(128, 400, 300, &large[..]), (32, 100, 1200, &[Ep]), (8, 100, 4000, &[Exact])]
    {
        let rows = dice.signs(users, chips);
        let (frames, sent) = dice.transmit(&rows, 0.25, frames);
        for &detector in detectors {
            let detection =
                detect(&rows, &frames, &using(detector, matches!(detector, Kabashima | Lmmse).then_some(0.25)));
            assert_near(predicted_rate(&detection), error_rate(&detection, &sent), 0.12);
            assert_near(mean_noise(&detection), 0.25, 0.04);
        }
    }
}

#[test]
fn auto_enumerates_small_loaded_systems_and_is_not_timid_without_the_noise_level() {
    let mut dice = Dice::new(13);
    let loaded = dice.signs(14, 16);
    assert_eq!(
        detect(&loaded, &dice.transmit(&loaded, 0.1, 1).0, &using(Detector::Auto, None)).detector(),
        Detector::Exact
    );
    let (mut predicted, mut counted) = (0.0, 0.0);
    for _ in 0..100 {
        let rows = dice.signs(8, 16);
        let (frames, sent) = dice.transmit(&rows, 0.13, 100);
        let detection = detect(&rows, &frames, &using(Detector::Auto, None));
        (predicted, counted) = (predicted + predicted_rate(&detection), counted + error_rate(&detection, &sent));
    }
    assert_near(predicted, counted, 0.15);
}

#[test]
fn llrs_of_short_frames_predict_their_errors() {
    let mut dice = Dice::new(14);
    for (users, chips, noise, is_walsh) in
        [(8, 8, 0.15, true), (16, 16, 0.15, true), (2, 16, 0.15, false), (16, 32, 0.13, false)]
    {
        for (detector, tolerance) in [(Detector::NeirottiSaad, 0.3), (Detector::Auto, 0.2)] {
            let mut predicted = 0.0;
            let mut counted = 0.0;
            for _ in 0..40 {
                let rows = if is_walsh { walsh(chips) } else { dice.signs(users, chips) };
                let (frames, sent) = dice.transmit(&rows, noise, 4000 / users);
                let detection = detect(&rows, &frames, &using(detector, None));
                predicted += predicted_rate(&detection);
                counted += error_rate(&detection, &sent);
            }
            println!("{detector}, {chips} x {users}: {}", predicted / counted);
            assert_near(predicted, counted, tolerance);
        }
    }
}

#[test]
fn ep_is_close_to_the_posterior_on_small_systems() {
    let (mut dice, mut totals) = (Dice::new(9), [0.0; 2]);
    for _ in 0..60 {
        let rows = dice.signs(8, 16);
        let (frames, sent) = dice.transmit(&rows, 0.2, 50);
        for (total, detector) in totals.iter_mut().zip([Detector::Ep, Detector::Exact]) {
            *total += error_rate(&detect(&rows, &frames, &using(detector, Some(0.2))), &sent);
        }
    }
    assert!(totals[0] < 1.1 * totals[1], "{totals:?}");
}

#[test]
fn priors_are_combined_with_the_signal_and_can_be_taken_out_again() {
    let mut dice = Dice::new(10);
    let rows = dice.signs(128, 128);
    let (frames, sent) = dice.transmit(&rows, 0.4, 40);
    let priors = 4.0 * &sent + 8_f64.sqrt() * dice.normal(40, 128);
    for detector in
        [Detector::NeirottiSaad, Detector::NeirottiSaadPaper, Detector::Kabashima, Detector::Ep, Detector::Auto]
    {
        let detection =
            detect(&rows, &frames, &with_priors(detector, (detector == Detector::Kabashima).then_some(0.4), &priors));
        // Either source alone errs on 8% or more. With the other users known, the two together would on 1.7%.
        let limit = if detector == Detector::NeirottiSaadPaper { 0.035 } else { 0.027 };
        assert!(error_rate(&detection, &sent) < limit, "{detector}");
        // What is left says no more about the prior's error than the symbol does.
        let extrinsic: Array1<f64> = detection.frames().flat_map(|frame| frame.extrinsic()).map(f64::from).collect();
        let leak = extrinsic.dot(&(&priors - 4.0 * &sent).flatten()) / 8.0 / extrinsic.len() as f64;
        assert!(leak.abs() < 0.1, "{detector}: {leak}");
    }
    let one_row =
        detect(&rows, &frames, &with_priors(Detector::NeirottiSaad, None, &Array2::from_elem((1, 128), -500.0)));
    assert!(one_row.symbols().iter().all(|&symbol| symbol == -1));
}

#[test]
fn a_field_that_has_no_effect_is_named() {
    let (rows, frames) = (walsh(4), Dice::new(11).transmit(&walsh(4), 0.01, 2).0);
    for (options, field) in [
        (using(Detector::NeirottiSaad, Some(0.1)), "noise_variance"),
        (with_priors(Detector::Decorrelator, None, &Array2::ones((1, 4))), "priors"),
        (options(|options| (options.detector, options.tolerance) = (Detector::Exact, 0.1)), "tolerance"),
        (options(|options| options.pilots = Some(Array2::ones((1, 4)))), "pilots"),
    ] {
        let detection = detect(&rows, &frames, &options);
        assert_eq!(warnings(&detection), [WarningCode::UnusedField]);
        assert!(detection.warnings()[0].detail.starts_with(field));
    }
}

#[test]
fn auto_picks_by_size_load_and_correlation_and_is_near_the_single_user_bound() {
    let mut dice = Dice::new(12);
    let gold = family(FamilyName::Gold, |family| (family.degree, family.users) = (Some(7), Some(120))).unwrap();
    for (rows, noise, detector, factor) in [
        (dice.signs(6, 32), 0.2, Detector::Exact, 1.3),
        (walsh(4), 0.2, Detector::MatchedFilter, 1.1),
        (dice.signs(32, 64), 0.15, Detector::Ep, 1.7),
        (dice.signs(128, 512), 0.2, Detector::NeirottiSaad, 1.3),
        (walsh(128), 0.2, Detector::MatchedFilter, 1.1),
        (gold, 0.2, Detector::Ep, 1.1),
        (dice.biased(128, 256, 0.65), 0.15, Detector::Ep, 1.8),
        (dice.sticky(128, 512), 0.15, Detector::Ep, 2.0),
    ] {
        let (frames, sent) = dice.transmit(&rows, noise, 60_000 / rows.nrows());
        let detection = detect(&rows, &frames, &using(Detector::Auto, None));
        assert_eq!((detection.detector(), warnings(&detection)), (detector, vec![]));
        assert!(
            error_rate(&detection, &sent) < factor * single_user(noise),
            "{detector}: {}",
            error_rate(&detection, &sent)
        );
    }
}
