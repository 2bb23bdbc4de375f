//! A plain transmitter in double precision that shares no code with the library, and other helpers.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use despread::ndarray::{Array2, Axis};
use despread::{Codes, Complex64, Detection, Detector, Family, FamilyName, Modulation, Options, Signal, WarningCode};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub struct Dice(pub Xoshiro256PlusPlus);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn signs(&mut self, rows: usize, columns: usize) -> Array2<f64> {
        self.biased(rows, columns, 0.5)
    }

    pub fn biased(&mut self, rows: usize, columns: usize, plus: f64) -> Array2<f64> {
        Array2::from_shape_simple_fn((rows, columns), || if self.0.random_bool(plus) { 1.0 } else { -1.0 })
    }

    /// Chips that repeat their neighbour four times in five.
    pub fn sticky(&mut self, users: usize, chips: usize) -> Array2<f64> {
        let mut codes = self.biased(users, chips, 0.8);
        codes.accumulate_axis_inplace(Axis(1), |previous, chip| *chip *= previous);
        codes * self.signs(users, 1)
    }

    pub fn normal(&mut self, rows: usize, columns: usize) -> Array2<f64> {
        Array2::from_shape_simple_fn((rows, columns), || self.0.sample(StandardNormal))
    }

    pub fn uniform(&mut self, count: usize, reach: f64) -> Vec<f64> {
        (0..count).map(|_| self.0.random_range(-reach..=reach)).collect()
    }

    pub fn phases(&mut self, count: usize) -> Vec<Complex64> {
        self.uniform(count, TAU / 2.0).into_iter().map(Complex64::cis).collect()
    }

    /// Real frames with unit gains, and the symbols in them.
    pub fn transmit(&mut self, codes: &Array2<f64>, noise: f64, frames: usize) -> (Array2<f64>, Array2<f64>) {
        let sent = self.signs(frames, codes.nrows());
        (sent.dot(codes) / (codes.ncols() as f64).sqrt() + self.normal(frames, codes.ncols()) * noise.sqrt(), sent)
    }
}

/// The symbol of one, two, four or six bits, given as ±1, as 3GPP TS 38.211 writes it.
pub fn modulate(bits: &[f64]) -> Complex64 {
    match *bits {
        [b0] => b0.into(),
        [b0, b1] => Complex64::new(b0, b1) * FRAC_1_SQRT_2,
        [b0, b1, b2, b3] => Complex64::new(b0 * (2.0 - b2), b1 * (2.0 - b3)) / 10_f64.sqrt(),
        [b0, b1, b2, b3, b4, b5] => {
            Complex64::new(b0 * (4.0 - b2 * (2.0 - b4)), b1 * (4.0 - b3 * (2.0 - b5))) / 42_f64.sqrt()
        }
        _ => unreachable!(),
    }
}

/// A radio channel.
#[derive(Clone)]
pub struct Radio {
    pub codes: Array2<f64>,
    pub gains: Vec<Complex64>,
    /// In cycles a sample, at the first sample.
    pub offsets: Vec<f64>,
    /// How much every offset grows in a sample.
    pub drift: f64,
    pub modulation: Modulation,
    pub noise: f64,
}

impl Radio {
    /// Random codes and phases.
    pub fn new(dice: &mut Dice, users: usize, chips: usize, noise: f64) -> Self {
        let (codes, gains) = (dice.signs(users, chips), dice.phases(users));
        Self { codes, gains, offsets: vec![0.0; users], drift: 0.0, modulation: Modulation::Bpsk, noise }
    }

    /// Offsets of up to this many cycles a frame.
    pub fn detuned(self, dice: &mut Dice, reach: f64) -> Self {
        Self { offsets: dice.uniform(self.gains.len(), reach / self.codes.ncols() as f64), ..self }
    }

    pub fn transmit(&self, dice: &mut Dice, frames: usize) -> (Array2<Complex64>, Array2<f64>) {
        let ((users, chips), bits) = (self.codes.dim(), self.modulation.bits());
        let sent = dice.signs(frames, users * bits);
        let samples = Array2::from_shape_fn((frames, chips), |(frame, chip)| {
            let time = (frame * chips + chip) as f64;
            let user = |k: usize| {
                let symbol = modulate(&sent.as_slice().unwrap()[(frame * users + k) * bits..][..bits]);
                let carrier = Complex64::cis(TAU * (self.offsets[k] + self.drift * time / 2.0) * time);
                self.gains[k] * self.codes[(k, chip)] * symbol * carrier
            };
            let noise = Complex64::new(dice.0.sample(StandardNormal), dice.0.sample(StandardNormal));
            (0..users).map(user).sum::<Complex64>() / (chips as f64).sqrt() + noise * (self.noise / 2.0).sqrt()
        });
        (samples, sent)
    }

    /// Options that tell the receiver everything but the noise.
    pub fn known(&self) -> Options {
        options(|options| {
            options.gains = despread::Gains::Known(self.gains.clone());
            (options.frequency_offsets, options.modulation) = (Some(self.offsets.clone()), self.modulation);
        })
    }

    /// Options that tell the receiver only the modulation and the first eight frames' symbols.
    pub fn blind(&self, sent: &Array2<f64>) -> Options {
        options(|options| {
            (options.gains, options.modulation) = (despread::Gains::Estimate, self.modulation);
            options.pilots = Some(narrow(&sent.slice(despread::ndarray::s![..8, ..]).to_owned()));
        })
    }
}

pub fn options(set: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    set(&mut options);
    options
}

pub fn using(detector: Detector, noise_variance: Option<f64>) -> Options {
    options(|options| (options.detector, options.noise_variance) = (detector, noise_variance))
}

pub fn narrow(values: &Array2<f64>) -> Array2<f32> {
    values.mapv(|value| value as f32)
}

pub fn codes(rows: &Array2<f64>) -> Codes {
    Codes::from_real(rows.view()).unwrap()
}

pub fn family(name: FamilyName, set: impl FnOnce(&mut Family)) -> despread::Result<Array2<f64>> {
    let mut family = Family::new(name);
    set(&mut family);
    family.build().map(|codes| codes.to_real())
}

pub fn walsh(chips: usize) -> Array2<f64> {
    Array2::from_shape_fn((chips, chips), |(row, chip)| if (row & chip).count_ones() % 2 == 0 { 1.0 } else { -1.0 })
}

pub fn complex(samples: &Array2<Complex64>) -> Signal {
    Signal::from_complex(samples.mapv(|sample| sample.re).view(), samples.mapv(|sample| sample.im).view()).unwrap()
}

pub fn detect(rows: &Array2<f64>, frames: &Array2<f64>, options: &Options) -> Detection {
    despread::detect(&codes(rows), &Signal::from_real(frames.view()).unwrap(), options).unwrap()
}

pub fn detect_complex(rows: &Array2<f64>, frames: &Array2<Complex64>, options: &Options) -> Detection {
    despread::detect(&codes(rows), &complex(frames), options).unwrap()
}

/// 1 for each wrong decision, and 0 for each right one.
pub fn errors(detection: &Detection, sent: &Array2<f64>) -> Array2<f64> {
    (detection.symbols().mapv(f64::from) - sent).abs() / 2.0
}

pub fn error_rate(detection: &Detection, sent: &Array2<f64>) -> f64 {
    errors(detection, sent).mean().unwrap()
}

pub fn predicted_rate(detection: &Detection) -> f64 {
    detection.frames().map(|frame| f64::from(frame.estimated_ber)).sum::<f64>() / detection.frames().len() as f64
}

pub fn mean_noise(detection: &Detection) -> f64 {
    detection.frames().map(|frame| frame.noise_variance).sum::<f64>() / detection.frames().len() as f64
}

/// The warnings other than `not_converged`, which a few frames of any long block may earn.
pub fn warnings(detection: &Detection) -> Vec<WarningCode> {
    detection.warnings().iter().map(|warning| warning.code).filter(|&code| code != WarningCode::NotConverged).collect()
}

/// The error rate of one BPSK user alone, at this noise variance per real dimension.
pub fn single_user(noise: f64) -> f64 {
    libm::erfc((0.5 / noise).sqrt()) / 2.0
}

#[track_caller]
pub fn assert_near(got: f64, want: f64, relative: f64) {
    assert!((got - want).abs() <= relative * want.abs(), "{got} is not within {relative} of {want}");
}

#[track_caller]
pub fn assert_llr(detection: &Detection, want: &Array2<f64>, relative: f64, absolute: f64) {
    for ((at, &got), want) in detection.llr().indexed_iter().zip(want) {
        let name = detection.detector();
        assert!((f64::from(got) - want).abs() <= absolute + relative * want.abs(), "{name} {at:?}: {got}, not {want}");
    }
}
