//! QAM, and codes that change with every frame.

use despread::Detector::{Auto, Decorrelator, Ep, Exact, Kabashima, Lmmse, MatchedFilter, NeirottiSaad};
use despread::Modulation::{Bpsk, Qam16, Qam64, Qpsk};
use despread::ndarray::{Array2, Array3, Axis, s};
use despread::{Cause, Codes, Complex64, Detection, Detector, Gains, Modulation, Options, Signal, WarningCode};

use crate::air::*;
use crate::samples::encode;
use crate::stream::run;

/// Frames on a Rayleigh-fading channel.
pub struct Fading {
    codes: Array3<Complex64>,
    signal: Array2<Complex64>,
    sent: Array2<f64>,
    modulation: Modulation,
    noise: f64,
}

impl Fading {
    pub fn new(
        dice: &mut Dice,
        (frames, users, chips): (usize, usize, usize),
        modulation: Modulation,
        ebn0_db: f64,
    ) -> Self {
        let codes = normal(dice, frames * users, chips).into_shape_with_order((frames, users, chips)).unwrap();
        Self::on(dice, codes, modulation, ebn0_db)
    }

    fn on(dice: &mut Dice, codes: Array3<Complex64>, modulation: Modulation, ebn0_db: f64) -> Self {
        let (frames, users, chips) = codes.dim();
        let noise = 10_f64.powf(-ebn0_db / 10.0) / modulation.bits() as f64;
        let sent = dice.signs(frames, users * modulation.bits());
        let signal = normal(dice, frames, chips) * noise.sqrt();
        let mut fading = Self { codes, signal, sent, modulation, noise };
        for frame in 0..frames {
            let clean = fading.clean(frame, fading.sent.row(frame).as_slice().unwrap());
            fading.signal.row_mut(frame).iter_mut().zip(clean).for_each(|(sample, clean)| *sample += clean);
        }
        fading
    }

    fn clean(&self, frame: usize, bits: &[f64]) -> Vec<Complex64> {
        let chips = self.signal.ncols();
        let symbols = || bits.chunks(self.modulation.bits()).map(modulate).enumerate();
        let sample = |chip| symbols().map(|(user, symbol)| symbol * self.codes[(frame, user, chip)]).sum::<Complex64>();
        (0..chips).map(|chip| sample(chip) / (chips as f64).sqrt()).collect()
    }

    fn try_detect(&self, mut options: Options) -> despread::Result<Detection> {
        let parts = self.codes.view().split_complex();
        options.modulation = self.modulation;
        despread::detect(&Codes::from_complex_frames(parts.re, parts.im)?, &complex(&self.signal), &options)
    }

    pub fn detect(&self, options: Options) -> Detection {
        self.try_detect(options).unwrap()
    }

    /// The LLRs by brute force.
    fn posterior(&self, priors: &Array2<f64>) -> Array2<f64> {
        let count = self.sent.ncols();
        let mut llr = Array2::zeros(self.sent.dim());
        for (frame, mut llr) in llr.rows_mut().into_iter().enumerate() {
            let exponent = |word: usize| {
                let bits: Vec<f64> = (0..count).map(|bit| 1.0 - 2.0 * (word >> bit & 1) as f64).collect();
                let errors =
                    self.clean(frame, &bits).into_iter().zip(self.signal.row(frame)).map(|(s, y)| (y - s).norm_sqr());
                priors.row(frame).dot(&despread::ndarray::aview1(&bits)) / 2.0 - errors.sum::<f64>() / self.noise
            };
            let exponents: Vec<f64> = (0..1 << count).map(exponent).collect();
            for (bit, llr) in llr.iter_mut().enumerate() {
                let [plus, minus] = [0, 1].map(|value| {
                    let side =
                        || exponents.iter().enumerate().filter(|(word, _)| word >> bit & 1 == value).map(|(_, &e)| e);
                    let top = side().fold(f64::MIN, f64::max);
                    top + side().map(|exponent| (exponent - top).exp()).sum::<f64>().ln()
                });
                *llr = plus - minus;
            }
        }
        llr
    }
}

fn normal(dice: &mut Dice, rows: usize, columns: usize) -> Array2<Complex64> {
    let im = dice.normal(rows, columns).mapv(|im| Complex64::new(0.0, im));
    (dice.normal(rows, columns).mapv(Complex64::from) + im) / 2_f64.sqrt()
}

fn with_priors(detector: Detector, noise: f64, priors: &Array2<f64>) -> Options {
    let mut options = using(detector, Some(noise));
    options.priors = Some(narrow(priors));
    options
}

#[test]
fn exact_gives_the_posterior_with_and_without_priors() {
    let mut dice = Dice::new(1);
    for (users, modulation) in [(3, Qam16), (2, Qam64), (1, Qam64), (4, Qpsk), (5, Bpsk)] {
        let fading = Fading::new(&mut dice, (5, users, 4), modulation, 6.0);
        let priors = dice.normal(5, fading.sent.ncols()) * 2.0;
        assert_llr(&fading.detect(using(Exact, Some(fading.noise))), &fading.posterior(&(&priors * 0.0)), 1e-3, 2e-3);
        assert_llr(&fading.detect(with_priors(Exact, fading.noise, &priors)), &fading.posterior(&priors), 1e-3, 2e-3);
    }
}

#[test]
fn on_orthogonal_codes_every_detector_that_is_given_the_noise_gives_the_posterior() {
    let mut dice = Dice::new(2);
    for modulation in [Qam16, Qam64] {
        let rows = walsh(8).slice(s![3..5, ..]).mapv(Complex64::from);
        let codes = normal(&mut dice, 20, 2).insert_axis(Axis(2)) * &rows;
        let fading = Fading::on(&mut dice, codes, modulation, 8.0);
        let priors = dice.normal(20, fading.sent.ncols());
        for detector in [MatchedFilter, Decorrelator, Lmmse, Ep] {
            let detection = fading.detect(using(detector, Some(fading.noise)));
            assert_llr(&detection, &fading.posterior(&(&priors * 0.0)), 5e-3, 5e-3);
        }
        assert_llr(&fading.detect(with_priors(Ep, fading.noise, &priors)), &fading.posterior(&priors), 5e-3, 5e-3);
    }
}

#[test]
fn the_iterative_detectors_come_close_to_the_posterior_on_tall_matrices() {
    let mut dice = Dice::new(3);
    let fading = Fading::new(&mut dice, (40, 3, 96), Qam16, 4.0);
    let priors = &fading.sent + dice.normal(40, 12) * 1.4;
    let want = fading.posterior(&priors).mapv(|llr| (llr / 2.0).tanh());
    for (detector, tolerance) in [(Ep, 0.015), (Kabashima, 0.04), (NeirottiSaad, 0.05)] {
        let got =
            fading.detect(with_priors(detector, fading.noise, &priors)).llr().mapv(|llr| f64::from(llr / 2.0).tanh());
        let distance = (got - &want).pow2().mean().unwrap().sqrt();
        assert!(distance < tolerance, "{detector}: {distance}");
    }
}

#[test]
fn blind_detectors_reach_known_error_rates_and_predict_them() {
    let mut dice = Dice::new(4);
    for (shape, modulation, ebn0_db, chosen, limit) in [
        ((600, 32, 64), Qam16, 10.0, NeirottiSaad, 0.0036),
        ((600, 16, 64), Qam64, 13.0, NeirottiSaad, 0.0085),
        ((2000, 16, 16), Qam16, 15.0, Ep, 0.002),
        ((1000, 16, 16), Qam64, 20.0, Ep, 0.006),
        ((2000, 16, 16), Qpsk, 6.0, Ep, 0.015),
    ] {
        let fading = Fading::new(&mut dice, shape, modulation, ebn0_db);
        let detection = fading.detect(using(Auto, None));
        let rate = error_rate(&detection, &fading.sent);
        assert!(detection.detector() == chosen && rate < limit, "{shape:?}: {} has {rate}", detection.detector());
        assert_eq!(warnings(&detection), [], "{shape:?}");
        if chosen == NeirottiSaad {
            assert_near(predicted_rate(&detection), rate, 0.3);
            assert_near(mean_noise(&detection), fading.noise, 0.1);
        }
    }
}

#[test]
fn auto_takes_ep_for_correlated_antennas_and_the_default_warns_of_square_matrices() {
    let mut dice = Dice::new(5);
    let mut codes = Fading::new(&mut dice, (100, 16, 64), Qam16, 0.0).codes;
    codes.accumulate_axis_inplace(Axis(2), |previous, chip| *chip = 0.85 * previous + 0.527 * *chip);
    let correlated = Fading::on(&mut dice, codes, Qam16, 14.0);
    let detection = correlated.detect(using(Auto, None));
    assert!(detection.detector() == Ep && error_rate(&detection, &correlated.sent) < 1e-3);
    let square = Fading::new(&mut dice, (100, 16, 16), Qam16, 15.0);
    assert_eq!(warnings(&square.detect(Options::default())), [WarningCode::CodesUnsuited]);
}

#[test]
fn codes_that_are_repeated_for_every_frame_give_what_one_table_gives() {
    let mut dice = Dice::new(6);
    for modulation in [Bpsk, Qam16] {
        let radio = Radio { modulation, ..Radio::new(&mut dice, 3, 80, 0.2) };
        let (signal, _) = radio.transmit(&mut dice, 40);
        let repeated = Codes::from_real_frames(radio.codes.broadcast((40, 3, 80)).unwrap()).unwrap();
        for detector in [Kabashima, MatchedFilter, Decorrelator, Lmmse, Exact] {
            let mut options = radio.known();
            (options.detector, options.noise_variance) = (detector, Some(0.2));
            let want = detect_complex(&radio.codes, &signal, &options).llr().mapv(f64::from);
            assert_llr(&despread::detect(&repeated, &complex(&signal), &options).unwrap(), &want, 5e-3, 5e-3);
        }
    }
}

#[test]
fn real_long_codes_work_at_any_scale_and_on_a_stream() {
    let mut dice = Dice::new(7);
    let chips = dice.signs(300 * 12, 32).into_shape_with_order((300, 12, 32)).unwrap();
    let fading = Fading::on(&mut dice, chips.mapv(Complex64::from), Bpsk, 12.0);
    let codes = Codes::from_real_frames(chips.view()).unwrap();
    let signal = Signal::from_real(fading.signal.mapv(|sample| 40.0 * sample.re).view()).unwrap();
    let detection = despread::detect(&codes, &signal, &Options::default()).unwrap();
    assert!(error_rate(&detection, &fading.sent) < 1e-3 && warnings(&detection) == [WarningCode::GainMismatch]);

    let mut stream = despread::Stream::new(codes, "rf32_le".parse().unwrap(), Options::default()).unwrap();
    let bytes = encode(&fading.signal, "rf32_le");
    let detections: Vec<_> = bytes.chunks(1000).flat_map(|piece| stream.push(piece).unwrap()).collect();
    let symbols = detections.iter().flat_map(Detection::symbols);
    assert!(symbols.zip(&fading.sent).filter(|&(got, &sent)| f64::from(got) != sent).count() < 4);
    assert!(stream.push(&bytes[..128]).unwrap_err().to_string().contains("codes has 300 frames"));
}

#[test]
fn qam_on_another_scale_is_corrected() {
    let mut dice = Dice::new(8);
    for modulation in [Qam16, Qam64] {
        let mut fading = Fading::new(&mut dice, (100, 8, 32), modulation, 20.0);
        let signal = fading.signal.clone();
        for scale in [32_f64.sqrt(), 0.92, 1e-3] {
            fading.signal = &signal * scale;
            let detection = fading.detect(Options::default());
            assert!(error_rate(&detection, &fading.sent) < 1e-3, "{modulation} at {scale}");
            assert_eq!(warnings(&detection), [WarningCode::GainMismatch], "{modulation} at {scale}");
        }
    }
}

#[test]
fn mistakes_with_qam_and_fading_are_named() {
    let mut dice = Dice::new(9);
    let named = |detection: Detection| {
        let mismatch = detection.warnings().iter().find(|warning| warning.code == WarningCode::ModelMismatch);
        mismatch
            .map(|warning| (warning.cause.unwrap(), warning.detail.clone()))
            .unwrap_or_else(|| panic!("{:?}", detection.warnings()))
    };
    let mut fading = Fading::new(&mut dice, (100, 8, 32), Qam16, 16.0);
    fading.modulation = Qpsk;
    assert!(named(fading.detect(Options::default())).1.contains("fit as 16qam"));
    fading.modulation = Qam16;
    fading.signal.mapv_inplace(|sample| sample * Complex64::cis(0.3));
    assert_eq!(named(fading.detect(Options::default())).0, Cause::Carrier);
    fading.signal.mapv_inplace(|sample| (sample * Complex64::cis(-0.3)).conj());
    assert_eq!(named(fading.detect(Options::default())).0, Cause::Conjugated);

    let mut square = Fading::new(&mut dice, (100, 8, 8), Qam16, 22.0);
    square.codes.swap_axes(1, 2);
    assert!(named(square.detect(using(Auto, None))).1.contains("transposed"));
}

#[test]
fn a_silent_qam_user_gets_no_bits() {
    let mut dice = Dice::new(10);
    let mut radio = Radio { modulation: Qam16, ..Radio::new(&mut dice, 8, 32, 0.01) };
    let options = radio.known();
    radio.gains[2] = Complex64::ZERO;
    let (signal, sent) = radio.transmit(&mut dice, 50);
    let detection = detect_complex(&radio.codes, &signal, &options);
    assert_eq!((&detection.warnings()[0].users[..], warnings(&detection)), (&[2][..], vec![WarningCode::SilentUsers]));
    assert!(detection.llr().slice(s![.., 8..12]).iter().all(|&llr| llr == 0.0));
    assert_eq!(errors(&detection, &sent).slice(s![.., 12..]).sum(), 0.0);
}

#[test]
fn pilots_give_the_gains_of_qam_in_a_block_and_on_a_stream() {
    let mut dice = Dice::new(11);
    for (modulation, noise, reach) in [(Qam16, 0.025, 0.0), (Qam16, 0.02, 0.003), (Qam64, 0.005, 0.001)] {
        let mut radio = Radio { modulation, ..Radio::new(&mut dice, 16, 64, noise).detuned(&mut dice, reach) };
        radio.gains.iter_mut().step_by(2).for_each(|gain| *gain *= 3.0);
        let (signal, sent) = radio.transmit(&mut dice, 400);
        let known = error_rate(&detect_complex(&radio.codes, &signal, &radio.known()), &sent);
        let blind = detect_complex(&radio.codes, &(&signal * 50.0), &radio.blind(&sent));
        assert!(
            error_rate(&blind, &sent) < 1.3 * known + 3e-4,
            "{modulation}: {} for {known}",
            error_rate(&blind, &sent)
        );
        assert_eq!(warnings(&blind), []);
        for (user, gain) in blind.channel().unwrap().iter().zip(&radio.gains) {
            assert!(
                (Complex64::from_polar(user.amplitude / 50.0, user.phase) - gain).norm() < 0.06,
                "{user:?} for {gain}"
            );
        }
        let (detections, _) = run(&radio, "cf32_le", &radio.blind(&sent), &encode(&signal, "cf32_le"), 9000);
        let wrong =
            detections.iter().flat_map(Detection::symbols).zip(&sent).filter(|&(got, &sent)| f64::from(got) != sent);
        assert!((wrong.count() as f64) < (1.5 * known + 5e-4) * sent.len() as f64, "{modulation}");
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let mut dice = Dice::new(12);
    let mut fading = Fading::new(&mut dice, (9, 2, 8), Qam16, 10.0);
    let radio = Radio { modulation: Qam16, ..Radio::new(&mut dice, 2, 8, 0.1) };
    let unaided = options(|options| (options.modulation, options.gains) = (Qam16, Gains::Estimate));
    let real = Signal::from_real(Array2::<f32>::ones((9, 8)).view()).unwrap();
    for (result, field, words) in [
        (fading.try_detect(using(Detector::NeirottiSaadPaper, None)), "detector", "only bpsk and qpsk"),
        (fading.try_detect(options(|it| it.gains = Gains::Estimate)), "gains", "change with every frame"),
        (
            fading.try_detect(options(|it| it.frequency_offsets = Some(vec![0.1]))),
            "frequency_offsets",
            "into the codes",
        ),
        (despread::detect(&codes(&radio.codes), &complex(&fading.signal), &unaided), "pilots", "16qam needs pilots"),
        (despread::detect(&codes(&radio.codes), &real, &unaided), "modulation", "signal is real"),
    ] {
        let error = result.unwrap_err();
        assert!(error.field() == Some(field) && error.to_string().contains(words), "{error}");
    }
    fading.signal = fading.signal.slice(s![..8, ..]).to_owned();
    assert!(fading.try_detect(Options::default()).unwrap_err().to_string().contains("9 frames but signal has 8"));
}
