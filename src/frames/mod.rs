//! The receiver: everything between a signal as it arrives and a detector that knows its channel.

mod advice;
mod blind;
mod calibration;
mod cost;
mod detection;
mod offset;
mod options;
mod scale;
mod slices;
mod stream;

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::{Array2, s};
use num_complex::Complex64;

pub use detection::{Detection, Frame, UserChannel};
#[cfg(feature = "formats")]
pub(crate) use options::MAX_ITERATIONS;
pub use options::{Gains, Options};
pub use stream::Stream;

use crate::codes::Codes;
use crate::control::Control;
use crate::detectors::{Cost, Decisions, Detector, Noise, Settings, count_errors};
use crate::kernel::Isa;
use crate::real::finite;
use crate::samples::Signal;
use crate::{Result, Warning};
use calibration::Calibration;
use detection::NoiseReport;
use scale::{Sample, Verdict};
use slices::Run;

/// Finds every user's bits in every frame of `signal`.
///
/// # Errors
/// If the shapes disagree, an option is out of range, or the detector cannot take these codes.
pub fn detect(codes: &Codes, signal: &Signal, options: &Options) -> Result<Detection> {
    Request::new(codes, signal, options)?.detect(&Control::default())
}

/// A block whose codes, signal and options have been checked against each other.
pub(crate) struct Request<'a> {
    codes: &'a Codes,
    signal: Signal,
    options: &'a Options,
    /// The worst that detection may take.
    #[cfg_attr(not(feature = "formats"), expect(dead_code, reason = "only the service has limits"))]
    pub cost: Cost,
}

impl<'a> Request<'a> {
    pub fn new(codes: &'a Codes, signal: &Signal, options: &'a Options) -> Result<Self> {
        Isa::active()?;
        let signal = options::framed(codes, signal)?;
        options.check(codes, signal.is_complex())?;
        options.check_frames(signal.frames())?;
        let cost = cost::estimate(codes, options, signal.is_complex(), signal.frames())?;
        Ok(Self { codes, signal, options, cost })
    }

    pub fn detect(&self, control: &Control) -> Result<Detection> {
        let Self { codes, ref signal, options, .. } = *self;
        let receiver = Receiver { codes, options, control, signal, first_frame: 0 };
        let pass = if options.gains == Gains::Estimate {
            receiver.without_offset(|offset| receiver.blind(offset, None))
        } else {
            receiver.checked(&Calibration::given(codes, options, signal.is_complex()))
        };
        Ok(receiver.conclude(pass?))
    }
}

/// One block of a validated request.
#[derive(Clone, Copy)]
struct Receiver<'a> {
    codes: &'a Codes,
    options: &'a Options,
    control: &'a Control,
    signal: &'a Signal,
    /// The block's place in a stream.
    first_frame: u64,
}

/// One run of the detector over the block.
struct Pass {
    calibration: Calibration,
    detector: Detector,
    decisions: Decisions,
    /// The priors that the detector took.
    priors: Option<Arc<[f32]>>,
    users: Option<Vec<UserChannel>>,
    /// Whether no user showed in the signal.
    silent: bool,
    warnings: Vec<Warning>,
}

impl Receiver<'_> {
    /// Detects with gains that are given or assumed, and checks the signal's offset and scale on the way.
    fn checked(&self, calibration: &Calibration) -> Result<Pass> {
        self.without_offset(|offset| self.with_known_gains(Calibration { offset, ..calibration.clone() }))
    }

    /// Runs `pass`. If the users do not explain the samples' mean, repeats it until the offset that it is given agrees
    /// with the one that its decisions imply.
    fn without_offset(&self, pass: impl Fn(Complex64) -> Result<Pass>) -> Result<Pass> {
        const MAX_REPEATS: usize = 3;
        let measure =
            |pass: &Pass| offset::measure(&pass.calibration, self.signal, self.channel_frame(), &pass.decisions);
        let Some(mean) = offset::suspect_mean(self.signal, self.codes.users()) else { return pass(Complex64::ZERO) };
        // An estimated gain on a constant code would explain any mean, so only gains that are given can clear one.
        if self.options.gains != Gains::Estimate {
            let plain = pass(Complex64::ZERO)?;
            if measure(&plain).1 {
                return Ok(plain);
            }
        }
        let mut result = pass(mean)?;
        for _ in 0..MAX_REPEATS {
            match measure(&result) {
                (_, true) => break,
                (offset, false) => result = pass(offset)?,
            }
        }
        result.warnings.extend(advice::of_offset(result.calibration.offset, self.signal));
        Ok(result)
    }

    fn with_known_gains(&self, calibration: Calibration) -> Result<Pass> {
        let options = self.options;
        let detector = self.options.detector;
        let sample = Sample::new(&calibration, self.signal, self.first_frame, self.control);
        // The default detector's own result is all that the check needs, unless the check fails.
        let doubles_as_check = detector == Detector::NeirottiSaad && options.priors.is_none() && !sample.is_far_off();
        let first = if doubles_as_check { Some(self.run(calibration.clone())?) } else { None };
        let verdict = sample.judge(first.as_ref().map(|pass| &pass.decisions))?;
        let (Verdict::Gain(factor) | Verdict::Silence(factor)) = verdict else {
            return first.map_or_else(|| self.run(calibration), Ok);
        };

        let to_the_letter = matches!(detector, Detector::NeirottiSaadPaper | Detector::Kabashima);
        let corrects = options.gains == Gains::Assumed && !to_the_letter;
        let gain = (calibration.applied_gain(self.signal) * factor).clamp(f64::MIN_POSITIVE, f64::MAX);
        let mut pass = match first.filter(|_| !corrects) {
            Some(pass) => pass,
            None => self.run(if corrects { Calibration { gain, ..calibration } } else { calibration })?,
        };
        pass.silent = matches!(verdict, Verdict::Silence(_));
        pass.warnings.push(match pass.silent {
            true => advice::of_silence(),
            false => advice::of_gain(options, gain / self.codes.unit(), corrects),
        });
        Ok(pass)
    }

    /// Estimates the channel, following `tracks` from earlier in a stream, and detects with it.
    fn blind(&self, offset: Complex64, tracks: Option<&[UserChannel]>) -> Result<Pass> {
        let estimate = blind::estimate(self, offset, tracks)?;
        let warnings = advice::of_estimate(&estimate).collect();
        let pass = self.run(Calibration { channel: estimate.channel, gain: self.signal.unit(), offset })?;
        Ok(Pass { users: Some(estimate.users), warnings, ..pass })
    }

    fn run(&self, calibration: Calibration) -> Result<Pass> {
        let options = self.options;
        let signal = self.signal;
        let detector = options.detector.resolve(&calibration.channel, options.priors.is_some());
        let in_model_units = |variance: f64| (variance / self.noise_unit(&calibration)).min(1e24) as f32;
        let settings = Settings {
            max_iterations: options.max_iterations,
            tolerance: options.tolerance as f32,
            noise_variance: options.noise_variance.map(in_model_units),
            trace: options.trace,
        };
        let priors = options.priors.as_ref().filter(|_| detector.takes_priors()).map(|priors| self.rows(priors).into());
        let run = Run {
            detector,
            settings,
            calibration: calibration.clone(),
            signal: signal.clone(),
            first_frame: self.channel_frame(),
            priors: priors.clone(),
            sent: options.sent.as_ref().filter(|_| options.trace).map(|sent| self.rows(sent).into()),
            control: self.control.clone(),
        };
        let decisions = run.finish(cost::shape(self.codes, options, signal.is_complex(), signal.frames()))?;
        Ok(Pass { calibration, detector, decisions, priors, users: None, silent: false, warnings: Vec::new() })
    }

    fn conclude(&self, pass: Pass) -> Detection {
        let Pass { calibration, detector, mut decisions, priors, users, mut warnings, .. } = pass;
        let options = self.options;
        let channel = &calibration.channel;
        warnings.extend_from_slice(self.signal.warnings());
        warnings.extend(advice::of_input(options, detector, channel));
        warnings.extend(advice::of_codes(options, detector, channel, &decisions));
        warnings.extend(advice::of_convergence(options, &decisions));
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
            noise: given.map_or(NoiseReport::Scaled(self.noise_unit(&calibration)), NoiseReport::Given),
            priors,
            bit_errors,
            channel: users,
            warnings,
        }
    }

    /// The variance per sample of the signal that a variance of 1 per real dimension of the model stands for.
    fn noise_unit(&self, calibration: &Calibration) -> f64 {
        let parts = if self.signal.is_complex() { 2.0 } else { 1.0 };
        (parts * calibration.applied_gain(self.signal).powi(2)).clamp(f64::MIN_POSITIVE, f64::MAX)
    }

    /// The block's first frame as the channel counts. An estimated channel starts afresh with each block.
    fn channel_frame(&self) -> u64 {
        if self.options.gains == Gains::Estimate { 0 } else { self.first_frame }
    }

    /// The one row that serves every frame, or this block's rows.
    fn rows<'r>(&self, rows: &'r Array2<f32>) -> Cow<'r, [f32]> {
        let first = self.first_frame as usize;
        let range = if rows.nrows() == 1 { 0..1 } else { first..first + self.signal.frames() };
        let rows = rows.slice(s![range, ..]);
        rows.to_slice().map_or_else(|| rows.iter().copied().collect(), Cow::Borrowed)
    }
}
