//! The requests of a study: to simulate, to predict, to make a test signal and to list codes.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Limits;
use super::codes::{self, CodesForm};
use super::generated::CodeTable;
use super::json::{self, Json};
use super::schema::NumberOrList;
use crate::simulate::{Experiment, Generator, Scenario};
use crate::theory::Query;
use crate::{Codes, Detector, Modulation, Result};

/// Declares a request with the fields of a [`Scenario`] before its own. serde's `flatten` would lose the spans.
macro_rules! scenario_request {
    ($(#[$doc:meta])* $name:ident { $($own:tt)* }) => {
        $(#[$doc])*
        #[derive(Deserialize, ToSchema)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $name<'a> {
            /// N, of random codes.
            chips: Option<usize>,
            /// K, of random codes.
            users: Option<usize>,
            /// Fixed codes, in place of `chips` and `users`.
            #[serde(borrow)]
            #[schema(value_type = Option<CodesForm>)]
            codes: Option<Json<'a>>,
            /// E|n|² of a sample. Give this or `ebn0_db`.
            #[schema(value_type = Option<NumberOrList>)]
            noise_variance: Option<Vec<f64>>,
            /// Eb/N0 in decibels. Give this or `noise_variance`.
            #[schema(value_type = Option<NumberOrList>)]
            ebn0_db: Option<Vec<f64>>,
            /// Without one, a seed below 2⁵³ is drawn and reported.
            seed: Option<u64>,
            /// Frames on the same codes and channel: by default 1, or 200 when `blind`.
            frames: Option<usize>,
            /// By default `bpsk`.
            modulation: Option<Modulation>,
            /// Complex samples. QPSK, complex codes, phases and frequency offsets imply them.
            complex: Option<bool>,
            /// Rayleigh fading: every frame has fresh codes of complex normal chips, which the detector is given.
            rayleigh: Option<bool>,
            /// Users' powers are uniform from 0 to this many decibels above the nominal one. By default 0.
            power_spread_db: Option<f64>,
            /// Gives each user a random phase.
            random_phases: Option<bool>,
            /// Users' frequency offsets are uniform within ± this many cycles a frame. By default 0.
            frequency_spread: Option<f64>,
            /// The receiver is not told the channel, and estimates it with the help of pilots.
            blind: Option<bool>,
            /// Frames of pilots when `blind`. By default 8.
            pilot_frames: Option<usize>,
            $($own)*
        }

        impl $name<'_> {
            fn scenario(&self, limits: &Limits) -> Result<Scenario> {
                Ok(Scenario {
                    codes: self.codes.map(|json| codes::read(json, limits)).transpose()?,
                    chips: self.chips,
                    users: self.users,
                    noise_variance: self.noise_variance.clone(),
                    ebn0_db: self.ebn0_db.clone(),
                    seed: self.seed,
                    frames: self.frames,
                    modulation: self.modulation.unwrap_or_default(),
                    rayleigh: self.rayleigh.unwrap_or_default(),
                    complex: self.complex.unwrap_or_default(),
                    power_spread_db: self.power_spread_db.unwrap_or_default(),
                    random_phases: self.random_phases.unwrap_or_default(),
                    frequency_spread: self.frequency_spread.unwrap_or_default(),
                    blind: self.blind.unwrap_or_default(),
                    pilot_frames: self.pilot_frames,
                })
            }
        }
    };
}

scenario_request! {
    /// An experiment with one point for each noise level. Each trial draws fresh codes unless `codes` is given.
    SimulateRequest {
        /// All see the same trials. By default `neirotti-saad` alone.
        detectors: Option<Vec<Detector>>,
        /// What detectors that take a noise level are told. By default the truth.
        assumed_noise_variance: Option<f64>,
        /// Detectors that can learn the noise level are not told it.
        learn_noise: Option<bool>,
        /// Runs exactly this many, and reports each. Without it, detectors stop when they converge.
        iterations: Option<usize>,
        /// For each point. By default 1000.
        trials: Option<u64>,
        /// The index of the first trial, by default 0. Ranges of trials with one seed add up exactly.
        first_trial: Option<u64>,
        /// Ends a point early, once every detector has made this many bit errors.
        target_errors: Option<u64>,
    }
}

impl SimulateRequest<'_> {
    pub fn validate(self, limits: &Limits) -> Result<Experiment> {
        let experiment = Experiment {
            scenario: self.scenario(limits)?,
            detectors: self.detectors,
            assumed_noise_variance: self.assumed_noise_variance,
            learn_noise: self.learn_noise.unwrap_or_default(),
            iterations: self.iterations,
            trials: self.trials,
            first_trial: self.first_trial.unwrap_or_default(),
            target_errors: self.target_errors,
        };
        check(&experiment, limits).map(|()| experiment)
    }
}

/// Checks an experiment, from whichever transport, against the limits of size.
pub(crate) fn check(Experiment { scenario, detectors, iterations, .. }: &Experiment, limits: &Limits) -> Result<()> {
    /// The most that an iteration of one detector at one point takes as JSON.
    const STEP_BYTES: f64 = 180.0;
    let iterations = iterations.unwrap_or(0);
    limits.check_iterations("iterations", iterations)?;
    let points = scenario.noise_variance.as_ref().or(scenario.ebn0_db.as_ref()).map_or(1, Vec::len);
    let steps = points as f64 * detectors.as_ref().map_or(1, Vec::len) as f64 * (iterations + 2) as f64;
    limits.check_reply("iterations", STEP_BYTES * steps, "ask for fewer iterations, points or detectors")?;
    check_random_codes(scenario, limits)
}

fn check_random_codes(scenario: &Scenario, limits: &Limits) -> Result<()> {
    scenario.users.zip(scenario.chips).map_or(Ok(()), |(users, chips)| limits.check_codes("users", users, chips))
}

scenario_request! {
    /// A test signal to make, at one noise level.
    GenerateRequest {}
}

impl GenerateRequest<'_> {
    pub fn validate(self, limits: &Limits) -> Result<Generator> {
        let scenario = self.scenario(limits)?;
        check_random_codes(&scenario, limits)?;
        let generator = Generator::new(&scenario)?;
        limits.check_generation(generator.cost())?;
        Ok(generator)
    }
}

/// A large system with random codes.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TheoryRequest {
    /// Users for each chip, K/N.
    load: f64,
    /// The variance of a real sample's noise. Give this or `ebn0_db`.
    noise_variance: Option<f64>,
    /// Eb/N0 in decibels. Give this or `noise_variance`.
    ebn0_db: Option<f64>,
    /// Predicts Kabashima's detector when it is told this. By default the truth.
    assumed_noise_variance: Option<f64>,
    /// By default `bpsk`, on real samples. With any other, `noise_variance` is that of a complex sample.
    modulation: Option<Modulation>,
    /// How many iterations to list.
    iterations: Option<usize>,
}

impl From<TheoryRequest> for Query {
    fn from(
        TheoryRequest { load, noise_variance, ebn0_db, assumed_noise_variance, modulation, iterations }: TheoryRequest,
    ) -> Self {
        let modulation = modulation.unwrap_or_default();
        Self { load, noise_variance, ebn0_db, assumed_noise_variance, modulation, iterations }
    }
}

/// Codes written out in full.
#[derive(Serialize, ToSchema)]
pub(crate) struct CodesReply<'a> {
    /// K rows of N chips; under `re` and `im` if they are complex, or if a plain table would be read as bits.
    #[schema(value_type = CodesForm)]
    codes: CodeTable<'a>,
}

impl CodesReply<'_> {
    /// Writes `codes` as JSON.
    pub fn encode(codes: &Codes, limits: &Limits) -> Result<Vec<u8>> {
        let bytes = limits.check_listing(
            codes.users() * codes.frames().unwrap_or(1),
            codes.chips(),
            codes.is_complex(),
            codes.is_binary(),
        )?;
        let mut reply = Vec::with_capacity(bytes);
        json::write(&mut reply, &CodesReply { codes: CodeTable::new(codes) });
        Ok(reply)
    }
}
