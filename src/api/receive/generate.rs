//! The request to generate a raw capture, and its reply.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::request::{ReceiveRequest, preamble};
use crate::api::Limits;
use crate::api::codes::CodesForm;
use crate::api::json::{Json, Numbers};
use crate::api::signal::{self, ChipsForm};
use crate::control::Control;
use crate::detectors::Cost;
use crate::receiver::Pulse;
use crate::simulate::capture::{Burst, Capture, Scene};
use crate::{Codes, Error, Modulation, Result};

/// Samples are made this many at a time, between looks at whether the caller is still there.
const PART_SAMPLES: u64 = 1 << 14;

/// A scene to transmit. Each user draws its own delay, phase, carrier, clock and power.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CaptureRequest<'a> {
    /// The candidates.
    #[serde(borrow)]
    #[schema(value_type = CodesForm, required)]
    codes: Option<Json<'a>>,
    /// How many of the codes are on the air, chosen at random. By default all.
    active: Option<usize>,
    /// The length of the capture, in symbols. By default 400.
    symbols: Option<u64>,
    /// Eb/N0 of the weakest users, in decibels. By default 10.
    ebn0_db: Option<f64>,
    /// Draw each user's power from 0 to this many decibels above that: near-far.
    power_spread_db: Option<f64>,
    /// In hertz. By default 1e6, or 1.023e6 for `gps-ca`.
    chip_rate: Option<f64>,
    /// Any ratio from 1 up. By default 2.5.
    samples_per_chip: Option<f64>,
    /// A multiple or a divisor of the codes' length. By default that length, or 20460 for `gps-ca`.
    chips_per_symbol: Option<usize>,
    /// `rrc`, the default, or `rect`, the default for `gps-ca`.
    pulse: Option<Pulse>,
    /// Of `rrc`. By default 0.35.
    roll_off: Option<f64>,
    /// `bpsk`, the default, or `qpsk`.
    modulation: Option<Modulation>,
    /// Chips that multiply every user's, repeating, over a whole number of symbols.
    #[schema(value_type = Option<ChipsForm>)]
    scrambling: Option<Json<'a>>,
    /// Draw each carrier within this many cycles a symbol, either way. By default 0.15, or 90 for `gps-ca`.
    frequency_spread: Option<f64>,
    /// Let each carrier drift by up to this many cycles a symbol over the capture.
    frequency_drift: Option<f64>,
    /// Let each carrier's phase walk by this many radians a symbol.
    phase_noise: Option<f64>,
    /// Draw each chip clock within this many parts per million, either way. By default 20, or 3 for `gps-ca`.
    clock_spread_ppm: Option<f64>,
    /// Give each user this many echoes, from 1.2 to 6 chips late.
    echoes: Option<usize>,
    /// Send bursts of this many symbols, at random times. By default users are on the air throughout.
    burst_symbols: Option<usize>,
    /// The share of the time for which a user sends bursts. By default 0.3.
    duty: Option<f64>,
    /// The bits with which every burst opens.
    preamble: Option<Numbers<'a>>,
    /// What users send after the preamble, again and again. `{user}` stands for the user's number. By default random
    /// bits.
    text: Option<String>,
    /// Of all randomness. By default one is drawn, and reported.
    seed: Option<u64>,
}

/// A capture, and what was sent in it.
#[derive(Serialize, ToSchema)]
pub(crate) struct CaptureReply {
    /// A request for `/v1/receive`.
    #[schema(value_type = ReceiveRequest)]
    request: Map<String, Value>,
    truth: Vec<Truth>,
    seed: u64,
}

/// One burst, as a receiver would report it.
#[derive(Serialize, ToSchema)]
pub(crate) struct Truth {
    pub user: usize,
    /// The sample at which its first whole symbol begins.
    pub start: f64,
    /// The sample at which its last whole symbol ends.
    pub end: f64,
    /// The mean, in hertz.
    frequency_offset: f64,
    clock_offset_ppm: f64,
    ebn0_db: f64,
    /// Of its whole symbols.
    #[schema(value_type = Vec<u32>)]
    bits: Vec<u8>,
}

impl<'a> CaptureRequest<'a> {
    pub fn codes(&self) -> Result<Json<'a>> {
        self.codes.ok_or_else(|| Error::missing("codes", "codes is missing; give the users' chips, or a family"))
    }

    /// As given, or drawn below 2⁵³, which JSON carries whole.
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or_else(|| rand::random::<u64>() >> 11)
    }

    pub fn scene(&self, codes: Codes) -> Result<Scene> {
        let defaults = Scene::new(codes);
        let preamble = self.preamble.map(preamble).transpose()?;
        if preamble.as_ref().is_some_and(|rows| rows.nrows() > 1) {
            return Err(Error::shape("preamble", "preamble has several rows; the transmitter takes one list of bits"));
        }
        let scene = Scene {
            active: self.active,
            symbols: self.symbols.unwrap_or(defaults.symbols),
            ebn0_db: self.ebn0_db.unwrap_or(defaults.ebn0_db),
            power_spread_db: self.power_spread_db.unwrap_or(defaults.power_spread_db),
            chip_rate: self.chip_rate.unwrap_or(defaults.chip_rate),
            samples_per_chip: self.samples_per_chip.unwrap_or(defaults.samples_per_chip),
            chips_per_symbol: self.chips_per_symbol.unwrap_or(defaults.chips_per_symbol),
            pulse: self.pulse.unwrap_or(defaults.pulse),
            roll_off: self.roll_off.unwrap_or(defaults.roll_off),
            modulation: self.modulation.unwrap_or(defaults.modulation),
            scrambling: self.scrambling.map(|json| signal::chips(json, "scrambling")).transpose()?,
            frequency_spread: self.frequency_spread.unwrap_or(defaults.frequency_spread),
            frequency_drift: self.frequency_drift.unwrap_or(defaults.frequency_drift),
            phase_noise: self.phase_noise.unwrap_or(defaults.phase_noise),
            clock_spread_ppm: self.clock_spread_ppm.unwrap_or(defaults.clock_spread_ppm),
            echoes: self.echoes.unwrap_or(defaults.echoes),
            burst_symbols: self.burst_symbols,
            duty: self.duty.unwrap_or(defaults.duty),
            preamble: preamble.into_iter().flatten().collect(),
            text: self.text.clone(),
            codes: defaults.codes,
        };
        scene.check().map(|()| scene)
    }
}

impl CaptureReply {
    /// `codes` is their description, which the request repeats.
    pub fn new(scene: &Scene, codes: Value, seed: u64, limits: &Limits, control: &Control) -> Result<Self> {
        /// The samples as floats, in base64 and in the reply.
        const BYTES_A_SAMPLE: f64 = 32.0;
        const OPERATIONS_A_PATH: f64 = 400.0;
        let samples = scene.samples() as f64;
        let operations = samples * (1 + scene.senders() * (1 + scene.echoes)) as f64 * OPERATIONS_A_PATH;
        limits.check_capture(Cost { bytes: samples * BYTES_A_SAMPLE + 16.0 * scene.bits(), operations })?;
        let capture = scene.transmit(seed)?;
        let mut bytes = Vec::new();
        for first in (0..capture.samples).step_by(PART_SAMPLES as usize) {
            control.check()?;
            bytes.extend(to_cf32(&capture.render(first..capture.samples.min(first + PART_SAMPLES))));
        }
        let mut request = settings_of(scene);
        request.insert("codes".into(), codes);
        request.insert(
            "signal".into(),
            json!({"dtype": "cf32_le", "data": base64_simd::STANDARD.encode_to_string(bytes)}),
        );
        Ok(Self { request, truth: Truth::of(scene, &capture), seed })
    }

    pub fn request(&self) -> &impl Serialize {
        &self.request
    }
}

impl Truth {
    /// In the order of their starts.
    pub fn of(scene: &Scene, capture: &Capture) -> Vec<Self> {
        let width = capture.bits_per_symbol();
        let truth = |burst: &Burst| {
            let whole = capture.whole_symbols(burst);
            let [start, end] = [whole.start, whole.end].map(|symbol| symbol as f64 * capture.symbol_samples(burst));
            Self {
                user: burst.user,
                start: burst.start + start,
                end: burst.start + end,
                frequency_offset: (burst.frequency + burst.drift * (start + end) / 2.0)
                    * scene.chip_rate
                    * scene.samples_per_chip,
                clock_offset_ppm: burst.clock_offset_ppm,
                ebn0_db: burst.ebn0_db,
                bits: burst.bits[whole.start * width..whole.end * width].to_vec(),
            }
        };
        let mut all: Vec<_> = capture.bursts.iter().map(truth).filter(|truth| !truth.bits.is_empty()).collect();
        all.sort_by(|a, b| a.start.total_cmp(&b.start));
        all
    }
}

/// The fields of a request to receive this scene, but for its codes and its samples.
pub(crate) fn settings_of(scene: &Scene) -> Map<String, Value> {
    let options = scene.receiver_options();
    let part = |part: fn(&crate::Complex64) -> f64| scene.scrambling.iter().flatten().map(part).collect::<Vec<_>>();
    let fields = [
        ("sample_rate", json!(options.sample_rate)),
        ("chip_rate", json!(options.chip_rate)),
        ("chips_per_symbol", json!(options.chips_per_symbol)),
        ("pulse", json!(options.pulse)),
        ("roll_off", json!(options.roll_off)),
        ("max_frequency_offset", json!(options.max_frequency_offset)),
        ("max_clock_offset_ppm", json!(options.max_clock_offset_ppm)),
        ("modulation", json!(options.modulation)),
        (
            "scrambling",
            json!(options.scrambling.map(|_| json!({"re": part(|chip| chip.re), "im": part(|chip| chip.im)}))),
        ),
        ("preamble", json!(options.preamble.map(|_| &scene.preamble))),
    ];
    fields.into_iter().filter(|field| !field.1.is_null()).map(|(name, value)| (name.into(), value)).collect()
}

/// The bytes of samples as `cf32_le`.
pub(crate) fn to_cf32(samples: &[Complex32]) -> Vec<u8> {
    samples.iter().flat_map(|sample| [sample.re, sample.im]).flat_map(f32::to_le_bytes).collect()
}
