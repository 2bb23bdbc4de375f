//! What the receiver is told. It is never told a delay, a carrier, a power or a noise level.

use ndarray::Array2;

use crate::choice::choices;
use crate::{Complex64, Modulation};

choices! {
    /// The shape of a chip. It is a first guess: the receiver learns what the radios' filters make of it.
    #[derive(Default)]
    Pulse in "pulse" {
        /// A rectangle, one chip wide.
        #[default]
        Rect = "rect",
        /// A root raised cosine.
        Rrc = "rrc",
    }
}

/// How to receive a raw capture. Start from [`Options::default`], and give the two rates or `samples_per_chip`.
///
/// Frequencies are in hertz where the rates are given, and otherwise in cycles a sample.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// In hertz.
    pub sample_rate: Option<f64>,
    /// In hertz. For GPS C/A codes it defaults to 1.023 MHz.
    pub chip_rate: Option<f64>,
    /// In place of the two rates: any ratio from 1 up.
    pub samples_per_chip: Option<f64>,
    /// A multiple or a divisor of the codes' length, which is the default. For GPS C/A codes the default is 20460.
    pub chips_per_symbol: Option<usize>,
    /// The shape of a chip.
    pub pulse: Pulse,
    /// Of a root raised cosine; 0.35 by default.
    pub roll_off: Option<f64>,
    /// Where the carrier lies in the samples. Negative for real samples whose spectrum is inverted.
    pub intermediate_frequency: f64,
    /// How far to search on each side of that: by default a fifth of the symbol rate, or 5 kHz for GPS C/A codes.
    pub max_frequency_offset: Option<f64>,
    /// How far a user's chip clock may be from the radio's; 100 by default.
    pub max_clock_offset_ppm: Option<f64>,
    /// How far from a user's strongest path its echoes may lie, in chips: by default a quarter of a symbol, at most 8.
    pub max_delay_spread: Option<f64>,
    /// BPSK or QPSK.
    pub modulation: Modulation,
    /// Whether the radio stored −Q, or swapped I and Q.
    pub conjugate: bool,
    /// Chips that multiply every user's, repeating. Their count is a multiple of `chips_per_symbol`. Only 0s and 1s
    /// are bits.
    pub scrambling: Option<Vec<Complex64>>,
    /// The bits with which every burst opens: one row for all users, or a row for each.
    pub preamble: Option<Array2<u8>>,
    /// The highest probability that one search reports a user who is not there; 10⁻⁶ by default.
    pub false_alarm_rate: Option<f64>,
    /// Whether to keep what plots need: spectra, correlation peaks, constellations, and a matched filter's decisions.
    pub diagnostics: bool,
}
