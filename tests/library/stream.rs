//! Streams of raw bytes.

use despread::ndarray::{Array2, ArrayView2, Axis, concatenate, s};
use despread::{Complex64, Detection, Gains, Modulation, Options, Stream, WarningCode};
use rand::RngExt;

use crate::air::*;
use crate::samples::encode;

/// Pushes `bytes` in pieces of up to `largest`, and ends the stream.
pub fn run(radio: &Radio, dtype: &str, options: &Options, mut bytes: &[u8], largest: usize) -> (Vec<Detection>, usize) {
    let mut stream = Stream::new(codes(&radio.codes), dtype.parse().unwrap(), options.clone()).unwrap();
    let (mut dice, mut detections) = (Dice::new(largest as u64), Vec::new());
    while !bytes.is_empty() {
        let piece = bytes.split_off(..dice.0.random_range(0..=largest).min(bytes.len())).unwrap();
        detections.extend(stream.push(piece).unwrap());
    }
    let (last, left_over) = stream.finish().unwrap();
    (detections.into_iter().chain(last).collect(), left_over)
}

fn llr(detections: &[Detection]) -> Array2<f32> {
    concatenate(Axis(0), &detections.iter().map(Detection::llr).collect::<Vec<ArrayView2<f32>>>()).unwrap()
}

fn wrong(llr: &Array2<f32>, sent: &Array2<f64>) -> Array2<f64> {
    (llr.mapv(f64::from) * sent).mapv(|product| f64::from(product <= 0.0))
}

#[test]
fn how_the_bytes_are_cut_changes_no_llr() {
    let mut dice = Dice::new(1);
    let offset = Radio::new(&mut dice, 12, 31, 0.2).detuned(&mut dice, 0.02);
    let plain = Radio { gains: vec![Complex64::ONE; 12], offsets: vec![0.0; 12], ..offset.clone() };
    let [(offset_samples, sent), (plain_samples, plain_sent)] =
        [&offset, &plain].map(|radio| radio.transmit(&mut dice, 2200));
    for (samples, sent, dtype, options) in [
        (&offset_samples, &sent, "cf32_le", offset.known()),
        (&(&offset_samples / 5.0), &sent, "ci16_be", offset.blind(&sent)),
        (&(&plain_samples / 9.0 + 0.1), &plain_sent, "ri16_le", Options::default()),
        (&(&plain_samples * 1e-9), &plain_sent, "rf64_le", using(despread::Detector::Ep, None)),
    ] {
        let bytes = encode(samples, dtype);
        let [whole, pieces, crumbs] =
            [usize::MAX, 5000, 90].map(|largest| llr(&run(&offset, dtype, &options, &bytes, largest).0));
        assert!(whole == pieces && whole == crumbs, "{dtype}");
        assert!(wrong(&whole, sent).mean().unwrap() < 0.003, "{dtype}: {:?}", wrong(&whole, sent).mean());
    }
}

#[test]
fn a_frame_comes_out_with_its_last_byte_and_a_partial_one_is_counted() {
    let mut dice = Dice::new(2);
    let radio = Radio::new(&mut dice, 4, 16, 0.01);
    let (samples, sent) = radio.transmit(&mut dice, 6);
    let mut options = radio.known();
    options.sent = Some(-narrow(&sent));
    let (bytes, mut stream) =
        (encode(&samples, "cf32_le"), Stream::new(codes(&radio.codes), "cf32_le".parse().unwrap(), options).unwrap());
    for (at, byte) in bytes[..5 * 128 + 24].iter().enumerate() {
        let errors: Vec<_> = stream.push(&[*byte]).unwrap().iter().map(Detection::bit_errors).collect();
        assert_eq!(errors, if at % 128 == 127 { vec![Some(4)] } else { vec![] });
    }
    assert!(matches!(stream.finish().unwrap(), (frames, 3) if frames.is_empty()));
}

#[test]
fn signs_hold_across_blocks_while_the_frequency_drifts_out_of_the_first_search() {
    let mut dice = Dice::new(3);
    for modulation in [Modulation::Bpsk, Modulation::Qpsk] {
        // 0.08 cycle a frame in all, and a last block too short to estimate from.
        let (frames, drift) = (128 * 62 + 5, 1e-5 / 32.0 / 32.0);
        let radio = Radio { modulation, drift, ..Radio::new(&mut dice, 8, 32, 0.05).detuned(&mut dice, 0.02) };
        let (samples, sent) = radio.transmit(&mut dice, frames);
        let (detections, _) = run(&radio, "cf32_le", &radio.blind(&sent), &encode(&samples, "cf32_le"), 50_000);
        assert!(wrong(&llr(&detections), &sent).sum() < 5.0, "{modulation}");
        let last = detections.last().unwrap().channel().unwrap()[0].frequency_offset;
        assert!((last - radio.offsets[0] - drift * 32.0 * frames as f64).abs() * 32.0 < 2e-3);
    }
}

#[test]
fn users_that_start_late_are_detected_and_each_warning_is_given_once() {
    let mut dice = Dice::new(4);
    let radio = Radio { gains: vec![Complex64::ONE; 16], ..Radio::new(&mut dice, 16, 64, 0.04) };
    let (mut samples, sent) = radio.transmit(&mut dice, 600);
    samples.slice_mut(s![..300, ..]).assign(&(dice.normal(300, 64) * 0.14).mapv(Complex64::from));
    for (options, from) in [(Options::default(), 300), (options(|options| options.gains = Gains::Estimate), 384)] {
        let (detections, _) = run(&radio, "rf32_le", &options, &encode(&samples, "rf32_le"), 9000);
        assert_eq!(wrong(&llr(&detections), &sent).slice(s![from.., ..]).sum(), 0.0);
        assert_eq!(
            detections.iter().flat_map(warnings).collect::<Vec<_>>(),
            [WarningCode::GainMismatch, WarningCode::ModelMismatch]
        );
    }
}

#[test]
fn a_user_who_returns_after_a_pause_is_said_to_be_ambiguous() {
    let mut dice = Dice::new(6);
    let radio = Radio::new(&mut dice, 4, 32, 0.05);
    let (mut samples, sent) = radio.transmit(&mut dice, 384);
    let mut paused = radio.clone();
    paused.gains[1] = Complex64::ZERO;
    samples.slice_mut(s![128..256, ..]).assign(&paused.transmit(&mut dice, 128).0);
    let (detections, _) = run(&radio, "cf32_le", &radio.blind(&sent), &encode(&samples, "cf32_le"), 9000);
    assert_eq!(
        detections.iter().map(warnings).collect::<Vec<_>>(),
        [vec![], vec![], vec![WarningCode::PhaseAmbiguous]]
    );
}

#[test]
fn the_frames_before_a_bad_sample_are_not_lost() {
    let mut dice = Dice::new(5);
    let radio = Radio::new(&mut dice, 4, 16, 0.01);
    let (mut samples, sent) = radio.transmit(&mut dice, 200);
    samples[(170, 3)].im = f64::INFINITY;
    for options in [radio.known(), radio.blind(&sent)] {
        let mut stream = Stream::new(codes(&radio.codes), "cf32_le".parse().unwrap(), options).unwrap();
        let mut detections = stream.push(&encode(&samples, "cf32_le")).unwrap();
        let error = loop {
            match stream.finish() {
                Ok((last, _)) => detections.extend(last),
                Err(error) => break error,
            }
        };
        assert_eq!(wrong(&llr(&detections), &sent.slice(s![..170, ..]).to_owned()).sum(), 0.0);
        assert!(error.to_string().contains("inf at sample 3 of frame 170"), "{error}");
    }
}

#[test]
fn too_short_a_stream_to_estimate_from_is_refused() {
    let options = options(|options| options.gains = Gains::Estimate);
    let mut stream = Stream::new(codes(&walsh(4)), "ri8".parse().unwrap(), options).unwrap();
    assert!(stream.push(&[1; 12]).unwrap().is_empty());
    assert_eq!(stream.finish().unwrap_err().code(), "too_few_frames");
}
