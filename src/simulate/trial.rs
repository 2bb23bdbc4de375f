//! Runs trials: draws them, has every detector decide them, and counts the errors.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::s;

use super::draw::{Realisation, Traffic, generator};
use super::plan::Plan;
use super::tally::{Score, Tally};
use crate::control::Control;
use crate::detectors::{Block, Cost, Outline, Settings, Shape, count_errors};
use crate::frames::Request;
use crate::kernel::LANES;
use crate::model::{Channel, Link};
use crate::{Codes, Detector, Error, Gains, Options, Result, Signal};

/// The most that one batch of trials holds.
const BATCH_SAMPLES: usize = 1 << 17;
const BATCH_FRAMES: usize = 512;
/// Up to this many bits, a vector of frames takes message passing little longer than one.
const MOST_BITS_IN_LANES: usize = 2048;
/// LMMSE told this little noise is the pseudo-inverse, as nearly as single precision allows.
const VANISHING_NOISE: f64 = 1e-4;
/// Estimating the channel costs at most about this many detections.
const BLIND_EFFORT: f64 = 6.0;

/// What the trials of an experiment run on.
pub(super) struct TrialRunner {
    pub plan: Plan,
    pub control: Control,
    codes: Option<Codes>,
    /// The channel, with what detectors have prepared from it, if all trials have the same.
    shared: OnceLock<Channel>,
}

/// Trials on one channel, ready for the detectors.
struct Batch<'a> {
    codes: &'a Codes,
    channel: &'a Channel,
    traffic: &'a Traffic,
}

impl TrialRunner {
    pub fn new(plan: Plan, codes: Option<Codes>, control: Control) -> Self {
        Self { plan, control, codes, shared: OnceLock::new() }
    }

    /// A tally for each detector.
    pub fn run(&self, noise_variance: f64, trials: Range<u64>) -> Result<Vec<Tally>> {
        let Plan { seed, ref detectors, ref conditions, .. } = self.plan;
        let length = self.batch_length();
        let deviation = conditions.deviation(noise_variance);
        let mut tallies = vec![Tally::default(); detectors.len()];
        let mut traffic = Traffic::default();
        for first in trials.clone().step_by(length) {
            if conditions.rayleigh && length > 1 {
                let codes =
                    self.transmit_on_fading(first..trials.end.min(first + length as u64), deviation, &mut traffic)?;
                let link = Link { modulation: conditions.modulation, complex: true, ..Link::default() };
                let batch = Batch { channel: &Channel::new(codes.clone(), link), codes: &codes, traffic: &traffic };
                let mut each = detectors.iter().zip(&mut tallies);
                each.try_for_each(|(&detector, tally)| self.detect(detector, noise_variance, &batch, tally))?;
                continue;
            }
            let mut rng = generator(seed, first);
            let realisation = Realisation::draw(conditions, self.codes.as_ref(), &mut rng);
            let build = || realisation.channel(conditions);
            let channel =
                if self.shares_channel() { self.shared.get_or_init(|| build().batch_invariant()) } else { &build() };
            traffic.clear();
            for trial in (first..trials.end).take(length) {
                // A shared channel draws nothing, so the batch's later trials skip nothing.
                if trial != first {
                    rng = generator(seed, trial);
                }
                for frame in 0..conditions.frames {
                    self.control.check()?;
                    traffic.transmit(channel, frame, deviation, &mut rng);
                }
            }
            for (&detector, tally) in detectors.iter().zip(&mut tallies) {
                self.detect(
                    detector,
                    noise_variance,
                    &Batch { codes: &realisation.codes, channel, traffic: &traffic },
                    tally,
                )?;
            }
        }
        Ok(tallies)
    }

    /// Draws trials of Rayleigh fading, and gives the codes of all their frames, to be detected together.
    fn transmit_on_fading(&self, trials: Range<u64>, deviation: f32, traffic: &mut Traffic) -> Result<Codes> {
        let conditions = &self.plan.conditions;
        let mut frames = Vec::new();
        traffic.clear();
        for trial in trials {
            self.control.check()?;
            let mut rng = generator(self.plan.seed, trial);
            let realisation = Realisation::draw(conditions, None, &mut rng);
            let channel = realisation.channel(conditions);
            (0..conditions.frames).for_each(|frame| traffic.transmit(&channel, frame, deviation, &mut rng));
            frames.extend_from_slice(realisation.codes.each_frame().unwrap_or_default());
        }
        Ok(Codes::stacked(frames))
    }

    /// The worst case for one trial, and the memory of one thread. Fails if a detector refuses the size.
    pub fn cost(&self) -> Result<Cost> {
        let conditions = &self.plan.conditions;
        let length = self.batch_length();
        let is_blind = conditions.pilot_frames.is_some();
        let outline = Outline {
            users: conditions.users,
            chips: conditions.chips,
            modulation: conditions.modulation,
            complex: conditions.complex,
            own_codes: conditions.rayleigh,
            binary: !conditions.rayleigh && self.codes.as_ref().is_none_or(|codes| codes.bits().is_some()),
            has_gains: conditions.has_gains(),
            has_offsets: conditions.has_offsets(),
            blind: is_blind,
        };
        let shape = Shape::new(outline, conditions.frames * length);
        let frames = shape.frames as f64;
        let entries = conditions.users as f64 * shape.dims as f64;
        let entries = if conditions.rayleigh { frames * (entries + 50.0) } else { entries };
        let mut cost = Cost {
            operations: frames * conditions.transmission_operations(),
            bytes: 4.0 * frames * (shape.bits() + shape.dims) as f64 + entries * if shape.packed { 0.25 } else { 8.0 },
        };
        for detector in &self.plan.detectors {
            cost = cost + detector.cost(shape, &self.settings(None)).map_err(in_detectors)?;
        }
        let effort = if is_blind { BLIND_EFFORT } else { 1.0 };
        Ok(Cost { operations: effort * cost.operations / length as f64, bytes: effort * cost.bytes })
    }

    /// The fewest trials worth a slice: on a shared channel, message passing takes as long for one frame as for a
    /// vector of them. That does not hold for very many bits, nor matter beside a dearer detector.
    pub fn least_slice(&self) -> u64 {
        let Plan { detectors, conditions, .. } = &self.plan;
        let is_dear = |detector: &Detector| matches!(detector, Detector::Ep | Detector::Exact | Detector::Auto);
        let is_side_by_side =
            (conditions.rayleigh || conditions.modulation.is_qam()) && !detectors.contains(&Detector::Exact);
        let fills_lanes =
            conditions.frame_bits() <= MOST_BITS_IN_LANES && (is_side_by_side || !detectors.iter().any(is_dear));
        if fills_lanes { LANES.div_ceil(conditions.frames).min(self.batch_length()) as u64 } else { 1 }
    }

    fn shares_channel(&self) -> bool {
        let conditions = &self.plan.conditions;
        conditions.fixed_codes && !conditions.has_gains() && !conditions.has_offsets()
    }

    /// How many trials are detected together, which is faster wherever it is possible.
    fn batch_length(&self) -> usize {
        let conditions = &self.plan.conditions;
        // A batch that has a singular frame would all be counted as singular.
        if conditions.rayleigh && !conditions.has_gains() && !self.plan.detectors.contains(&Detector::Decorrelator) {
            let frames = (BATCH_SAMPLES * 4 / (conditions.dims() * conditions.users)).clamp(1, BATCH_FRAMES);
            return (frames / conditions.frames).max(1);
        }
        let frames = (BATCH_SAMPLES / conditions.dims()).clamp(LANES, BATCH_FRAMES);
        if self.shares_channel() && conditions.pilot_frames.is_none() { (frames / conditions.frames).max(1) } else { 1 }
    }

    fn settings(&self, assumed: Option<f64>) -> Settings {
        let conditions = &self.plan.conditions;
        Settings {
            max_iterations: conditions.max_iterations(),
            tolerance: if conditions.iterations.is_some() { 0.0 } else { Settings::default().tolerance },
            noise_variance: assumed.map(|variance| (variance / conditions.parts() as f64) as f32),
            trace: true,
        }
    }

    fn detect(&self, detector: Detector, noise_variance: f64, batch: &Batch<'_>, tally: &mut Tally) -> Result<()> {
        let conditions = &self.plan.conditions;
        let mut attempt = |detector, assumed| match conditions.pilot_frames {
            None => self.detect_on_known_channel(detector, assumed, batch, tally),
            Some(pilots) => self.detect_blind(detector, assumed, pilots, batch, tally),
        };
        match attempt(detector, conditions.assumed_noise(detector, noise_variance)) {
            // Fresh codes are now and then singular by chance. To drop those trials would flatter the decorrelator.
            Err(error) if error.code() == "singular_codes" && !conditions.fixed_codes => {
                attempt(Detector::Lmmse, Some(VANISHING_NOISE))?;
                tally.singular_trials += 1;
                Ok(())
            }
            result => result,
        }
    }

    fn detect_on_known_channel(
        &self,
        detector: Detector,
        assumed: Option<f64>,
        batch: &Batch<'_>,
        tally: &mut Tally,
    ) -> Result<()> {
        let Batch { channel, traffic: Traffic { sent, samples }, .. } = batch;
        let block = Block { samples, sent: Some(sent), ..Block::default() };
        let decisions = detector.run(channel, block, &self.settings(assumed), &self.control)?;
        let score = |(frame, sent)| Score {
            errors: count_errors(decisions.frame_llr(frame), sent).into(),
            trace: decisions.trace(frame),
        };
        let scores: Vec<_> = sent.chunks_exact(channel.bits()).enumerate().map(score).collect();
        scores.chunks_exact(self.plan.conditions.frames).for_each(|trial| tally.record(trial));
        Ok(())
    }

    /// Through the whole receiver. It sees only the codes, the samples and the pilots, so no iteration is scored.
    fn detect_blind(
        &self,
        detector: Detector,
        assumed: Option<f64>,
        pilots: usize,
        batch: &Batch<'_>,
        tally: &mut Tally,
    ) -> Result<()> {
        let conditions = &self.plan.conditions;
        let settings = self.settings(assumed);
        let signal = match batch.traffic.parts(conditions) {
            (re, Some(im)) => Signal::from_complex(re, im),
            (re, None) => Signal::from_real(re),
        }?;
        let options = Options {
            detector,
            max_iterations: settings.max_iterations,
            tolerance: settings.tolerance.into(),
            noise_variance: assumed,
            modulation: conditions.modulation,
            gains: Gains::Estimate,
            pilots: Some(batch.traffic.symbols(conditions).slice(s![..pilots, ..]).to_owned()),
            ..Options::default()
        };
        let detection = Request::new(batch.codes, &signal, &options)?.detect(&self.control)?;
        let frames = detection.frames().zip(batch.traffic.sent.chunks_exact(conditions.frame_bits())).skip(pilots);
        let scores = frames.map(|(frame, sent)| Score { errors: count_errors(frame.llr, sent).into(), trace: &[] });
        tally.record(&scores.collect::<Vec<_>>());
        Ok(())
    }
}

/// A detector's refusal, laid at the field that an experiment has.
fn in_detectors(error: Error) -> Error {
    error.in_field("detectors")
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::simulate::plan::Experiment;

    #[test]
    fn ep_on_codes_of_unequal_energy_is_reckoned_at_a_factorisation_an_iteration() {
        let chips = Array2::from_shape_fn((200, 256), |(user, chip)| ((user * chip) as f64).cos() * (1 + user) as f64);
        let mut experiment = Experiment { detectors: Some(vec![Detector::Ep]), ..Experiment::default() };
        experiment.scenario.codes = Some(Codes::from_real(chips.view()).unwrap());
        experiment.scenario.ebn0_db = Some(vec![5.0]);
        let runner = TrialRunner::new(Plan::new(&experiment).unwrap(), experiment.scenario.codes, Control::default());
        assert!(runner.cost().unwrap().operations > 50.0 * 200_f64.powi(3));
    }
}
