//! Small, noise-free cases as a textbook sets them, and users who send nothing or a constant.

use despread::WarningCode::{BinarySignal, DcOffset, SilentUsers};
use despread::ndarray::{Array2, Axis, array, s};
use despread::{Codes, Complex64, Detection, Detector, Gains, Options, Signal};

use crate::air::*;
use crate::samples::encode;
use crate::stream::run;

fn silent_users(detection: &Detection) -> Vec<usize> {
    detection.warnings().iter().filter(|it| it.code == SilentUsers).flat_map(|it| it.users.clone()).collect()
}

#[test]
fn a_noise_free_sum_of_independent_codes_is_decoded_from_one_frame_at_any_scale() {
    let mut dice = Dice::new(1);
    let mut tried = 0;
    for (users, chips) in [(2, 3), (3, 4), (8, 16), (7, 8), (16, 16), (40, 40), (60, 64)] {
        for scale in [1.0, (chips as f64).sqrt(), 0.9, 1e-3, 2048.0].into_iter().cycle().take(150) {
            let rows = dice.signs(users, chips);
            let (signal, sent) = dice.transmit(&rows, 0.0, 1);
            let signal = Signal::from_real((signal * scale).view()).unwrap();
            if despread::detect(&codes(&rows), &signal, &using(Detector::Decorrelator, None)).is_err() {
                continue;
            }
            tried += 1;
            for detector in [Detector::NeirottiSaad, Detector::Auto] {
                let detection = despread::detect(&codes(&rows), &signal, &using(detector, None)).unwrap();
                assert_eq!(error_rate(&detection, &sent), 0.0, "{detector}, {chips} x {users} at {scale}");
                assert!(silent_users(&detection).is_empty(), "{:?}", detection.warnings());
            }
        }
    }
    assert!(tried > 700, "{tried}");
}

#[test]
fn a_station_that_sends_nothing_gets_no_bit() {
    let slots = array![[1.0, -1.0, 0.0, 1.0], [0.0, 1.0, 0.0, -1.0], [-1.0, -1.0, 0.0, 1.0]];
    for rows in [walsh(4), walsh(8).select(Axis(0), &[3, 5, 6, 2]), Dice::new(2).signs(4, 16)] {
        for &detector in Detector::ALL.iter().filter(|&&it| it != Detector::NeirottiSaadPaper) {
            for (frames, silent) in [(1, vec![2]), (3, vec![0, 2])] {
                let sent = slots.slice(s![..frames, ..]);
                let detection = detect(&rows, &sent.dot(&rows), &using(detector, Some(0.1)));
                assert_eq!(detection.llr().mapv(|llr| f64::from(llr > 0.0) - f64::from(llr < 0.0)), sent, "{detector}");
                assert_eq!(silent_users(&detection), silent, "{detector}");
            }
        }
    }
}

#[test]
fn a_code_that_is_listed_twice_does_not_make_its_user_silent() {
    let mut dice = Dice::new(5);
    let rows = dice.signs(21, 50);
    let (signal, _) = dice.transmit(&rows, 0.2, 40);
    let twice = rows.select(Axis(0), &Vec::from_iter((0..21).chain([0])));
    assert!(silent_users(&detect(&twice, &signal, &Options::default())).is_empty());
    let signal = Signal::from_real(signal.view()).unwrap();
    let refusal = despread::detect(&codes(&twice), &signal, &using(Detector::Decorrelator, None)).unwrap_err();
    assert_eq!(refusal.code(), "singular_codes");
}

#[test]
fn silent_users_are_found_in_noise_and_weak_ones_are_not_taken_for_them() {
    let mut dice = Dice::new(3);
    for (rows, frames, noise) in [
        (dice.signs(8, 32), 1, 0.005),
        (walsh(16), 50, 0.1),
        (dice.signs(32, 64), 100, 0.15),
        (dice.signs(600, 1200), 8, 0.02),
    ] {
        let users = rows.nrows();
        for silent in [vec![3], (1..users).collect()] {
            let gains = Array2::from_shape_fn((users, 1), |(user, _)| f64::from(!silent.contains(&user)));
            let (signal, sent) = dice.transmit(&(&rows * &gains), noise, frames);
            let detection = detect(&rows, &signal, &Options::default());
            let found = silent_users(&detection);
            let is_enough = found.len() * 100 >= silent.len() * 97 && found.iter().all(|user| silent.contains(user));
            assert!(is_enough, "{:?}, {} silent: {:?}", rows.dim(), silent.len(), detection.warnings());
            assert!(detection.llr().select(Axis(1), &found).iter().all(|&llr| llr == 0.0));
            assert!((errors(&detection, &sent) * gains.t()).sum() <= 0.03 * gains.sum() * frames as f64);
        }
    }
    let rows = dice.signs(8, 64);
    let gains = Array2::from_shape_fn((8, 1), |(user, _)| if user == 3 { 0.25 } else { 1.0 });
    let detection = detect(&rows, &dice.transmit(&(&rows * &gains), 0.005, 30).0, &Options::default());
    assert!(silent_users(&detection).is_empty(), "{:?}", detection.warnings());
}

#[test]
fn a_user_who_starts_late_in_a_stream_loses_no_bit() {
    let mut dice = Dice::new(4);
    let radio = Radio { gains: vec![Complex64::ONE; 8], ..Radio::new(&mut dice, 8, 64, 0.02) };
    let (mut samples, sent) = radio.transmit(&mut dice, 900);
    let mut early = radio.clone();
    early.gains[2..5].fill(Complex64::ZERO);
    samples.slice_mut(s![..700, ..]).assign(&early.transmit(&mut dice, 700).0);
    let (detections, _) = run(&radio, "rf32_le", &Options::default(), &encode(&samples, "rf32_le"), 9000);
    assert_eq!(detections.iter().flat_map(silent_users).collect::<Vec<_>>(), [2, 3, 4]);
    let llr: Vec<f32> = detections.iter().flat_map(|detection| detection.llr().into_iter().copied()).collect();
    let llr = Array2::from_shape_vec((900, 8), llr).unwrap().mapv(f64::from);
    assert!(llr.slice(s![..700, 2..5]).iter().all(|&llr| llr == 0.0));
    assert!((llr * sent).slice(s![700.., ..]).iter().all(|&product| product > 0.0));
}

#[test]
fn samples_of_zeros_and_ones_are_chips_only_where_they_do_not_fit_as_numbers() {
    let read = |bits: Array2<u8>, samples: Array2<u8>| {
        let signal = Signal::from_real(samples.mapv(f64::from).view()).unwrap();
        despread::detect(&Codes::from_bits(bits.view()).unwrap(), &signal, &Options::default()).unwrap()
    };
    for code in [array![[0, 1, 1, 0, 1, 0, 0, 1]], array![[1, 1, 1, 0, 1, 0, 0]], array![[1, 0, 1, 1]]] {
        for data in [array![[1]], array![[0], [1], [1], [0], [0], [0], [1], [0], [1], [1]]] {
            let detection = read(code.clone(), &code ^ &data);
            assert_eq!(detection.symbols(), data.mapv(|bit| 1 - 2 * bit as i8));
            assert_eq!(warnings(&detection), [BinarySignal]);
        }
    }
    let sum = read(array![[0, 0, 0, 0], [0, 1, 0, 1]], array![[0, 1, 0, 1]]);
    assert_eq!((sum.symbols(), warnings(&sum)), (array![[1, -1]], vec![]));
}

#[test]
fn a_constant_pilot_on_the_constant_code_is_a_user() {
    let mut dice = Dice::new(5);
    let rows = walsh(16).select(Axis(0), &[0, 5, 9]);
    for (pilot, gains) in [(1.0, Gains::Estimate), (3.0, Gains::Estimate), (1.0, Gains::Assumed), (2.0, Gains::Assumed)]
    {
        let mut sent = dice.signs(100, 3);
        sent.column_mut(0).fill(1.0);
        let signal = (&sent * &array![[pilot, 1.0, 1.0]]).dot(&rows) / 4.0 + dice.normal(100, 16) * 0.05;
        let detection = detect(&rows, &signal, &options(|options| options.gains = gains.clone()));
        assert!(detection.llr().column(0).iter().all(|&llr| llr > 5.0), "{pilot} {gains:?}");
        assert_eq!(error_rate(&detection, &sent), 0.0);
        assert!(gains == Gains::Assumed && pilot > 1.0 || !warnings(&detection).contains(&DcOffset));
    }
}
