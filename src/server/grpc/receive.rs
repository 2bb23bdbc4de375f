//! `Receive` and `ReceiveStream`: raw captures, from messages and back into them.

use futures_util::{FutureExt, Stream};
use tonic::{Status, Streaming};

use super::call::Call;
use super::inbox::{Inbox, Part, Piece};
use super::proto::{self, ReceiveRequest, ReceiveStreamRequest, ReceiveStreamResponse, receive_stream_request};
use super::{Grpc, decode, encode};
use crate::api::Problem;
use crate::api::receive::{ReceiveOptions, ReceiveOutput, ReceiveOutputs, as_run};
use crate::api::signal::datatype;
use crate::receiver::{Options, Pieces, Transmission, TransmissionDiagnostics};
use crate::server::dispatch::{Job, Receiving};
use crate::{Complex64, Error, Result};

pub(super) fn receive(job: &Job, request: ReceiveRequest) -> Result<proto::Reception, Problem> {
    use proto::{detect_request, receive_request};
    let codes = decode::cached_codes(job, request.codes)?;
    let options = options(request.options)?;
    let signal = request.signal.map(|signal| match signal {
        receive_request::Signal::Samples(matrix) => detect_request::Signal::Samples(matrix),
        receive_request::Signal::Raw(raw) => detect_request::Signal::Raw(raw),
    });
    let reception = job.receive(&codes, &as_run(decode::signal(signal, 1)?)?, &options)?;
    let outputs = &options.outputs;
    Ok(proto::Reception {
        transmissions: reception.transmissions.into_iter().map(|found| transmission(found, outputs)).collect(),
        noise_variance: reception.noise_variance,
        iterations: outputs.has(ReceiveOutput::Iterations).then(|| encode::course(&reception.iterations)),
        spectrum: reception.spectrum.map(|it| proto::Spectrum { frequencies: it.frequencies, power_db: it.power_db }),
        warnings: reception.warnings.iter().map(encode::warning).collect(),
    })
}

pub(super) fn replies(
    grpc: Grpc,
    call: Call,
    requests: Streaming<ReceiveStreamRequest>,
) -> impl Stream<Item = Result<ReceiveStreamResponse, Status>> {
    let conversation = Conversation { inbox: Inbox::new(grpc, requests), call, open: None, outcome: None };
    futures_util::stream::try_unfold(conversation, |mut conversation| async {
        Ok(conversation.next_reply().await?.map(|reply| (reply, conversation)))
    })
}

impl From<ReceiveStreamRequest> for Part<Box<proto::ReceiveConfig>> {
    fn from(message: ReceiveStreamRequest) -> Self {
        match message.part {
            Some(receive_stream_request::Part::Config(config)) => Self::Config(config),
            Some(receive_stream_request::Part::Samples(bytes)) => Self::Samples(bytes),
            Some(receive_stream_request::Part::SamplesLost(count)) => Self::Lost(count),
            None => Self::Samples(bytes::Bytes::new()),
        }
    }
}

/// One stream, from its configuration to its last reply. Samples are read only while a reply is wanted.
struct Conversation {
    inbox: Inbox<ReceiveStreamRequest, Box<proto::ReceiveConfig>>,
    call: Call,
    open: Option<(Receiving, ReceiveOutputs)>,
    /// How the call ends, once the last pieces are out.
    outcome: Option<Result<(), Status>>,
}

impl Conversation {
    async fn next_reply(&mut self) -> Result<Option<ReceiveStreamResponse>, Status> {
        loop {
            if let Some(outcome) = self.outcome.take() {
                return outcome.map(|()| None);
            }
            let reply = self.call.clone().within(self.advance().map(Ok)).await??;
            if reply != ReceiveStreamResponse::default() {
                return Ok(Some(reply));
            }
        }
    }

    async fn advance(&mut self) -> Result<ReceiveStreamResponse, Status> {
        let Some((receiving, outputs)) = &mut self.open else {
            return self.configure().await.map(|()| ReceiveStreamResponse::default());
        };
        let most = receiving.piece_bytes();
        let piece = match receiving.check() {
            Ok(()) => self.inbox.next_piece(most).await,
            Err(fault) => Piece::End(Err(fault.into())),
        };
        let Pieces { transmissions, warnings } = match piece {
            Piece::Samples(bytes) => tokio::select! {
                biased;
                pieces = receiving.step(move |raw| raw.push(&bytes)) => pieces?,
                never = self.inbox.read_ahead(most) => match never {},
            },
            Piece::Lost(count) => receiving.step(move |raw| raw.skip(Some(count).filter(|&count| count > 0))).await?,
            Piece::End(ending) => {
                let finished = receiving.step(|raw| raw.receiver.conclude()).await;
                self.outcome = Some(ending.clone());
                finished.map_err(|problem| ending.err().unwrap_or(problem.into()))?
            }
        };
        Ok(ReceiveStreamResponse {
            pieces: transmissions.into_iter().map(|piece| transmission(piece, outputs)).collect(),
            warnings: warnings.iter().map(encode::warning).collect(),
        })
    }

    async fn configure(&mut self) -> Result<(), Status> {
        let config = self.inbox.config().await?;
        let read = |job: &Job| {
            let codes = decode::cached_codes(job, config.codes)?;
            let options = options(config.options)?;
            Ok((job.receiving(&codes, datatype(&config.dtype, "dtype")?, &options)?, options.outputs))
        };
        let service = self.inbox.service();
        self.open = Some(service.run(service.deadline(), read).await?);
        Ok(())
    }
}

fn options(message: Option<proto::ReceiveOptions>) -> Result<ReceiveOptions> {
    let message = message.unwrap_or_default();
    let scrambling = |matrix: proto::Matrix| -> Result<Vec<Complex64>> {
        matrix.parts("scrambling")?;
        let chip = |at: usize| Complex64::new(matrix.re[at], matrix.im.get(at).copied().unwrap_or(0.0));
        Ok((0..matrix.re.len()).map(chip).collect())
    };
    let length = message.preamble.first().map_or(0, Vec::len);
    let preamble = ndarray::Array2::from_shape_vec((message.preamble.len(), length), message.preamble.concat()).ok();
    let preamble = preamble.filter(|_| message.preamble.iter().all(|row| row.len() == length));
    let preamble = preamble.ok_or_else(|| Error::shape("preamble", "the rows of preamble differ in length"))?;
    let options = Options {
        sample_rate: message.sample_rate,
        chip_rate: message.chip_rate,
        samples_per_chip: message.samples_per_chip,
        chips_per_symbol: message.chips_per_symbol.map(|count| count as usize),
        pulse: decode::choice(&message.pulse)?,
        roll_off: message.roll_off,
        intermediate_frequency: message.intermediate_frequency,
        max_frequency_offset: message.max_frequency_offset,
        max_clock_offset_ppm: message.max_clock_offset_ppm,
        max_delay_spread: message.max_delay_spread,
        modulation: decode::choice(&message.modulation)?,
        conjugate: message.conjugate,
        scrambling: message.scrambling.map(scrambling).transpose()?,
        preamble: Some(preamble).filter(|rows| rows.nrows() > 0),
        false_alarm_rate: message.false_alarm_rate,
        diagnostics: message.diagnostics,
    };
    Ok(ReceiveOptions { options, outputs: ReceiveOutputs(decode::choices(&message.outputs)?) })
}

fn transmission(found: Transmission, outputs: &ReceiveOutputs) -> proto::Transmission {
    let diagnostics = |diagnostics: TransmissionDiagnostics| proto::TransmissionDiagnostics {
        constellation: diagnostics.constellation.into_flattened(),
        matched_filter_constellation: diagnostics.matched_filter_constellation.into_flattened(),
        matched_filter_bits: diagnostics.matched_filter_bits,
        correlation: diagnostics.correlation.into_flattened(),
    };
    proto::Transmission {
        transmission: found.transmission,
        user: found.user as u32,
        prn: found.prn.map(|prn| prn as u32),
        start: found.start,
        end: found.end,
        frequency_offset: found.frequency_offset,
        clock_offset_ppm: found.clock_offset_ppm,
        cn0_db: found.cn0_db,
        ebn0_db: found.ebn0_db,
        paths: found.paths.iter().map(|path| proto::Path { delay: path.delay, gain_db: path.gain_db }).collect(),
        polarity: found.polarity.name().into(),
        bits: if outputs.has(ReceiveOutput::Bits) { found.bits } else { Vec::new() },
        llr: if outputs.has(ReceiveOutput::Llr) { found.llr } else { Vec::new() },
        estimated_ber: found.estimated_ber,
        last: found.last,
        diagnostics: found.diagnostics.map(diagnostics),
    }
}
