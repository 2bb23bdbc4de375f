//! What holds for any input.

use despread::ndarray::{Array2, ArrayView1, Axis};
use despread::{Codes, Detector, Gains, Modulation, Options, Signal};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::air::*;

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn magnitude() -> impl Strategy<Value = f64> {
    select(&[5e-324, 1e-300, 1e-40, 1e-20, 1e-4, 0.3, 1.0, 1.0, 1.0, 1.0, 7.0, 1e4, 1e20, 1e38, 1e160, 1e306][..])
}

fn is_zero(row: ArrayView1<f64>) -> bool {
    row.iter().all(|&value| value == 0.0)
}

/// Numbers of some awkward kind.
fn awkward(dice: &mut Dice, kind: u8, rows: usize, columns: usize) -> Array2<f64> {
    match kind {
        0 => dice.signs(rows, columns),
        1 => dice.normal(rows, columns),
        2 => Array2::ones((rows, columns)),
        3 => dice.normal(rows, columns) * (dice.normal(rows, 1) * 20.0).exp().mapv(|scale| scale.min(1.0)),
        4 => dice.biased(rows, columns, 0.2) + 1.0,
        _ => Array2::zeros((rows, columns)),
    }
}

proptest! {
    #![proptest_config(config(800))]

    #[test]
    fn any_input_gives_finite_numbers_or_an_error(
        (seed, users, chips, frames) in
            (any::<u64>(), prop_oneof![9 => 1..7_usize, 1 => 50..70_usize], 1..40_usize, 1..24_usize),
        (code_kind, signal_kind, gain_kind) in (0..5_u8, 0..9_u8, 0..6_u8),
        (code_size, signal_size, gain_size) in (magnitude(), magnitude(), magnitude()),
        (noise, prior_size) in
            (proptest::option::weighted(0.7, magnitude()), proptest::option::weighted(0.3, magnitude())),
        (is_complex, modulation, carriers, max_iterations) in
            (any::<bool>(), select(Modulation::ALL), any::<bool>(), select(&[1, 8, 150][..])),
        (fades, scrambles) in (proptest::bool::weighted(0.2), proptest::bool::weighted(0.2)),
        detector in select(Detector::ALL),
    ) {
        let mut dice = Dice::new(seed);
        let rows = awkward(&mut dice, code_kind, users, chips);
        let mut part = || match signal_kind {
            ..6 => awkward(&mut dice, signal_kind, frames, chips) * signal_size,
            _ => dice.transmit(&rows, f64::from(signal_kind - 6) / 10.0, frames).0 * signal_size,
        };
        let (re, im) = (part(), part());
        let signal = if is_complex { Signal::from_complex(re.view(), im.view()) } else { Signal::from_real(re.view()) };
        let options = options(|options| {
            (options.detector, options.noise_variance, options.trace) = (detector, noise, true);
            (options.max_iterations, options.tolerance) = (max_iterations, if users < 50 { 0.0 } else { 1e-6 });
            options.modulation = if is_complex { modulation } else { Modulation::Bpsk };
            options.scrambling = scrambles.then(|| dice.signs(1, 11).iter().map(|&chip| chip.into()).collect());
            options.frequency_offsets = (carriers && !fades).then(|| dice.uniform(users, 0.5));
            let bits = users * options.modulation.bits();
            options.priors = prior_size.map(|size| narrow(&(dice.normal(1, bits) * size.min(1e29))));
            options.gains = match gain_kind {
                ..2 => Gains::Assumed,
                2 => Gains::Known(awkward(&mut dice, 3, users, 1).iter().map(|g| (g * gain_size).into()).collect()),
                3 => Gains::Common(gain_size.into()),
                _ if fades => Gains::Assumed,
                _ => Gains::Estimate,
            };
            if options.gains == Gains::Estimate && bits > 2 * users {
                options.pilots = Some(narrow(&dice.signs(frames.min(3), bits)));
            }
        });
        let scaled = &rows * code_size;
        let fading = dice.signs(frames, users).insert_axis(Axis(2)) * &scaled;
        let codes = if fades { Codes::from_real_frames(fading.view()) } else { Codes::from_real(scaled.view()) };
        let bits = users * options.modulation.bits();
        // Enumeration of more would take too long.
        prop_assume!(detector != Detector::Exact || !(13..=24).contains(&bits));
        let overflows = |values: &Array2<f64>| values.iter().any(|value| !value.is_finite());
        let detection = match codes.and_then(|codes| despread::detect(&codes, &signal?, &options)) {
            Ok(detection) => detection,
            // A refusal needs a cause that the input really has.
            Err(error) => {
                let is_justified = match (error.code(), error.field().unwrap()) {
                    ("invalid_value", "codes") => overflows(&scaled) || scaled.rows().into_iter().any(is_zero),
                    ("invalid_value", "signal") => overflows(&re) || overflows(&im),
                    ("invalid_value", "gains") => {
                        matches!(&options.gains, Gains::Known(gains) if gains.iter().all(|gain| gain.re == 0.0))
                    }
                    ("missing_field", "noise_variance") => {
                        noise.is_none() && matches!(detector, Detector::Kabashima | Detector::Lmmse)
                    }
                    ("too_few_frames", _) => frames < 8 && options.gains == Gains::Estimate,
                    ("too_large", "detector") => bits > 24 && detector == Detector::Exact,
                    ("unsupported", "detector") => bits > 2 * users && detector == Detector::NeirottiSaadPaper,
                    ("singular_codes", _) => detector == Detector::Decorrelator,
                    _ => false,
                };
                prop_assert!(is_justified, "{error}");
                return Ok(());
            }
        };
        prop_assert_eq!(detection.llr().dim(), (frames, bits));
        let frames: Vec<_> = detection.frames().collect();
        let text = format!("{frames:?}{:?}{:?}", detection.channel(), detection.warnings());
        prop_assert!(!text.contains("NaN") && !text.contains("inf"), "{}", &text[..text.len().min(600)]);
        prop_assert!(frames.iter().all(|frame| frame.noise_variance >= 0.0));
        prop_assert!(frames.iter().all(|frame| (0.0..=0.5001).contains(&frame.estimated_ber)));
    }
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn relabelling_users_and_inverting_codes_only_relabels_and_inverts_the_llrs(
        (seed, users, frames) in (any::<u64>(), 1..11_usize, 1..20_usize),
        detector in select(Detector::ALL),
    ) {
        let mut dice = Dice::new(seed);
        let rows = dice.signs(users, 150);
        let (signal, _) = dice.transmit(&rows, 0.5, frames);
        let (order, flips): (Vec<usize>, _) = ((0..users).rev().collect(), dice.signs(users, 1));
        let mut options: Options = using(detector, Some(0.5));
        (options.max_iterations, options.tolerance) = (3, 0.0);
        let want = detect(&rows, &signal, &options).llr().mapv(f64::from).select(Axis(1), &order) * flips.t();
        assert_llr(&detect(&(rows.select(Axis(0), &order) * &flips), &signal, &options), &want, 1e-3, 1e-3);
    }
}
