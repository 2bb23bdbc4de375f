//! One trial, kept whole as a test signal.

use super::conditions::Conditions;
use super::draw::{Realisation, Traffic, generator};
use super::scenario::Scenario;
use crate::control::Control;
use crate::detectors::Cost;
use crate::{Codes, Error, Result};

/// Makes the frames that trial 0 of a simulation sees.
pub(crate) struct Generator {
    conditions: Conditions,
    codes: Option<Codes>,
    noise_variance: f64,
    seed: u64,
}

/// A trial's codes, channel, symbols and samples.
pub(crate) struct Generated {
    pub conditions: Conditions,
    pub realisation: Realisation,
    pub traffic: Traffic,
}

impl Generator {
    pub fn new(scenario: &Scenario) -> Result<Self> {
        let conditions = scenario.conditions()?;
        let levels = scenario.levels(&conditions)?;
        let [level] = levels[..] else {
            let field = if scenario.ebn0_db.is_some() { "ebn0_db" } else { "noise_variance" };
            return Err(Error::value(field, format!("{field} has {} values; a signal has just one", levels.len())));
        };
        let codes = scenario.codes.clone();
        let seed = scenario.seed_or_random();
        Ok(Self { conditions, codes, noise_variance: level.noise_variance, seed })
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Counts the JSON text too, which outweighs everything else.
    pub fn cost(&self) -> Cost {
        /// Writing a number takes about as long as this many multiply-adds.
        const WRITING: f64 = 1000.0;
        let it = &self.conditions;
        let [chips, frames, bits, dims] =
            [it.users * it.chips, it.frames, it.frame_bits(), it.dims()].map(|n| n as f64);
        // Each sum is the bytes of a number in memory, and at most as text.
        let chip_bytes = if it.rayleigh {
            frames * (2.0 * (4.0 + 16.0) + 400.0 / chips)
        } else if self.codes.as_ref().is_none_or(Codes::is_binary) {
            8.0 + 3.0
        } else {
            2.0 * (8.0 + 24.0)
        };
        Cost {
            operations: frames * it.transmission_operations() + WRITING * (chips + frames * (bits + dims)),
            bytes: chips * chip_bytes + frames * (bits * (4.0 + 6.0) + dims * (4.0 + 16.0)),
        }
    }

    pub fn run(&self, control: &Control) -> Result<Generated> {
        let conditions = self.conditions.clone();
        let mut rng = generator(self.seed, 0);
        let realisation = Realisation::draw(&conditions, self.codes.as_ref(), &mut rng);
        let channel = realisation.channel(&conditions);
        let mut traffic = Traffic::default();
        for frame in 0..conditions.frames {
            control.check()?;
            traffic.transmit(&channel, frame, conditions.deviation(self.noise_variance), &mut rng);
        }
        Ok(Generated { conditions, realisation, traffic })
    }
}
