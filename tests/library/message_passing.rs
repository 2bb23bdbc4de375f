//! The three message-passing detectors.

use despread::ndarray::{Array1, Array2, ArrayView1, Axis, s};
use despread::{Detector, Gains, Options, Signal, Stop, WarningCode};

use crate::air::*;

/// The reduced equations, with Kabashima's variance if `noise` is given and the closed form if not.
/// Gives the LLRs, and each iteration's A, Q and D.
fn twin(codes: &Array2<f64>, y: ArrayView1<f64>, noise: Option<f64>, steps: usize) -> (Array1<f64>, Vec<[f64; 3]>) {
    let (users, chips) = (codes.nrows(), codes.ncols() as f64);
    let (h, mut trace) = (codes / chips.sqrt(), Vec::new());
    let c = h.pow2().sum_axis(Axis(1));
    let (mut field, mut r, mut precision) = (Array1::zeros(users), Array1::zeros(y.len()), 0.0);
    for _ in 0..steps {
        let m = field.mapv(f64::tanh);
        let interference = c.dot(&(1.0 - m.pow2())) / chips;
        r = &y - &m.dot(&h) + interference * precision * r;
        precision = 1.0 / (noise.unwrap_or((y.dot(&y) - c.sum()) / chips) + interference);
        field = precision * (h.dot(&r) + &c * &m);
        let new = field.mapv(f64::tanh);
        trace.push([precision, new.pow2().mean().unwrap(), (new - m).pow2().mean().unwrap()]);
    }
    (2.0 * field, trace)
}

/// The default detector as `docs/algorithm.md` gives it, for the interference factor κ.
/// Gives the LLRs, each iteration's A, Q and D, the noise estimate, and whether damping began.
fn default_twin(
    codes: &Array2<f64>,
    y: ArrayView1<f64>,
    priors: ArrayView1<f64>,
    kappa: f64,
    steps: usize,
) -> (Array1<f64>, Vec<[f64; 3]>, f64, bool) {
    let chips = codes.ncols() as f64;
    let h = codes / chips.sqrt();
    let c = h.pow2().sum_axis(Axis(1));
    let variance_of = |m: &Array1<f64>| c.dot(&(1.0 - m.pow2())) / chips;
    let mut field = &priors / 2.0;
    let mut feedback = field.mapv(f64::tanh);
    let mut posterior_variance = variance_of(&feedback);
    let mut r = Array1::zeros(y.len());
    let [mut precision, mut noise_gain, mut noise] = [0.0; 3];
    let mut weight = 1.0;
    let mut trace: Vec<[f64; 3]> = Vec::new();
    for _ in 0..steps {
        let interference = kappa * posterior_variance;
        r = &y - &feedback.dot(&h) + interference * precision * r;
        noise_gain = 1.0 + interference * precision * noise_gain;
        let power = r.dot(&r) / chips;
        let outside = (kappa - 1.0) * noise_gain * noise_gain;
        let variance = match kappa {
            ..1.0 => power + (1.0 - kappa) * posterior_variance,
            _ => (kappa * power + outside * interference) / (1.0 + outside),
        };
        precision = 1.0 / variance;
        noise = (variance - interference).max(0.0);
        let previous = field.mapv(f64::tanh);
        field = precision * (h.dot(&r) + &c * &feedback) + &priors / 2.0;
        let m = field.mapv(f64::tanh);
        let change = (&m - previous).pow2().mean().unwrap();
        if kappa >= 1.0 && trace.last().is_some_and(|last| change > last[2] / 2.0) {
            weight = 0.5;
        }
        trace.push([precision, m.pow2().mean().unwrap(), change]);
        posterior_variance += weight * (variance_of(&m) - posterior_variance);
        feedback = &feedback + weight * (m - &feedback);
    }
    (2.0 * field, trace, noise, weight < 1.0)
}

#[test]
fn the_default_follows_its_equations_on_every_route() {
    let mut dice = Dice::new(12);
    let mut damped = [0; 2];
    for frames in [1, 3, 37] {
        let short = dice.signs(32, 64);
        let oversampled = Array2::from_shape_fn((32, 256), |(user, sample)| short[(user, sample / 4)]);
        let correlations = short.dot(&short.t()) / 64.0;
        let of_oversampled = 256.0 * (correlations.pow2().sum() - 32.0) / (32.0 * 31.0);
        let unequal = dice.normal(67, 130) * (dice.normal(67, 1) * 0.3).exp();
        for (codes, kappa) in
            [(dice.signs(129, 200), 1.0), (short, 1.0), (unequal, 1.0), (oversampled, of_oversampled), (walsh(64), 0.0)]
        {
            let (signal, sent) = dice.transmit(&codes, 0.3, frames);
            for priors in [None, Some(&sent + dice.normal(frames, codes.nrows()) * 1.4)] {
                let mut options = exactly(Detector::NeirottiSaad, None, 6);
                options.gains = Gains::Common(1.0.into());
                options.priors = priors.as_ref().map(narrow);
                let detection = detect(&codes, &signal, &options);
                let priors = priors.unwrap_or(Array2::zeros(sent.dim()));
                for ((frame, y), priors) in detection.frames().zip(signal.rows()).zip(priors.rows()) {
                    let (llr, trace, noise, was_damped) = default_twin(&codes, y, priors, kappa, 6);
                    damped[usize::from(was_damped)] += 1;
                    assert_eq!(frame.iterations.len(), 6);
                    for (got, [precision, overlap, change]) in frame.iterations.iter().zip(trace) {
                        assert_near(got.precision, precision, 2e-3);
                        assert_near(got.overlap.into(), overlap, 1e-3);
                        assert!((f64::from(got.change) - change).abs() < 1e-2 * change + 1e-7);
                    }
                    frame.llr.iter().zip(llr).for_each(|(&got, want)| assert!((f64::from(got) - want).abs() < 0.02));
                    assert_near(frame.noise_variance, noise, 2e-3);
                }
            }
        }
    }
    assert!(damped.iter().all(|&frames| frames > 20), "both branches should be met: {damped:?}");
}

fn exactly(detector: Detector, noise: Option<f64>, iterations: usize) -> Options {
    let mut options = using(detector, noise);
    (options.max_iterations, options.tolerance, options.trace) = (iterations, 0.0, true);
    options
}

#[test]
fn every_route_follows_the_equations() {
    let mut dice = Dice::new(1);
    // One frame runs in chip space, a few on the Gram matrix one by one, and many side by side.
    for (users, chips, frames) in
        [(1, 200, 1), (67, 257, 1), (33, 1023, 3), (129, 515, 2), (17, 300, 37), (100, 400, 20)]
    {
        let unequal = dice.normal(users, chips) * (dice.normal(users, 1) * 0.3).exp();
        for codes in [dice.signs(users, chips), unequal] {
            let (signal, _) = dice.transmit(&codes, 0.6, frames);
            for (detector, noise) in [(Detector::NeirottiSaadPaper, None), (Detector::Kabashima, Some(0.6))] {
                let detection = detect(&codes, &signal, &exactly(detector, noise, 5));
                for (frame, y) in detection.frames().zip(signal.rows()) {
                    let (llr, trace) = twin(&codes, y, noise, 5);
                    frame.llr.iter().zip(llr).for_each(|(&got, want)| assert!((f64::from(got) - want).abs() < 2e-3));
                    assert_eq!((frame.stop, frame.iterations.len()), (Stop::MaxIterations, 5));
                    for (got, [precision, overlap, change]) in frame.iterations.iter().zip(trace) {
                        assert_near(got.precision, precision, 1e-4);
                        assert_near(got.overlap.into(), overlap, 1e-3);
                        assert!((f64::from(got.change) - change).abs() < 1e-3 * change + 1e-7);
                    }
                }
            }
        }
    }
}

#[test]
fn short_numbers_cost_no_accuracy_at_high_snr_or_under_near_far() {
    let mut dice = Dice::new(11);
    // Equal gains take the integer Gram matrix, in bytes for few frames, and unequal ones single precision.
    // With AVX2, the larger codes are multiplied in fixed point.
    for (users, chips, blocks) in [(100, 200, &[3, 24][..]), (170, 600, &[1])] {
        for (spread_db, noise) in [(0.0, 0.2), (0.0, 1e-3), (20.0, 0.2), (40.0, 0.2), (20.0, 1e-2)] {
            let rows = dice.signs(users, chips);
            let gain = |(user, _)| 10_f64.powf(spread_db / 20.0 * user as f64 / (users - 1) as f64);
            let gains = Array2::from_shape_fn((users, 1), gain);
            let (waveforms, mut options) = (&rows * &gains, exactly(Detector::Kabashima, Some(noise), 40));
            options.gains = Gains::Known(gains.iter().map(|&gain| gain.into()).collect());
            for &frames in blocks {
                let (signal, _) = dice.transmit(&waveforms, noise, frames);
                let want = signal.rows().into_iter().flat_map(|y| twin(&waveforms, y, Some(noise), 40).0).collect();
                let want = Array2::from_shape_vec((frames, users), want).unwrap();
                assert_llr(&detect(&rows, &signal, &options), &want, 5e-3, 5e-3);
            }
        }
    }
}

#[test]
fn soft_bits_agree_with_the_papers_messages_on_every_edge() {
    let (mut dice, load) = (Dice::new(2), 0.25);
    let codes = dice.signs(300, 1200);
    let (signal, _) = dice.transmit(&codes, 0.25, 1);
    let (h, y) = (&codes / 1200_f64.sqrt(), signal.row(0));
    let (mut m, mut total) = (Array2::<f64>::zeros(h.dim()), Array1::zeros(300));
    for _ in 0..10 {
        let precision = 1.0 / (y.pow2().mean().unwrap() - load * m.pow2().mean().unwrap());
        let to_users = precision * &h * (&h * &m + (&y - (&h * &m).sum_axis(Axis(0))));
        total = to_users.sum_axis(Axis(1));
        m = (&total.view().insert_axis(Axis(1)) - to_users).mapv(f64::tanh);
    }
    let detection = detect(&codes, &signal, &exactly(Detector::NeirottiSaadPaper, None, 10));
    assert!(detection.llr().iter().zip(total).all(|(&llr, h)| ((f64::from(llr) / 2.0).tanh() - h.tanh()).abs() < 0.03));
}

#[test]
fn a_frame_is_the_same_alone_in_a_block_and_on_codes_that_have_been_used() {
    let mut dice = Dice::new(3);
    // Enough users for AVX2 to multiply new codes in fixed point.
    let rows = dice.signs(168, 560);
    for noise in [0.25, 1e-2, 1e-4, 1e-6, 1e-8] {
        let (frames, _) = dice.transmit(&rows, noise, 40);
        let (used, options) = (codes(&rows), exactly(Detector::NeirottiSaad, None, 6));
        let run =
            |codes, range| despread::detect(codes, &Signal::from_real(frames.slice(range)).unwrap(), &options).unwrap();
        let block = run(&used, s![0..40, ..]);
        for frame in [0, 17, 39] {
            let want = block.llr().slice(s![frame..frame + 1, ..]).mapv(f64::from);
            assert_llr(&run(&used, s![frame..frame + 1, ..]), &want, 2e-3, 2e-3);
            assert_llr(&detect(&rows, &frames.slice(s![frame..frame + 1, ..]).to_owned(), &options), &want, 2e-3, 2e-3);
        }
        // Either route may round the means to 15 or 16 bits, which must not show even at 80 dB.
        assert_near(mean_noise(&block), noise, 0.05);
    }
}

#[test]
fn frames_that_finish_early_do_not_disturb_their_neighbours() {
    let mut dice = Dice::new(4);
    let rows = dice.signs(40, 64);
    let (frames, _) = dice.transmit(&rows, 0.1, 200);
    let options = options(|options| options.trace = true);
    let forwards = detect(&rows, &frames, &options);
    let backwards = detect(&rows, &frames.slice(s![..;-1, ..]).to_owned(), &options);
    let backwards: Vec<_> = backwards.frames().collect();
    for (one, other) in forwards.frames().zip(backwards.iter().rev()) {
        assert_eq!((one.llr, one.iterations, one.stop), (other.llr, other.iterations, other.stop));
        assert_eq!(one.iterations.len(), one.iteration_count);
        assert_eq!(one.stop == Stop::Converged, one.iterations.last().unwrap().change < 1e-6);
    }
    assert!(
        forwards.frames().any(|frame| frame.iteration_count < 6)
            && forwards.frames().any(|frame| frame.iteration_count > 20)
    );
}

#[test]
fn the_default_reaches_known_error_rates_without_the_noise_level() {
    let mut dice = Dice::new(5);
    for (users, chips, noise, codebooks, limit) in
        [(8, 16, 0.1, 200, 0.0042), (32, 64, 0.15, 40, 0.008), (64, 64, 0.1, 30, 0.003), (384, 256, 0.05, 1, 1e-3)]
    {
        let rates = (0..codebooks).map(|_| {
            let rows = dice.signs(users, chips);
            let (frames, sent) = dice.transmit(&rows, noise, 100);
            error_rate(&detect(&rows, &frames, &Options::default()), &sent)
        });
        let rate = rates.sum::<f64>() / f64::from(codebooks);
        assert!(rate < limit && rate > 0.7 * single_user(noise) - 1e-5, "{chips} x {users}: {rate}");
    }
}

#[test]
fn the_closed_form_breaks_down_on_clean_frames_and_the_default_does_not() {
    let mut dice = Dice::new(6);
    let rows = dice.signs(32, 64);
    let (frames, sent) = dice.transmit(&rows, 0.01, 300);
    let paper = detect(&rows, &frames, &using(Detector::NeirottiSaadPaper, None));
    let broken = paper.frames().filter(|frame| frame.stop == Stop::Breakdown).count();
    assert!((90..180).contains(&broken), "{broken}");
    assert!(paper.warnings().iter().any(|warning| warning.code == WarningCode::NotConverged));
    // Keeping the last good iterate is what saves the bits: left to run, a third of them flip.
    assert!(error_rate(&paper, &sent) < 0.03);
    assert_eq!(error_rate(&detect(&rows, &frames, &Options::default()), &sent), 0.0);
}

#[test]
fn correlated_codes_cost_the_default_little() {
    let mut dice = Dice::new(7);
    let chips = dice.signs(32, 64);
    let oversampled = Array2::from_shape_fn((32, 256), |(user, sample)| chips[(user, sample / 4)]);
    for (rows, noise) in [(oversampled, 0.15), (dice.biased(64, 128, 0.65), 0.1), (dice.sticky(64, 128), 0.1)] {
        let (frames, sent) = dice.transmit(&rows, noise, 1500);
        let [default, ep] =
            [Detector::NeirottiSaad, Detector::Ep].map(|name| detect(&rows, &frames, &using(name, None)));
        assert!(error_rate(&default, &sent) < 1.4 * error_rate(&ep, &sent), "{}", error_rate(&default, &sent));
        assert_near(mean_noise(&default), noise, 0.06);
    }
}

#[test]
fn on_orthogonal_codes_the_default_decides_as_the_matched_filter_does() {
    let mut dice = Dice::new(10);
    for rows in [dice.signs(1, 4), walsh(2), walsh(8), walsh(64)] {
        let (frames, sent) = dice.transmit(&rows, 0.15, 2000);
        let detection = detect(&rows, &frames, &Options::default());
        assert_eq!(detection.symbols(), frames.dot(&rows.t()).mapv(|z| z.signum() as i8));
        if rows.nrows() == 64 {
            assert_near(predicted_rate(&detection), error_rate(&detection, &sent), 0.2);
            assert!(detection.warnings().is_empty());
        }
    }
}

#[test]
fn unsuited_codes_are_named() {
    let mut dice = Dice::new(8);
    let mut twins = dice.signs(300, 1000);
    let mut cousins = twins.clone();
    let (copy, flips) = (twins.row(7).to_owned(), dice.biased(1, 1000, 0.9));
    twins.row_mut(201).assign(&-&copy);
    cousins.row_mut(202).assign(&(&copy * &flips.row(0)));
    let dense_cousins = &cousins * (dice.normal(1, 1000) * 0.2).exp();
    for (rows, words) in [
        (twins, "users 7 and 201 have the same code"),
        (cousins, "users 7 and 202 have a correlation of 0."),
        (dense_cousins, "users 7 and 202"),
        (dice.biased(64, 128, 0.65), "strongly correlated"),
        (dice.biased(500, 2000, 0.56), "strongly correlated"),
        (dice.signs(160, 64), "load is 2.50"),
        (dice.signs(500, 256), "load is 1.95"),
    ] {
        let detection = detect(&rows, &dice.transmit(&rows, 0.1, 4).0, &Options::default());
        let warning =
            detection.warnings().iter().find(|warning| warning.code == WarningCode::CodesUnsuited).expect(words);
        assert!(warning.detail.contains(words) && warning.detail.contains("auto"), "{}", warning.detail);
    }
}

#[test]
fn ordinary_input_gets_no_warning() {
    let mut dice = Dice::new(9);
    for (users, chips) in [(1, 7), (5, 43), (8, 32), (32, 64), (64, 64), (40, 1000), (200, 400), (300, 200)] {
        for (noise, frames) in
            [0.0, 0.01, 0.06, 0.5, 5.0].into_iter().flat_map(|noise| [(noise, 1), (noise, 3), (noise, 60)])
        {
            if users > chips && noise > 0.1 {
                continue;
            }
            let rows = dice.signs(users, chips);
            let detection = detect(&rows, &dice.transmit(&rows, noise, frames).0, &Options::default());
            assert_eq!(warnings(&detection), [], "{chips} x {users} x {frames} at {noise}: {:?}", detection.warnings());
        }
    }
    assert_eq!(warnings(&detect(&walsh(64), &dice.transmit(&walsh(64), 0.2, 100).0, &Options::default())), []);
}
