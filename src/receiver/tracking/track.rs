//! The state of one user over the open part of the block.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::changes::Changes;
use super::channel::Channel;
use super::waveform::{Shaper, Waveform};
use crate::receiver::air::Air;
use crate::receiver::plan::Plan;
use crate::receiver::timing::Timing;

/// How many time constants the carrier's smoother chooses among.
pub(super) const TIME_CONSTANTS: usize = 8;

/// What acquisition hands over.
#[derive(Clone, Debug)]
pub(in crate::receiver) struct Origin {
    pub user: usize,
    pub timing: Timing,
    /// In radians a sample.
    pub frequency: f64,
    /// The samples over which the user was seen.
    pub seen: Range<i64>,
    /// The energy of a segment over the density of the residual.
    pub snr: f32,
    /// How much more of the residual this code picks up than a white one would.
    pub colour: f32,
}

pub(in crate::receiver) struct Track {
    pub user: usize,
    pub timing: Timing,
    /// The carrier frequency offset (CFO), in radians a sample.
    pub frequency: f64,
    pub colour: f32,
    /// Whether the user has passed the detection test. Until then it keeps the declared pulse.
    pub is_confirmed: bool,
    /// The symbols in which the user is on the air, by their numbers.
    pub extent: Range<i64>,
    /// Whether the user has clearly stopped at the end of the extent.
    pub has_ended: bool,
    /// The extent stays within these samples. Beyond them lies another transmission of the same user.
    pub bounds: Range<i64>,
    /// Whether the end of `bounds` is a jump of phase that all users share.
    pub has_jumped: bool,
    /// Only symbols that lie wholly within these samples are reported.
    pub reportable: Range<f64>,
    /// Its number, once a piece has been reported.
    pub transmission: Option<u64>,
    /// None while the track is young: nothing has been reported, and everything may still be revised.
    pub(super) reported: Option<Reported>,
    pub(super) channel: Channel,
    pub(super) carrier: Carrier,
    /// The mean of `|gain|²`.
    pub(super) level: f32,
    /// The energy of a segment over the density of the residual.
    pub(super) snr: f32,
    pub(super) is_edge_certain: bool,
    /// The number of `symbols[0]`.
    pub(super) first_symbol: i64,
    pub(super) symbols: Vec<Symbol>,
    pub(super) segments: Vec<Segment>,
    pub(super) segments_per_symbol: usize,
    /// Symbols from this one on have not entered the fit yet.
    pub(super) fitted_until: i64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reported {
    pub next_symbol: i64,
    /// The quarter turns that bring the constellation to the preamble's, if that was found.
    pub turns: Option<u8>,
    /// The recent mean of the squared distance from the constellation, over the noise.
    pub misfit: f32,
}

/// The state of the smoother that follows the gain: the carrier's phase and level together.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Carrier {
    /// In segments.
    pub time_constant: f32,
    /// The recent error of prediction at each time constant.
    pub scores: [f32; TIME_CONSTANTS],
    /// Symbols from this one on have no gains yet.
    pub followed_until: i64,
    /// How many symbols the last lock rested on, and their SNR.
    pub locked_symbols: i64,
    pub locked_snr: f32,
    /// Of the segment before `segments[0]`.
    pub past: Smoothed,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Smoothed {
    pub gain: Complex32,
    /// The decaying sums of weighted observations, and of their weights, up to this segment.
    pub sum: Complex32,
    pub weight: f32,
}

pub(super) struct Segment {
    pub waveform: Arc<Waveform>,
    /// The sample at which the waveform starts.
    pub first: i64,
    /// In the map of noise.
    pub cell: i64,
    /// Of as much of the waveform as the capture holds: c in `docs/receiver.md`.
    pub energy: f32,
    /// The multiple of the waveform that has been subtracted from the residual.
    pub cancelled: Complex32,
    /// Gain times symbol, as despread with every other segment cancelled.
    pub observed: Complex32,
    /// The reciprocal of the variance of `observed`.
    pub weight: f32,
    pub smoothed: Smoothed,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Symbol {
    /// The posterior mean, m. It is zero outside the extent.
    pub mean: Complex32,
    /// Of the bit on each axis.
    pub llr: [f32; 2],
    /// The log-likelihood ratio of the user being on the air.
    pub presence: f32,
}

impl Track {
    /// A user whose carrier is not locked yet, and of whom nothing is cancelled.
    pub fn new(plan: &Plan, origin: &Origin, is_confirmed: bool) -> Self {
        let segments_per_symbol = plan.spreading.segments_per_symbol;
        let symbol_at =
            |sample: i64| (origin.timing.segment_at(sample as f64) / segments_per_symbol as f64).floor() as i64;
        Self {
            user: origin.user,
            timing: origin.timing,
            frequency: origin.frequency,
            colour: origin.colour,
            is_confirmed,
            extent: symbol_at(origin.seen.start)..symbol_at(origin.seen.end) + 1,
            has_ended: false,
            bounds: i64::MIN / 2..i64::MAX / 2,
            has_jumped: false,
            reportable: 0.0..f64::INFINITY,
            transmission: None,
            reported: None,
            channel: Channel::new(plan, origin.user),
            carrier: Carrier::default(),
            level: 0.0,
            snr: origin.snr,
            is_edge_certain: true,
            first_symbol: 0,
            symbols: Vec::new(),
            segments: Vec::new(),
            segments_per_symbol,
            fitted_until: i64::MIN,
        }
    }

    pub fn is_young(&self) -> bool {
        self.reported.is_none()
    }

    pub fn level(&self) -> f32 {
        self.level
    }

    pub fn snr(&self) -> f32 {
        self.snr
    }

    /// The sample at which a symbol begins, on the strongest path.
    pub fn symbol_start(&self, plan: &Plan, symbol: i64) -> f64 {
        let path = self.channel.paths[0].delay_chips * plan.oversampling as f64;
        self.timing.position((symbol * self.segments_per_symbol as i64) as f64) + path
    }

    /// The symbol that this sample falls in.
    pub fn symbol_at(&self, sample: f64) -> i64 {
        (self.timing.segment_at(sample) / self.segments_per_symbol as f64).floor() as i64
    }

    /// The samples in which the user is on the air.
    pub fn on_air(&self, plan: &Plan) -> Range<f64> {
        self.symbol_start(plan, self.extent.start)..self.symbol_start(plan, self.extent.end)
    }

    /// Adds the symbols that the samples now cover. At the end of a capture, a symbol may be covered in part.
    pub fn extend(&mut self, plan: &Plan, air: &Air) {
        let reach = plan.reach_samples();
        let end = match air.is_complete {
            true => self.symbol_at(air.end() as f64 + self.spread_samples(plan)) + 1,
            false => self.symbol_at((air.end() - reach) as f64),
        };
        let first = self.segments.len();
        self.symbols.resize(self.symbols.len().max((end - self.first_symbol).max(0) as usize), Symbol::default());
        let added = self.shaped(plan, air, first..self.symbols.len() * self.segments_per_symbol);
        self.segments.extend(added);
        if !self.has_ended {
            self.extent.end = self.end_symbol();
        }
    }

    /// Puts back everything that was cancelled.
    pub fn withdraw(&mut self, changes: &mut Changes) {
        for segment in self.segments.iter_mut().filter(|segment| segment.cancelled != Complex32::ZERO) {
            changes.add(segment.first, &segment.waveform, std::mem::take(&mut segment.cancelled));
        }
    }

    /// Starts afresh over the open part of the block. The track must have been withdrawn.
    pub(super) fn lay(&mut self, plan: &Plan, air: &Air) {
        self.first_symbol = self.symbol_at(air.open_from as f64 - self.spread_samples(plan));
        self.symbols.clear();
        self.segments.clear();
        let has_ended = std::mem::replace(&mut self.has_ended, true);
        self.extend(plan, air);
        self.has_ended = has_ended;
    }

    /// Gives the symbols from index `start` on new waveforms, and cancels those in place of the old.
    pub(super) fn reshape(&mut self, plan: &Plan, air: &Air, start: usize, changes: &mut Changes) {
        let range = self.segments_of(start..self.symbols.len());
        let shaped = self.shaped(plan, air, range.clone());
        let segments = &mut self.segments[range];
        for old in segments.iter().filter(|old| old.cancelled != Complex32::ZERO) {
            changes.add(old.first, &old.waveform, old.cancelled);
        }
        for (old, new) in segments.iter_mut().zip(shaped) {
            if old.cancelled != Complex32::ZERO {
                changes.add(new.first, &new.waveform, -old.cancelled);
            }
            *old = Segment { waveform: new.waveform, first: new.first, cell: new.cell, energy: new.energy, ..*old };
        }
    }

    /// Drops the symbols before this one. What was cancelled of them stays cancelled.
    pub(super) fn forget_before(&mut self, symbol: i64) {
        let count = self.index(symbol);
        if let Some(last) = self.segments.drain(..count * self.segments_per_symbol).next_back() {
            self.carrier.past = last.smoothed;
        }
        self.symbols.drain(..count);
        self.first_symbol += count as i64;
    }

    pub(super) fn end_symbol(&self) -> i64 {
        self.first_symbol + self.symbols.len() as i64
    }

    /// The index in `symbols` nearest to a symbol's number.
    pub(super) fn index(&self, symbol: i64) -> usize {
        (symbol.clamp(self.first_symbol, self.end_symbol()) - self.first_symbol) as usize
    }

    /// The indices in `symbols` of the extent.
    pub(super) fn active(&self) -> Range<usize> {
        self.index(self.extent.start)..self.index(self.extent.end.max(self.extent.start))
    }

    /// The indices in `segments` of these symbols.
    #[inline]
    pub(super) fn segments_of(&self, symbols: Range<usize>) -> Range<usize> {
        symbols.start * self.segments_per_symbol..symbols.end.max(symbols.start) * self.segments_per_symbol
    }

    /// What the carrier is multiplied by from one segment to the next.
    pub(super) fn rotation(&self) -> Complex32 {
        Complex32::cis((self.frequency * self.timing.period).rem_euclid(std::f64::consts::TAU) as f32)
    }

    /// How far a symbol reaches into its neighbours.
    fn spread_samples(&self, plan: &Plan) -> f64 {
        (plan.delay_spread + 2.0) * plan.oversampling as f64
    }

    fn shaped(&self, plan: &Plan, air: &Air, indices: Range<usize>) -> Vec<Segment> {
        let mut shaper = Shaper::new(plan, self.user, &self.channel.response, self.timing, self.frequency, self.snr);
        let offset = self.first_symbol * self.segments_per_symbol as i64;
        let segment = |index: usize| {
            let (waveform, first) = shaper.shape(offset + index as i64, indices.end - index - 1);
            Segment {
                first,
                cell: air.noise.cell_of(first + waveform.lead + plan.segment_samples() / 2),
                energy: air.residual.clipped_energy(first, &waveform.samples).unwrap_or(waveform.energy),
                waveform,
                cancelled: Complex32::ZERO,
                observed: Complex32::ZERO,
                weight: 0.0,
                smoothed: Smoothed::default(),
            }
        };
        indices.clone().map(segment).collect()
    }
}
