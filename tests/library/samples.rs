//! Raw samples in every SigMF datatype, and what can be wrong with them.

use despread::WarningCode::{Clipping, DtypeSuspect};
use despread::ndarray::Array2;
use despread::{Complex64, Datatype, Detection, Detector, Gains, Signal};

use crate::air::*;

const NUMBERS: [&str; 14] = [
    "f32_le", "f32_be", "f64_le", "f64_be", "i8", "u8", "i16_le", "i16_be", "u16_le", "u16_be", "i32_le", "i32_be",
    "u32_le", "u32_be",
];

/// Samples within ±1, as a converter of this datatype would write them.
pub fn encode(samples: &Array2<Complex64>, dtype: &str) -> Vec<u8> {
    let number = |x: f64| {
        let mut bytes = match dtype[1..].split('_').next().unwrap() {
            "f32" => (x as f32).to_le_bytes().to_vec(),
            "f64" => x.to_le_bytes().to_vec(),
            "i8" => ((x * 128.0).round() as i8).to_le_bytes().to_vec(),
            "u8" => vec![(x * 128.0 + 127.5).round() as u8],
            "i16" => ((x * 32_768.0).round() as i16).to_le_bytes().to_vec(),
            "u16" => ((x * 32_768.0 + 32_767.5).round() as u16).to_le_bytes().to_vec(),
            "i32" => ((x * 2_f64.powi(31)).round() as i32).to_le_bytes().to_vec(),
            _ => (((x + 1.0) * 2_f64.powi(31) - 0.5).round() as u32).to_le_bytes().to_vec(),
        };
        if dtype.ends_with("_be") {
            bytes.reverse();
        }
        bytes
    };
    samples
        .iter()
        .flat_map(|x| [x.re, x.im].into_iter().take(if dtype.starts_with('c') { 2 } else { 1 }))
        .flat_map(number)
        .collect()
}

fn read(radio: &Radio, bytes: &[u8], dtype: &str) -> despread::Result<Detection> {
    let signal = Signal::from_bytes(bytes, dtype.parse()?, radio.codes.ncols())?;
    despread::detect(&codes(&radio.codes), &signal, &options(|options| options.gains = Gains::Estimate))
}

#[test]
fn every_datatype_gives_the_same_llrs() {
    let mut dice = Dice::new(1);
    for kind in ["r", "c"] {
        let gain = if kind == "c" { Complex64::from_polar(0.25, 1.0) } else { 0.25.into() };
        let radio = Radio { gains: vec![gain; 8], ..Radio::new(&mut dice, 8, 33, 0.02) };
        let (samples, _) = radio.transmit(&mut dice, 20);
        let mut options = radio.known();
        (options.detector, options.noise_variance) = (Detector::Lmmse, Some(0.02));
        let want = match kind {
            "c" => detect_complex(&radio.codes, &samples, &options),
            _ => detect(&radio.codes, &samples.mapv(|sample| sample.re), &options),
        };
        for name in NUMBERS.map(|number| format!("{kind}{number}")) {
            let datatype: Datatype = name.to_uppercase().parse().unwrap();
            assert_eq!(datatype.to_string(), name);
            let signal = Signal::from_bytes(&encode(&samples, &name), datatype, 33).unwrap();
            let detection = despread::detect(&codes(&radio.codes), &signal, &options).unwrap();
            assert_llr(&detection, &want.llr().mapv(f64::from), 0.0, if name.ends_with('8') { 0.5 } else { 2e-3 });
            assert_eq!(warnings(&detection), [], "{name}");
        }
    }
}

#[test]
fn a_plainly_wrong_datatype_is_named_with_the_likely_one() {
    let mut dice = Dice::new(2);
    let radio = Radio::new(&mut dice, 16, 64, 0.05);
    let samples = radio.transmit(&mut dice, 64).0 * 0.3;
    for (written, declared) in [
        ("ci16_le", "ci16_be"),
        ("ci16_be", "ci16_le"),
        ("cu8", "ci8"),
        ("ci8", "cu8"),
        ("ci16_le", "cu16_le"),
        ("ci16_le", "ci8"),
        ("cf32_le", "cf32_be"),
        ("cf32_le", "ci16_le"),
        ("ci16_le", "cf32_le"),
        ("cf64_le", "cf32_le"),
    ] {
        let text = match read(&radio, &encode(&samples, written), declared) {
            Ok(detection) => {
                detection.warnings().iter().filter(|w| w.code == DtypeSuspect).map(|w| w.detail.clone()).collect()
            }
            Err(error) => error.to_string(),
        };
        assert!(text.contains(&format!("look like {written}, not {declared}")), "{written} as {declared}: {text}");
    }
}

#[test]
fn clipping_is_named_but_coarse_or_noiseless_signals_are_not_taken_for_it() {
    let mut dice = Dice::new(3);
    let radio = Radio::new(&mut dice, 16, 64, 0.05);
    let (samples, _) = radio.transmit(&mut dice, 64);
    let each = |f: fn(f64) -> f64| samples.mapv(|sample| Complex64::new(f(sample.re), f(sample.im)));
    let faults = |samples: Array2<Complex64>, dtype| {
        let mut codes = warnings(&read(&radio, &encode(&samples, dtype), dtype).unwrap());
        codes.retain(|code| [Clipping, DtypeSuspect].contains(code));
        codes
    };
    for dtype in ["ci8", "cu8", "ci16_le"] {
        assert_eq!(faults(each(|x| 1.2 * x), dtype), [Clipping]);
        assert_eq!(faults(each(|x| 4.0 * x), dtype), [Clipping]);
        assert_eq!(faults(each(|x| 0.6 * x), dtype), []);
    }
    assert_eq!(faults(each(|x| x.clamp(-0.6, 0.6)), "cf32_le"), [Clipping]);
    assert_eq!(faults(each(|x| x.signum() * if x.abs() > 0.4 { 3.0 } else { 1.0 } / 128.0), "ci8"), []);
    for users in [1, 2, 4, 6] {
        let clean = Radio::new(&mut dice, users, 64, 0.0);
        let detection = detect_complex(&clean.codes, &clean.transmit(&mut dice, 50).0, &clean.known());
        assert_eq!(warnings(&detection), []);
    }
}

#[test]
fn bad_bytes_are_named() {
    let refusal =
        |bytes: &[u8], dtype: &str| dtype.parse().and_then(|dtype| Signal::from_bytes(bytes, dtype, 4)).unwrap_err();
    let with_nan: Vec<u8> = (0..8).flat_map(|at| if at == 6 { f32::NAN } else { 1.0 }.to_le_bytes()).collect();
    for (error, words) in [
        (refusal(&[], "ri8"), "empty"),
        (refusal(&[0; 17], "rf32_le"), "17 bytes"),
        (refusal(&[0; 20], "rf32_le"), "5 rf32_le samples"),
        (refusal(&with_nan, "rf32_le"), "NaN at sample 2 of frame 1"),
        (refusal(&[0; 32], "cf32"), "cf32_le"),
        (refusal(&[0; 32], "complex64"), "cf32_le (NumPy's complex64)"),
        (refusal(&[0; 32], "é"), "SigMF"),
    ] {
        assert!(error.to_string().contains(words), "{error}");
    }
}
