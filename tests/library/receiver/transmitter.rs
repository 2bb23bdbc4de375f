//! The transmitter and the score, on which the receiver's tests rest.

use std::f64::consts::TAU;

use despread::receiver::Pulse;

use super::*;

#[test]
fn a_capture_has_the_power_that_its_ebn0_stands_for() {
    for pulse in [Pulse::Rrc, Pulse::Rect] {
        let mut scene = scene(4, 511, 30.0);
        scene.pulse = pulse;
        scene.symbols = 40;
        let samples = samples(&scene.transmit(1).unwrap());
        let power = samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64;
        assert!((power / (1.0 + 4.0 * 1000.0 / (511.0 * 2.5)) - 1.0).abs() < 0.03, "{power}");
    }
}

#[test]
fn a_square_chip_has_its_value_at_its_centre() {
    let mut scene = scene(1, 31, 100.0);
    scene.pulse = Pulse::Rect;
    scene.samples_per_chip = 16.0;
    scene.symbols = 20;
    let capture = scene.transmit(1).unwrap();
    let burst = &capture.bursts[0];
    let code = scene.codes.to_real();
    let samples = samples(&capture);
    for chip in 100..500 {
        let at = (burst.start + (chip as f64 + 0.5) * capture.symbol_samples(burst) / 31.0).round();
        let carrier = Complex32::cis((burst.phase + TAU * burst.frequency * (at - burst.start)) as f32);
        let value = samples[at as usize] / carrier / (1e10_f32 / (31.0 * 16.0)).sqrt();
        let sent = (1.0 - 2.0 * f32::from(burst.bits[chip / 31])) * code[[burst.user, chip % 31]] as f32;
        assert!((value - sent).norm() < 0.25, "chip {chip}: {value} for {sent}");
    }
}

#[test]
fn any_range_of_samples_can_be_made_alone() {
    let mut scene = scene(3, 31, 10.0);
    scene.echoes = 2;
    scene.phase_noise = 0.1;
    let capture = scene.transmit(1).unwrap();
    assert_eq!([0..4000, 4000..4001, 4001..9000].map(|range| capture.render(range)).concat(), capture.render(0..9000));
}

#[test]
fn the_score_counts_slips_and_strays_but_forgives_an_inversion() {
    let mut scene = scene(3, 63, 20.0);
    scene.symbols = 100;
    let (capture, reception) = assert_scene_is_received(&scene, 0.0);
    let mut found = reception.transmissions;
    found[0].bits.iter_mut().for_each(|bit| *bit ^= 1);
    found[1].bits[..10].iter_mut().for_each(|bit| *bit ^= 1);
    found[1].bits.truncate(90);
    found[2].start += 50.0;
    let score = capture.score(&found);
    assert_eq!(
        [score.bursts, score.whole, score.missed, score.spurious, score.bit_errors, score.lost_bits],
        [3, 1, 1, 1, 10, 9]
    );
}
