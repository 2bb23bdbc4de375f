//! Users who are on the air throughout.

use std::f64::consts::TAU;

use despread::ndarray::Array2;
use despread::receiver::Pulse;
use despread::{Complex64, ErrorKind, Family, FamilyName, Modulation};

use super::*;

#[test]
fn a_crowd_does_nearly_as_well_as_one_user_and_far_better_than_a_matched_filter() {
    let mut scene = scene(48, 63, 6.0);
    scene.symbols = 800;
    let capture = scene.transmit(1).unwrap();
    let reception = hear_with(&scene, &samples(&capture), |options| options.diagnostics = true);
    let ebn0 = 10_f64.powf(0.6);
    let score = assert_received(&capture, &reception, 1.6 * bpsk_ber(ebn0));
    assert_eq!(warnings(&reception), []);

    // Asynchronous users with a roll-off of 0.35 interfere by 1 − 0.35/4 of what synchronous ones do.
    let matched_filter = bpsk_ber(ebn0 / (1.0 + 47.0 / 63.0 * ebn0 * (1.0 - 0.35 / 4.0)));
    assert!((score.matched_filter_ber() / matched_filter - 1.0).abs() < 0.15, "{score:?} for {matched_filter}");
    let promised = reception.transmissions.iter().map(|found| found.estimated_ber).sum::<f64>() / 48.0;
    assert!((promised / score.ber() - 1.0).abs() < 0.3, "{promised} for {}", score.ber());
    assert!((reception.noise_variance - 1.0).abs() < 0.05, "{}", reception.noise_variance);
    let [first, .., last] = &reception.iterations[..] else { panic!("no iterations") };
    assert!(first.estimated_ber > 10.0 * last.estimated_ber && last.precision > 2.0 * first.precision);

    for burst in &capture.bursts {
        let found = reception.transmissions.iter().find(|found| found.user == burst.user).unwrap();
        let symbols = (found.start - burst.start) / capture.symbol_samples(burst);
        assert!((symbols - symbols.round()).abs() * capture.symbol_samples(burst) < 0.5, "{}", found.start);
        assert!((found.frequency_offset - burst.frequency * 2.5e6).abs() < 10.0, "{}", found.frequency_offset);
        assert!((found.clock_offset_ppm - burst.clock_offset_ppm).abs() < 8.0, "{}", found.clock_offset_ppm);
        assert!((found.ebn0_db - 6.0).abs() < 0.8, "{}", found.ebn0_db);
        assert!((found.cn0_db.unwrap() - found.ebn0_db - 10.0 * (1e6_f64 / 63.0).log10()).abs() < 1e-6);
    }
}

#[test]
fn more_users_than_chips_are_all_found() {
    assert_scene_is_received(&scene(90, 63, 7.0), 0.004);
    assert_scene_is_received(&scene(20, 31, 9.0), 0.002);
}

#[test]
fn weak_users_survive_neighbours_50_db_louder() {
    let mut scene = scene(12, 63, 7.0);
    scene.symbols = 700;
    let mut capture = scene.transmit(2).unwrap();
    capture.bursts[0].ebn0_db = 57.0;
    capture.bursts[1].ebn0_db = 47.0;
    capture.bursts[1].echoes = vec![(2.3, Complex64::new(0.0, 0.5))];
    assert_received(&capture, &hear(&scene, &samples(&capture)), 3.0 * bpsk_ber(10_f64.powf(0.7)));
}

#[test]
fn a_loud_user_cancels_though_its_pulse_was_declared_wrongly() {
    let scene = scene(8, 63, 8.0);
    let mut capture = scene.transmit(3).unwrap();
    capture.bursts[0].ebn0_db = 48.0;
    assert_received(&capture, &hear_with(&scene, &samples(&capture), |options| options.pulse = Pulse::Rect), 0.003);
}

#[test]
fn echoes_are_listed_and_their_energy_is_used() {
    let scene = scene(8, 63, 7.0);
    let mut capture = scene.transmit(1).unwrap();
    for burst in &mut capture.bursts {
        burst.echoes = vec![(2.4, Complex64::from_polar(0.7, burst.phase)), (5.5, Complex64::new(0.0, 0.5))];
    }
    let reception = hear(&scene, &samples(&capture));
    // The direct path alone has an error rate of 0.008.
    assert_received(&capture, &reception, 0.003);
    for found in &reception.transmissions {
        for (delay, gain_db) in [(0.0, 0.0), (2.4, -3.1), (5.5, -6.0)] {
            let is_it = |path: &despread::receiver::Path| {
                (path.delay - delay).abs() < 0.2 && (path.gain_db - gain_db).abs() < 1.5
            };
            assert!(found.paths.iter().any(is_it), "{:?}", found.paths);
        }
    }
}

#[test]
fn qpsk_has_the_error_rate_of_bpsk() {
    let mut scene = scene(24, 63, 6.0);
    scene.modulation = Modulation::Qpsk;
    scene.samples_per_chip = 2.048;
    assert_scene_is_received(&scene, 2.0 * bpsk_ber(10_f64.powf(0.6)));
}

#[test]
fn any_ratio_of_samples_to_chips_will_do() {
    for (samples_per_chip, pulse) in
        [(1.0, Pulse::Rrc), (1.0, Pulse::Rect), (1.3, Pulse::Rrc), (4.0, Pulse::Rect), (11.37, Pulse::Rrc)]
    {
        let mut scene = scene(6, 63, 10.0);
        scene.samples_per_chip = samples_per_chip;
        scene.pulse = pulse;
        scene.symbols = 300;
        assert_scene_is_received(&scene, 0.002);
    }
}

#[test]
fn codes_may_be_short_long_or_repeated() {
    for (users, chips, chips_per_symbol) in [(2, 7, 7), (4, 15, 15), (8, 512, 32), (6, 31, 62), (6, 31, 310)] {
        let mut scene = Scene::new(Codes::random(users + 1, chips, 4).unwrap());
        scene.active = Some(users);
        scene.chips_per_symbol = chips_per_symbol;
        scene.ebn0_db = 12.0;
        scene.symbols = 200;
        assert_scene_is_received(&scene, 0.003);
    }
}

#[test]
fn the_fit_of_a_code_with_strong_spectral_lines_does_not_diverge() {
    // The chips of user 6 nearly alternate.
    let mut scene = Scene::new(Codes::random(7, 31, 4).unwrap());
    scene.chips_per_symbol = 124;
    scene.ebn0_db = 12.0;
    scene.symbols = 200;
    let mut capture = scene.transmit(4).unwrap();
    capture.bursts[6].frequency = 0.0;
    let reception = hear(&scene, &samples(&capture));
    assert_received(&capture, &reception, 0.001);
    assert!(reception.transmissions.iter().all(|found| (found.ebn0_db - 12.0).abs() < 0.6));
}

#[test]
fn a_carrier_may_lie_many_symbol_rates_away() {
    let mut scene = scene(6, 63, 10.0);
    scene.frequency_spread = 12.0;
    scene.clock_spread_ppm = 100.0;
    scene.samples_per_chip = 4.0;
    scene.symbols = 150;
    let (capture, reception) = assert_scene_is_received(&scene, 0.0);
    for (burst, found) in capture.bursts.iter().zip(&reception.transmissions) {
        // Half a symbol rate off would be 7937 Hz.
        assert!((found.frequency_offset - burst.frequency * 4e6).abs() < 20.0, "{}", found.frequency_offset);
    }
}

#[test]
fn a_scrambled_walsh_downlink_with_a_pilot_is_received() {
    let mut walsh = Family::new(FamilyName::Walsh);
    walsh.chips = Some(32);
    walsh.users = Some(8);
    let pn = Codes::random(2, 1024, 5).unwrap().to_real();
    let mut scene = Scene::new(walsh.build().unwrap());
    scene.scrambling = Some((0..1024).map(|chip| Complex64::new(pn[[0, chip]], pn[[1, chip]])).collect());
    let mut capture = scene.transmit(1).unwrap();
    capture.bursts.truncate(6);
    let pilot = capture.bursts[0].clone();
    for burst in &mut capture.bursts {
        burst.start = pilot.start;
        burst.frequency = pilot.frequency;
        burst.clock_offset_ppm = pilot.clock_offset_ppm;
        burst.bits.resize(pilot.bits.len(), 1);
    }
    capture.bursts[0].bits.fill(0);
    assert_received(&capture, &hear(&scene, &samples(&capture)), 0.001);
}

#[test]
fn scrambling_may_be_given_as_bits() {
    let signs = Codes::random(1, 252, 5).unwrap().to_real();
    let mut scene = scene(3, 63, 12.0);
    scene.symbols = 80;
    scene.scrambling = Some(signs.iter().map(Complex64::from).collect());
    let (capture, reception) = assert_scene_is_received(&scene, 0.0);
    scene.scrambling = Some(signs.iter().map(|sign| (0.5 - 0.5 * sign).into()).collect());
    assert_eq!(hear(&scene, &samples(&capture)), reception);
}

#[test]
fn real_samples_at_an_intermediate_frequency_are_received_either_way_up() {
    let mut scene = scene(8, 63, 13.0);
    scene.samples_per_chip = 8.3;
    scene.symbols = 150;
    let capture = scene.transmit(1).unwrap();
    for cycles in [0.22, -0.22] {
        let mixed =
            |(at, sample): (usize, &Complex32)| (sample * Complex32::cis((TAU * cycles * at as f64 % TAU) as f32)).re;
        let real = Array1::from_iter(samples(&capture).iter().enumerate().map(mixed)).insert_axis(Axis(0));
        let mut options = scene.receiver_options();
        options.intermediate_frequency = cycles * 8.3e6;
        let reception = receive(&scene.codes, &Signal::from_real(real.view()).unwrap(), &options).unwrap();
        assert_received(&capture, &reception, 0.0);
        // Taking the real part halves the noise, and folds its other sideband onto the users.
        assert!(
            (reception.noise_variance - 0.5).abs() < 0.03 && (reception.transmissions[0].ebn0_db - 10.0).abs() < 1.0
        );
        assert!((reception.transmissions[0].frequency_offset - capture.bursts[0].frequency * 8.3e6).abs() < 20.0);
    }
}

#[test]
fn conjugate_undoes_a_radio_that_stores_minus_q() {
    let mut scene = scene(3, 63, 15.0);
    scene.modulation = Modulation::Qpsk;
    scene.symbols = 80;
    let samples = samples(&scene.transmit(1).unwrap());
    let stored: Vec<_> = samples.iter().map(Complex32::conj).collect();
    assert_eq!(hear_with(&scene, &stored, |options| options.conjugate = true), hear(&scene, &samples));
}

#[test]
fn noise_free_square_chips_come_back_from_their_first_bit() {
    let codes = Codes::random(6, 31, 3).unwrap();
    let bits = Codes::random(4, 60, 9).unwrap().to_real();
    // A user who starts one symbol into the capture leaves room for a false bit before its first.
    for (repeats, last_delay) in [(1, 133), (2, 133), (4, 133), (1, 33), (2, 62)] {
        let mut sum = Array2::<f64>::zeros((1, 60 * 31 * repeats + 140));
        for (user, delay) in [0, 17, 50, last_delay].into_iter().enumerate() {
            let code = codes.to_real();
            (0..60 * 31 * repeats).for_each(|at| {
                sum[[0, delay + at]] += bits[[user, at / repeats / 31]] * code[[user, at / repeats % 31]]
            });
        }
        let mut options = Options::default();
        options.samples_per_chip = Some(repeats as f64);
        let reception = receive(&codes, &Signal::from_real(sum.view()).unwrap(), &options).unwrap();
        assert_eq!(reception.transmissions.len(), 4);
        for found in &reception.transmissions {
            let agreement: f64 = found
                .bits
                .iter()
                .zip(bits.row(found.user))
                .map(|(&bit, sent)| (1.0 - 2.0 * f64::from(bit)) * sent)
                .sum();
            assert_eq!((found.bits.len(), agreement.abs(), found.cn0_db), (60, 60.0, None), "{repeats} samples a chip");
        }
    }
}

#[test]
fn satellites_are_found_by_their_prns_under_one_30_db_louder() {
    let mut family = Family::new(FamilyName::GpsCa);
    family.prns = Some(vec![3, 7, 19, 120, 193, 210]);
    let mut scene = Scene::new(family.build().unwrap());
    scene.active = Some(4);
    scene.symbols = 8;
    scene.ebn0_db = 21.0;
    scene.samples_per_chip = 2.048 / 1.023;
    let mut capture = scene.transmit(1).unwrap();
    capture.bursts[0].ebn0_db = 55.0;
    let mut options = Options::default();
    options.sample_rate = Some(2.048e6);
    let reception = receive(&scene.codes, &capture.signal().unwrap(), &options).unwrap();
    assert_received(&capture, &reception, 0.0);
    for (burst, found) in capture.bursts.iter().zip(&reception.transmissions) {
        assert_eq!(found.prn, Some(family.prns.as_ref().unwrap()[burst.user]));
        // Fifty bits a second are 17 dB.
        assert!((found.cn0_db.unwrap() - burst.ebn0_db - 17.0).abs() < 1.5, "{:?}", found.cn0_db);
    }
}

#[test]
fn one_code_at_two_delays_is_two_transmissions() {
    let scene = scene(2, 63, 10.0);
    let mut capture = scene.transmit(1).unwrap();
    capture.bursts[1].user = capture.bursts[0].user;
    capture.bursts[1].start = capture.bursts[0].start - 60.0;
    assert_received(&capture, &hear(&scene, &samples(&capture)), 0.002);
}

#[test]
fn doubts_about_a_user_are_voiced() {
    let mut repeated = scene(1, 31, 20.0);
    repeated.chips_per_symbol = 310;
    repeated.symbols = 12;
    let mut capture = repeated.transmit(1).unwrap();
    assert_eq!(warnings(&hear(&repeated, &samples(&capture))), []);
    capture.bursts[0].bits.fill(1);
    assert!(warnings(&hear(&repeated, &samples(&capture))).contains(&WarningCode::SymbolEdgeUncertain));

    let faint = scene(1, 63, -1.0);
    assert_eq!(warnings(&hear(&faint, &samples(&faint.transmit(1).unwrap()))), [WarningCode::CarrierUncertain]);

    let code = Codes::random(1, 63, 2).unwrap().to_real();
    let shifts = Array2::from_shape_fn((2, 63), |(user, chip)| code[[0, (chip + 20 * user) % 63]]);
    let mut alike = Scene::new(Codes::from_real(shifts.view()).unwrap());
    alike.active = Some(1);
    assert!(warnings(&hear(&alike, &samples(&alike.transmit(1).unwrap()))).contains(&WarningCode::CodesUnsuited));
}

#[test]
fn refusals_name_the_field() {
    type Change = fn(&mut Options);
    let scene = scene(1, 63, 10.0);
    let noise = signal(&scene.transmit(1).unwrap().render(0..5000));
    let cases: [(&str, ErrorKind, Change); 10] = [
        ("chip_rate", ErrorKind::Invalid, |options| options.chip_rate = None),
        ("sample_rate", ErrorKind::Invalid, |options| options.sample_rate = Some(2.5)),
        ("samples_per_chip", ErrorKind::Invalid, |options| options.samples_per_chip = Some(4.0)),
        ("chips_per_symbol", ErrorKind::Invalid, |options| options.chips_per_symbol = Some(50)),
        ("roll_off", ErrorKind::Invalid, |options| options.roll_off = Some(f64::NAN)),
        ("max_frequency_offset", ErrorKind::Invalid, |options| options.max_frequency_offset = Some(2e6)),
        ("scrambling", ErrorKind::Invalid, |options| options.scrambling = Some(vec![Complex64::ONE; 100])),
        ("preamble", ErrorKind::Invalid, |options| options.preamble = Some(Array2::zeros((2, 8)))),
        ("signal", ErrorKind::Invalid, |options| options.chips_per_symbol = Some(6300)),
        ("sample_rate", ErrorKind::TooLarge, |options| options.sample_rate = Some(1e14)),
    ];
    for (field, kind, change) in cases {
        let mut options = scene.receiver_options();
        change(&mut options);
        let error = receive(&scene.codes, &noise, &options).unwrap_err();
        assert!(error.field() == Some(field) && error.kind() == kind && error.to_string().contains(field), "{error:?}");
    }
    let mut options = scene.receiver_options();
    options.chips_per_symbol = None;
    options.max_frequency_offset = Some(1e6);
    let error = receive(&Codes::random(200, 8191, 1).unwrap(), &noise, &options).unwrap_err();
    assert!(
        error.kind() == ErrorKind::TooLarge && error.to_string().contains("narrow max_frequency_offset"),
        "{error}"
    );
}
