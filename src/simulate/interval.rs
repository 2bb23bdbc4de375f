//! A 95% confidence interval for an error rate, with the trial as the unit, because errors come in bursts.
//!
//! Each end is a quantile of the trials' mean under random Dirichlet weights, after adding one imagined trial: a clean
//! one for the lower end and a bad one for the upper (the construction of Gaffke's bound). A beta distribution with the
//! same two moments stands in for it. With one bit a trial, that is the Clopper–Pearson interval.

use super::tally::Errors;

/// The 97.5% point of the standard normal distribution.
const Z: f64 = 1.959_963_984_540_054;

/// The interval after `trials` trials of `bits` bits each.
pub(super) fn interval(errors: &Errors, trials: u64, bits: u64) -> [f64; 2] {
    let bits = bits as f64;
    let count = trials as f64 + 1.0;
    let end = |imagined: f64, z: f64| {
        let mean = (errors.sum as f64 + imagined) / bits / count;
        let square = (errors.squares as f64 + imagined * imagined) / (bits * bits) / count;
        beta_quantile(mean, (square - mean * mean) / (count + 1.0), z)
    };
    // After m failed trials, the next one outdoes them all with probability 1/(m + 1), and might then lose every bit.
    let failed = errors.trials as f64;
    let burst = (failed * errors.largest as f64 + bits) / (failed + 1.0);
    let rate = errors.rate(trials, bits as u64);
    [end(0.0, -Z).min(rate), end(burst, Z).max(rate)]
}

/// Paulson's cube-root approximation. It holds for shapes of any size, where series for the exact quantile give out,
/// and errs on the wide side at the small ones. Both shapes are at least 1 here, which keeps the roots real.
fn beta_quantile(mean: f64, variance: f64, z: f64) -> f64 {
    if variance <= 0.0 {
        return mean;
    }
    let size = mean * (1.0 - mean) / variance - 1.0;
    let [spread_a, spread_b] = [mean, 1.0 - mean].map(|share| 1.0 / (9.0 * (share * size).max(1.0)));
    let a = 1.0 - spread_a;
    let b = 1.0 - spread_b;
    let radius = (a * a * spread_b + b * b * spread_a - z * z * spread_a * spread_b).sqrt();
    let root = (a * b + z * radius) / (b * b - z * z * spread_b);
    let scaled = mean * root * root * root;
    scaled / (scaled + (1.0 - mean))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::{Binomial, Distribution};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn interval_of(counts: impl IntoIterator<Item = u64>, bits: u64) -> [f64; 2] {
        let mut errors = Errors::default();
        let mut trials = 0;
        for count in counts {
            errors.record(count);
            trials += 1;
        }
        interval(&errors, trials, bits)
    }

    #[test]
    fn one_bit_a_trial_gives_clopper_pearson() {
        // The rates at which each tail of the binomial distribution holds 2.5%.
        for (wrong, trials, exact) in [
            (5, 20, [0.08657, 0.491]),
            (10, 1000, [0.004806, 0.01831]),
            (100, 1000, [0.08211, 0.1203]),
            (50, 60, [0.7148, 0.9171]),
        ] {
            let [low, high] = interval_of((0..trials).map(|index| u64::from(index < wrong)), 1);
            assert!((low / exact[0] - 1.0).abs() < 0.01 && (high / exact[1] - 1.0).abs() < 0.01, "{low} to {high}");
        }
    }

    #[test]
    fn no_errors_bound_the_rate_by_that_of_failed_trials() {
        for trials in [1, 200, 1 << 53] {
            let [low, high] = interval(&Errors::default(), trials, 500);
            let exact = -(0.025f64.ln() / trials as f64).exp_m1();
            assert!(low == 0.0 && (high / exact - 1.0).abs() < 0.02, "{high} against {exact}");
        }
        assert_eq!(interval_of([8, 8, 8], 8)[1], 1.0);
    }

    #[test]
    fn intervals_cover_with_and_without_bursts() {
        const BITS: u64 = 100;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        // Trials; the share that fail outright, losing 30% of their bits; the others' rate; the widest in deviations.
        for (trials, bursts, background, widest) in [
            (200, 0.0, 0.02, 4.8),
            (10, 0.0, 0.05, 8.0),
            (200, 0.2, 0.001, 4.8),
            (200, 0.01, 0.0, 7.0),
            (200, 0.005, 0.0002, 6.0),
        ] {
            let truth = 0.3 * bursts + background * (1.0 - bursts);
            let [burst, calm] = [0.3, background].map(|rate| Binomial::new(BITS, rate).unwrap());
            let mut covered = 0;
            let mut width = 0.0;
            let mut squares = 0.0;
            for _ in 0..1000 {
                let draw = |_| if rng.random_bool(bursts) { burst } else { calm }.sample(&mut rng);
                let counts: Vec<_> = (0..trials).map(draw).collect();
                squares += (counts.iter().sum::<u64>() as f64 / (trials * BITS) as f64 - truth).powi(2);
                let [low, high] = interval_of(counts, BITS);
                covered += u32::from(low <= truth && truth <= high);
                width += high - low;
            }
            let width = width / 1000.0 / (squares / 1000.0).sqrt();
            assert!(covered >= 935 && width < widest, "{bursts}, {background}: {covered} covered, {width} wide");
        }
    }
}
