//! The receiver of raw captures, against a transmitter that shares no waveform code with it, and against closed forms.

mod false_alarms;
mod live;
mod loud;
mod properties;
mod scenes;
mod transmitter;

use despread::ndarray::{Array1, Axis};
use despread::receiver::{Options, Reception, receive};
use despread::simulate::capture::{Capture, Scene, Score};
use despread::{Codes, Signal, WarningCode};
use num_complex::Complex32;

const PREAMBLE: [u8; 16] = [1, 1, 1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 1, 0, 0, 0];

/// So many users on the air, among eight more candidates.
fn scene(active: usize, chips: usize, ebn0_db: f64) -> Scene {
    let mut scene = Scene::new(Codes::random(active + 8, chips, 1).unwrap());
    scene.active = Some(active);
    scene.ebn0_db = ebn0_db;
    scene
}

fn samples(capture: &Capture) -> Vec<Complex32> {
    capture.render(0..capture.samples)
}

fn signal(samples: &[Complex32]) -> Signal {
    let samples = Array1::from(samples.to_vec()).insert_axis(Axis(0));
    let parts = samples.view().split_complex();
    Signal::from_complex(parts.re, parts.im).unwrap()
}

fn hear(scene: &Scene, samples: &[Complex32]) -> Reception {
    hear_with(scene, samples, |_| {})
}

fn hear_with(scene: &Scene, samples: &[Complex32], change: impl FnOnce(&mut Options)) -> Reception {
    let mut options = scene.receiver_options();
    change(&mut options);
    receive(&scene.codes, &signal(samples), &options).unwrap()
}

/// Everyone is found once and nobody else, at no more than this error rate.
#[track_caller]
fn assert_received(capture: &Capture, reception: &Reception, most_ber: f64) -> Score {
    let score = capture.score(&reception.transmissions);
    assert!(score.bursts > 0 && score.missed == 0 && score.spurious == 0 && score.ber() <= most_ber, "{score:?}");
    score
}

#[track_caller]
fn assert_scene_is_received(scene: &Scene, most_ber: f64) -> (Capture, Reception) {
    let capture = scene.transmit(1).unwrap();
    let reception = hear(scene, &samples(&capture));
    assert_received(&capture, &reception, most_ber);
    (capture, reception)
}

fn warnings(reception: &Reception) -> Vec<WarningCode> {
    reception.warnings.iter().map(|warning| warning.code).collect()
}

/// The error rate of BPSK at this ratio of a bit's energy to the density of noise.
fn bpsk_ber(ebn0: f64) -> f64 {
    libm::erfc(ebn0.sqrt()) / 2.0
}
