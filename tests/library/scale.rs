//! Signals on another scale, with an offset, or with no user in them.

use despread::WarningCode::{DcOffset, GainMismatch};
use despread::ndarray::{Array2, array, s};
use despread::{Complex64, Detection, Detector, Gains, Options, Signal};

use crate::air::*;

fn named_gain(detection: &Detection) -> f64 {
    let detail = &detection.warnings().iter().find(|warning| warning.code == GainMismatch).expect("a warning").detail;
    detail.split([' ', ',']).find_map(|word| word.parse().ok()).expect(detail)
}

#[test]
fn another_scale_is_corrected_and_named() {
    let mut dice = Dice::new(1);
    let codebooks =
        [dice.signs(64, 128), dice.signs(64, 64), dice.signs(4, 1000), walsh(32), dice.biased(32, 64, 0.65)];
    for (rows, frames) in codebooks.iter().flat_map(|rows| [(rows, 4), (rows, 60)]) {
        let (signal, sent) = dice.transmit(rows, 0.05, frames);
        for gain in [1e-200, 0.01, 0.6, 1.5, (rows.ncols() as f64).sqrt(), 3000.0, 1e12, 1e140] {
            let detection = detect(rows, &(&signal * gain), &Options::default());
            assert!(error_rate(&detection, &sent) < 0.005, "{:?} x {frames} at {gain}", rows.dim());
            assert_near(named_gain(&detection), gain, 0.15);
            let noise = mean_noise(&detection) / gain / gain;
            assert!(gain < 1e-100 || (0.035..0.07).contains(&noise), "{:?} x {frames} at {gain}: {noise}", rows.dim());
        }
    }
}

#[test]
fn one_short_frame_is_enough_to_see_a_gross_scale() {
    let mut dice = Dice::new(2);
    for (users, chips) in [(2, 16), (8, 32), (32, 64)] {
        let rows = dice.signs(users, chips);
        let (signal, sent) = dice.transmit(&rows, 0.02, 1);
        let detection = detect(&(&rows / (chips as f64).sqrt()), &(signal * 1000.0), &Options::default());
        assert_eq!(error_rate(&detection, &sent), 0.0);
        assert_near(named_gain(&detection), 1000.0 * (chips as f64).sqrt(), 0.2);
    }
}

#[test]
fn a_scale_is_found_in_heavy_noise_and_between_pauses() {
    let mut dice = Dice::new(3);
    let rows = dice.signs(32, 128);
    let (noisy, _) = dice.transmit(&rows, 2.0, 200);
    assert_near(named_gain(&detect(&rows, &(noisy * 50.0), &Options::default())), 50.0, 0.12);

    let (mut bursts, sent) = dice.transmit(&rows, 0.02, 100);
    bursts.slice_mut(s![..70, ..]).assign(&(dice.normal(70, 128) * 0.02_f64.sqrt()));
    bursts.slice_mut(s![..10, ..]).fill(0.0);
    for gain in [1.0, 700.0] {
        let detection = detect(&rows, &(&bursts * gain), &Options::default());
        assert_eq!(errors(&detection, &sent).slice(s![70.., ..]).sum(), 0.0);
        assert_eq!(warnings(&detection).contains(&GainMismatch), gain != 1.0);
    }
}

#[test]
fn every_detector_is_corrected_except_those_that_follow_their_papers() {
    let mut dice = Dice::new(4);
    let rows = dice.signs(8, 256);
    let (signal, _) = dice.transmit(&rows, 0.1, 30);
    for &detector in Detector::ALL {
        let [right, scaled] =
            [1.0, 40.0].map(|gain| detect(&rows, &(&signal * gain), &using(detector, Some(0.1 * gain * gain))));
        assert_near(named_gain(&scaled), 40.0, 0.05);
        let ratio = f64::from(scaled.llr().abs().sum() / right.llr().abs().sum());
        let to_the_letter = matches!(detector, Detector::NeirottiSaadPaper | Detector::Kabashima);
        assert_eq!((0.9..1.1).contains(&ratio), !to_the_letter, "{detector}: {ratio}");
    }
}

#[test]
fn gains_that_are_given_are_used_as_given() {
    let mut dice = Dice::new(5);
    let rows = dice.signs(16, 64);
    let (signal, _) = dice.transmit(&rows, 0.1, 30);
    let given = |gain: f64| options(|options| (options.gains, options.trace) = (Gains::Common(gain.into()), true));
    let (unit, scaled) = (detect(&rows, &signal, &given(1.0)), detect(&rows, &(&signal * -250.0), &given(-250.0)));
    assert_llr(&scaled, &unit.llr().mapv(f64::from), 1e-2, 1e-2);
    let first_precision = |detection: &Detection| detection.frames().next().unwrap().iterations[0].precision;
    assert_near(first_precision(&scaled), first_precision(&unit) / 62_500.0, 1e-4);
    assert_eq!(warnings(&scaled), []);

    let wrong = detect(&rows, &(&signal * 10.0), &given(2.0));
    assert_near(named_gain(&wrong), 5.0, 0.05);
    assert!(predicted_rate(&wrong) > 0.1);
}

#[test]
fn pure_noise_has_an_estimated_error_rate_near_a_half() {
    let mut dice = Dice::new(6);
    for (users, chips, frames) in [(32, 64, 50), (500, 2000, 1), (4, 64, 200)] {
        let rows = dice.signs(users, chips);
        for size in [0.0, 1e-3, 0.5, 1.0, 1e4] {
            for detector in [Detector::NeirottiSaad, Detector::Auto, Detector::Decorrelator] {
                let detection = detect(&rows, &(dice.normal(frames, chips) * size), &using(detector, None));
                let rate = predicted_rate(&detection);
                assert!(rate > 0.45, "{detector}, {chips} x {users} at {size}: {rate} {:?}", detection.warnings());
            }
        }
    }
}

#[test]
fn an_offset_is_named_and_costs_no_bits() {
    let mut dice = Dice::new(7);
    for rows in [dice.signs(32, 64), walsh(64).slice(s![..16, ..]).to_owned()] {
        let (signal, sent) = dice.transmit(&rows, 0.15, 300);
        let clean = error_rate(&detect(&rows, &signal, &Options::default()), &sent);
        for (offset, gain) in [(0.3, 1.0), (-20.0, 1.0), (2048.0, 300.0)] {
            let detection = detect(&rows, &(&signal * gain + offset), &Options::default());
            assert!(warnings(&detection).contains(&DcOffset), "{offset}");
            assert!(error_rate(&detection, &sent) < clean + 0.002, "{offset}: {}", error_rate(&detection, &sent));
        }
    }
    let radio = Radio::new(&mut dice, 16, 64, 0.2).detuned(&mut dice, 0.01);
    let (signal, sent) = radio.transmit(&mut dice, 300);
    for options in [radio.known(), radio.blind(&sent)] {
        let detection = detect_complex(&radio.codes, &(&signal + Complex64::new(1.5, -0.7)), &options);
        assert_eq!(warnings(&detection), [DcOffset]);
        assert!(error_rate(&detection, &sent) < 0.003);
    }
}

#[test]
fn a_mean_that_the_users_explain_is_no_offset() {
    let mut dice = Dice::new(8);
    for rows in [walsh(16), dice.biased(8, 64, 0.8), dice.signs(8, 32)] {
        let sent = Array2::ones((200, rows.nrows()));
        let signal = sent.dot(&rows) / (rows.ncols() as f64).sqrt() + dice.normal(200, rows.ncols()) * 0.1;
        let detection = detect(&rows, &signal, &using(Detector::Auto, None));
        assert_eq!((error_rate(&detection, &sent), warnings(&detection)), (0.0, vec![]));
    }
    // Unbalanced codes make the frames' means wander more than noise would.
    for _ in 0..20 {
        let rows = dice.biased(64, 128, 0.65);
        let detection = detect(&rows, &dice.transmit(&rows, 0.1, 50).0, &using(Detector::MatchedFilter, None));
        assert!(!warnings(&detection).contains(&DcOffset));
    }
}

#[test]
fn wrong_shapes_come_with_their_likely_cause() {
    let rows = codes(&Dice::new(9).signs(3, 8));
    let refusal = |shape: (usize, usize), options: &Options| {
        despread::detect(&rows, &Signal::from_real(Array2::<f32>::ones(shape).view()).unwrap(), options).unwrap_err()
    };
    let plain = Options::default();
    for (error, field, words) in [
        (refusal((1, 3), &plain), "codes", "transposed?"),
        (refusal((8, 5), &plain), "signal", "transposed?"),
        (refusal((1, 16), &plain), "signal", "2 rows of 8"),
        (refusal((1, 7), &plain), "signal", "7 samples"),
        (refusal((2, 8), &using(Detector::Lmmse, None)), "noise_variance", "lmmse needs"),
        (refusal((2, 8), &using(Detector::Ep, Some(-3.0))), "noise_variance", "-3"),
        (refusal((2, 8), &options(|o| o.sent = Some(array![[1.0, 0.0, 1.0]]))), "sent", "sent[0][1] is 0"),
        (refusal((2, 8), &options(|o| o.priors = Some(Array2::ones((3, 2))))), "priors", "transposed?"),
        (refusal((2, 8), &options(|o| o.priors = Some(Array2::ones((5, 3))))), "priors", "5 rows"),
        (
            refusal((2, 8), &options(|o| o.frequency_offsets = Some(vec![0.0, 648.0, 0.0]))),
            "frequency_offsets",
            "hertz",
        ),
        (refusal((2, 8), &options(|o| o.gains = Gains::Known(vec![1.0.into()]))), "gains", "3 users"),
        (refusal((2, 8), &options(|o| o.gains = Gains::Common(Complex64::I))), "gains", "signal is real"),
        (refusal((7, 8), &options(|o| o.gains = Gains::Estimate)), "signal", "at least 8 frames"),
    ] {
        assert!(error.field() == Some(field) && error.to_string().contains(words), "{error}");
    }
    let column = Signal::from_complex(rows.to_real().t().slice(s![.., ..1]), Array2::zeros((8, 1)).view()).unwrap();
    assert_eq!(despread::detect(&rows, &column, &plain).unwrap().llr().dim(), (1, 3));
}
