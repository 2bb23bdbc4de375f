//! Users far above the noise, where the receiver's own errors are what is left to go wrong.

use despread::receiver::Pulse;
use despread::{Family, FamilyName, Modulation};

use super::*;

/// So many users on Gold codes, among three more candidates.
fn gold(active: usize, degree: u32, ebn0_db: f64, power_spread_db: f64) -> Scene {
    let mut family = Family::new(FamilyName::Gold);
    family.degree = Some(degree);
    family.users = Some(active + 3);
    let mut scene = Scene::new(family.build().unwrap());
    scene.active = Some(active);
    scene.ebn0_db = ebn0_db;
    scene.power_spread_db = power_spread_db;
    scene
}

#[track_caller]
fn assert_flawless(scene: &Scene, seed: u64) {
    let capture = scene.transmit(seed).unwrap();
    assert_received(&capture, &hear(scene, &samples(&capture)), 0.0);
}

#[test]
fn a_packet_that_a_newcomer_hid_keeps_its_polarity() {
    let mut scene = Scene::new(Codes::random(23, 63, 56).unwrap());
    scene.active = Some(20);
    scene.samples_per_chip = 2.0;
    scene.roll_off = 0.5;
    scene.ebn0_db = 35.0;
    scene.power_spread_db = 10.0;
    scene.echoes = 1;
    scene.phase_noise = 0.02;
    scene.symbols = 500;
    scene.burst_symbols = Some(120);
    scene.preamble = PREAMBLE.into();
    assert_flawless(&scene, 56);
}

fn repeated_qpsk(ebn0_db: f64, power_spread_db: f64) -> Scene {
    let mut scene = gold(1, 5, ebn0_db, power_spread_db);
    scene.chips_per_symbol = 124;
    scene.modulation = Modulation::Qpsk;
    scene.echoes = 1;
    scene.symbols = 60;
    scene
}

#[test]
fn the_lines_of_a_repeating_code_are_not_tones() {
    let mut scene = repeated_qpsk(20.0, 10.0);
    scene.samples_per_chip = 1.5;
    scene.roll_off = 0.22;
    scene.clock_spread_ppm = 0.0;
    assert_flawless(&scene, 91);
}

#[test]
fn an_echo_does_not_put_the_carrier_a_quarter_of_a_cycle_off() {
    let mut scene = repeated_qpsk(14.0, 35.0);
    scene.roll_off = 1.0;
    scene.frequency_spread = 1.5;
    scene.phase_noise = 0.02;
    assert_flawless(&scene, 16);
}

#[test]
fn what_cancellation_leaves_of_a_user_is_no_transmission() {
    let mut scene = gold(20, 7, 35.0, 35.0);
    scene.samples_per_chip = 1.5;
    scene.pulse = Pulse::Rect;
    scene.echoes = 2;
    scene.frequency_spread = 0.0;
    scene.symbols = 472;
    assert_flawless(&scene, 20);
}
