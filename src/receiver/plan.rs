//! The sizes and transforms that every stage shares, fixed before the first sample.
//!
//! Past the front end, a sample is a working sample: there are [`Plan::oversampling`] of them in a nominal chip.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex, PoisonError};

use rustfft::{Fft, FftDirection, FftPlanner};

use super::options::Options;
use super::response::ResponseGrid;
use super::signalling::Signalling;
use super::spreading::Spreading;
use crate::{Codes, Result};

/// The block advances by a hop at a time, and holds this many of them.
pub(super) const HOPS_PER_BLOCK: i64 = 4;
/// A hop in symbols: long enough to fit a channel, and short enough to predict a carrier across.
const HOP_SYMBOLS: usize = 64;
/// With very short symbols a hop is lengthened to this many chips, so that its fixed costs stay small.
const LEAST_HOP_CHIPS: usize = 1024;
/// With very long symbols a hop is shortened to this many chips, but not below [`LEAST_HOP_SYMBOLS`].
const MOST_HOP_CHIPS: usize = 1 << 18;
const LEAST_HOP_SYMBOLS: usize = 8;
/// The front end's filter is flat up to this share of the working rate, and stops at half of that rate.
pub(super) const PASSBAND: f64 = 0.4;
/// A code of N chips correlates with another by at most about this over N, in power.
const WORST_CROSS_CORRELATION: f32 = 40.0;
/// Users within this share of each other's power always count as equals.
const LEAST_TIER: f32 = 0.25;

pub(super) struct Plan {
    pub signalling: Signalling,
    pub spreading: Spreading,
    pub prns: Option<Vec<usize>>,
    /// Working samples in a chip: 2, unless the band searched needs more or the input has exactly 1.
    pub oversampling: usize,
    pub hop_symbols: usize,
    /// In chips. Where the code repeats within a symbol, it is less than half of the period.
    pub delay_spread: f64,
    pub response: ResponseGrid,
    planner: Mutex<FftPlanner<f32>>,
}

impl Plan {
    pub fn new(codes: &Codes, options: &Options) -> Result<Self> {
        let signalling = Signalling::new(codes, options)?;
        let spreading = Spreading::new(codes, signalling.chips_per_symbol, options.scrambling.as_deref())?;
        let band = signalling.pulse_bandwidth() + signalling.max_frequency_offset;
        // One sample a chip aliases the pulse. That is modelled exactly as long as the samples are left as they are.
        let is_chip_spaced = (signalling.samples_per_chip - 1.0).abs() < 1e-9;
        let needed = (band / PASSBAND).min(signalling.samples_per_chip / PASSBAND / 2.0).ceil() as usize;
        let oversampling = if is_chip_spaced { 1 } else { needed.max(2) };

        let symbol = signalling.chips_per_symbol;
        let hop_symbols =
            HOP_SYMBOLS.max(LEAST_HOP_CHIPS / symbol).min((MOST_HOP_CHIPS / symbol).max(LEAST_HOP_SYMBOLS));
        let period_chips = (spreading.segment_chips * spreading.segments_per_period) as f64;
        let delay_spread = signalling.max_delay_spread_chips.min((period_chips / 2.0 - 1.0).max(0.0));
        let mut planner = FftPlanner::new();
        let pulse = |frequency| filtered_pulse(&signalling, oversampling, frequency);
        Ok(Self {
            response: ResponseGrid::new(delay_spread, oversampling, pulse, &mut planner),
            signalling,
            spreading,
            prns: codes.prns().map(<[usize]>::to_vec),
            oversampling,
            hop_symbols,
            delay_spread,
            planner: Mutex::new(planner),
        })
    }

    pub fn fft(&self, length: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
        self.planner.lock().unwrap_or_else(PoisonError::into_inner).plan_fft(length, direction)
    }

    /// The spectrum of the declared pulse behind the front end, at a frequency in cycles a chip.
    pub fn pulse(&self, frequency: f64) -> f64 {
        filtered_pulse(&self.signalling, self.oversampling, frequency)
    }

    pub fn segment_samples(&self) -> i64 {
        (self.spreading.segment_chips * self.oversampling) as i64
    }

    pub fn symbol_samples(&self) -> i64 {
        self.segment_samples() * self.spreading.segments_per_symbol as i64
    }

    pub fn hop_samples(&self) -> i64 {
        self.hop_symbols as i64 * self.symbol_samples()
    }

    /// How far a waveform may reach beyond its chips, on each side.
    pub fn reach_samples(&self) -> i64 {
        (self.response.lags() / 2 + crate::kernel::LANES + 2 * self.oversampling) as i64
    }

    /// The newest samples, which are not searched yet, so that a user who is found has symbols enough to lock on.
    pub fn lookahead_samples(&self) -> i64 {
        self.hop_samples() / 4 + self.reach_samples()
    }

    /// Input samples in a working sample.
    pub fn decimation(&self) -> f64 {
        self.signalling.samples_per_chip / self.oversampling as f64
    }

    /// Radians a working sample, from cycles a chip.
    pub fn angular(&self, cycles_per_chip: f64) -> f64 {
        TAU * cycles_per_chip / self.oversampling as f64
    }

    /// The least share of a user's power that cannot be its cross-correlation.
    pub fn tier(&self) -> f32 {
        (WORST_CROSS_CORRELATION / self.spreading.segment_chips as f32).min(LEAST_TIER)
    }

    /// A user as messages name it.
    pub fn user_name(&self, user: usize) -> String {
        self.prns.as_ref().map_or_else(|| format!("user {user}"), |prns| format!("PRN {}", prns[user]))
    }
}

fn filtered_pulse(signalling: &Signalling, oversampling: usize, frequency: f64) -> f64 {
    if oversampling == 1 {
        return if frequency.abs() < 1.0 { signalling.pulse_spectrum(frequency) } else { 0.0 };
    }
    // A raised cosine is close to the transition of the front end's filter.
    let rate = signalling.samples_per_chip.min(oversampling as f64);
    let into_transition = ((frequency.abs() / rate - PASSBAND) / (0.5 - PASSBAND)).clamp(0.0, 1.0);
    signalling.pulse_spectrum(frequency) * (0.5 + 0.5 * (TAU / 2.0 * into_transition).cos())
}
