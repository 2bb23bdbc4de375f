//! The reply to a request to detect.

use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::json::{self, Digits};
use super::limits::Limits;
use crate::choice::choices;
use crate::{Cause, Detection, Detector, Frame, Iteration, Result, Stop, UserChannel, Warning, WarningCode};

choices! {
    /// A list that each frame of a reply can carry.
    Output in "outputs" {
        /// The decisions as ±1.
        Symbols = "symbols",
        /// The decisions as 0 and 1.
        Bits = "bits",
        /// The posterior log-likelihood ratios.
        Llr = "llr",
        /// The LLRs less the priors.
        Extrinsic = "extrinsic",
        /// The diagnostics of each iteration.
        Iterations = "iterations",
    }
}

/// A set of [`Output`]s.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outputs(u8);

impl Default for Outputs {
    fn default() -> Self {
        Self::only(&[Output::Symbols, Output::Bits, Output::Llr, Output::Iterations])
    }
}

impl Outputs {
    pub fn only(outputs: &[Output]) -> Self {
        Self(outputs.iter().fold(0, |set, &output| set | 1 << output as u8))
    }

    pub fn without(self, output: Output) -> Self {
        Self(self.0 & !(1 << output as u8))
    }

    pub fn has(self, output: Output) -> bool {
        self.0 & 1 << output as u8 != 0
    }

    /// The most bytes that `frames` of `bits` take as JSON, with `iterations` among them, if within the limit.
    pub(super) fn check(self, limits: &Limits, frames: usize, bits: usize, iterations: usize) -> Result<usize> {
        const FRAME: f64 = 220.0;
        const BIT: [(Output, f64); 4] =
            [(Output::Symbols, 3.0), (Output::Bits, 2.0), (Output::Llr, 17.0), (Output::Extrinsic, 17.0)];
        let bit: f64 = BIT.iter().filter(|(output, _)| self.has(*output)).map(|(_, bytes)| bytes).sum();
        let bytes = frames as f64 * (FRAME + bit * bits as f64) + Limits::ITERATION_BYTES as f64 * iterations as f64;
        limits.check_reply("outputs", bytes, r#"send fewer frames at a time, or ask for less: "outputs": ["bits"]"#)?;
        Ok(bytes as usize)
    }

    /// The most bytes that the reply to a detection takes, if within the limit.
    pub fn check_reply(self, detection: &Detection, limits: &Limits) -> Result<usize> {
        let (frames, bits) = detection.llr().dim();
        self.check(limits, frames, bits, detection.frames().map(|frame| frame.iterations.len()).sum())
    }
}

/// Writes the reply as JSON.
pub(crate) fn encode(detection: &Detection, outputs: Outputs, limits: &Limits) -> Result<Vec<u8>> {
    let mut text = Vec::with_capacity(outputs.check_reply(detection, limits)?);
    json::write(&mut text, &DetectReply::new(detection, outputs, detection.frames().len()));
    Ok(text)
}

/// Writes the reply with none of its frames.
#[cfg(feature = "python")]
pub(crate) fn encode_summary(detection: &Detection) -> Vec<u8> {
    json::to_vec(&DetectReply::new(detection, Outputs::default(), 0))
}

/// Every user's bits in every frame.
#[derive(Serialize, ToSchema)]
pub(crate) struct DetectReply<'a> {
    /// The detector that ran, which is never `auto`.
    detector: Detector,
    /// K.
    users: usize,
    /// N.
    chips: usize,
    /// Wrong decisions in all frames, when `sent` was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    bit_errors: Option<u64>,
    /// One entry for each user, when gains were estimated.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    channel: Option<Vec<ChannelReply>>,
    /// In the order of the signal.
    #[schema(value_type = Vec<FrameReply>)]
    frames: Frames<'a>,
    /// What may be wrong with the result.
    warnings: Vec<WarningReply<'a>>,
}

impl<'a> DetectReply<'a> {
    fn new(detection: &'a Detection, outputs: Outputs, count: usize) -> Self {
        Self {
            detector: detection.detector(),
            users: detection.users(),
            chips: detection.chips(),
            bit_errors: detection.bit_errors(),
            channel: detection.channel().map(|users| users.iter().map(ChannelReply::from).collect()),
            frames: Frames { detection, outputs, count },
            warnings: detection.warnings().iter().map(WarningReply::from).collect(),
        }
    }
}

/// Builds each frame's reply only as it is written.
struct Frames<'a> {
    detection: &'a Detection,
    outputs: Outputs,
    count: usize,
}

impl Serialize for Frames<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer
            .collect_seq(self.detection.frames().take(self.count).map(|frame| FrameReply::new(&frame, self.outputs)))
    }
}

/// The result for one frame. Its lists are those named in `outputs`.
#[derive(Serialize, ToSchema)]
pub(crate) struct FrameReply<'a> {
    /// The decisions as ±1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Vec<i8>, required = false)]
    symbols: Option<Digits>,
    /// The decisions as bits: 0 for +1, and 1 for −1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Vec<u32>, required = false)]
    bits: Option<Digits>,
    /// ln P(+1)/P(−1) of each bit, priors included.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    llr: Option<&'a [f32]>,
    /// `llr` less the priors: what a channel decoder takes back.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    extrinsic: Option<Vec<f32>>,
    /// E|n|² of a sample, as given or as estimated.
    noise_variance: f64,
    /// The error rate that the LLRs predict.
    estimated_ber: f32,
    stop: Stop,
    /// How many iterations ran.
    iteration_count: usize,
    /// Wrong decisions, when `sent` was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    bit_errors: Option<usize>,
    /// Empty for a detector that does not iterate.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    iterations: Option<Vec<IterationReply>>,
}

impl<'a> FrameReply<'a> {
    pub fn new(frame: &Frame<'a>, outputs: Outputs) -> Self {
        let iteration = |iteration| IterationReply::new(iteration, frame.bit_errors.is_some());
        Self {
            symbols: outputs.has(Output::Symbols).then(|| frame.symbols().collect()),
            bits: outputs.has(Output::Bits).then(|| frame.bits().map(u8::cast_signed).collect()),
            llr: outputs.has(Output::Llr).then_some(frame.llr),
            extrinsic: outputs.has(Output::Extrinsic).then(|| frame.extrinsic().collect()),
            noise_variance: frame.noise_variance,
            estimated_ber: frame.estimated_ber,
            stop: frame.stop,
            iteration_count: frame.iteration_count,
            bit_errors: frame.bit_errors,
            iterations: outputs.has(Output::Iterations).then(|| frame.iterations.iter().map(iteration).collect()),
        }
    }
}

/// The state after one iteration.
#[derive(Serialize, ToSchema)]
pub(super) struct IterationReply {
    /// The inverse of the variance of noise and interference that the iteration assumed.
    precision: f64,
    /// The mean square of the soft bits.
    overlap: f32,
    /// The mean squared change of the soft bits, which `tolerance` is compared with.
    change: f32,
    /// The error rate that the soft bits predict.
    estimated_ber: f32,
    /// Wrong decisions, when `sent` was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    bit_errors: Option<u32>,
}

impl IterationReply {
    pub fn new(iteration: &Iteration, counts_errors: bool) -> Self {
        Self {
            precision: iteration.precision,
            overlap: iteration.overlap,
            change: iteration.change,
            estimated_ber: iteration.estimated_ber,
            bit_errors: counts_errors.then_some(iteration.bit_errors),
        }
    }
}

/// One user's estimated channel.
#[derive(Serialize, ToSchema)]
pub(crate) struct ChannelReply {
    /// The magnitude of the gain.
    amplitude: f64,
    /// Radians, at the first sample.
    phase: f64,
    /// Cycles a sample.
    frequency_offset: f64,
    /// The user's signal-to-noise ratio after despreading.
    snr_db: f64,
    /// False for a user who seems silent.
    active: bool,
}

impl From<&UserChannel> for ChannelReply {
    fn from(&UserChannel { amplitude, phase, frequency_offset, snr_db, active }: &UserChannel) -> Self {
        Self { amplitude, phase, frequency_offset, snr_db, active }
    }
}

/// A possible fault in a result that was still delivered.
#[derive(Serialize, ToSchema)]
pub(super) struct WarningReply<'a> {
    code: WarningCode,
    /// What is wrong and what to do about it.
    detail: &'a str,
    /// For `model_mismatch`: what the samples fit better.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    cause: Option<Cause>,
    /// For `model_mismatch`: the first and the last frame affected, counting from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    frames: Option<[u64; 2]>,
    /// For `silent_users`: which, counting from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    users: Option<&'a [usize]>,
}

impl<'a> From<&'a Warning> for WarningReply<'a> {
    fn from(warning: &'a Warning) -> Self {
        let Warning { code, ref detail, cause, frames, ref users } = *warning;
        Self { code, detail, cause, frames, users: Some(&users[..]).filter(|users| !users.is_empty()) }
    }
}
