//! A user who is not on the air is not reported.

use super::*;

fn empty(symbols: u64) -> Scene {
    let mut scene = Scene::new(Codes::random(32, 63, 1).unwrap());
    scene.active = Some(0);
    scene.symbols = symbols;
    scene
}

fn tone(at: usize, amplitude: f32, radians: f64) -> Complex32 {
    Complex32::from_polar(amplitude, (radians * at as f64 % std::f64::consts::TAU) as f32)
}

/// Noise, and what real front ends add to it.
fn backgrounds(noise: &[Complex32]) -> Vec<(&'static str, Vec<Complex32>)> {
    let changed = |change: &dyn Fn(usize, Complex32) -> Complex32| {
        noise.iter().enumerate().map(|(at, &it)| change(at, it)).collect()
    };
    let filtered = |pole: Complex32| {
        noise.iter().scan(Complex32::ZERO, |last, it| Some(*last * pole + it).inspect(|next| *last = *next)).collect()
    };
    vec![
        ("white", noise.to_vec()),
        (
            "offset and tones",
            changed(&|at, it| it + Complex32::new(3.0, -1.0) + tone(at, 20.0, 0.37) + tone(at, 0.3, -0.8)),
        ),
        ("low-pass", filtered(0.9.into())),
        ("narrowband", filtered(Complex32::from_polar(0.99, 0.3))),
        ("impulses", changed(&|at, it| if at % 997 == 0 { it * 30.0 } else { it })),
        ("steps of gain", changed(&|at, it| if at / 3000 % 2 == 0 { it } else { it * 10.0 })),
        ("real", changed(&|_, it| it.re.into())),
        ("one bit", changed(&|_, it| Complex32::new(it.re.signum(), it.im.signum()))),
    ]
}

#[test]
fn the_rate_of_false_alarms_is_within_its_design() {
    // A capture of 64 symbols is one search, or two where they overlap. At a rate of 0.1, 160 of them may give 16.
    let scene = empty(64);
    let mut alarms = 0;
    for seed in 0..20 {
        for (_, samples) in backgrounds(&samples(&scene.transmit(seed).unwrap())) {
            alarms += hear_with(&scene, &samples, |options| options.false_alarm_rate = Some(0.1)).transmissions.len();
        }
    }
    assert!(alarms <= 16, "{alarms}");
}

#[test]
fn the_threshold_moves_with_the_rate_asked_for() {
    // Over 64 symbols, the statistic of a user at 2 dB is near 42. The two rates put the threshold at 14 and at 81.
    let mut scene = empty(64);
    scene.active = Some(1);
    scene.ebn0_db = 2.0;
    let found = |rate: f64| -> usize {
        let heard = |seed| {
            hear_with(&scene, &samples(&scene.transmit(seed).unwrap()), |options| options.false_alarm_rate = Some(rate))
        };
        (0..10).map(|seed| heard(seed).transmissions.len()).sum()
    };
    assert_eq!((found(0.1), found(1e-30)), (10, 0));
}

#[test]
fn nothing_is_found_in_any_background_and_the_warning_says_what_was_searched() {
    let scene = empty(400);
    for (name, samples) in backgrounds(&samples(&scene.transmit(1).unwrap())) {
        let reception = hear(&scene, &samples);
        assert_eq!(reception.transmissions, [], "{name}");
        let warning = reception.warnings.last().unwrap();
        assert!(warning.code == WarningCode::NothingFound && warning.detail.contains("32 codes"), "{name}");
        match name {
            "white" | "real" | "one bit" => assert_eq!(reception.warnings.len(), 1, "{name}"),
            "offset and tones" => {
                assert_eq!(warnings(&reception)[..2], [WarningCode::DcOffset, WarningCode::UnexplainedSignal])
            }
            _ => {}
        }
    }
}

#[test]
fn tones_cost_the_users_little() {
    let scene = scene(12, 63, 8.0);
    let capture = scene.transmit(1).unwrap();
    let jammed = |(at, sample): (usize, &Complex32)| sample + 30.0 + tone(at, 20.0, 0.37) + tone(at, 3.0, -0.81);
    let reception = hear(&scene, &samples(&capture).iter().enumerate().map(jammed).collect::<Vec<_>>());
    assert_received(&capture, &reception, 0.005);
    assert!((reception.noise_variance - 1.0).abs() < 0.15, "{}", reception.noise_variance);
}

#[test]
fn a_stranger_is_unexplained_and_makes_no_transmission() {
    for (strangers, ebn0_db) in [(1, 40.0), (1, 15.0), (2, 12.0), (5, 25.0)] {
        let mut others = Scene::new(Codes::random(strangers, 63, 77).unwrap());
        others.ebn0_db = ebn0_db;
        others.symbols = 200;
        let reception = hear(&empty(200), &samples(&others.transmit(1).unwrap()));
        assert_eq!(reception.transmissions, [], "{strangers} at {ebn0_db} dB");
        assert!(warnings(&reception).contains(&WarningCode::UnexplainedSignal), "{strangers} at {ebn0_db} dB");
    }
}

#[test]
fn users_are_found_under_a_louder_stranger() {
    let mut all = Scene::new(Codes::random(9, 63, 1).unwrap());
    all.ebn0_db = 14.0;
    let mut capture = all.transmit(1).unwrap();
    capture.bursts[8].ebn0_db = 22.0;
    let samples = samples(&capture);
    capture.bursts.pop();
    // The first rows of a random family do not depend on how many there are.
    let reception = hear(&Scene::new(Codes::random(8, 63, 1).unwrap()), &samples);
    assert_received(&capture, &reception, 0.01);
    assert!(warnings(&reception).contains(&WarningCode::UnexplainedSignal));
}
