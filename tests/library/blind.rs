//! Channels that the receiver must estimate.

use despread::ndarray::{Array2, Axis, s};
use despread::{Complex64, Detection, Detector, FamilyName, Gains, Modulation, Signal, WarningCode};

use crate::air::*;

#[track_caller]
fn assert_channel(detection: &Detection, radio: &Radio, gain_error: f64, cycles_a_frame: f64) {
    for ((user, gain), offset) in detection.channel().unwrap().iter().zip(&radio.gains).zip(&radio.offsets) {
        assert_eq!(user.active, gain.norm() > 0.0, "{user:?} for {gain}");
        let missed = (Complex64::from_polar(user.amplitude, user.phase) - gain).norm();
        assert!(missed <= gain_error, "{user:?} for {:?}", gain.to_polar());
        let detuned = (user.frequency_offset - offset).abs() * radio.codes.ncols() as f64;
        assert!(!user.active || detuned < cycles_a_frame, "{user:?} for {offset}");
    }
}

#[test]
fn the_blind_receiver_is_close_to_one_that_is_told_the_channel() {
    let mut dice = Dice::new(1);
    for (modulation, users, noise, reach) in [
        (Modulation::Bpsk, 32, 0.3, 0.0),
        (Modulation::Bpsk, 32, 0.8, 0.02),
        (Modulation::Bpsk, 64, 0.25, 0.02),
        (Modulation::Bpsk, 80, 0.2, 0.01),
        (Modulation::Qpsk, 32, 0.15, 0.02),
        (Modulation::Qpsk, 48, 0.1, 0.005),
    ] {
        let radio = Radio { modulation, ..Radio::new(&mut dice, users, 64, noise).detuned(&mut dice, reach) };
        let (signal, sent) = radio.transmit(&mut dice, 400);
        let [told, blind] =
            [radio.known(), radio.blind(&sent)].map(|options| detect_complex(&radio.codes, &signal, &options));
        let rates = [&told, &blind].map(|detection| error_rate(detection, &sent));
        // Errors come in bursts, so two receivers that are equally good differ by more than the root of the count.
        let chance = 3.0 * (rates[0] / sent.len() as f64).sqrt();
        assert!(rates[1] < 1.1 * rates[0] + chance, "{modulation} x {users}: {rates:?}");
        assert_channel(&blind, &radio, 0.3, 3e-4);
        let snr = blind.channel().unwrap().iter().map(|user| user.snr_db).sum::<f64>() / users as f64;
        assert!((snr + 10.0 * noise.log10()).abs() < 0.7, "{snr}");
        assert_eq!(warnings(&blind), []);
    }
}

#[test]
fn without_noise_the_channel_is_found_exactly() {
    let mut dice = Dice::new(2);
    for (modulation, frames) in [(Modulation::Bpsk, 8), (Modulation::Qpsk, 9), (Modulation::Qpsk, 100)] {
        let mut radio = Radio { modulation, ..Radio::new(&mut dice, 8, 64, 0.0).detuned(&mut dice, 0.02) };
        radio.gains[3] = Complex64::ZERO;
        let (signal, sent) = radio.transmit(&mut dice, frames);
        assert_channel(&detect_complex(&radio.codes, &signal, &radio.blind(&sent)), &radio, 2e-3, 5e-5);
    }
}

#[test]
fn every_detector_works_on_an_estimated_channel() {
    let mut dice = Dice::new(3);
    let mut radio = Radio::new(&mut dice, 6, 200, 0.05).detuned(&mut dice, 0.02);
    radio.gains[5] = Complex64::ZERO;
    let (signal, sent) = radio.transmit(&mut dice, 60);
    for &detector in Detector::ALL {
        let mut options = radio.blind(&sent);
        (options.detector, options.noise_variance) = (detector, Some(0.05 * 1e14));
        let detection = detect_complex(&radio.codes, &(&signal * 1e7), &options);
        assert_eq!(errors(&detection, &sent).slice(s![.., ..5]).sum(), 0.0, "{detector}");
        assert!(detection.llr().column(5).iter().all(|llr| llr.abs() < 1e-3), "{detector}");
    }
}

#[test]
fn silent_users_are_found_and_do_no_harm() {
    let mut dice = Dice::new(4);
    for (modulation, frames, active) in
        [(Modulation::Bpsk, 400, 20), (Modulation::Qpsk, 400, 20), (Modulation::Bpsk, 24, 9), (Modulation::Qpsk, 50, 1)]
    {
        let mut radio = Radio { modulation, ..Radio::new(&mut dice, 32, 64, 0.06).detuned(&mut dice, 0.01) };
        radio.gains[active..].fill(Complex64::ZERO);
        let (signal, sent) = radio.transmit(&mut dice, frames);
        let detection = detect_complex(&radio.codes, &signal, &radio.blind(&sent));
        assert_channel(&detection, &radio, 0.3, 4e-3);
        let bits = active * modulation.bits();
        assert!(errors(&detection, &sent).slice(s![.., ..bits]).mean().unwrap() < 1e-3);
        assert!(detection.llr().slice(s![.., bits..]).iter().all(|&llr| llr == 0.0));
    }
}

#[test]
fn noise_alone_has_no_active_user() {
    let mut dice = Dice::new(5);
    for (modulation, frames) in
        [Modulation::Bpsk, Modulation::Qpsk].into_iter().flat_map(|m| [(m, 8), (m, 50), (m, 1000)])
    {
        let radio = Radio { modulation, gains: vec![Complex64::ZERO; 16], ..Radio::new(&mut dice, 16, 64, 1.0) };
        let (signal, sent) = radio.transmit(&mut dice, frames);
        for signal in [&signal * 0.0, signal] {
            let detection = detect_complex(&radio.codes, &signal, &radio.blind(&sent));
            assert_channel(&detection, &radio, 0.0, 0.0);
            assert_eq!(
                (predicted_rate(&detection), warnings(&detection)),
                (0.5, vec![WarningCode::GainMismatch, WarningCode::ModelMismatch])
            );
        }
    }
}

#[test]
fn a_carrier_that_cannot_be_found_is_not_passed_off_as_found() {
    let mut dice = Dice::new(9);
    let faint = Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 16, 64, 0.6).detuned(&mut dice, 0.02) };
    let mut astray = Radio::new(&mut dice, 4, 64, 0.05);
    astray.offsets[2] = 0.11 / 64.0;
    let drifting = Radio { drift: 4e-5 / 64.0 / 64.0, ..Radio::new(&mut dice, 4, 64, 0.05) };
    for (radio, frames, words) in
        [(faint, 100, " of 16 users"), (astray, 100, "1 of 4 users (first: user 2)"), (drifting, 600, "4 of 4")]
    {
        let (signal, sent) = radio.transmit(&mut dice, frames);
        let detection = detect_complex(&radio.codes, &signal, &radio.blind(&sent));
        assert_eq!(warnings(&detection).first(), Some(&WarningCode::CarrierUncertain), "{words}");
        assert!(detection.warnings()[0].detail.contains(words), "{:?}", detection.warnings());
    }
}

#[test]
fn weak_qpsk_users_are_rarely_lost_and_the_llrs_allow_for_it() {
    let mut dice = Dice::new(10);
    for (reach, most_lost) in [(0.0, 3), (0.02, 8)] {
        let mut lost = 0;
        let mut predicted = 0.0;
        let mut counted = 0.0;
        for _ in 0..12 {
            let radio = Radio::new(&mut dice, 32, 64, 0.25).detuned(&mut dice, reach);
            let radio = Radio { modulation: Modulation::Qpsk, ..radio };
            let (signal, sent) = radio.transmit(&mut dice, 200);
            let detection = detect_complex(&radio.codes, &signal, &radio.blind(&sent));
            let rates = errors(&detection, &sent).mean_axis(Axis(0)).unwrap();
            lost += rates.exact_chunks(2).into_iter().filter(|user| user.sum() > 0.5).count();
            predicted += predicted_rate(&detection);
            counted += error_rate(&detection, &sent);
        }
        assert!(lost <= most_lost, "{lost} of 384 users at {reach}");
        assert_near(predicted, counted, 0.15);
    }
}

#[test]
fn pilots_that_are_not_the_first_symbols_are_not_believed() {
    let mut dice = Dice::new(11);
    let radio = Radio::new(&mut dice, 16, 64, 0.05);
    let (signal, sent) = radio.transmit(&mut dice, 100);
    let late = radio.blind(&sent.slice(s![1.., ..]).to_owned());
    assert_eq!(warnings(&detect_complex(&radio.codes, &signal, &late)), [WarningCode::PhaseAmbiguous]);
}

#[test]
fn an_offset_is_not_taken_for_the_user_on_a_constant_code() {
    let mut dice = Dice::new(12);
    let radio = Radio { codes: walsh(64).slice(s![..8, ..]).to_owned(), ..Radio::new(&mut dice, 8, 64, 0.05) };
    let (signal, sent) = radio.transmit(&mut dice, 300);
    for offset in [0.1, 3.0] {
        let detection = detect_complex(&radio.codes, &(&signal + Complex64::new(offset, offset)), &radio.blind(&sent));
        assert_eq!((error_rate(&detection, &sent), warnings(&detection)), (0.0, vec![WarningCode::DcOffset]));
    }
}

#[test]
fn without_pilots_the_signs_are_ambiguous_and_a_warning_says_so() {
    let mut dice = Dice::new(6);
    let radio = Radio::new(&mut dice, 16, 64, 0.05);
    let (signal, sent) = radio.transmit(&mut dice, 100);
    let detection = detect_complex(&radio.codes, &signal, &options(|options| options.gains = Gains::Estimate));
    assert_eq!(warnings(&detection), [WarningCode::PhaseAmbiguous]);
    let rates = errors(&detection, &sent).mean_axis(Axis(0)).unwrap();
    assert!(rates.iter().all(|&rate| rate == 0.0 || rate == 1.0) && rates.sum() > 0.0);
}

#[test]
fn real_gains_are_positive_unless_pilots_say_otherwise() {
    let mut dice = Dice::new(7);
    let gains = [1.0, -2.0, 0.0, 30.0, 0.7, -1.0, 0.0, 1.5];
    let radio = Radio { gains: gains.map(Complex64::from).to_vec(), ..Radio::new(&mut dice, 8, 32, 0.1) };
    let (signal, sent) = radio.transmit(&mut dice, 300);
    let signal = signal.mapv(|sample| sample.re);
    assert_channel(&detect(&radio.codes, &signal, &radio.blind(&sent)), &radio, 0.06, 1e-30);

    let unaided = detect(&radio.codes, &signal, &options(|options| options.gains = Gains::Estimate));
    assert_channel(&unaided, &Radio { gains: gains.map(|gain: f64| gain.abs().into()).to_vec(), ..radio }, 0.06, 1e-30);
    assert_eq!(warnings(&unaided), []);
}

/// Satellites far below the noise, several samples a chip, behind a filter that colours the noise.
#[test]
fn weak_users_on_sampled_replicas_are_found_beside_absent_ones() {
    let (mut dice, frames, length) = (Dice::new(8), 100, 2500);
    let chips = family(FamilyName::GpsCa, |family| family.users = Some(9)).unwrap();
    let codes = Array2::from_shape_fn((9, length), |(user, n)| chips[(user, (n + 300 * user) * 1023 / length % 1023)]);
    let acquired: Vec<f64> = dice.uniform(9, 5.0 / length as f64).iter().map(|doppler| 0.1 + doppler).collect();
    let mut radio = Radio { codes, ..Radio::new(&mut dice, 9, length, 0.0).detuned(&mut dice, 0.02) };
    radio.offsets.iter_mut().zip(&acquired).for_each(|(offset, acquired)| *offset += acquired);
    radio.gains[6..].fill(Complex64::ZERO);
    let (clean, sent) = radio.transmit(&mut dice, frames);
    let [re, im] = [0; 2].map(|_| dice.normal(frames, length + 1));
    let white = |frame, n| Complex64::new(re[(frame, n)], im[(frame, n)]);
    // 0.08 a sample, against users of 0.0004: each is 23 dB down.
    let noise = Array2::from_shape_fn(clean.dim(), |(f, n)| {
        (white(f, n + 1) + white(f, n) * Complex64::cis(0.628)) * 0.02_f64.sqrt()
    });
    let signal = clean + noise;

    let mut options = radio.blind(&sent);
    options.frequency_offsets = Some(acquired);
    let detection = detect_complex(&radio.codes, &signal, &options);
    assert_channel(&detection, &radio, 0.2, 1e-3);
    assert!(errors(&detection, &sent).slice(s![.., ..6]).sum() <= 1.0);
    let real = Signal::from_real(signal.mapv(|sample| 2.0 * sample.re).view()).unwrap();
    let doubled = Radio { gains: radio.gains.iter().map(|gain| 2.0 * gain).collect(), ..radio.clone() };
    assert_channel(&despread::detect(&crate::air::codes(&radio.codes), &real, &options).unwrap(), &doubled, 0.4, 1e-3);
}
