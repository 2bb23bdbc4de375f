//! The request to receive. Its fields are defined here alone: the OpenAPI description and the flags are made from them.

use ndarray::Array2;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::api::Limits;
use crate::api::codes::CodesForm;
use crate::api::json::{Json, Numbers};
use crate::api::signal::{self, ChipsForm, SignalForm};
use crate::choice::choices;
use crate::receiver::{Options, Pulse, Receiver};
use crate::{Codes, Error, Modulation, Result, Signal};

choices! {
    /// A list that the reply can carry.
    ReceiveOutput in "outputs" {
        /// Of each transmission.
        Bits = "bits",
        /// Of each transmission.
        Llr = "llr",
        /// Of the whole reception.
        Iterations = "iterations",
    }
}

/// The lists that the reply carries. None stands for all of them.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReceiveOutputs(pub Option<Vec<ReceiveOutput>>);

impl ReceiveOutputs {
    pub fn has(&self, output: ReceiveOutput) -> bool {
        self.0.as_ref().is_none_or(|outputs| outputs.contains(&output))
    }
}

/// How to receive, and what to report.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReceiveOptions {
    pub options: Options,
    pub outputs: ReceiveOutputs,
}

/// Samples as a radio recorded them, and the codes that may be on the air. Frequencies are in hertz where the rates
/// are given, and otherwise in cycles a sample.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ReceiveRequest<'a> {
    /// The candidates, with an entry for each chip. Most may be silent.
    #[serde(borrow)]
    #[schema(value_type = CodesForm, required)]
    codes: Option<Json<'a>>,
    /// One run of samples of any length and scale, real or complex.
    #[schema(value_type = SignalForm, required)]
    signal: Option<Json<'a>>,
    /// In hertz. By default a file's own.
    sample_rate: Option<f64>,
    /// In hertz. Any ratio of the rates from 1 up will do. For `gps-ca`, by default 1.023e6.
    chip_rate: Option<f64>,
    /// In place of the two rates. Frequencies are then in cycles a sample.
    samples_per_chip: Option<f64>,
    /// A multiple of the codes' length (the code repeats within a symbol) or a divisor (a long code). By default that
    /// length, or 20460 for `gps-ca`.
    chips_per_symbol: Option<usize>,
    /// `rect`, the default, or `rrc`. It is a first guess: the receiver learns the rest.
    pulse: Option<Pulse>,
    /// Of `rrc`. By default 0.35.
    roll_off: Option<f64>,
    /// Where the carrier lies in the samples: by default 0. Negative for real samples whose spectrum is inverted.
    intermediate_frequency: Option<f64>,
    /// How far to search on each side of that. By default a fifth of the symbol rate, or 5 kHz for `gps-ca`.
    max_frequency_offset: Option<f64>,
    /// How far a user's chip clock may be from the radio's. By default 100.
    max_clock_offset_ppm: Option<f64>,
    /// In chips. Peaks this close together are one transmission's echoes. By default a quarter of a symbol, at most 8.
    max_delay_spread: Option<f64>,
    /// `bpsk`, the default, or `qpsk`.
    modulation: Option<Modulation>,
    /// The radio stored −Q, or swapped I and Q. Everything else refers to the corrected samples.
    conjugate: Option<bool>,
    /// Chips that multiply every user's, repeating, over a whole number of symbols. Their phase is searched for.
    #[schema(value_type = Option<ChipsForm>)]
    scrambling: Option<Json<'a>>,
    /// The bits with which every burst opens, or a row of them for each user. They fix its first bit and its polarity.
    preamble: Option<Numbers<'a>>,
    /// The highest probability that one search reports a user who is not there. By default 1e-6.
    false_alarm_rate: Option<f64>,
    /// Add what plots need: the spectrum, correlation peaks, constellations, and a matched filter's decisions.
    diagnostics: Option<bool>,
    /// Which of `bits`, `llr` and `iterations` come back. By default all.
    outputs: Option<Vec<ReceiveOutput>>,
}

impl<'a> ReceiveRequest<'a> {
    pub fn codes(&self) -> Result<Json<'a>> {
        self.codes.ok_or_else(|| Error::missing("codes", "codes is missing; give the candidates' chips, or a family"))
    }

    pub fn signal(&self) -> Result<Signal> {
        let json = self.signal.ok_or_else(|| Error::missing("signal", "signal is missing; give the samples"))?;
        as_run(signal::read(json, 1)?)
    }

    /// Replaces those of `all` that this request gives.
    pub fn apply(&self, all: &mut ReceiveOptions) -> Result<()> {
        let options = &mut all.options;
        options.sample_rate = self.sample_rate.or(options.sample_rate);
        options.chip_rate = self.chip_rate.or(options.chip_rate);
        options.samples_per_chip = self.samples_per_chip.or(options.samples_per_chip);
        options.chips_per_symbol = self.chips_per_symbol.or(options.chips_per_symbol);
        options.pulse = self.pulse.unwrap_or(options.pulse);
        options.roll_off = self.roll_off.or(options.roll_off);
        options.intermediate_frequency = self.intermediate_frequency.unwrap_or(options.intermediate_frequency);
        options.max_frequency_offset = self.max_frequency_offset.or(options.max_frequency_offset);
        options.max_clock_offset_ppm = self.max_clock_offset_ppm.or(options.max_clock_offset_ppm);
        options.max_delay_spread = self.max_delay_spread.or(options.max_delay_spread);
        options.modulation = self.modulation.unwrap_or(options.modulation);
        options.conjugate = self.conjugate.unwrap_or(options.conjugate);
        let scrambling = self.scrambling.map(|json| signal::chips(json, "scrambling")).transpose()?;
        options.scrambling = scrambling.or(options.scrambling.take());
        options.preamble = self.preamble.map(preamble).transpose()?.or(options.preamble.take());
        options.false_alarm_rate = self.false_alarm_rate.or(options.false_alarm_rate);
        options.diagnostics = self.diagnostics.unwrap_or(options.diagnostics);
        all.outputs.0 = self.outputs.clone().or(all.outputs.0.take());
        Ok(())
    }

    pub fn options(&self) -> Result<ReceiveOptions> {
        let mut all = ReceiveOptions::default();
        self.apply(&mut all).map(|()| all)
    }
}

impl ReceiveOptions {
    /// Takes a file's own sample rate, unless one was given.
    pub fn or_file_rate(&mut self, file_rate: Option<f64>) {
        let options = &mut self.options;
        if takes_file_rate(options.samples_per_chip.is_some(), options.chip_rate.is_some()) {
            options.sample_rate = options.sample_rate.or(file_rate);
        }
    }

    /// A receiver for a capture of so many samples, if that is within the limits.
    pub fn receiver(&self, codes: &Codes, samples: usize, limits: &Limits) -> Result<Receiver> {
        let receiver = Receiver::new(codes, &self.options)?;
        let demand = receiver.demand(samples as f64);
        let bytes_a_bit = 2.0 + if self.outputs.has(ReceiveOutput::Llr) { 16.0 } else { 0.0 };
        let bytes_a_bit = bytes_a_bit + if self.options.diagnostics { 70.0 } else { 0.0 };
        limits.check_reception(demand, demand.bits * bytes_a_bit)?;
        Ok(receiver)
    }
}

/// With `samples_per_chip` alone, frequencies are in cycles a sample whatever a file says of its rate.
pub(crate) fn takes_file_rate(has_samples_per_chip: bool, has_chip_rate: bool) -> bool {
    !has_samples_per_chip || has_chip_rate
}

/// Refuses a table of samples, whose order is anybody's guess.
pub(crate) fn as_run(signal: Signal) -> Result<Signal> {
    if signal.frames() > 1 && signal.chips() > 1 {
        let found = format!("signal has {} rows of {}", signal.frames(), signal.chips());
        let fix = r#"give one flat list of samples, or complex ones as {"re": [...], "im": [...]}"#;
        return Err(Error::shape("signal", format!("{found}; {fix}")));
    }
    Ok(signal)
}

/// Bits as 0 and 1, or as the symbols +1 and −1.
pub(super) fn preamble(numbers: Numbers<'_>) -> Result<Array2<u8>> {
    let values = numbers.reals("preamble")?;
    let values = if values.ncols() == 1 { values.reversed_axes() } else { values };
    if values.iter().any(|&value| value == -1.0) && values.iter().all(|value| value.abs() == 1.0) {
        return Ok(values.mapv(|value| u8::from(value < 0.0)));
    }
    match values.iter().find(|&&value| value != 0.0 && value != 1.0) {
        Some(stray) => {
            Err(Error::value("preamble", format!("preamble has {stray}; give its bits as 0s and 1s, such as 1,0,1,1")))
        }
        None => Ok(values.mapv(|value| value as u8)),
    }
}

#[cfg(test)]
mod tests {
    use utoipa::PartialSchema;

    use super::*;

    #[test]
    fn the_proto_file_has_the_same_options() {
        let proto = include_str!("../../../proto/despread/v1/despread.proto");
        let message = proto.split("\nmessage ReceiveOptions {").nth(1).unwrap().split("\n}").next().unwrap();
        let declarations = message.lines().filter(|line| !line.trim().starts_with("//"));
        let mut found: Vec<_> = declarations.filter_map(|line| line.split_once(" = ")?.0.rsplit(' ').next()).collect();
        found.extend(["codes", "signal"]);
        found.sort_unstable();
        let schema = serde_json::to_value(ReceiveRequest::schema()).unwrap();
        assert_eq!(found, schema["properties"].as_object().unwrap().keys().collect::<Vec<_>>());
    }
}
