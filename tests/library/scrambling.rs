//! A long sequence on top of the users' codes.

use despread::ndarray::{Array2, Axis, s};
use despread::{Cause, Complex64, Detection, Gains, Modulation, Options, WarningCode};

use crate::air::*;
use crate::samples::encode;
use crate::stream::run;

fn scrambled(signal: &Array2<Complex64>, chips: &[Complex64]) -> Array2<Complex64> {
    Array2::from_shape_fn(signal.dim(), |(f, n)| signal[(f, n)] * chips[(f * signal.ncols() + n) % chips.len()])
}

fn quadriphase(dice: &mut Dice, length: usize) -> Vec<Complex64> {
    dice.signs(length, 2).rows().into_iter().map(|chip| Complex64::new(chip[0], chip[1])).collect()
}

#[test]
fn scrambling_changes_no_llr_in_a_block_or_on_a_stream() {
    let mut dice = Dice::new(1);
    let radio = Radio { modulation: Modulation::Qpsk, ..Radio::new(&mut dice, 12, 32, 0.1).detuned(&mut dice, 0.01) };
    let (signal, _) = radio.transmit(&mut dice, 150);
    let want = detect_complex(&radio.codes, &signal, &radio.known()).llr().mapv(f64::from);
    let signs: Vec<Complex64> = dice.signs(1, 255).iter().map(|&chip| chip.into()).collect();
    let bits = signs.iter().map(|chip| (1.0 - chip) / 2.0).collect();
    let short = quadriphase(&mut dice, 7);
    for (given, chips) in [(signs.clone(), &signs), (bits, &signs), (short.clone(), &short)] {
        let mut options = radio.known();
        options.scrambling = Some(given);
        let signal = scrambled(&signal, chips);
        let detection = detect_complex(&radio.codes, &signal, &options);
        assert_llr(&detection, &want, 2e-2, 2e-2);
        assert_eq!(warnings(&detection), []);
        let (detections, _) = run(&radio, "cf32_le", &options, &encode(&signal, "cf32_le"), 700);
        assert!(detections.iter().flat_map(Detection::symbols).eq(detection.symbols()));
    }
}

#[test]
fn a_walsh_downlink_with_a_constant_pilot_and_an_offset_goes_from_samples_to_bits() {
    let mut dice = Dice::new(2);
    let rows = walsh(64).select(Axis(0), &[0, 1, 9, 32, 50]);
    let mut sent = dice.signs(200, 5);
    sent.column_mut(0).fill(1.0);
    let chips = quadriphase(&mut dice, 32_768);
    let amplitudes = despread::ndarray::array![[2.0, 1.0, 0.5, 1.0, 0.7]];
    let clean =
        ((&sent * &amplitudes).dot(&rows) / 8.0 + dice.normal(200, 64) * 0.05).mapv(|x| x * Complex64::cis(0.4));
    for offset in [0.0, 2.0] {
        let options = options(|options| (options.scrambling, options.gains) = (Some(chips.clone()), Gains::Estimate));
        let detection = detect_complex(&rows, &(scrambled(&clean, &chips) + Complex64::new(offset, -offset)), &options);
        assert_eq!(error_rate(&detection, &sent), 0.0);
        assert_near(detection.channel().unwrap()[0].amplitude, 2.0, 0.02);
        assert_eq!(warnings(&detection).contains(&WarningCode::DcOffset), offset != 0.0);
    }
}

#[test]
fn scrambled_frames_that_are_cut_late_are_named() {
    let mut dice = Dice::new(3);
    let radio = Radio::new(&mut dice, 8, 32, 0.02);
    let chips = quadriphase(&mut dice, 1000);
    let signal = scrambled(&radio.transmit(&mut dice, 101).0, &chips).into_flat();
    let late = signal.slice(s![3..3 + 3200]).to_shape((100, 32)).unwrap().to_owned();
    let mut options = radio.known();
    options.scrambling = Some(chips);
    let detection = detect_complex(&radio.codes, &late, &options);
    let warning = detection.warnings().iter().find(|warning| warning.cause == Some(Cause::Misaligned));
    assert!(warning.is_some_and(|warning| warning.detail.contains("3 samples earlier")), "{:?}", detection.warnings());
}

#[test]
fn chips_that_cannot_be_undone_are_refused() {
    let signal = despread::Signal::from_real(walsh(4).view()).unwrap();
    let uneven = vec![1.0.into(), 0.5.into()];
    for (chips, words) in [(vec![], "empty"), (uneven, "of one size"), (vec![Complex64::I], "signal is real")] {
        let options: Options = options(|options| options.scrambling = Some(chips));
        let error = despread::detect(&codes(&walsh(4)), &signal, &options).unwrap_err();
        assert!(error.field() == Some("scrambling") && error.to_string().contains(words), "{error}");
    }
}
