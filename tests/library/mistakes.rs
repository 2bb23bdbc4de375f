//! Ordinary mistakes are named, promise nothing, and sound input raises no alarm.

use std::f64::consts::TAU;

use despread::WarningCode::{Clipping, DcOffset, DtypeSuspect, GainMismatch, ModelMismatch, SilentUsers};
use despread::ndarray::{Array2, Axis, s};
use despread::{Cause, Complex64, Detection, Detector, Gains, Modulation, Options, Signal, Warning};
use rand::RngExt;

use crate::air::*;
use crate::qam::Fading;
use crate::samples::encode;
use crate::stream::run;

fn mismatches(detection: &Detection) -> Vec<&Warning> {
    detection.warnings().iter().filter(|warning| warning.code == ModelMismatch).collect()
}

/// Checks that there is one mismatch, and that its frames promise nothing. Gives them.
#[track_caller]
fn assert_named(detection: &Detection, cause: Cause, words: &str) -> [u64; 2] {
    let [warning] = mismatches(detection)[..] else { panic!("{words}: {:?}", detection.warnings()) };
    assert!(warning.cause == Some(cause) && warning.detail.contains(words), "{words}: {warning:?}");
    let [first, last] = warning.frames.unwrap();
    let affected = detection.frames().take(last as usize + 1).skip(first as usize);
    assert_eq!(affected.map(|frame| frame.estimated_ber).reduce(f32::min), Some(0.5));
    [first, last]
}

/// The samples as whole frames again, with those from `at` on moved by dropping `lost` (or repeating, if negative).
fn slipped<T: Copy>(signal: &Array2<T>, at: usize, lost: isize) -> Array2<T> {
    let flat = signal.as_slice().unwrap();
    let samples = [&flat[..at], &flat[at.saturating_add_signed(lost)..]].concat();
    Array2::from_shape_fn((signal.nrows() - 1, signal.ncols()), |(frame, chip)| samples[frame * signal.ncols() + chip])
}

fn some_walsh(dice: &mut Dice, users: usize, chips: usize) -> Array2<f64> {
    let mut rows: Vec<usize> = (1..chips).collect();
    (0..users).for_each(|at| rows.swap(at, dice.0.random_range(at..chips - 1)));
    walsh(chips).select(Axis(0), &rows[..users])
}

fn codebooks(dice: &mut Dice) -> [Array2<f64>; 5] {
    [dice.signs(12, 63), some_walsh(dice, 8, 32), walsh(16), dice.signs(2, 31), dice.signs(100, 256)]
}

fn estimated() -> Options {
    options(|options| options.gains = Gains::Estimate)
}

fn on_carrier(signal: &Array2<Complex64>, phase: f64, frequency: f64) -> Array2<Complex64> {
    let time = |frame, chip| (frame * signal.ncols() + chip) as f64;
    Array2::from_shape_fn(signal.dim(), |(f, n)| signal[(f, n)] * Complex64::cis(phase + TAU * frequency * time(f, n)))
}

fn in_phase(codes: Array2<f64>, modulation: Modulation, noise: f64) -> Radio {
    let users = codes.nrows();
    Radio { codes, gains: vec![Complex64::ONE; users], offsets: vec![0.0; users], drift: 0.0, modulation, noise }
}

#[test]
fn frames_cut_in_the_wrong_place_are_named_with_the_shift() {
    let mut dice = Dice::new(1);
    for rows in codebooks(&mut dice) {
        for (late, words) in [(1, "1 sample earlier"), (5, "5 samples earlier"), (rows.ncols() - 3, "3 samples later")]
        {
            let signal = slipped(&dice.transmit(&rows, 0.03, 100).0, 0, late as isize);
            for (gain, options) in
                [(1.0, Options::default()), (300.0, using(Detector::Lmmse, Some(2700.0))), (2.0, estimated())]
            {
                let detection = detect(&rows, &(&signal * gain), &options);
                let words = format!("start {words}");
                println!("{:?} {gain}", rows.dim());
                assert_eq!(assert_named(&detection, Cause::Misaligned, &words), [0, 98]);
                assert!(!warnings(&detection).contains(&GainMismatch));
            }
        }
    }
}

#[test]
fn samples_lost_or_repeated_midway_are_placed_and_the_frames_before_are_trusted() {
    let mut dice = Dice::new(2);
    for rows in codebooks(&mut dice) {
        for (frame, lost, words) in [(250, 7, "lost"), (40, -2, "repeated"), (360, 3, "lost")] {
            let signal = slipped(&dice.transmit(&rows, 0.04, 400).0, frame * rows.ncols(), lost);
            for options in [Options::default(), using(Detector::Decorrelator, Some(0.04)), estimated()] {
                let detection = detect(&rows, &signal, &options);
                println!("{:?} {frame} {:?} {}", rows.dim(), options.gains, options.detector);
                let [first, last] = assert_named(&detection, Cause::Misaligned, words);
                assert!(first.abs_diff(frame as u64) <= 4 && last == 398, "{first} to {last} for {frame}");
            }
        }
    }
}

#[test]
fn a_carrier_that_was_not_declared_is_measured() {
    let mut dice = Dice::new(3);
    let number_after = |detection: &Detection, words: &str| -> f64 {
        mismatches(detection)[0].detail.split(words).nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
    };
    for modulation in [Modulation::Bpsk, Modulation::Qpsk] {
        for rows in [dice.signs(12, 63), some_walsh(&mut dice, 8, 32)] {
            let radio = in_phase(rows, modulation, 0.02);
            let (signal, _) = radio.transmit(&mut dice, 200);
            let options = options(|options| options.modulation = modulation);
            let detect =
                |phase, frequency| detect_complex(&radio.codes, &on_carrier(&signal, phase, frequency), &options);
            for phase in [0.6, -0.7] {
                let detection = detect(phase, 0.0);
                assert_named(&detection, Cause::Carrier, "phase of");
                assert_near(number_after(&detection, "phase of "), phase, 0.05);
            }
            for frequency in [4e-5, -2e-4, 3e-3, 0.0137, -0.21] {
                let detection = detect(0.0, frequency);
                println!("{modulation} {frequency}");
                assert_eq!(assert_named(&detection, Cause::Carrier, "frequency offset")[1], 199);
                assert_near(number_after(&detection, "offset of "), frequency, 0.15);
            }
            assert!(mismatches(&detect(0.1, 0.0)).is_empty(), "six degrees cost no bits");
        }
    }
    let radio = Radio::new(&mut dice, 8, 64, 0.02);
    let (signal, _) = radio.transmit(&mut dice, 100);
    assert_named(&detect_complex(&radio.codes, &signal, &Options::default()), Cause::Carrier, "of their own");
    assert_named(
        &detect_complex(&radio.codes, &on_carrier(&signal, 0.0, 0.02), &estimated()),
        Cause::Carrier,
        "e-2 cycles",
    );
}

#[test]
fn conjugated_samples_are_named_and_the_option_mends_them() {
    let mut dice = Dice::new(4);
    let qpsk = Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 6, 64, 0.01) };
    let plain = in_phase(qpsk.codes.clone(), Modulation::Qpsk, 0.01);
    let detuned = Radio::new(&mut dice, 6, 64, 0.01).detuned(&mut dice, 3.0);
    for (radio, is_blind) in [(&qpsk, true), (&qpsk, false), (&plain, false), (&detuned, false)] {
        let (signal, sent) = radio.transmit(&mut dice, 100);
        let mut options = if is_blind { radio.blind(&sent) } else { radio.known() };
        options.sent = Some(narrow(&sent));
        let signal = signal.mapv(|sample| sample.conj());
        assert_named(&detect_complex(&radio.codes, &signal, &options), Cause::Conjugated, "conjugate to true");
        options.conjugate = true;
        let mended = detect_complex(&radio.codes, &signal, &options);
        assert_eq!((mended.bit_errors(), warnings(&mended)), (Some(0), vec![]));
    }
}

#[test]
fn another_modulation_is_named() {
    let mut dice = Dice::new(5);
    for rows in [dice.signs(6, 64), walsh(16), dice.signs(1, 31)] {
        let on = dice.signs(200, rows.nrows()).mapv(|symbol| f64::from(symbol < 0.0));
        let signal = on.dot(&rows) / (rows.ncols() as f64).sqrt() + dice.normal(200, rows.ncols()) * 0.04;
        for options in [Options::default(), estimated()] {
            assert_named(&detect(&rows, &signal, &options), Cause::Modulation, "on-off");
        }
        for (sent, declared) in [(Modulation::Qpsk, Modulation::Bpsk), (Modulation::Bpsk, Modulation::Qpsk)] {
            let (signal, _) = in_phase(rows.clone(), sent, 0.02).transmit(&mut dice, 100);
            let detection = detect_complex(&rows, &signal, &options(|options| options.modulation = declared));
            assert_named(&detection, Cause::Modulation, &format!("fit as {sent}"));
        }
    }
}

#[test]
fn oversampled_and_asynchronous_users_are_sent_to_the_receiver() {
    let mut dice = Dice::new(6);
    for rows in [dice.signs(6, 64), some_walsh(&mut dice, 4, 32)] {
        let (users, chips) = rows.dim();
        let (signal, sent) = dice.transmit(&rows, 0.0, 200);
        let noise = dice.normal(200, chips) * 0.1;
        let delayed = |(frame, chip): (usize, usize)| {
            let of_user = |user: usize| {
                let at = (frame * chips + chip).saturating_sub(user * 7);
                sent[(at / chips, user)] * rows[(user, at % chips)]
            };
            (0..users).map(of_user).sum::<f64>() / (chips as f64).sqrt()
        };
        for options in [Options::default(), estimated()] {
            for factor in [2, 4] {
                let held = |(frame, chip): (usize, usize)| signal.as_slice().unwrap()[(frame * chips + chip) / factor];
                let detection = detect(&rows, &(Array2::from_shape_fn((200, chips), held) + &noise), &options);
                assert_named(&detection, Cause::Asynchronous, "oversampled");
            }
            let detection = detect(&rows, &(Array2::from_shape_fn((200, chips), delayed) + &noise), &options);
            assert_named(&detection, Cause::Asynchronous, "/v1/receive");
        }
    }
}

#[test]
fn wrong_codes_and_transposed_ones_promise_nothing() {
    let mut dice = Dice::new(7);
    let rows = dice.signs(8, 64);
    let (signal, _) = dice.transmit(&rows, 0.02, 100);
    assert_named(&detect(&dice.signs(8, 64), &signal, &Options::default()), Cause::Unknown, "check the codes");

    let square = some_walsh(&mut dice, 15, 16);
    let square = despread::ndarray::concatenate![Axis(0), square, Array2::ones((1, 16))] * dice.signs(1, 16);
    for frames in [1, 12, 50] {
        let (signal, _) = dice.transmit(&square, 0.003, frames);
        assert_named(&detect(&square.t().to_owned(), &signal, &Options::default()), Cause::Unknown, "transposed");
    }
}

#[test]
fn the_datatype_that_fits_the_codes_is_named_and_wrapped_peaks_are_told_from_clipping() {
    let mut dice = Dice::new(8);
    let radio = in_phase(dice.signs(16, 64), Modulation::Bpsk, 0.02);
    let (samples, _) = radio.transmit(&mut dice, 128);
    let read = |bytes: &[u8], dtype: &str| {
        let signal = Signal::from_bytes(bytes, dtype.parse().unwrap(), 64).unwrap();
        despread::detect(&codes(&radio.codes), &signal, &Options::default()).unwrap()
    };
    let suspicion = |detection: &Detection| -> String {
        detection.warnings().iter().filter(|it| it.code == DtypeSuspect).map(|it| it.detail.clone()).collect()
    };
    for (written, declared) in
        [("rf32_le", "cf32_le"), ("cf32_le", "rf32_le"), ("ri16_le", "ci8"), ("ri16_le", "ri32_le"), ("ru8", "ci16_le")]
    {
        let found = suspicion(&read(&encode(&(&samples * 0.3), written), declared));
        assert!(found.contains(&format!("look like {written}, not {declared}")), "{written} as {declared}: {found}");
    }
    let counts = samples.mapv(|sample| sample.re * 110.0);
    let wrapped = read(&counts.iter().map(|&count| count as i32 as u8).collect::<Vec<_>>(), "ri8");
    assert!(suspicion(&wrapped).contains("wrap around") && !warnings(&wrapped).contains(&Clipping));
    let clipped = read(&counts.iter().map(|&count| count as i8 as u8).collect::<Vec<_>>(), "ri8");
    assert!(suspicion(&clipped).is_empty() && warnings(&clipped).contains(&Clipping));
}

#[test]
fn a_stream_names_each_slip_and_trusts_its_frames_again_once_they_fit() {
    let mut dice = Dice::new(9);
    let radio = in_phase(dice.signs(12, 63), Modulation::Bpsk, 0.04);
    let (samples, _) = radio.transmit(&mut dice, 4003);
    // Samples are lost at frame 1000, made good at 2000, and lost again at 3000.
    let samples = slipped(&slipped(&slipped(&samples, 1000 * 63, 5), 2000 * 63, -5), 3000 * 63, 5);
    for options in [Options::default(), estimated()] {
        for largest in [usize::MAX, 3000] {
            let (detections, _) = run(&radio, "rf32_le", &options, &encode(&samples, "rf32_le"), largest);
            let found: Vec<_> = detections.iter().flat_map(mismatches).collect();
            let starts: Vec<_> = found.iter().map(|it| (it.cause.unwrap(), (it.frames.unwrap()[0] + 5) / 10)).collect();
            assert_eq!(starts, [(Cause::Misaligned, 100), (Cause::Misaligned, 300)], "{found:?}");
            let rates: Vec<f32> = detections.iter().flat_map(|it| it.frames().map(|f| f.estimated_ber)).collect();
            assert!(rates[1040..1990].iter().chain(&rates[3040..]).all(|&rate| rate == 0.5));
            assert!(rates[..990].iter().chain(&rates[2100..2990]).all(|&rate| rate < 0.1));
        }
    }
}

#[test]
fn a_stream_warns_of_an_offset_again_when_it_returns() {
    let mut dice = Dice::new(10);
    let radio = in_phase(dice.signs(8, 32), Modulation::Bpsk, 0.04);
    let (mut samples, _) = radio.transmit(&mut dice, 3000);
    samples.slice_mut(s![..500, ..]).mapv_inplace(|sample| sample + 1.0);
    samples.slice_mut(s![1500.., ..]).mapv_inplace(|sample| sample + 1.0);
    let (detections, _) = run(&radio, "rf32_le", &Options::default(), &encode(&samples, "rf32_le"), 9000);
    let offsets: Vec<_> = detections.iter().flat_map(|it| it.warnings()).filter(|it| it.code == DcOffset).collect();
    assert!(offsets.len() == 2 && offsets[1].detail.starts_with("at frame 15"), "{offsets:?}");
}

#[test]
fn sound_requests_raise_a_false_alarm_less_than_once_in_two_hundred() {
    let mut dice = Dice::new(11);
    let mut alarms = Vec::new();
    const REQUESTS: usize = 1200;
    for _ in 0..REQUESTS {
        let mut pick = |choices: &[f64]| choices[dice.0.random_range(0..choices.len())];
        let chips = pick(&[8.0, 16.0, 32.0, 64.0, 128.0]);
        let users = (chips * pick(&[0.125, 0.25, 0.5, 1.0])) as usize;
        let frames = pick(&[1.0, 2.0, 8.0, 30.0, 100.0]) as usize;
        let noise = pick(&[0.0, 0.01, 0.1, 0.4, 1.0]);
        let gain = pick(&[1.0, 1.0, 1.0, 500.0]);
        let kind = dice.0.random_range(0..9);
        let mut radio = Radio::new(&mut dice, users, chips as usize, noise);
        match kind {
            1 => radio.codes = walsh(chips as usize).slice(s![..users, ..]).to_owned(),
            3 => radio.modulation = Modulation::Qpsk,
            5 => radio = Radio { modulation: Modulation::Qpsk, ..radio.detuned(&mut dice, 0.1) },
            6 => radio.gains.iter_mut().zip(dice.uniform(users, 0.5)).for_each(|(gain, x)| *gain *= 10_f64.powf(x)),
            7 => radio = Radio { modulation: Modulation::Qam16, noise: noise / 10.0, ..radio },
            _ => {}
        }
        let (signal, sent) = radio.transmit(&mut dice, frames);
        let detection = match kind {
            0 | 1 => detect(&radio.codes, &(dice.transmit(&radio.codes, noise, frames).0 * gain), &Options::default()),
            4 if frames >= 100 && noise < 1.0 => detect_complex(&radio.codes, &signal, &radio.blind(&sent)),
            8 => {
                let ebn0_db = -10.0 * (0.4 * noise).max(1e-6).log10();
                let fading =
                    Fading::new(&mut dice, (frames, users.min(32), chips as usize), Modulation::Qam16, ebn0_db);
                fading.detect(using(despread::Detector::Auto, None))
            }
            _ => detect_complex(&radio.codes, &signal, &radio.known()),
        };
        if let Some(alarm) = detection.warnings().iter().find(|it| [ModelMismatch, SilentUsers].contains(&it.code)) {
            alarms.push(format!("{kind}: {chips} x {users} x {frames} at {noise}, {gain}: {}", alarm.detail));
        }
    }
    println!("{} alarms in {REQUESTS}: {alarms:#?}", alarms.len());
    assert!(200 * alarms.len() < REQUESTS);
}
