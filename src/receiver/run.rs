//! An unbroken run of samples, worked through in overlapping blocks.
//!
//! The block advances by a hop at a time. Each step detects the newest hop, searches it, and reports the oldest. So
//! the work grows in proportion to the samples, the memory does not grow, and nothing depends on how they arrive.

use std::iter::zip;
use std::sync::Arc;

use super::acquisition::{Acquirer, Search};
use super::advice::{self, Advisor};
use super::front_end::{Filter, FrontEnd};
use super::joint::Joint;
use super::loss;
use super::plan::{HOPS_PER_BLOCK, Plan};
use super::reception::{Pieces, Spectrum, Transmission};
use super::spectrum::{BINS, Periodogram};
use super::summary::Summary;
use crate::control::Control;
use crate::kernel::Planes;
use crate::{Result, crew};

/// What outlasts a run.
#[derive(Default)]
pub(super) struct Ledger {
    pub pieces: Pieces,
    pub summary: Summary,
    pub transmissions: u64,
    advisor: Advisor,
}

pub(super) struct Run {
    plan: Arc<Plan>,
    /// The number of the run's first sample in the input.
    first_sample: u64,
    /// What a sample of 1 stands for.
    pub unit: f64,
    is_real: bool,
    periodogram: Periodogram,
    front_end: FrontEnd,
    /// Working samples that the block has yet to take.
    waiting: Planes,
    joint: Joint,
    acquirer: Acquirer,
}

impl Run {
    pub fn new(
        plan: &Arc<Plan>,
        search: &Arc<Search>,
        filter: Option<Arc<Filter>>,
        control: &Control,
        first_sample: u64,
        unit: f64,
    ) -> Self {
        Self {
            plan: Arc::clone(plan),
            first_sample,
            unit,
            is_real: plan.signalling.intermediate_frequency == 0.0,
            periodogram: Periodogram::new(plan),
            front_end: FrontEnd::new(plan, filter),
            waiting: Planes::default(),
            joint: Joint::new(Arc::clone(plan), control.clone()),
            acquirer: Acquirer::new(plan, Arc::clone(search)),
        }
    }

    #[cfg(feature = "formats")]
    pub fn steer_by(&mut self, control: &Control) {
        self.joint.control = control.clone();
    }

    pub fn push(&mut self, input: &mut Planes, ledger: &mut Ledger) -> Result<()> {
        self.is_real = self.is_real && input.im.iter().all(|&part| part == 0.0);
        self.periodogram.add(input);
        self.front_end.push(input);
        if self.waiting.len() + self.front_end.ready() < self.wanted() && !self.front_end.is_full() {
            return Ok(());
        }
        self.joint.control.clone().with_crew(|| {
            self.front_end.resample(&mut self.waiting);
            while self.waiting.len() >= self.wanted() {
                self.step(self.wanted(), ledger)?;
            }
            Ok(())
        })
    }

    /// How many working samples the next step takes.
    fn wanted(&self) -> usize {
        let air = &self.joint.air;
        (air.open_from + HOPS_PER_BLOCK * self.plan.hop_samples() + self.plan.lookahead_samples() - air.end()) as usize
    }

    /// Reports everything that is left. Gives the spectrum of the run.
    pub fn finish(mut self, ledger: &mut Ledger) -> Result<Spectrum> {
        self.front_end.finish();
        self.joint.air.is_complete = true;
        self.joint.control.clone().with_crew(|| {
            self.front_end.resample(&mut self.waiting);
            let holds_symbol = self.joint.air.end() + self.waiting.len() as i64 >= self.plan.symbol_samples();
            if holds_symbol { self.step(self.waiting.len(), ledger) } else { Ok(()) }
        })?;
        let signalling = &self.plan.signalling;
        let frequency = |bin: usize| (bin as f64 / BINS as f64 - 0.5) * signalling.sample_rate_hz.unwrap_or(1.0);
        let level = |power: f64| 10.0 * power.max(1e-30).log10() + 20.0 * self.unit.log10();
        Ok(Spectrum {
            frequencies: (0..BINS).map(frequency).collect(),
            power_db: self.periodogram.powers().map(level).collect(),
        })
    }

    fn step(&mut self, samples: usize, ledger: &mut Ledger) -> Result<()> {
        let joint = &mut self.joint;
        let first = joint.air.end();
        joint.air.noise.is_real = self.is_real;
        joint.air.append(self.waiting.span(0..samples));
        self.waiting.drop_front(samples);
        joint.advance(first)?;
        self.acquirer.acquire(joint)?;

        let recent = (first - self.plan.hop_samples()).max(joint.air.open_from)
            ..joint.air.modelled_end(&self.plan) - self.plan.symbol_samples();
        if let Some(jump) = loss::phase_jump(&self.plan, &joint.tracks, recent) {
            let crossing = joint.tracks.iter_mut().filter(|track| track.on_air(&self.plan).contains(&(jump as f64)));
            for track in crossing {
                track.bounds.end = jump;
                track.has_jumped = true;
            }
            joint.settle(joint.air.open_from)?;
            self.acquirer.search_again_from(jump);
            self.acquirer.acquire(joint)?;
        }
        self.report(ledger);
        Ok(())
    }

    /// Reports the oldest hop, or at the end of the run all that is open, and lets go of it.
    fn report(&mut self, ledger: &mut Ledger) {
        let plan = Arc::clone(&self.plan);
        let air = &self.joint.air;
        let until = if air.is_complete { air.end() } else { air.open_from + plan.hop_samples() };
        let closed = air.open_from..until;
        // A piece may run a little past `until`, so losses are looked for further than that.
        while let Some(place) = loss::close_at_loss(&plan, &mut self.joint.tracks, until + plan.hop_samples() / 4) {
            ledger.pieces.warnings.push(advice::samples_lost(self.input_sample(place), None));
        }

        let air = &self.joint.air;
        let white_variance = f64::from(air.noise.mean_density(closed.clone())) * plan.decimation();
        let noise_share = self.periodogram.noise_share(white_variance);
        ledger.summary.add_noise(white_variance * noise_share * self.unit * self.unit, closed.end - closed.start);
        ledger.summary.add_block(&self.joint.iterations, 2.0 / (plan.decimation() * self.unit * self.unit));
        self.joint.iterations.clear();
        let is_structured = self.acquirer.forget_before(air, if air.is_complete { i64::MAX } else { until });
        let first_sample = self.input_sample(closed.start as f64);
        ledger.pieces.warnings.extend(ledger.advisor.inspect_residual(&plan, air, closed, first_sample, is_structured));

        // Transmissions that begin in one hop are numbered in the order of their users.
        let mut tracks: Vec<_> = self.joint.tracks.iter_mut().collect();
        tracks.sort_by_key(|track| (track.user, track.on_air(&plan).start as i64));
        let mut pieces = Vec::new();
        for (piece, track) in zip(crew::map(&mut tracks, |track| track.report(&plan, air, until)), tracks) {
            let Some(piece) = piece else { continue };
            let transmission = *track.transmission.get_or_insert(ledger.transmissions);
            ledger.transmissions = ledger.transmissions.max(transmission + 1);
            ledger.pieces.warnings.extend(ledger.advisor.inspect_track(&plan, track));
            pieces.push(Transmission { transmission, ..piece });
        }
        ledger.pieces.transmissions.extend(pieces.into_iter().map(|piece| self.in_callers_units(piece, noise_share)));
        self.joint.tracks.retain(|track| !track.is_spent());
        self.joint.air.close_before(&plan, until);
    }

    fn input_sample(&self, working_sample: f64) -> f64 {
        self.first_sample as f64 + working_sample * self.plan.decimation()
    }

    fn in_callers_units(&self, piece: Transmission, noise_share: f64) -> Transmission {
        let signalling = &self.plan.signalling;
        let ebn0_db = piece.ebn0_db - 10.0 * noise_share.log10();
        let samples_per_bit =
            signalling.samples_per_chip * signalling.chips_per_symbol as f64 / signalling.modulation.bits() as f64;
        Transmission {
            start: self.input_sample(piece.start),
            end: self.input_sample(piece.end),
            frequency_offset: signalling.reported_frequency(piece.frequency_offset),
            cn0_db: signalling.sample_rate_hz.map(|rate| ebn0_db + 10.0 * (rate / samples_per_bit).log10()),
            ebn0_db,
            ..piece
        }
    }
}
