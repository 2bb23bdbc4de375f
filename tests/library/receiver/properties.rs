//! What holds for any input.

use despread::Modulation;
use despread::receiver::{Pieces, Pulse, Receiver};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn pieces<'a>(scene: &Scene, parts: impl Iterator<Item = &'a [Complex32]>) -> Pieces {
    let mut receiver = Receiver::new(&scene.codes, &scene.receiver_options()).unwrap();
    let mut all = Pieces::default();
    let mut add = |new: Pieces| {
        all.transmissions.extend(new.transmissions);
        all.warnings.extend(new.warnings);
    };
    parts.for_each(|part| add(receiver.push(&signal(part)).unwrap()));
    add(receiver.finish().unwrap());
    all
}

proptest! {
    #![proptest_config(config(6))]

    #[test]
    fn the_pieces_do_not_depend_on_how_the_samples_were_cut(seed: u64,
        sizes in prop::collection::vec(1..9000_usize, 1..8)) {
        let mut scene = scene(4, 31, 12.0);
        scene.burst_symbols = Some(120);
        scene.symbols = 600;
        let samples = samples(&scene.transmit(seed).unwrap());
        let mut rest = &samples[..];
        let parts = sizes.iter().cycle()
            .map_while(|&size| rest.split_off(..size.min(rest.len())).filter(|part| !part.is_empty()));
        let whole = pieces(&scene, [&samples[..]].into_iter());
        prop_assert!(whole.transmissions.len() > 4);
        prop_assert_eq!(pieces(&scene, parts), whole);
    }

    #[test]
    fn the_scale_of_the_samples_changes_only_the_noise_variance(seed: u64, octaves in -400..400) {
        let mut scene = scene(3, 31, 12.0);
        scene.symbols = 60;
        let samples = samples(&scene.transmit(seed).unwrap());
        let plain = hear(&scene, &samples);
        let scale = 2_f64.powi(octaves);
        let part = |part: fn(&Complex32) -> f32|
            Array1::from_iter(samples.iter().map(|it| f64::from(part(it)) * scale)).insert_axis(Axis(0));
        let scaled = Signal::from_complex(part(|it| it.re).view(), part(|it| it.im).view()).unwrap();
        let scaled = receive(&scene.codes, &scaled, &scene.receiver_options()).unwrap();
        prop_assert_eq!(plain.transmissions.len(), 3);
        prop_assert_eq!(scaled.transmissions, plain.transmissions);
        prop_assert_eq!(scaled.noise_variance / scale / scale, plain.noise_variance);
    }
}

proptest! {
    #![proptest_config(config(150))]

    /// Every option is in range here, so the only refusal is of a capture that is too short.
    #[test]
    fn awkward_captures_give_finite_replies(
        seed: u64,
        (chips, chips_per_symbol)
            in select(&[(2, 2), (3, 12), (7, 7), (16, 2), (16, 16), (31, 31), (31, 155), (64, 4), (127, 127)][..]),
        samples_per_chip in select(&[1.0, 1.0001, 1.5, 2.0, 3.7, 20.0][..]),
        symbols in select(&[1, 2, 3, 5, 17, 70, 300][..]),
        ebn0_db in select(&[-20.0, 5.0, 20.0, 100.0][..]),
        frequency_spread in select(&[0.0, 0.2, 0.9][..]),
        (is_qpsk, is_rect, has_preamble) in any::<(bool, bool, bool)>(),
        max_delay_spread in select(&[None, Some(0.0), Some(30.0)][..]),
        max_clock_offset_ppm in select(&[None, Some(0.0), Some(1e4)][..]),
        damage in 0..8,
    ) {
        let mut scene = Scene::new(Codes::random(3, chips, seed).unwrap());
        scene.chips_per_symbol = chips_per_symbol;
        scene.samples_per_chip = samples_per_chip;
        scene.symbols = symbols;
        scene.ebn0_db = ebn0_db;
        scene.frequency_spread = frequency_spread;
        scene.modulation = if is_qpsk { Modulation::Qpsk } else { Modulation::Bpsk };
        scene.pulse = if is_rect { Pulse::Rect } else { Pulse::Rrc };
        scene.preamble = if has_preamble { vec![1, 0, 0, 1, 1] } else { Vec::new() };
        let mut samples = samples(&scene.transmit(seed).unwrap());
        let half = samples.len() / 2;
        match damage {
            0 => samples[half..].fill(Complex32::ZERO),
            1 => samples.fill(Complex32::ONE),
            2 => samples[half] = Complex32::new(1e30, -1e30),
            3 => samples[..half].iter_mut().for_each(|sample| *sample *= 1e-7),
            4 => samples.truncate(half.max(1)),
            _ => {}
        }
        let mut options = scene.receiver_options();
        options.max_delay_spread = max_delay_spread;
        options.max_clock_offset_ppm = max_clock_offset_ppm;
        options.diagnostics = true;
        let is_short = (samples.len() as f64) < chips_per_symbol as f64 * samples_per_chip - 1e-6;
        match receive(&scene.codes, &signal(&samples), &options) {
            Err(error) => prop_assert!(is_short && error.to_string().contains("too short"), "{error}"),
            Ok(reception) => {
                let text = format!("{reception:?}");
                prop_assert!(!is_short && !text.contains("NaN") && !text.contains("inf,")
                    && !text.contains("inf]") && !text.contains("inf "), "{text}");
                prop_assert!(reception.transmissions.iter()
                    .all(|found| found.last && !found.bits.is_empty() && found.bits.len() == found.llr.len()));
            }
        }
    }
}
