use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn query(load: f64, noise_variance: f64) -> Query {
    Query { load, noise_variance: Some(noise_variance), ..Query::default() }
}

fn at(load: f64, noise_variance: f64) -> Prediction {
    predict(&query(load, noise_variance)).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected, "found {found:e}, expected {expected:e}");
}

#[test]
fn evolution_follows_the_papers_figure() {
    let prediction = at(0.25, 0.25);
    for (step, expected) in prediction.iterations.iter().zip([0.07865, 0.03573, 0.02866, 0.02749, 0.02729, 0.02726]) {
        assert_close(step.ber, expected, 2e-4);
    }
    assert_eq!(prediction.iterations[0].precision, 2.0);
    assert_close(prediction.iterations.last().unwrap().ber, prediction.ber, 1e-6);
    assert_close(prediction.ebn0_db.unwrap(), 3.0103, 1e-5);
    assert_eq!(prediction.threshold_load, None);
}

/// The references come from the recursion in E and F, with SciPy's adaptive quadrature at a tolerance of 1e-10.
#[test]
fn evolution_agrees_with_adaptive_quadrature() {
    for (load, ebn0_db, assumed_noise_variance, third, last) in [
        (0.5, -10.0, None, 3.3378278e-1, 3.3378260e-1),
        (0.5, 20.0, None, 1.3524059e-28, 1.0442438e-45),
        (1.0, 8.0, None, 4.3268600e-2, 2.0121669e-4),
        (1.9, 10.0, None, 1.6408076e-1, 3.8907579e-6),
        (2.5, 20.0, None, 2.1078437e-1, 1.9649309e-1),
        (0.25, 3.0, Some(0.01), 3.0490048e-2, 2.9196620e-2),
        (1.0, 10.0, Some(0.5), 4.3342431e-2, 3.3861181e-3),
        (1.2, 14.0, Some(1e-3), 5.3359188e-2, 6.8101892e-13),
        (0.5, 20.0, Some(0.1), 3.1052138e-26, 1.0442438e-45),
    ] {
        let query = Query { load, ebn0_db: Some(ebn0_db), assumed_noise_variance, ..Query::default() };
        let prediction = predict(&query).unwrap();
        assert_close(prediction.iterations[2].ber, third, 1e-6);
        assert_close(prediction.ber, last, 1e-6);
    }
}

#[test]
fn thresholds_have_their_known_values() {
    for (noise_variance, load) in [(0.1, 1.7308), (10f64.powf(-1.2), 1.8734), (0.0, 2.0854), (0.149929, 1.4752)] {
        assert_close(at(1.0, noise_variance).threshold_load.unwrap(), load, 5e-5);
    }
    assert_eq!(at(1.0, 0.14994).threshold_load, None);
}

#[test]
fn the_error_rate_jumps_at_the_threshold() {
    let threshold = at(1.0, 0.1).threshold_load.unwrap();
    let [below, above] = [-1e-9, 1e-9].map(|offset| at(threshold + offset, 0.1));
    assert!(below.ber < 0.002 && above.ber > 0.05);
    assert_close(above.optimal_ber, below.ber, 1e-6);
}

/// SciPy puts the crossing of the two free energies, each from the mutual information, at a load of 1.98267.
#[test]
fn the_optimal_fixed_point_changes_where_the_free_energies_cross() {
    let [below, above] = [1.9826, 1.9827].map(|load| at(load, 0.1));
    assert!(below.optimal_ber < 0.002 && below.ber > 0.1);
    assert_eq!(above.optimal_ber, above.ber);
    assert_eq!(at(1000.0, 0.0).optimal_ber, 0.0);
}

#[test]
fn closed_forms_have_their_known_values() {
    let prediction = at(0.5, 0.125);
    assert_close(prediction.single_user_ber, 0.002339, 2e-4);
    assert_close(prediction.matched_filter_ber, 0.10295, 2e-4);
    assert_close(prediction.decorrelator_ber.unwrap(), 0.02275, 2e-4);
    assert_close(prediction.lmmse_ber, 0.01507, 4e-4);
    assert_eq!(at(1.0, 0.125).decorrelator_ber, None);
}

#[test]
fn a_mismatched_lmmse_runs_from_the_decorrelator_to_the_matched_filter() {
    let [timid, bold] = [1e9, 0.0].map(|assumed| System::new(Modulation::Bpsk.pam(), 0.5, 0.125, Some(assumed)));
    assert_close(timid.lmmse_ber(), timid.matched_filter_ber(), 1e-6);
    assert_close(bold.lmmse_ber(), bold.decorrelator_ber().unwrap(), 1e-6);
}

#[test]
fn bad_queries_name_their_field() {
    let good = query(0.5, 0.1);
    for (bad, field) in [
        (query(0.0, 0.1), "load"),
        (query(f64::NAN, 0.1), "load"),
        (query(0.5, -3.0), "noise_variance"),
        (Query { noise_variance: None, ..good.clone() }, "ebn0_db"),
        (Query { ebn0_db: Some(3.0), ..good.clone() }, "ebn0_db"),
        (Query { noise_variance: None, ebn0_db: Some(-1e4), ..good.clone() }, "ebn0_db"),
        (Query { assumed_noise_variance: Some(f64::INFINITY), ..good.clone() }, "assumed_noise_variance"),
        (Query { iterations: Some(0), ..good.clone() }, "iterations"),
        (Query { iterations: Some(usize::MAX), ..good }, "iterations"),
    ] {
        assert_eq!(predict(&bad).unwrap_err().field(), Some(field));
    }
}

fn decades(range: std::ops::Range<f64>) -> impl Strategy<Value = f64> {
    range.prop_map(|exponent| 10f64.powf(exponent))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn detectors_keep_their_order(load in decades(-2.0..1.0), noise in decades(-2.5..1.0)) {
        let it = at(load, noise);
        let order = [it.single_user_ber, it.optimal_ber, it.ber, it.lmmse_ber, it.matched_filter_ber];
        prop_assert!(order.windows(2).all(|pair| pair[0] <= pair[1] * (1.0 + 1e-9)), "{order:?}");
        prop_assert!(it.lmmse_ber <= it.decorrelator_ber.unwrap_or(0.5));
    }

    #[test]
    fn bracketing_finds_the_point_that_iteration_reaches(load in 0.1..3.0, noise in 0.005..0.3) {
        let [bracketed, iterated] =
            [noise, noise * (1.0 + 1e-12)].map(|it| System::new(Modulation::Bpsk.pam(), load, noise, Some(it)));
        assert_close(bracketed.reached_ber(), iterated.reached_ber(), 1e-5);
    }

    #[test]
    fn extreme_queries_stay_finite(
        load in prop_oneof![decades(-320.0..6.0), decades(-2.0..6.0), Just(1.0)],
        noise in prop_oneof![decades(-330.0..20.0), decades(-5.0..20.0), Just(0.0)],
        assumed in prop::option::of(prop_oneof![decades(-330.0..20.0), Just(0.0)]),
    ) {
        let it = predict(&Query { assumed_noise_variance: assumed, ..query(load, noise) }).unwrap();
        for ber in it.iterations.iter().map(|step| step.ber).chain([it.ber, it.optimal_ber, it.lmmse_ber]) {
            prop_assert!((0.0..=0.5).contains(&ber), "{it:?}");
        }
        prop_assert!(it.iterations.iter().all(|step| step.precision.is_finite() && step.overlap <= 1.0));
    }
}

fn qam(modulation: Modulation, load: f64, noise_variance: f64) -> Prediction {
    predict(&Query { modulation, ..query(load, noise_variance) }).unwrap()
}

#[test]
fn one_qam_user_follows_the_closed_form() {
    for noise in [0.3, 0.05, 0.01] {
        let tail = |distance: f64, spacing: f64| libm::erfc(distance * (spacing / noise / 2.0).sqrt()) / 2.0;
        let of_16 = (3.0 * tail(1.0, 0.2) + 2.0 * tail(3.0, 0.2) - tail(5.0, 0.2)) / 4.0;
        let terms = [(7.0, 1.0), (6.0, 3.0), (-1.0, 5.0), (1.0, 9.0), (-1.0, 13.0)];
        let of_64 = terms.iter().map(|(weight, distance)| weight * tail(*distance, 1.0 / 21.0)).sum::<f64>() / 12.0;
        assert_close(qam(Modulation::Qam16, 0.5, noise).single_user_ber, of_16, 1e-9);
        assert_close(qam(Modulation::Qam64, 0.5, noise).single_user_ber, of_64, 1e-9);
    }
    assert_eq!(qam(Modulation::Qpsk, 0.5, 0.2).ber, at(0.5, 0.2).ber);
}

#[test]
fn the_thresholds_that_the_warnings_quote_follow_from_the_theory() {
    for modulation in [Modulation::Bpsk, Modulation::Qam16, Modulation::Qam64] {
        let pam = modulation.pam();
        let (least, noiseless) = pam.threshold_loads();
        assert_close(qam(modulation, 1.0, 0.0).threshold_load.unwrap(), noiseless.into(), 1e-3);
        let at_the_cusp = pam.folding_noise(pam.cusp()) * (1.0 - 1e-6);
        assert_close(qam(modulation, 1.0, at_the_cusp).threshold_load.unwrap(), least.into(), 1e-3);
    }
}

#[test]
fn state_evolution_of_qam_ends_at_its_fixed_point() {
    for (modulation, load, noise) in
        [(Modulation::Qam16, 0.5, 0.04), (Modulation::Qam16, 1.5, 0.005), (Modulation::Qam64, 0.8, 0.004)]
    {
        let query = Query { modulation, iterations: Some(400), ..query(load, noise) };
        let prediction = predict(&query).unwrap();
        assert_close(prediction.iterations[399].ber, prediction.ber, 1e-5);
        assert!(prediction.single_user_ber <= prediction.optimal_ber && prediction.optimal_ber <= prediction.ber);
        assert!(prediction.ber < prediction.lmmse_ber);
    }
}
