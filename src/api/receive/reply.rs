//! The reply to a request to receive, and the pieces of a stream.

use serde::Serialize;
use utoipa::ToSchema;

use super::request::{ReceiveOutput, ReceiveOutputs};
use crate::api::detection::{IterationReply, WarningReply};
use crate::receiver::{Polarity, Reception, Transmission};

/// Who was on the air, and what they sent.
#[derive(Serialize, ToSchema)]
pub(crate) struct ReceiveReply<'a> {
    transmissions: Vec<TransmissionReply<'a>>,
    /// What is left of a sample's power once all users and tones are cancelled.
    noise_variance: f64,
    /// Each iteration of joint detection, averaged over the blocks of the capture.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    iterations: Option<Vec<IterationReply>>,
    /// With `diagnostics`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    spectrum: Option<SpectrumReply<'a>>,
    warnings: Vec<WarningReply<'a>>,
}

/// An unbroken run of one user's symbols.
#[derive(Serialize, ToSchema)]
struct TransmissionReply<'a> {
    /// Counts from 0.
    transmission: u64,
    /// The user's row in `codes`.
    user: usize,
    /// For `gps-ca`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    prn: Option<usize>,
    /// The sample, with its fraction, at which the first chip of the first symbol begins, on the strongest path.
    start: f64,
    /// The sample at which the last symbol ends.
    end: f64,
    /// The mean, from the intermediate frequency: in hertz where the rates are given, and otherwise in cycles a sample.
    frequency_offset: f64,
    /// The mean. It is positive if the user's chips come fast.
    clock_offset_ppm: f64,
    /// In dB-Hz, where the rates are given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    cn0_db: Option<f64>,
    /// Against `noise_variance`.
    ebn0_db: f64,
    /// The strongest first.
    paths: Vec<PathReply>,
    polarity: Polarity,
    /// Of every whole symbol, in the order sent, the preamble included. For QPSK, I and then Q.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<u32>>, nullable = false)]
    bits: Option<&'a [u8]>,
    /// ln P(0)/P(1) for each bit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    llr: Option<&'a [f32]>,
    /// The error rate that the LLRs predict.
    estimated_ber: f64,
    /// With `diagnostics`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    diagnostics: Option<DiagnosticsReply<'a>>,
}

/// A transmission's new bits, with their `start` and the current estimates.
#[derive(Serialize)]
pub(crate) struct PieceReply<'a> {
    #[serde(flatten)]
    piece: TransmissionReply<'a>,
    last: bool,
}

/// One way by which a user's signal arrives.
#[derive(Serialize, ToSchema)]
struct PathReply {
    /// In chips after the strongest path.
    delay: f64,
    /// Against the strongest path.
    gain_db: f64,
}

/// What a plot of a transmission needs.
#[derive(Serialize, ToSchema)]
struct DiagnosticsReply<'a> {
    /// I and Q of each symbol, despread with all other users cancelled, and divided by its gain.
    #[schema(value_type = Vec<Vec<f32>>)]
    constellation: &'a [[f32; 2]],
    /// The same from a matched filter that is given the receiver's estimate of the channel, and cancels nobody.
    #[schema(value_type = Vec<Vec<f32>>)]
    matched_filter_constellation: &'a [[f32; 2]],
    /// That filter's decisions.
    #[schema(value_type = Vec<u32>)]
    matched_filter_bits: &'a [u8],
    /// The correlation peak: pairs of a delay in chips and a power in dB, both against the strongest path.
    #[schema(value_type = Vec<Vec<f32>>)]
    correlation: &'a [[f32; 2]],
}

/// The power spectrum of the samples.
#[derive(Serialize, ToSchema)]
struct SpectrumReply<'a> {
    /// In hertz where the rates are given, and otherwise in cycles a sample.
    frequencies: &'a [f64],
    /// Scaled so that white noise has its variance in every bin.
    power_db: &'a [f64],
}

impl<'a> ReceiveReply<'a> {
    pub fn new(reception: &'a Reception, outputs: &ReceiveOutputs) -> Self {
        let iterations =
            || reception.iterations.iter().map(|iteration| IterationReply::new(iteration, false)).collect();
        let spectrum = reception.spectrum.as_ref();
        Self {
            transmissions: reception.transmissions.iter().map(|found| TransmissionReply::new(found, outputs)).collect(),
            noise_variance: reception.noise_variance,
            iterations: outputs.has(ReceiveOutput::Iterations).then(iterations),
            spectrum: spectrum.map(|it| SpectrumReply { frequencies: &it.frequencies, power_db: &it.power_db }),
            warnings: reception.warnings.iter().map(WarningReply::from).collect(),
        }
    }
}

impl<'a> PieceReply<'a> {
    pub fn new(piece: &'a Transmission, outputs: &ReceiveOutputs) -> Self {
        Self { piece: TransmissionReply::new(piece, outputs), last: piece.last }
    }
}

impl<'a> TransmissionReply<'a> {
    fn new(found: &'a Transmission, outputs: &ReceiveOutputs) -> Self {
        Self {
            transmission: found.transmission,
            user: found.user,
            prn: found.prn,
            start: found.start,
            end: found.end,
            frequency_offset: found.frequency_offset,
            clock_offset_ppm: found.clock_offset_ppm,
            cn0_db: found.cn0_db,
            ebn0_db: found.ebn0_db,
            paths: found.paths.iter().map(|path| PathReply { delay: path.delay, gain_db: path.gain_db }).collect(),
            polarity: found.polarity,
            bits: outputs.has(ReceiveOutput::Bits).then_some(&found.bits),
            llr: outputs.has(ReceiveOutput::Llr).then_some(&found.llr),
            estimated_ber: found.estimated_ber,
            diagnostics: found.diagnostics.as_ref().map(|diagnostics| DiagnosticsReply {
                constellation: &diagnostics.constellation,
                matched_filter_constellation: &diagnostics.matched_filter_constellation,
                matched_filter_bits: &diagnostics.matched_filter_bits,
                correlation: &diagnostics.correlation,
            }),
        }
    }
}
