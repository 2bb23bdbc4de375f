//! Users who come and go, carriers that drift, and samples that are lost.

use despread::Modulation;
use despread::receiver::{Polarity, Receiver, Transmission};

use super::*;

fn packets(users: usize, burst_symbols: usize) -> Scene {
    let mut scene = Scene::new(Codes::random(users, 63, 1).unwrap());
    scene.symbols = 900;
    scene.burst_symbols = Some(burst_symbols);
    scene.power_spread_db = 20.0;
    scene.ebn0_db = 11.0;
    scene.preamble = PREAMBLE.into();
    scene
}

#[test]
fn colliding_packets_come_whole_from_their_first_bit() {
    for (burst_symbols, modulation) in [(150, Modulation::Bpsk), (40, Modulation::Bpsk), (100, Modulation::Qpsk)] {
        let mut scene = packets(20, burst_symbols);
        scene.modulation = modulation;
        let capture = scene.transmit(1).unwrap();
        let reception = hear_with(&scene, &samples(&capture), |options| options.diagnostics = true);
        let score = capture.score(&reception.transmissions);
        assert!(score.bursts > 30 && score.spurious == 0 && score.whole + 1 >= score.bursts, "{score:?}");
        assert!(10 * score.matched_filter_whole < 9 * score.whole, "{score:?}");
        let is_exact = |found: &&Transmission| {
            let extra = found.bits.len() as i64 - (burst_symbols * modulation.bits()) as i64;
            found.polarity == Polarity::Known && found.bits.starts_with(&PREAMBLE) && (0..6).contains(&extra)
        };
        assert!(reception.transmissions.iter().filter(is_exact).count() as u64 + 1 >= score.bursts);
    }
}

#[test]
fn polarity_is_known_only_by_a_users_own_preamble() {
    let scene = packets(6, 100);
    let capture = scene.transmit(2).unwrap();
    let rows = despread::ndarray::Array2::from_shape_fn((6, 16), |(user, bit)| {
        PREAMBLE[bit] ^ u8::from(user > 2 && bit % 3 == 0)
    });
    let reception = hear_with(&scene, &samples(&capture), |options| options.preamble = Some(rows));
    assert_received(&capture, &reception, 0.002);
    for found in &reception.transmissions {
        assert_eq!(found.polarity == Polarity::Known, found.user <= 2, "user {}", found.user);
    }
}

fn drifting(users: usize, ebn0_db: f64, symbols: u64) -> Scene {
    let mut scene = scene(users, 63, ebn0_db);
    scene.symbols = symbols;
    scene.clock_spread_ppm = 60.0;
    scene.frequency_drift = 0.04;
    scene.phase_noise = 0.03;
    scene
}

#[test]
fn drifting_clocks_and_carriers_slip_nothing() {
    // One slip would cost a user half of its bits from there on.
    let (_, reception) = assert_scene_is_received(&drifting(12, 8.0, 3000), 3.0 * bpsk_ber(10_f64.powf(0.8)));
    assert_eq!(warnings(&reception), []);
}

#[test]
fn a_busy_code_that_comes_again_is_found_from_its_first_symbol() {
    // So many codes take turns in the search, and the newcomers are too weak to raise the residual's level.
    let mut scene = scene(43, 63, 7.0);
    scene.symbols = 1200;
    let mut capture = scene.transmit(1).unwrap();
    for index in 0..3 {
        let first = capture.bursts[index].clone();
        let second = &mut capture.bursts[40 + index];
        second.user = first.user;
        second.clock_offset_ppm = first.clock_offset_ppm;
        second.start = first.start + 157.5 * (400.5 + 128.0 * index as f64);
        second.bits.truncate(280);
    }
    let reception = hear(&scene, &samples(&capture));
    assert_received(&capture, &reception, 0.003);
    for burst in &capture.bursts[40..] {
        let is_it = |found: &Transmission| found.user == burst.user && (found.start - burst.start).abs() < 500.0;
        assert!(reception.transmissions.iter().any(is_it), "user {}", burst.user);
    }
}

#[test]
fn a_fade_does_not_end_a_transmission() {
    let mut scene = scene(3, 63, 20.0);
    scene.symbols = 1200;
    let mut capture = scene.transmit(1).unwrap();
    let sent = capture.clone();
    for burst in &sent.bursts {
        let mut reflection = burst.clone();
        reflection.ebn0_db -= 4.0;
        reflection.frequency += 0.003 / capture.symbol_samples(burst);
        capture.bursts.push(reflection);
    }
    assert_received(&sent, &hear(&scene, &samples(&capture)), 0.0);
}

#[test]
fn a_loss_without_notice_ends_everyone_and_passes_off_no_garbage() {
    // The last two are whole symbols, so that only the phases jump.
    for (users, lost) in [(8, 4000), (8, 7), (1, 4000), (8, 3150), (8, 630)] {
        let scene = drifting(users, 15.0, 700);
        let capture = scene.transmit(1).unwrap();
        let mut samples = samples(&capture);
        let cut = 60_000;
        samples.drain(cut..cut + lost);
        let mut reception = hear(&scene, &samples);
        assert_eq!(
            (reception.transmissions.len(), warnings(&reception)),
            (2 * users, vec![WarningCode::SamplesLost]),
            "{lost}"
        );
        let (before, after) = reception.transmissions.split_at_mut(users);
        assert!(before.iter().all(|found| (cut as f64 - 900.0..cut as f64 + 20.0).contains(&found.end)), "{lost}");
        assert!(after.iter().all(|found| (cut as f64 - 20.0..cut as f64 + 900.0).contains(&found.start)), "{lost}");
        after.iter_mut().for_each(|found| found.start += lost as f64);
        for score in [capture.score(before), capture.score(after)] {
            assert_eq!((score.missed, score.bit_errors), (0, 0), "{lost}");
        }
    }
}

#[test]
fn a_counted_loss_keeps_the_numbering_of_the_samples() {
    let scene = scene(4, 63, 15.0);
    let capture = scene.transmit(1).unwrap();
    let mut receiver = Receiver::new(&scene.codes, &scene.receiver_options()).unwrap();
    assert_eq!(receiver.push(&signal(&capture.render(0..20_000))).unwrap().transmissions, []);
    let before = receiver.skip(Some(1234)).unwrap();
    assert!(before.warnings[0].code == WarningCode::SamplesLost && before.warnings[0].detail.contains("1234"));
    assert_eq!(receiver.push(&signal(&capture.render(21_234..40_000))).unwrap().transmissions, []);
    let after = receiver.finish().unwrap();
    assert!(after.transmissions.iter().all(|piece| piece.transmission >= 4 && piece.start > 21_230.0));
    for pieces in [before, after] {
        let score = capture.score(&pieces.transmissions);
        assert!(
            pieces.transmissions.iter().all(|piece| piece.last) && score.missed + score.bit_errors == 0,
            "{score:?}"
        );
    }
}

#[test]
fn pieces_join_up_and_come_within_the_stated_latency() {
    let scene = packets(6, 300);
    let capture = scene.transmit(1).unwrap();
    let mut receiver = Receiver::new(&scene.codes, &scene.receiver_options()).unwrap();
    let latency = receiver.latency() as f64;
    assert!(latency < 290.0 * 157.5, "{latency}");
    let mut pieces: Vec<Transmission> = Vec::new();
    for first in (0..capture.samples).step_by(500) {
        let new = receiver.push(&signal(&capture.render(first..first + 500))).unwrap().transmissions;
        assert!(new.iter().all(|piece| piece.start + 157.5 + latency > first as f64));
        pieces.extend(new);
    }
    assert!(pieces.len() > 12);
    pieces.extend(receiver.finish().unwrap().transmissions);
    pieces.sort_by_key(|piece| piece.transmission);
    for whole in pieces.chunk_by(|a, b| a.transmission == b.transmission) {
        assert!(whole.windows(2).all(|pair| !pair[0].last && (pair[0].end - pair[1].start).abs() < 0.5));
        assert!(
            whole[whole.len() - 1].last
                && (300..303).contains(&whole.iter().map(|piece| piece.bits.len()).sum::<usize>())
        );
    }
}
