//! The library's speed: `cargo bench --bench detect [FILTER]` times the cases whose names hold FILTER.

use std::hint::black_box;
use std::time::{Duration, Instant};

use despread::ndarray::Array2;
use despread::{Codes, Complex64, Detector, Gains, Options, Signal};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const NOISE_VARIANCE: f64 = 0.25;
const LEAST_CALLS: usize = 11;
const LEAST_TIME: Duration = Duration::from_secs(1);

fn codes(chips: usize, users: usize) -> Codes {
    Codes::random(users, chips, 1).expect("the sizes are valid")
}

/// Frames of random bits; complex ones if each user has a phase.
fn signal(codes: &Codes, frames: usize, phases: Option<&[Complex64]>) -> Signal {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let sent = Array2::from_shape_simple_fn((frames, codes.users()), || if random.random() { 1.0 } else { -1.0 });
    let waveforms = codes.to_real() / (codes.chips() as f64).sqrt();
    let mut part = |gain: &dyn Fn(usize) -> f64, variance: f64| {
        let clean = Array2::from_shape_fn(sent.dim(), |at| sent[at] * gain(at.1)).dot(&waveforms);
        clean.mapv(|sample| sample + variance.sqrt() * random.sample::<f64, _>(StandardNormal))
    };
    let signal = match phases {
        None => Signal::from_real(part(&|_| 1.0, NOISE_VARIANCE).view()),
        Some(gains) => {
            let re = part(&|user| gains[user].re, NOISE_VARIANCE / 2.0);
            Signal::from_complex(re.view(), part(&|user| gains[user].im, NOISE_VARIANCE / 2.0).view())
        }
    };
    signal.expect("the samples are finite")
}

/// Times the detection alone. The group `unseen` gets new codes for every call, with nothing prepared.
fn measure(group: &str, (chips, users, frames): (usize, usize, usize), radio: bool, options: &Options) {
    let name = format!("{group}/{chips}x{users}x{frames}");
    if std::env::args().skip(1).any(|filter| !filter.starts_with('-') && !name.contains(&filter)) {
        return;
    }
    let kept = codes(chips, users);
    let signal = signal(&kept, frames, radio.then(|| phases(users)).as_deref());
    let mut times = Vec::new();
    let begun = Instant::now();
    while times.len() < LEAST_CALLS || begun.elapsed() < LEAST_TIME {
        let codes = if group == "unseen" { codes(chips, users) } else { kept.clone() };
        let start = Instant::now();
        black_box(despread::detect(&codes, &signal, options).expect("the request is valid"));
        times.push(start.elapsed());
    }
    times.sort();
    let median = times[times.len() / 2];
    println!("| {name} | {:.2?} | {median:.2?} | {:.0} |", times[0], frames as f64 / median.as_secs_f64());
}

fn phases(users: usize) -> Vec<Complex64> {
    (0..users).map(|user| Complex64::cis(user as f64)).collect()
}

fn message_passing() {
    let mut options = Options::default();
    options.max_iterations = 10;
    options.tolerance = 0.0;
    for size in [(64, 32, 1), (64, 32, 2048), (2000, 500, 1), (2000, 500, 512), (20_000, 5000, 1)] {
        measure("cached", size, false, &options);
        measure("unseen", size, false, &options);
    }
}

fn detectors() {
    for &detector in Detector::ALL {
        let size = if detector == Detector::Exact { (16, 8, 1024) } else { (64, 32, 1024) };
        let mut options = Options::default();
        options.detector = detector;
        options.noise_variance = Some(NOISE_VARIANCE);
        measure(detector.name(), size, false, &options);
    }
}

fn radio() {
    for size in [(64, 32, 400), (64, 32, 4000), (256, 128, 4000), (1024, 512, 4000)] {
        for (group, gains) in [("known-gains", Gains::Known(phases(size.1))), ("blind", Gains::Estimate)] {
            let mut options = Options::default();
            options.gains = gains;
            measure(group, size, true, &options);
        }
    }
}

fn main() {
    println!("| case, chips × users × frames | best | median | frames a second |\n| --- | --- | --- | --- |");
    message_passing();
    detectors();
    radio();
}
