//! The receiver as its callers see it: samples are pushed in, and pieces of transmissions come out.

use std::sync::Arc;

use super::acquisition::Search;
use super::advice;
use super::batch::{BATCH_SAMPLES, Batch};
use super::front_end::Filter;
use super::options::Options;
use super::plan::{HOPS_PER_BLOCK, Plan};
use super::reception::{Joiner, Pieces, Reception, Spectrum};
use super::run::{Ledger, Run};
use crate::control::Control;
use crate::{Codes, Error, Result, Signal, WarningCode};

/// A run's samples are scaled by its first batch. One whose peak is this many octaves from there starts a new run.
const MOST_OCTAVES: i32 = 24;

/// Finds and detects the users in samples that arrive in any number of parts.
///
/// The pieces do not depend on how the samples were cut. A symbol is reported at most [`Receiver::latency`] samples
/// after it ends, and the memory held does not grow.
///
/// ```
/// use despread::receiver::{Options, Receiver};
/// use despread::{Codes, Signal};
///
/// let mut options = Options::default();
/// options.samples_per_chip = Some(4.0);
/// let mut receiver = Receiver::new(&Codes::random(8, 63, 1)?, &options)?;
///
/// let silence = Signal::from_bytes(&[0; 8192], "ci8".parse()?, 1)?;
/// assert!(receiver.push(&silence)?.transmissions.is_empty());
/// assert_eq!(receiver.finish()?.warnings[0].code, despread::WarningCode::NothingFound);
/// # Ok::<(), despread::Error>(())
/// ```
pub struct Receiver {
    plan: Arc<Plan>,
    search: Arc<Search>,
    filter: Option<Arc<Filter>>,
    control: Control,
    batch: Batch,
    /// The number of the batch's first sample.
    position: u64,
    /// How many samples have been pushed.
    received: u64,
    run: Option<Run>,
    ledger: Ledger,
    /// Of the longest run so far, with its length.
    spectrum: Option<(u64, Spectrum)>,
    run_start: u64,
    /// The warnings about the samples themselves that have been passed on.
    passed_on: Vec<WarningCode>,
}

/// What a capture will take, at most as a rule.
#[cfg(feature = "formats")]
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub operations: f64,
    pub bytes: f64,
    /// If every candidate is on the air throughout.
    pub bits: f64,
}

impl Receiver {
    /// A receiver for these candidates, most of which may be silent.
    ///
    /// # Errors
    /// If an option is missing or out of range, or the search would be too large.
    pub fn new(codes: &Codes, options: &Options) -> Result<Self> {
        crate::kernel::Isa::active()?;
        let plan = Arc::new(Plan::new(codes, options)?);
        Ok(Self {
            search: Arc::new(Search::new(&plan)?),
            filter: (plan.oversampling > 1).then(|| Arc::new(Filter::new(&plan))),
            plan,
            control: Control::default(),
            batch: Batch::default(),
            position: 0,
            received: 0,
            run: None,
            ledger: Ledger::default(),
            spectrum: None,
            run_start: 0,
            passed_on: Vec::new(),
        })
    }

    /// Takes the next samples: those of the signal's frames, one after another.
    ///
    /// # Errors
    /// If the work was cancelled.
    pub fn push(&mut self, signal: &Signal) -> Result<Pieces> {
        for warning in signal.warnings() {
            if !self.passed_on.contains(&warning.code) {
                self.passed_on.push(warning.code);
                self.ledger.pieces.warnings.push(warning.clone());
            }
        }
        let mut next = 0;
        while next < signal.frames() * signal.chips() {
            next += self.batch.take(signal, next);
            if self.batch.len() == BATCH_SAMPLES {
                self.take_batch()?;
            }
        }
        Ok(std::mem::take(&mut self.ledger.pieces))
    }

    /// Says that samples were lost before the next ones: this many, or a number that is not known. All transmissions
    /// end, with a warning. Lost samples that are counted also count in the `start` of later transmissions.
    ///
    /// # Errors
    /// If the work was cancelled.
    pub fn skip(&mut self, lost: Option<u64>) -> Result<Pieces> {
        self.end_run()?;
        self.ledger.pieces.warnings.push(advice::samples_lost(self.position as f64, lost));
        self.position = self.position.saturating_add(lost.unwrap_or(0));
        Ok(std::mem::take(&mut self.ledger.pieces))
    }

    /// Ends all transmissions, and gives their last pieces.
    ///
    /// # Errors
    /// If all the samples together were too few to hold a symbol.
    pub fn finish(mut self) -> Result<Pieces> {
        self.conclude()
    }

    /// The most samples that must follow a symbol before it is reported.
    pub fn latency(&self) -> u64 {
        let block =
            HOPS_PER_BLOCK * self.plan.hop_samples() + self.plan.lookahead_samples() + self.plan.symbol_samples();
        (block as f64 * self.plan.decimation()).ceil() as u64
            + (BATCH_SAMPLES + self.filter.as_ref().map_or(0, |filter| filter.length)) as u64
    }

    /// Lets a host cancel the work and lend it threads.
    #[cfg(feature = "formats")]
    pub(crate) fn steer_by(&mut self, control: &Control) {
        self.control = control.clone();
        self.run.iter_mut().for_each(|run| run.steer_by(control));
    }

    /// In hertz, if it is known.
    #[cfg(feature = "command")]
    pub(crate) fn sample_rate(&self) -> Option<f64> {
        self.plan.signalling.sample_rate_hz
    }

    pub(crate) fn samples_per_symbol(&self) -> f64 {
        self.plan.signalling.samples_per_chip * self.plan.signalling.chips_per_symbol as f64
    }

    #[cfg(feature = "formats")]
    pub(crate) fn demand(&self, samples: f64) -> Demand {
        /// For each working sample of each user: some twelve iterations, and the fits.
        const OPERATIONS_PER_USER: f64 = 300.0;
        const SEGMENT_BYTES: f64 = 96.0;
        let plan = &self.plan;
        let working = samples / plan.decimation();
        let block = working.min(((HOPS_PER_BLOCK + 1) * plan.hop_samples()) as f64);
        let users =
            plan.spreading.users().min(super::acquisition::MOST_TRACKS).min(4 * plan.signalling.chips_per_symbol)
                as f64;
        let waveforms = if plan.spreading.segments_per_period > 1 { 16.0 } else { 2.0 };
        Demand {
            operations: 2.0 * self.search.operations(working) + working * users * OPERATIONS_PER_USER + 200.0 * samples,
            bytes: self.search.bytes()
                + block * (80.0 + users * (waveforms + SEGMENT_BYTES / plan.segment_samples() as f64)),
            bits: users * plan.signalling.modulation.bits() as f64 * (samples / self.samples_per_symbol()).ceil(),
        }
    }

    /// Ends the transmissions without a warning, where the source has started anew at this sample.
    #[cfg(feature = "command")]
    pub(crate) fn restart(&mut self, sample: u64) -> Result<Pieces> {
        self.end_run()?;
        self.position = sample;
        Ok(std::mem::take(&mut self.ledger.pieces))
    }

    /// Takes a whole capture.
    pub(crate) fn receive(mut self, signal: &Signal) -> Result<Reception> {
        let mut all = Joiner::default();
        all.add(self.push(signal)?);
        all.add(self.conclude()?);
        Ok(self.into_reception(all))
    }

    /// The whole, from all the pieces of a receiver that has concluded.
    pub(crate) fn into_reception(self, pieces: Joiner) -> Reception {
        let (transmissions, warnings) = pieces.finish();
        Reception {
            transmissions,
            noise_variance: self.ledger.summary.noise_variance(),
            iterations: self.ledger.summary.iterations(),
            warnings,
            spectrum: self.spectrum.filter(|_| self.plan.signalling.diagnostics).map(|longest| longest.1),
        }
    }

    /// As [`Receiver::finish`].
    pub(crate) fn conclude(&mut self) -> Result<Pieces> {
        self.end_run()?;
        if (self.received as f64) < self.samples_per_symbol() {
            let found =
                format!("signal has {} samples, and one symbol takes {:.1}", self.received, self.samples_per_symbol());
            let fix = "capture more, or check the rates and chips_per_symbol";
            return Err(Error::shape("signal", format!("{found}, so it is too short to hold a symbol; {fix}")));
        }
        if self.ledger.transmissions == 0 {
            self.ledger.pieces.warnings.push(advice::nothing_found(&self.plan, self.received));
        }
        Ok(std::mem::take(&mut self.ledger.pieces))
    }

    fn take_batch(&mut self) -> Result<()> {
        let peak = self.batch.peak();
        let octave = libm::ilogb(peak).max(f64::MIN_EXP);
        if peak > 0.0 && self.run.as_ref().is_some_and(|run| (octave - libm::ilogb(run.unit)).abs() > MOST_OCTAVES) {
            self.finish_run()?;
        }
        // Digital silence says nothing of the scale, and holds nobody.
        if peak > 0.0 && self.run.is_none() {
            let unit = libm::scalbn(1.0, octave);
            self.run =
                Some(Run::new(&self.plan, &self.search, self.filter.clone(), &self.control, self.position, unit));
            self.run_start = self.position;
        }
        self.position = self.position.saturating_add(self.batch.len() as u64);
        self.received += self.batch.len() as u64;
        let outcome = self.run.as_mut().map_or(Ok(()), |run| {
            run.push(self.batch.in_unit(run.unit, self.plan.signalling.conjugate), &mut self.ledger)
        });
        self.batch.clear();
        outcome.and_then(|()| self.control.check())
    }

    fn end_run(&mut self) -> Result<()> {
        self.take_batch()?;
        self.finish_run()
    }

    fn finish_run(&mut self) -> Result<()> {
        let Some(run) = self.run.take() else { return Ok(()) };
        let spectrum = run.finish(&mut self.ledger)?;
        let length = self.position - self.run_start;
        if self.spectrum.as_ref().is_none_or(|longest| length > longest.0) {
            self.spectrum = Some((length, spectrum));
        }
        Ok(())
    }
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Receiver").field("received", &self.received).finish_non_exhaustive()
    }
}
