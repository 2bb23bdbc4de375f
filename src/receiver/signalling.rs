//! The options, checked and brought to the receiver's own units: chips, and cycles a chip.

use std::ops::RangeInclusive;

use ndarray::Array2;

use super::options::{Options, Pulse};
use crate::{Codes, Error, Modulation, Result};

pub(crate) const GPS_CHIP_RATE_HZ: f64 = 1.023e6;
/// Twenty periods of the code.
pub(crate) const GPS_CHIPS_PER_SYMBOL: usize = 20_460;
/// The Doppler shift of a satellite on the horizon.
const GPS_MAX_OFFSET_HZ: f64 = 5e3;

/// The resampler's filter grows with the ratio. Past this one, decimating first is the better way.
const MAX_SAMPLES_PER_CHIP: f64 = 1e4;
/// A block holds at least 32 symbols, so this bounds its memory.
const MAX_CHIPS_PER_SYMBOL: usize = 1 << 17;
/// In cycles a chip. The working rate grows with the band that is searched.
const MAX_FREQUENCY_OFFSET: f64 = 12.0;
const MAX_DELAY_SPREAD_CHIPS: f64 = 240.0;

/// What is known of the signals before any sample is seen.
#[derive(Clone, Debug)]
pub(super) struct Signalling {
    pub samples_per_chip: f64,
    pub sample_rate_hz: Option<f64>,
    pub chips_per_symbol: usize,
    /// Of a root raised cosine. None for a rectangle.
    pub roll_off: Option<f64>,
    /// In cycles a sample of the input.
    pub intermediate_frequency: f64,
    /// In cycles a chip.
    pub max_frequency_offset: f64,
    /// As a fraction of the chip rate.
    pub max_clock_offset: f64,
    pub max_delay_spread_chips: f64,
    pub modulation: Modulation,
    pub conjugate: bool,
    pub preamble: Option<Array2<u8>>,
    pub false_alarm_rate: f64,
    pub diagnostics: bool,
}

impl Signalling {
    pub fn new(codes: &Codes, options: &Options) -> Result<Self> {
        let is_gps = codes.prns().is_some();
        let (samples_per_chip, sample_rate_hz) = rates(options, is_gps)?;
        let chips_per_symbol = chips_per_symbol(codes, options)?;
        let sample_rate = sample_rate_hz.unwrap_or(1.0);
        let band = -sample_rate..=sample_rate;
        let intermediate_frequency = within("intermediate_frequency", options.intermediate_frequency, band)
            .map_err(|error| with_unit(error, sample_rate_hz))?;
        let default_offset = if is_gps { GPS_MAX_OFFSET_HZ / GPS_CHIP_RATE_HZ } else { 0.2 / chips_per_symbol as f64 };
        let max_frequency_offset = match options.max_frequency_offset {
            Some(offset) => frequency_offset(offset, samples_per_chip, sample_rate_hz)?,
            None => default_offset,
        };
        let clock_ppm = within("max_clock_offset_ppm", options.max_clock_offset_ppm.unwrap_or(100.0), 0.0..=1e4)?;
        let roll_off = within("roll_off", options.roll_off.unwrap_or(0.35), 0.0..=1.0)?;
        let spread = options.max_delay_spread.unwrap_or((chips_per_symbol as f64 / 4.0).min(8.0));
        let spread = within("max_delay_spread", spread, 0.0..=MAX_DELAY_SPREAD_CHIPS)?;
        if codes.frames().is_some() {
            return Err(Error::value("codes", "codes has a table for each frame; a raw capture takes one table"));
        }
        if options.modulation.bits() > 2 {
            let detail = format!("modulation is {}; raw captures may be bpsk or qpsk", options.modulation);
            return Err(Error::value("modulation", detail));
        }
        Ok(Self {
            samples_per_chip,
            sample_rate_hz,
            chips_per_symbol,
            roll_off: (options.pulse == Pulse::Rrc).then_some(roll_off),
            intermediate_frequency: intermediate_frequency / sample_rate,
            max_frequency_offset,
            max_clock_offset: clock_ppm * 1e-6,
            max_delay_spread_chips: spread,
            modulation: options.modulation,
            conjugate: options.conjugate,
            preamble: options.preamble.as_ref().map(|bits| preamble(bits, codes.users())).transpose()?,
            false_alarm_rate: within("false_alarm_rate", options.false_alarm_rate.unwrap_or(1e-6), 1e-30..=0.5)?,
            diagnostics: options.diagnostics,
        })
    }

    /// A frequency in cycles a chip, in the caller's unit.
    pub fn reported_frequency(&self, cycles_per_chip: f64) -> f64 {
        cycles_per_chip / self.samples_per_chip * self.sample_rate_hz.unwrap_or(1.0)
    }

    /// A frequency in cycles a chip, as text with the caller's unit.
    pub fn frequency_text(&self, cycles_per_chip: f64) -> String {
        let value = self.reported_frequency(cycles_per_chip);
        match self.sample_rate_hz {
            Some(_) if value.abs() >= 100.0 => format!("{value:.0} Hz"),
            Some(_) => format!("{value:.2} Hz"),
            None => format!("{value:.2e} cycles a sample"),
        }
    }

    /// The spectrum of the declared pulse, at a frequency in cycles a chip.
    pub fn pulse_spectrum(&self, frequency: f64) -> f64 {
        use std::f64::consts::{FRAC_PI_2, PI};
        let Some(roll_off) = self.roll_off else {
            return if frequency == 0.0 { 1.0 } else { (PI * frequency).sin() / (PI * frequency) };
        };
        let into_roll_off = 0.5 + (frequency.abs() - 0.5) / roll_off.max(1e-6);
        (FRAC_PI_2 * into_roll_off.clamp(0.0, 1.0)).cos()
    }

    /// The half-width of the band that holds the declared pulse, in cycles a chip.
    pub fn pulse_bandwidth(&self) -> f64 {
        // Between here and its first null, a rectangle has under 1% of its energy.
        self.roll_off.map_or(0.75, |roll_off| (1.0 + roll_off) / 2.0)
    }
}

/// Samples a chip, and the sample rate if it is known.
fn rates(options: &Options, is_gps: bool) -> Result<(f64, Option<f64>)> {
    let positive = |field, rate: Option<f64>| rate.map(|rate| within(field, rate, 1e-9..=1e15)).transpose();
    let sample_rate = positive("sample_rate", options.sample_rate)?;
    let chip_rate = positive("chip_rate", options.chip_rate)?;
    let (field, found, ratio) = match (options.samples_per_chip, sample_rate, chip_rate) {
        (Some(ratio), Some(sample_rate), Some(chip_rate)) if (sample_rate / chip_rate / ratio - 1.0).abs() > 1e-9 => {
            let rates = format!("sample_rate / chip_rate is {}", sample_rate / chip_rate);
            let detail = format!("samples_per_chip is {ratio} but {rates}; leave samples_per_chip out");
            return Err(Error::value("samples_per_chip", detail));
        }
        (Some(ratio), ..) => ("samples_per_chip", format!("samples_per_chip is {ratio:?}"), ratio),
        (None, Some(sample_rate), _) => {
            let missing = "sample_rate is given but chip_rate is not; give both in hertz, or samples_per_chip";
            let chip_rate = chip_rate.or(is_gps.then_some(GPS_CHIP_RATE_HZ));
            let chip_rate = chip_rate.ok_or_else(|| Error::missing("chip_rate", missing))?;
            let found = format!("sample_rate is {sample_rate} and chip_rate is {chip_rate}, both in hertz");
            ("sample_rate", found, sample_rate / chip_rate)
        }
        (None, None, _) => {
            let rates = if is_gps || chip_rate.is_some() { "sample_rate" } else { "sample_rate and chip_rate" };
            let detail =
                format!("the number of samples in a chip is unknown; give {rates} in hertz, or samples_per_chip");
            return Err(Error::missing("sample_rate", detail));
        }
    };
    if ratio.is_nan() || ratio < 1.0 {
        return Err(Error::value(field, format!("{found}; there must be at least one sample a chip")));
    }
    if ratio > MAX_SAMPLES_PER_CHIP {
        let limit = format!("the limit is {MAX_SAMPLES_PER_CHIP} samples a chip");
        return Err(Error::too_large(field, format!("{found}; {limit}, so check the units or decimate first")));
    }
    Ok((ratio, sample_rate.or(chip_rate.map(|chip_rate| chip_rate * ratio))))
}

fn chips_per_symbol(codes: &Codes, options: &Options) -> Result<usize> {
    let length = codes.chips();
    let chips = options.chips_per_symbol.unwrap_or(if codes.prns().is_some() { GPS_CHIPS_PER_SYMBOL } else { length });
    let found = format!("chips_per_symbol is {chips} and the codes have {length} chips");
    if chips == 0 || !(chips.is_multiple_of(length) || length.is_multiple_of(chips)) {
        let rule = "it must be a multiple of their length (the code repeats in a symbol) or a divisor (a long code)";
        return Err(Error::value("chips_per_symbol", format!("{found}; {rule}")));
    }
    if chips.min(length) < 2 {
        let rule = "a symbol must be spread over at least 2 chips, and codes has one row of chips for each user";
        return Err(Error::value(if length < 2 { "codes" } else { "chips_per_symbol" }, format!("{found}; {rule}")));
    }
    if chips > MAX_CHIPS_PER_SYMBOL {
        let limit = format!("the limit is {MAX_CHIPS_PER_SYMBOL} chips a symbol");
        return Err(Error::too_large(
            "chips_per_symbol",
            format!("{found}; {limit}, so give a smaller chips_per_symbol"),
        ));
    }
    Ok(chips)
}

fn frequency_offset(offset: f64, samples_per_chip: f64, sample_rate_hz: Option<f64>) -> Result<f64> {
    const FIELD: &str = "max_frequency_offset";
    let sample_rate = sample_rate_hz.unwrap_or(1.0);
    let offset = within(FIELD, offset, 0.0..=sample_rate / 2.0).map_err(|error| with_unit(error, sample_rate_hz))?;
    let cycles_per_chip = offset / sample_rate * samples_per_chip;
    if cycles_per_chip > MAX_FREQUENCY_OFFSET {
        let found = format!("{FIELD} is {offset}, which is {cycles_per_chip:.0} times the chip rate");
        let fix = format!("narrow it to {MAX_FREQUENCY_OFFSET} times or less, about an intermediate_frequency");
        return Err(Error::too_large(FIELD, format!("{found}; {fix}")));
    }
    Ok(cycles_per_chip)
}

fn preamble(bits: &Array2<u8>, users: usize) -> Result<Array2<u8>> {
    if bits.is_empty() || ![1, users].contains(&bits.nrows()) {
        let found = format!("preamble has {} rows of {} bits, and there are {users} users", bits.nrows(), bits.ncols());
        return Err(Error::shape("preamble", format!("{found}; give one list of bits, or a row for each user")));
    }
    match bits.iter().find(|&&bit| bit > 1) {
        Some(stray) => Err(Error::value("preamble", format!("preamble has {stray}; its bits are 0 or 1"))),
        None => Ok(bits.clone()),
    }
}

fn within(field: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64> {
    let outside = || format!("{field} is {value:?}; it must be from {:?} to {:?}", range.start(), range.end());
    if range.contains(&value) { Ok(value) } else { Err(Error::value(field, outside())) }
}

fn with_unit(error: Error, sample_rate_hz: Option<f64>) -> Error {
    let unit = if sample_rate_hz.is_some() { "in hertz" } else { "in cycles a sample, since no rate is given" };
    Error::value(error.field().unwrap_or_default(), format!("{error}, {unit}"))
}
