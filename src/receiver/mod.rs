//! The receiver: everything between a signal as it arrives and a detector that knows its channel.

mod advice;
mod blind;
mod detection;
mod offset;
mod options;
mod scale;
mod slices;
mod stream;
mod tuning;

use ndarray::{Array2, s};
use num_complex::Complex64;

pub use detection::{Detection, Frame, UserChannel};
#[cfg(feature = "cli")]
pub(crate) use options::MAX_ITERATIONS;
pub use options::{Gains, Options};
pub use stream::Stream;

use crate::codes::Codes;
use crate::control::Control;
use crate::detect::{Cost, Decisions, Detector, Noise, Settings, Shape, count_errors};
use crate::kernel::Isa;
use crate::real::finite;
use crate::samples::Signal;
use crate::{Result, Warning, WarningCode};
use detection::NoiseReport;
use scale::{Sample, Verdict};
use slices::Run;
use tuning::Tuning;

/// Finds every user's bits in every frame of `signal`.
///
/// # Errors
/// If the shapes disagree, an option is out of range, or the detector cannot take these codes.
pub fn detect(codes: &Codes, signal: &Signal, options: &Options) -> Result<Detection> {
    detect_under(codes, signal, options, &Control::default())
}

pub(crate) fn detect_under(codes: &Codes, signal: &Signal, options: &Options, control: &Control) -> Result<Detection> {
    let (signal, _) = validated(codes, signal, options)?;
    let receiver = Receiver { codes, options, control, signal: &signal, first_frame: 0 };
    let pass = receiver.without_offset(|offset| match options.gains {
        Gains::Estimate => receiver.blind(offset, None),
        _ => receiver.told(Tuning { offset, ..Tuning::given(codes, options, signal.is_complex()) }),
    })?;
    Ok(receiver.conclude(pass))
}

/// Validates a request, and gives the worst that it may cost.
#[cfg(feature = "cli")]
pub(crate) fn cost(codes: &Codes, signal: &Signal, options: &Options) -> Result<Cost> {
    validated(codes, signal, options).map(|(_, cost)| cost)
}

fn validated(codes: &Codes, signal: &Signal, options: &Options) -> Result<(Signal, Cost)> {
    Isa::active()?;
    let signal = options::framed(codes, signal)?;
    options.check(codes, signal.is_complex())?;
    options.check_frames(signal.frames())?;
    let cost = estimate_cost(codes, options, signal.is_complex(), signal.frames())?;
    Ok((signal, cost))
}

fn shape(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Shape {
    let (blind, carriers) = (options.gains == Gains::Estimate, options.has_carriers());
    Shape {
        bits: codes.users() * options.modulation.bits(),
        dims: codes.chips() << usize::from(complex),
        frames,
        packed: codes.bits().is_some() && !carriers,
        unequal: blind || complex || carriers || codes.bits().is_none() || options.given_gains().len() > 1,
        turning: carriers || blind && complex,
    }
}

pub(crate) fn estimate_cost(codes: &Codes, options: &Options, complex: bool, frames: usize) -> Result<Cost> {
    let shape = shape(codes, options, complex, frames);
    let settings = Settings { max_iterations: options.max_iterations, trace: options.trace, ..Settings::default() };
    let detection = options.detector.cost(shape, &settings)?;
    // Slices hold their results until they are joined, and may each hold a scaled copy of their samples.
    let copies = Cost { operations: 0.0, bytes: detection.bytes + 8.0 * shape.dims as f64 * frames.min(4096) as f64 };
    let carriers = if shape.turning { 8.0 * codes.users() as f64 * codes.chips() as f64 } else { 0.0 };
    let calibration = match options.gains {
        Gains::Estimate => blind::cost(codes.users(), shape)?,
        _ => Detector::NeirottiSaad.cost(Shape { frames: 4 * frames.min(16), ..shape }, &Settings::default())?,
    };
    Ok(detection + copies + calibration + Cost { operations: 4.0 * carriers, bytes: carriers })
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
    tuning: Tuning,
    detector: Detector,
    decisions: Decisions,
    users: Option<Vec<UserChannel>>,
    /// Whether no user showed in the signal.
    silent: bool,
    warnings: Vec<Warning>,
}

impl Receiver<'_> {
    /// If the users do not explain the samples' mean, repeats `pass` until the offset that it is given agrees with the one that its decisions imply.
    fn without_offset(&self, pass: impl Fn(Complex64) -> Result<Pass>) -> Result<Pass> {
        const MAX_REPEATS: usize = 3;
        let measure = |pass: &Pass| offset::measure(&pass.tuning, self.signal, self.channel_frame(), &pass.decisions);
        let Some(mean) = offset::suspect_mean(self.signal, self.codes.users()) else { return pass(Complex64::ZERO) };
        // An estimated gain on a constant code would explain any mean, so only gains that are told can clear one.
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
        let offset = result.tuning.offset;
        if offset != Complex64::ZERO {
            let value = if self.signal.is_complex() { format!("{offset:.3e}") } else { format!("{:.3e}", offset.re) };
            let detail =
                format!("every sample is offset by {value}, which was taken out; check the receiver's DC correction");
            result.warnings.push(Warning::new(WarningCode::DcOffset, detail));
        }
        Ok(result)
    }

    /// Detects with gains that are given or assumed, and checks them against the signal's scale.
    fn told(&self, tuning: Tuning) -> Result<Pass> {
        let (options, detector) = (self.options, self.options.detector);
        let sample = Sample::new(&tuning, self.signal, self.first_frame, self.control);
        // The default detector's own result is all that the check needs, unless the check fails.
        let doubles_as_check = detector == Detector::NeirottiSaad && options.priors.is_none() && !sample.is_far_off();
        let first = if doubles_as_check { Some(self.run(tuning.clone())?) } else { None };
        let verdict = sample.judge(first.as_ref().map(|pass| &pass.decisions))?;
        let (Verdict::Gain(factor) | Verdict::Silence(factor)) = verdict else {
            return first.map_or_else(|| self.run(tuning), Ok);
        };

        let to_the_letter = matches!(detector, Detector::NeirottiSaadPaper | Detector::Kabashima);
        let corrects = options.gains == Gains::Assumed && !to_the_letter;
        let gain = (tuning.applied_gain(self.signal) * factor).clamp(f64::MIN_POSITIVE, f64::MAX);
        let given = options.given_gains().iter().map(|gain| gain.re.abs().max(gain.im.abs())).reduce(f64::max);
        let relative = finite(gain / self.codes.unit() / given.unwrap_or(1.0));
        let silent = matches!(verdict, Verdict::Silence(_));
        let shown = if (1e-2..1e6).contains(&relative) { format!("{relative:.4}") } else { format!("{relative:.4e}") };
        let detail = match (silent, corrects, given) {
            (true, ..) => {
                "no user shows in the signal at any common gain; check that it has these codes and starts at \
                           a frame's first sample, or set gains to \"estimate\" if the users' phases are unknown"
                    .into()
            }
            (_, true, _) => {
                format!(
                    "the signal has a common gain of {shown}, not 1, and that was used. That is right only if all users \
                 arrive with one power and phase: if they do, give it as gains; if not, set gains to \"estimate\""
                )
            }
            (_, _, None) => {
                format!("the signal has a common gain of {shown}, but {detector} assumed 1; give it as gains")
            }
            (_, _, Some(_)) => format!(
                "the signal is {shown} times as large as gains implies; correct gains, or set it to \"estimate\""
            ),
        };
        let mut pass = match first.filter(|_| !corrects) {
            Some(pass) => pass,
            None => self.run(if corrects { Tuning { gain, ..tuning } } else { tuning })?,
        };
        pass.silent = silent;
        pass.warnings.push(Warning::new(WarningCode::GainMismatch, detail));
        Ok(pass)
    }

    /// Estimates the channel, following `tracks` from earlier in a stream, and detects with it.
    fn blind(&self, offset: Complex64, tracks: Option<&[UserChannel]>) -> Result<Pass> {
        let estimate = blind::estimate(self, offset, tracks)?;
        let warnings = advice::of_estimate(&estimate).collect();
        let pass = self.run(Tuning { channel: estimate.channel, gain: self.signal.unit(), offset })?;
        Ok(Pass { users: Some(estimate.users), warnings, ..pass })
    }

    fn run(&self, tuning: Tuning) -> Result<Pass> {
        let (options, signal) = (self.options, self.signal);
        let detector = options.detector.resolve(&tuning.channel, options.priors.is_some());
        let in_model_units = |variance: f64| (variance / self.noise_unit(&tuning)).min(1e24) as f32;
        let settings = Settings {
            max_iterations: options.max_iterations,
            tolerance: options.tolerance as f32,
            noise_variance: options.noise_variance.map(in_model_units),
            trace: options.trace,
        };
        let run = Run {
            detector,
            settings,
            tuning: tuning.clone(),
            signal: signal.clone(),
            first_frame: self.channel_frame(),
            priors: self.priors(detector),
            sent: options.sent.as_ref().filter(|_| options.trace).map(|sent| self.rows(sent)),
            control: self.control.clone(),
        };
        let decisions = run.finish(shape(self.codes, options, signal.is_complex(), signal.frames()))?;
        Ok(Pass { tuning, detector, decisions, users: None, silent: false, warnings: Vec::new() })
    }

    fn conclude(&self, pass: Pass) -> Detection {
        let Pass { tuning, detector, mut decisions, users, mut warnings, .. } = pass;
        let (options, channel) = (self.options, &tuning.channel);
        warnings.extend_from_slice(self.signal.warnings());
        warnings.extend(advice::of_input(options, detector, channel));
        warnings.extend(advice::of_codes(options, detector, channel, &decisions));
        warnings.extend(advice::of_convergence(options, &decisions));
        let gain = tuning.applied_gain(self.signal);
        if gain != 1.0 {
            decisions.iterations.iter_mut().for_each(|step| step.precision = finite(step.precision / gain / gain));
        }
        let bit_errors = options.sent.as_ref().map(|sent| {
            let sent = self.rows(sent);
            let frames = decisions.llr.chunks_exact(channel.bits()).zip(sent.chunks_exact(channel.bits()).cycle());
            frames.map(|(llr, sent)| count_errors(llr, sent)).collect()
        });
        let told = options.noise_variance.filter(|_| detector.noise() != Noise::Ignored);
        Detection {
            detector,
            users: self.codes.users(),
            chips: self.codes.chips(),
            decisions,
            noise: told.map_or(NoiseReport::Scaled(self.noise_unit(&tuning)), NoiseReport::Told),
            priors: self.priors(detector),
            bit_errors,
            channel: users,
            warnings,
        }
    }

    /// The variance per sample of the signal that a variance of 1 per real dimension of the model stands for.
    fn noise_unit(&self, tuning: &Tuning) -> f64 {
        let parts = if self.signal.is_complex() { 2.0 } else { 1.0 };
        (parts * tuning.applied_gain(self.signal).powi(2)).clamp(f64::MIN_POSITIVE, f64::MAX)
    }

    /// The block's first frame as the channel counts. An estimated channel starts afresh with each block.
    fn channel_frame(&self) -> u64 {
        if self.options.gains == Gains::Estimate { 0 } else { self.first_frame }
    }

    fn priors(&self, detector: Detector) -> Option<Vec<f32>> {
        self.options.priors.as_ref().filter(|_| detector.takes_priors()).map(|priors| self.rows(priors))
    }

    /// The one row that serves every frame, or this block's rows.
    fn rows(&self, rows: &Array2<f32>) -> Vec<f32> {
        let first = self.first_frame as usize;
        let range = if rows.nrows() == 1 { 0..1 } else { first..first + self.signal.frames() };
        rows.slice(s![range, ..]).iter().copied().collect()
    }
}
