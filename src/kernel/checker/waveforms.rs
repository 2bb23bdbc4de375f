//! The kernels for waveforms and spectra.

use std::iter::zip;

use num_complex::{Complex32, Complex64};

use crate::kernel::{Kernel, LANES, Planes, SplitBins};

/// Calls `check` with two random runs of each length up to 100, and of one long one.
fn on_each_kernel(check: impl Fn(Kernel, &Planes, &Planes)) {
    super::on_each_kernel(|checker| {
        for length in (0..=100).chain([2100]) {
            let [a, b] = [0; 2].map(|_| Planes { re: checker.floats(length), im: checker.floats(length) });
            check(checker.kernel, &a, &b);
        }
    });
}

fn wide(samples: &Planes) -> Vec<Complex64> {
    samples.all().iter().map(widen).collect()
}

fn widen(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

/// For sums of this many terms.
#[track_caller]
fn assert_close(found: &[Complex64], wanted: impl Iterator<Item = Complex64>, terms: usize) {
    assert_eq!(
        found.iter().zip(wanted).filter(|(a, b)| (*a - b).norm() < 6e-7 * terms.max(1) as f64).count(),
        found.len()
    );
}

#[test]
fn correlations_and_scaled_sums() {
    on_each_kernel(|kernel, a, b| {
        let pairs = || wide(a).into_iter().zip(wide(b));
        assert_close(
            &[widen(kernel.correlate(a.all(), b.all()))],
            [pairs().map(|(a, b)| a * b.conj()).sum()].into_iter(),
            a.len(),
        );
        let mut sum = a.clone();
        kernel.add_waveform(sum.all_mut(), b.all(), Complex32::new(0.5, -0.75));
        assert_close(&wide(&sum), pairs().map(|(a, b)| a + Complex64::new(0.5, -0.75) * b), 1);
        let whole = a.len() / LANES * LANES;
        let filtered = widen(kernel.filter_once(&b.re[..whole], a.span(0..whole)));
        assert_close(&[filtered], [pairs().take(whole).map(|(a, b)| a * b.re).sum()].into_iter(), whole);
    });
}

#[test]
fn the_energy_behind_a_symmetric_filter() {
    on_each_kernel(|kernel, a, _| {
        for taps in [&[1.0][..], &[0.25, -0.5, 0.75, -0.5, 0.25]] {
            let outputs = (a.len() + 1).saturating_sub(taps.len());
            let count = (outputs / LANES * LANES).saturating_sub(outputs % LANES);
            let filtered = |window: &[Complex64]| zip(window, taps).map(|(x, &tap)| x * f64::from(tap)).sum();
            let naive: f64 = wide(a).windows(taps.len()).take(count).map(|x| Complex64::norm_sqr(&filtered(x))).sum();
            let energy = f64::from(kernel.filtered_energy(taps, a.all(), count));
            assert_close(&[energy.into()], [naive.into()].into_iter(), 2 * count);
        }
    });
}

#[test]
fn mixing_does_not_drift() {
    on_each_kernel(|kernel, a, _| {
        let mut mixed = a.clone();
        kernel.mix(mixed.all_mut(), 1000.0, -2.9);
        assert_close(
            &wide(&mixed),
            (0..).zip(wide(a)).map(|(at, a)| a * Complex64::cis(1000.0 - 2.9 * f64::from(at))),
            1,
        );
    });
}

#[test]
fn shifted_copies_at_every_width() {
    on_each_kernel(|kernel, weights, _| {
        let rows: Vec<f32> = (0..3 * weights.len() + 7 * LANES).map(|at| (at as f32).sin()).collect();
        for (vectors, stride) in (1..=7).zip([1, 2, 3].into_iter().cycle()) {
            let mut sums = vec![0.5; vectors * LANES];
            kernel.add_shifted_copies(&weights.re, &rows, stride, &mut sums);
            let naive = |at: usize| {
                weights
                    .re
                    .iter()
                    .enumerate()
                    .map(|(row, &it)| f64::from(it) * f64::from(rows[row * stride + at]))
                    .sum::<f64>()
            };
            let sums: Vec<Complex64> = sums.iter().map(|&sum| f64::from(sum).into()).collect();
            assert_close(&sums, (0..).map(|at| (0.5 + naive(at)).into()), weights.len());
        }
    });
}

#[test]
fn products_powers_and_deviations() {
    on_each_kernel(|kernel, a, b| {
        let [first, second] = [a, b].map(|samples| samples.all().iter().collect::<Vec<_>>());
        let mut product = vec![Complex32::I; a.len() / LANES * LANES];
        let [left, right] =
            [&first, &second].map(|bins| SplitBins::of(bins.len(), |bin| bins[bin]).collect::<Vec<_>>());
        kernel.multiply_spectra(&left, &right, &mut product);
        assert_close(&wide(&product.into_iter().collect()), wide(a).into_iter().zip(wide(b)).map(|(a, b)| a * b), 1);
        let mut powers = b.clone();
        kernel.add_powers(&first, &mut powers.re);
        assert_close(&wide(&powers), wide(a).into_iter().zip(wide(b)).map(|(a, b)| b + a.norm_sqr()), 1);
        let sums = kernel.deviation_sums(&a.re, 0.5).map(|sum| Complex64::from(f64::from(sum)));
        assert_close(
            &sums,
            (1..).map(|power| wide(a).iter().map(|a| (0.5 * a.re - 1.0).powi(power)).sum::<f64>().into()),
            4 * a.len(),
        );
    });
}

#[test]
fn the_highest_sum_along_any_line() {
    on_each_kernel(|kernel, a, _| {
        let powers: Vec<f32> = a.re.iter().map(|part| part * part).collect();
        let lines = [0, 7, 3, 1, 1, 5];
        let mut best = vec![f32::NAN; a.len().saturating_sub(7) / (2 * LANES) * 2 * LANES];
        kernel.highest_sums(&powers, &lines, 3, &mut best);
        for (cell, best) in best.into_iter().enumerate() {
            let sums = lines.chunks(3).map(|line| line.iter().map(|offset| powers[cell + offset]).sum::<f32>());
            assert_eq!(best, sums.fold(0.0, f32::max));
        }
    });
}
