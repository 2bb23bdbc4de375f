//! Complex signals on a channel that the receiver is told.

use std::f64::consts::TAU;

use despread::ndarray::{Array2, Axis, concatenate, s};
use despread::{Codes, Complex64, Detector, Gains, Modulation, Options, Signal};

use crate::air::*;

/// One frame of a radio channel, written out as a real system with a row for each bit.
fn real_system(radio: &Radio, frame: usize) -> Array2<f64> {
    let ((users, chips), bits) = (radio.codes.dim(), radio.modulation.bits());
    let waveforms = Array2::from_shape_fn((users * bits, chips), |(bit, chip)| {
        let (user, axis) = (bit / bits, Complex64::I.powu((bit % bits) as u32) / (bits as f64).sqrt());
        radio.gains[user]
            * axis
            * radio.codes[(user, chip)]
            * Complex64::cis(TAU * radio.offsets[user] * (frame * chips + chip) as f64)
    });
    concatenate![Axis(1), waveforms.mapv(|w| w.re), waveforms.mapv(|w| w.im)] * 2_f64.sqrt()
}

#[test]
fn every_detector_sees_a_radio_channel_as_the_real_system_that_it_is() {
    let mut dice = Dice::new(1);
    for (modulation, reach) in [Modulation::Bpsk, Modulation::Qpsk].into_iter().flat_map(|m| [(m, 0.0), (m, 9.0)]) {
        let mut radio = Radio { modulation, ..Radio::new(&mut dice, 5, 150, 0.5).detuned(&mut dice, reach) };
        radio.gains[1] *= 2.0;
        let (signal, _) = radio.transmit(&mut dice, 35);
        // The default detector allows for the users' phases, which the real system does not show it.
        for &detector in Detector::ALL.iter().filter(|&&detector| detector != Detector::NeirottiSaad) {
            let settle = |mut options: Options, noise| {
                (options.detector, options.noise_variance) = (detector, Some(noise));
                (options.max_iterations, options.tolerance) = (4, 0.0);
                options
            };
            let block = detect_complex(&radio.codes, &signal, &settle(radio.known(), 0.5));
            for frame in [0, 16, 34] {
                let y = signal.slice(s![frame..frame + 1, ..]);
                let mut options = settle(Options::default(), 0.25);
                options.gains = Gains::Common(1.0.into());
                let real = detect(
                    &real_system(&radio, frame),
                    &concatenate![Axis(1), y.mapv(|y| y.re), y.mapv(|y| y.im)],
                    &options,
                );
                assert_llr(&real, &block.llr().slice(s![frame..frame + 1, ..]).mapv(f64::from), 2e-3, 2e-3);
            }
            let alone =
                detect_complex(&radio.codes, &signal.slice(s![..1, ..]).to_owned(), &settle(radio.known(), 0.5));
            assert_llr(&alone, &block.llr().mapv(f64::from), 2e-3, 2e-3);
        }
    }
}

/// One `Codes` meets channel after channel, in blocks and in lone frames. The real system is new each time, so it is
/// detected with nothing prepared.
#[test]
fn what_the_codes_keep_from_one_channel_serves_it_and_no_other() {
    let mut dice = Dice::new(6);
    for (users, chips) in [(37, 150), (21, 1100)] {
        let mut radio = Radio::new(&mut dice, users, chips, 0.4);
        let kept = codes(&radio.codes);
        // Each channel differs from the last in one thing: a gain, the modulation, the offsets, or the kind of samples.
        for (strength, modulation, reach, is_complex) in [
            (1.0, Modulation::Bpsk, 0.0, true),
            (2.0, Modulation::Bpsk, 0.0, true),
            (2.0, Modulation::Qpsk, 0.0, true),
            (30.0, Modulation::Qpsk, 0.0, true),
            (30.0, Modulation::Qpsk, 9.0, true),
            (2.0, Modulation::Qpsk, 9.0, true),
            (2.0, Modulation::Qpsk, 0.1, true),
            (2.0, Modulation::Bpsk, 0.1, true),
            (2.0, Modulation::Bpsk, 40.0, true),
            (2.0, Modulation::Bpsk, 40.0, false),
        ] {
            radio = Radio { modulation, ..radio }.detuned(&mut Dice::new(7), reach);
            radio.gains[1] = Complex64::from_polar(strength, 1.0);
            let (samples, _) = radio.transmit(&mut dice, 70);
            let signal = |frames: usize| {
                let samples = samples.slice(s![..frames, ..]).to_owned();
                if is_complex { complex(&samples) } else { Signal::from_real(samples.mapv(|y| y.re).view()).unwrap() }
            };
            for detector in [Detector::Kabashima, Detector::Lmmse] {
                let settle = |mut options: Options, noise| {
                    (options.detector, options.noise_variance) = (detector, Some(noise));
                    (options.max_iterations, options.tolerance) = (4, 0.0);
                    options
                };
                let told = settle(radio.known(), if is_complex { 0.4 } else { 0.2 });
                let block = despread::detect(&kept, &signal(70), &told).unwrap();
                let alone = despread::detect(&kept, &signal(1), &told).unwrap();
                for (detection, frame) in [(&alone, 0), (&block, 0), (&block, 69)] {
                    let y = samples.slice(s![frame..frame + 1, ..]);
                    let mut y = concatenate![Axis(1), y.mapv(|y| y.re), y.mapv(|y| y.im)];
                    let mut system = real_system(&radio, frame);
                    if !is_complex {
                        y = y.slice(s![.., ..chips]).to_owned();
                        system = &system.slice(s![.., ..chips]) / 2_f64.sqrt();
                    }
                    let options = settle(options(|options| options.gains = Gains::Common(1.0.into())), 0.2);
                    let want = detection.llr().slice(s![frame..frame + 1, ..]).mapv(f64::from);
                    assert_llr(&detect(&system, &y, &options), &want, 3e-3, 3e-3);
                }
            }
        }
    }
}

#[test]
fn rounded_products_do_not_show_in_the_noise_variance() {
    let mut dice = Dice::new(8);
    for (noise, reach) in [1e-2, 3e-4, 1e-4, 1e-6, 1e-8].into_iter().flat_map(|noise| [(noise, 0.0), (noise, 0.1)]) {
        let mut radio =
            Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 40, 128, noise).detuned(&mut dice, reach) };
        radio.gains[0] *= 5.0;
        let kept = codes(&radio.codes);
        let mut options = radio.known();
        (options.max_iterations, options.tolerance) = (30, 0.0);
        let run = |dice: &mut Dice, frames| {
            let (samples, sent) = radio.transmit(dice, frames);
            let detection = despread::detect(&kept, &complex(&samples), &options).unwrap();
            assert_eq!(error_rate(&detection, &sent), 0.0);
            mean_noise(&detection)
        };
        assert_near(run(&mut dice, 64), noise, 0.05);
        assert_near((0..64).map(|_| run(&mut dice, 1)).sum::<f64>() / 64.0, noise, 0.05);
    }
}

#[test]
fn complex_signatures_equal_real_ones_with_complex_gains() {
    let mut dice = Dice::new(2);
    let radio = Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 20, 70, 0.2) };
    let (signal, _) = radio.transmit(&mut dice, 30);
    let turned = Array2::from_shape_fn((20, 70), |(user, chip)| radio.gains[user] * radio.codes[(user, chip)]);
    let codes = Codes::from_complex(turned.mapv(|s| s.re).view(), turned.mapv(|s| s.im).view()).unwrap();
    let detection = despread::detect(&codes, &complex(&signal), &options(|o| o.modulation = Modulation::Qpsk)).unwrap();
    assert_llr(&detection, &detect_complex(&radio.codes, &signal, &radio.known()).llr().mapv(f64::from), 1e-2, 2e-2);
}

#[test]
fn bpsk_uses_both_dimensions_whether_or_not_the_users_share_a_phase() {
    let mut dice = Dice::new(3);
    let spread = Radio::new(&mut dice, 128, 64, 0.2);
    let aligned = Radio { gains: vec![Complex64::cis(0.7); 48], ..Radio::new(&mut dice, 48, 64, 0.2) };
    for radio in [spread, aligned] {
        let (signal, sent) = radio.transmit(&mut dice, 500);
        let detection = detect_complex(&radio.codes, &signal, &radio.known());
        assert!(error_rate(&detection, &sent) < 3.0 * single_user(0.1), "{}", error_rate(&detection, &sent));
        assert_near(mean_noise(&detection), 0.2, 0.05);
        assert_eq!(warnings(&detection), []);
    }
}

#[test]
fn weak_users_survive_strong_ones() {
    let mut dice = Dice::new(4);
    for strength in [|user| if user % 2 == 1 { 10.0 } else { 1.0 }, |user| if user == 1 { 316.0 } else { 1.0 }] {
        let mut radio = Radio::new(&mut dice, 32, 64, 0.3).detuned(&mut dice, 0.02);
        radio.gains.iter_mut().enumerate().for_each(|(user, gain): (usize, _)| *gain *= strength(user));
        let (signal, sent) = radio.transmit(&mut dice, 1000);
        for (mut options, detector) in [
            (radio.known(), Detector::NeirottiSaad),
            (radio.blind(&sent), Detector::NeirottiSaad),
            (radio.blind(&sent), Detector::Auto),
        ] {
            options.detector = detector;
            let detection = detect_complex(&radio.codes, &signal, &options);
            let weak = errors(&detection, &sent).slice(s![.., ..;2]).mean().unwrap();
            assert!(weak < 1.6 * single_user(0.15), "{detector} with {:?}: {weak}", options.gains);
            assert_near(mean_noise(&detection), 0.3, 0.06);
            assert_eq!(warnings(&detection), []);
        }
    }
}

#[test]
fn real_samples_at_an_intermediate_frequency_carry_both_quadratures() {
    let mut dice = Dice::new(5);
    let mut radio =
        Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 12, 256, 0.04).detuned(&mut dice, 0.02) };
    radio.offsets.iter_mut().for_each(|offset| *offset += 0.25);
    let (signal, sent) = radio.transmit(&mut dice, 200);
    let mut blind = radio.blind(&sent);
    blind.frequency_offsets = Some(vec![0.25; 12]);
    for options in [radio.known(), blind] {
        let detection = detect(&radio.codes, &signal.mapv(|sample| sample.re), &options);
        assert!(error_rate(&detection, &sent) < 0.002);
        assert_near(mean_noise(&detection), 0.02, 0.05);
    }
}
