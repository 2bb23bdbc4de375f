//! Who sends what: the rules from which a capture's bursts are drawn.

use std::f64::consts::{PI, TAU};
use std::ops::RangeInclusive;

use ndarray::Array2;
use num_complex::Complex32;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pulse::PulseTable;
use super::transmitter::{Burst, Capture};
use crate::codes::scrambling_chips;
use crate::receiver::{self, Pulse, Receiver};
use crate::{Codes, Complex64, Error, Modulation, Result};

/// Bounds the memory of the bursts.
const MOST_BITS: f64 = 2e8;
/// A user rests for at least this many symbols between bursts.
const LEAST_GAP_SYMBOLS: f64 = 8.0;
/// Echoes are drawn from this range of delays, in chips, and of gains.
const ECHO_DELAYS: std::ops::Range<f64> = 1.2..6.0;
const ECHO_GAINS: std::ops::Range<f64> = 0.3..0.8;

/// A scene to transmit. Start from [`Scene::new`]. Each user draws its own delay, phase, carrier, clock and power.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scene {
    /// The candidates.
    pub codes: Codes,
    /// How many of them send, chosen at random. By default all.
    pub active: Option<usize>,
    /// The length of the capture, in symbols.
    pub symbols: u64,
    /// Of the weakest users.
    pub ebn0_db: f64,
    /// Powers are drawn from 0 to this many decibels above that: near-far.
    pub power_spread_db: f64,
    /// In hertz.
    pub chip_rate: f64,
    /// Any ratio from 1 up.
    pub samples_per_chip: f64,
    /// A multiple or a divisor of the codes' length.
    pub chips_per_symbol: usize,
    /// The shape of a chip.
    pub pulse: Pulse,
    /// Of a root raised cosine.
    pub roll_off: f64,
    /// BPSK or QPSK.
    pub modulation: Modulation,
    /// Chips that multiply every user's, repeating.
    pub scrambling: Option<Vec<Complex64>>,
    /// Carriers are drawn within this many cycles a symbol, either way.
    pub frequency_spread: f64,
    /// Each carrier drifts by up to this many cycles a symbol over the capture.
    pub frequency_drift: f64,
    /// Each carrier's phase walks by this many radians a symbol, as a standard deviation.
    pub phase_noise: f64,
    /// Chip clocks are drawn within this many parts per million, either way.
    pub clock_spread_ppm: f64,
    /// How many echoes each user has, from 1.2 to 6 chips late.
    pub echoes: usize,
    /// Send bursts of this many symbols, at random times. By default users are on the air throughout.
    pub burst_symbols: Option<usize>,
    /// The share of the time for which a user sends bursts.
    pub duty: f64,
    /// The bits with which every burst opens.
    pub preamble: Vec<u8>,
    /// What users send after the preamble, again and again, highest bit first. `{user}` stands for the user's number.
    /// By default they send random bits.
    pub text: Option<String>,
}

impl Scene {
    /// All users on the air for 400 symbols at 10 dB, with root-raised-cosine chips at 2.5 samples each.
    pub fn new(codes: Codes) -> Self {
        let is_gps = codes.prns().is_some();
        Self {
            active: None,
            symbols: 400,
            ebn0_db: 10.0,
            power_spread_db: 0.0,
            chip_rate: if is_gps { receiver::GPS_CHIP_RATE_HZ } else { 1e6 },
            samples_per_chip: 2.5,
            chips_per_symbol: if is_gps { receiver::GPS_CHIPS_PER_SYMBOL } else { codes.chips() },
            pulse: if is_gps { Pulse::Rect } else { Pulse::Rrc },
            roll_off: 0.35,
            modulation: Modulation::Bpsk,
            scrambling: None,
            frequency_spread: if is_gps { 90.0 } else { 0.15 },
            frequency_drift: 0.0,
            phase_noise: 0.0,
            clock_spread_ppm: if is_gps { 3.0 } else { 20.0 },
            echoes: 0,
            burst_symbols: None,
            duty: 0.3,
            preamble: Vec::new(),
            text: None,
            codes,
        }
    }

    /// What a receiver of this scene would know.
    pub fn receiver_options(&self) -> receiver::Options {
        let symbol_rate = self.chip_rate / self.chips_per_symbol as f64;
        let sample_rate = self.chip_rate * self.samples_per_chip;
        let offset = (self.frequency_spread + self.frequency_drift).max(0.2) * symbol_rate;
        receiver::Options {
            sample_rate: Some(sample_rate),
            chip_rate: Some(self.chip_rate),
            chips_per_symbol: Some(self.chips_per_symbol),
            pulse: self.pulse,
            roll_off: (self.pulse == Pulse::Rrc).then_some(self.roll_off),
            max_frequency_offset: Some(offset.min(sample_rate / 2.0)),
            max_clock_offset_ppm: (self.clock_spread_ppm > 100.0).then_some(self.clock_spread_ppm),
            modulation: self.modulation,
            scrambling: self.scrambling.clone(),
            preamble: (!self.preamble.is_empty()).then(|| ndarray::arr1(&self.preamble).insert_axis(ndarray::Axis(0))),
            ..receiver::Options::default()
        }
    }

    /// Draws the bursts.
    ///
    /// # Errors
    /// If a field is out of range, or the receiver could not take the scene.
    pub fn transmit(&self, seed: u64) -> Result<Capture> {
        self.check()?;
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut users: Vec<usize> = (0..self.codes.users()).collect();
        users.shuffle(&mut generator);
        users.truncate(self.active.unwrap_or(usize::MAX));
        users.sort_unstable();
        let bursts = users.into_iter().flat_map(|user| self.bursts_of(user, &mut generator)).collect();
        let re = self.codes.to_real();
        let im = self.codes.to_imaginary().unwrap_or_else(|| Array2::zeros(re.dim()));
        let mut codes = Array2::default(re.dim());
        for (user, mut row) in codes.rows_mut().into_iter().enumerate() {
            let chips: Vec<_> = (0..row.len()).map(|chip| Complex64::new(re[[user, chip]], im[[user, chip]])).collect();
            row.assign(&ndarray::arr1(&at_unit_power(&chips)));
        }
        Ok(Capture {
            bursts,
            samples: self.samples(),
            codes,
            scrambling: at_unit_power(&scrambling_chips(self.scrambling.as_deref().unwrap_or(&[Complex64::ONE]))),
            samples_per_chip: self.samples_per_chip,
            chips_per_symbol: self.chips_per_symbol,
            bits_per_symbol: self.modulation.bits(),
            pulse: match self.pulse {
                Pulse::Rect => PulseTable::filtered_rectangle(self.samples_per_chip),
                Pulse::Rrc => PulseTable::root_raised_cosine(self.roll_off),
            },
            noise_seed: generator.random(),
        })
    }

    /// The length of the capture.
    pub fn samples(&self) -> u64 {
        (self.symbols as f64 * self.symbol_samples()).ceil() as u64
    }

    pub(crate) fn senders(&self) -> usize {
        self.active.unwrap_or(self.codes.users())
    }

    pub(crate) fn check(&self) -> Result<()> {
        let within = |field: &str, value: f64, range: RangeInclusive<f64>| {
            let detail = || format!("{field} is {value}; it must be from {} to {}", range.start(), range.end());
            if range.contains(&value) { Ok(()) } else { Err(Error::value(field, detail())) }
        };
        within("active", self.senders() as f64, 0.0..=self.codes.users() as f64)?;
        within("symbols", self.symbols as f64, 1.0..=MOST_BITS)?;
        within("ebn0_db", self.ebn0_db, -100.0..=100.0)?;
        within("power_spread_db", self.power_spread_db, 0.0..=100.0)?;
        within("chip_rate", self.chip_rate, 1e-6..=1e11)?;
        within("samples_per_chip", self.samples_per_chip, 1.0..=1e4)?;
        within("roll_off", self.roll_off, 0.0..=1.0)?;
        within("frequency_spread", self.frequency_spread, 0.0..=self.symbol_samples().max(1.0) / 2.0)?;
        within("frequency_drift", self.frequency_drift, 0.0..=self.symbol_samples().max(1.0) / 2.0)?;
        within("phase_noise", self.phase_noise, 0.0..=PI)?;
        within("clock_spread_ppm", self.clock_spread_ppm, 0.0..=1e4)?;
        within("echoes", self.echoes as f64, 0.0..=8.0)?;
        within("duty", self.duty, 1e-6..=1.0)?;
        if let Some(symbols) = self.burst_symbols {
            let preamble = self.preamble.len().div_ceil(self.modulation.bits());
            within("burst_symbols", symbols as f64, preamble.max(1) as f64..=self.symbols as f64)?;
        }
        if self.text.as_ref().is_some_and(String::is_empty) {
            return Err(Error::value("text", "text is empty; leave it out to send random bits"));
        }
        Receiver::new(&self.codes, &self.receiver_options())?;
        let bits = self.bits();
        if bits > MOST_BITS {
            let detail = format!(
                "the users would send {bits:.1e} bits, past the limit of {MOST_BITS:.0e}; ask for fewer symbols"
            );
            return Err(Error::too_large("symbols", detail));
        }
        Ok(())
    }

    /// At most so many bits are sent.
    pub(crate) fn bits(&self) -> f64 {
        (self.senders() * self.modulation.bits()) as f64 * (self.symbols as f64 + self.period_symbols() + 4.0)
    }

    fn symbol_samples(&self) -> f64 {
        self.samples_per_chip * self.chips_per_symbol as f64
    }

    /// After so many symbols the chips repeat, at the least.
    fn period_symbols(&self) -> f64 {
        let chips = self.codes.chips().max(self.scrambling.as_ref().map_or(0, Vec::len));
        (chips as f64 / self.chips_per_symbol as f64).max(1.0)
    }

    fn bursts_of(&self, user: usize, generator: &mut Xoshiro256PlusPlus) -> Vec<Burst> {
        let Some(symbols) = self.burst_symbols else {
            // With a preamble or a text the start is worth seeing. Otherwise it lies anywhere in an earlier period.
            let is_seen_to_begin = !self.preamble.is_empty() || self.text.is_some();
            let start = if is_seen_to_begin {
                generator.random_range(1.0..2.0)
            } else {
                -1.0 - generator.random_range(0.0..self.period_symbols())
            };
            let symbols = (self.symbols as f64 - start) * (1.0 + self.clock_spread_ppm * 1e-6) + 2.0;
            return vec![self.burst(user, start, symbols as usize, generator)];
        };
        let length = symbols as f64 * (1.0 + self.clock_spread_ppm * 2e-6);
        let rest = (length * (1.0 / self.duty - 1.0) - LEAST_GAP_SYMBOLS).max(0.0);
        let mut bursts = Vec::new();
        let mut start = generator.random_range(0.0..(length / self.duty).min(self.symbols as f64 - length).max(1e-6));
        while start + symbols as f64 <= self.symbols as f64 {
            bursts.push(self.burst(user, start, symbols, generator));
            start += length + LEAST_GAP_SYMBOLS + rest * Distribution::<f64>::sample(&Exp1, generator);
        }
        bursts
    }

    /// `start` is in symbols.
    fn burst(&self, user: usize, start: f64, symbols: usize, generator: &mut Xoshiro256PlusPlus) -> Burst {
        let mut bits: Vec<u8> =
            (0..symbols * self.modulation.bits()).map(|_| generator.random::<bool>().into()).collect();
        let text = self.text.as_deref().unwrap_or_default().replace("{user}", &user.to_string());
        let text = text.bytes().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1)).cycle();
        bits.iter_mut().zip(self.preamble.iter().copied().chain(text)).for_each(|(bit, given)| *bit = given);
        let mut phase = 0.0;
        let step = |_| {
            phase += self.phase_noise * Distribution::<f64>::sample(&StandardNormal, generator);
            phase as f32
        };
        let phase_noise = (0..=symbols).filter(|_| self.phase_noise > 0.0).map(step).collect();
        let echo = |_| {
            let gain = Complex64::from_polar(generator.random_range(ECHO_GAINS), generator.random_range(0.0..TAU));
            (generator.random_range(ECHO_DELAYS), gain)
        };
        let echoes = (0..self.echoes).map(echo).collect();
        let mut either_way = |most: f64| most * generator.random_range(-1.0..1.0);
        Burst {
            user,
            start: start * self.symbol_samples(),
            bits,
            ebn0_db: self.ebn0_db + self.power_spread_db / 2.0 + either_way(self.power_spread_db / 2.0),
            phase: either_way(PI),
            frequency: either_way(self.frequency_spread) / self.symbol_samples(),
            drift: either_way(self.frequency_drift) / self.symbol_samples() / self.samples() as f64,
            phase_noise,
            clock_offset_ppm: either_way(self.clock_spread_ppm),
            echoes,
        }
    }
}

fn at_unit_power(chips: &[Complex64]) -> Vec<Complex32> {
    let peak = chips.iter().map(|chip| chip.re.abs().max(chip.im.abs())).fold(f64::MIN_POSITIVE, f64::max);
    let power = chips.iter().map(|chip| (chip / peak).norm_sqr()).sum::<f64>() / chips.len() as f64;
    chips
        .iter()
        .map(|chip| chip / peak / power.sqrt())
        .map(|chip| Complex32::new(chip.re as f32, chip.im as f32))
        .collect()
}
