//! One run of the detector over a block, and the result that it gives the caller.

use std::sync::Arc;

use super::calibration::Calibration;
use super::detection::{Detection, NoiseReport, UserChannel};
use super::input::Input;
use super::slices::Run;
use super::{advice, cost, noiseless, silent, soft};
use crate::detectors::{Decisions, Detector, Noise, Settings, count_errors};
use crate::real::finite;
use crate::{Result, Warning};

pub(super) struct Pass {
    pub calibration: Calibration,
    pub detector: Detector,
    pub decisions: Decisions,
    /// The priors that the detector took.
    pub priors: Option<Arc<[f32]>>,
    /// Present if the gains were estimated.
    pub users: Option<Vec<UserChannel>>,
    pub screening: Screening,
    pub warnings: Vec<Warning>,
}

/// What calibration saw of the fit between the model and the block as a whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Screening {
    Sound,
    /// Worth a closer look.
    Suspect,
    /// No user shows in the signal.
    Empty,
    /// The pilots fit only if they are conjugated.
    Conjugated,
}

impl Input<'_> {
    /// Runs the detector that was asked for.
    pub fn run(&self, calibration: Calibration) -> Result<Pass> {
        let detector = self.options.detector.resolve(&calibration.channel, self.options.priors.is_some());
        let priors = self.options.priors.as_ref().filter(|_| detector.takes_priors());
        let priors: Option<Arc<[f32]>> = priors.map(|priors| self.rows(priors).into());
        let detect = |calibration: &Calibration| self.detect(detector, calibration, priors.clone());
        let mut decisions = detect(&calibration)?;
        let mut silent_users = Vec::new();
        if let Some(silent) = &calibration.silent {
            silent::restore_speakers(self, &calibration, silent, &mut decisions, detect)?;
            silent_users.clone_from(&silent.users);
        } else if calibration.noiseless {
            silent_users = noiseless::solve_exactly(self, &calibration, detector, &mut decisions)?;
        }
        let warnings = advice::of_silent_users(silent_users).into_iter().collect();
        Ok(Pass { calibration, detector, decisions, priors, users: None, screening: Screening::Sound, warnings })
    }

    fn detect(&self, detector: Detector, calibration: &Calibration, priors: Option<Arc<[f32]>>) -> Result<Decisions> {
        let Self { codes, options, signal, .. } = *self;
        let in_model_units = |variance: f64| (variance / calibration.noise_unit(signal)).min(1e24) as f32;
        let settings = Settings {
            max_iterations: options.max_iterations,
            tolerance: options.tolerance as f32,
            noise_variance: options.noise_variance.map(in_model_units),
            trace: options.trace,
        };
        let run = Run {
            detector,
            settings,
            calibration: calibration.clone(),
            signal: signal.clone(),
            first_frame: self.channel_frame(),
            priors,
            sent: options.sent.as_ref().filter(|_| options.trace).map(|sent| self.rows(sent).into()),
            control: self.control.clone(),
            trace_room: self.max_trace.into(),
        };
        run.finish(cost::shape(codes, options, signal.is_complex(), signal.frames()))
    }

    /// Puts a pass in the signal's own units, and adds the warnings that follow from it.
    pub fn conclude(&self, pass: Pass) -> Detection {
        let Pass { calibration, detector, mut decisions, priors, users, mut warnings, .. } = pass;
        let options = self.options;
        let channel = &calibration.channel;
        warnings.extend_from_slice(self.signal.warnings());
        warnings.extend(advice::of_input(options, detector, channel));
        warnings.extend(advice::of_codes(options, detector, channel, &decisions));
        warnings.extend(advice::of_convergence(options, &decisions));
        let learned_noise = options.noise_variance.is_none() || detector.noise() == Noise::Ignored;
        if learned_noise && priors.is_none() {
            soft::leave_own_noise_out(detector, channel, &mut decisions);
        }
        let gain = calibration.applied_gain(self.signal);
        if gain != 1.0 {
            decisions.iterations.iter_mut().for_each(|step| step.precision = finite(step.precision / gain / gain));
        }
        let bit_errors = options.sent.as_ref().map(|sent| {
            let sent = self.rows(sent);
            let frames = decisions.llr.chunks_exact(channel.bits()).zip(sent.chunks_exact(channel.bits()).cycle());
            frames.map(|(llr, sent)| count_errors(llr, sent)).collect()
        });
        let given = options.noise_variance.filter(|_| detector.noise() != Noise::Ignored);
        Detection {
            detector,
            users: self.codes.users(),
            chips: self.codes.chips(),
            decisions,
            noise: given.map_or(NoiseReport::Scaled(calibration.noise_unit(self.signal)), NoiseReport::Given),
            priors,
            bit_errors,
            channel: users,
            warnings,
        }
    }
}
