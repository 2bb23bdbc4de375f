//! One trial, written out as a request for detection.

use ndarray::{Array2, ArrayView2, s};
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::conditions::Conditions;
use super::draw::{Air, Traffic, generator};
use super::scenario::Scenario;
use crate::control::Control;
use crate::detectors::Cost;
use crate::{Codes, Error, Modulation, Result};

/// Makes the frames that trial 0 of a simulation sees.
pub(crate) struct Generator {
    conditions: Conditions,
    codes: Option<Codes>,
    noise_variance: f64,
    seed: u64,
}

/// Serialises as a request that tells the receiver the channel, or has it estimate the channel if blind.
pub(crate) struct Generated {
    conditions: Conditions,
    air: Air,
    traffic: Traffic,
}

impl Generator {
    pub fn new(scenario: &Scenario) -> Result<Self> {
        let conditions = scenario.conditions()?;
        let levels = scenario.levels(&conditions)?;
        let [level] = levels[..] else {
            let field = if scenario.ebn0_db.is_some() { "ebn0_db" } else { "noise_variance" };
            return Err(Error::value(field, format!("{field} has {} values; a signal has just one", levels.len())));
        };
        let (codes, seed) = (scenario.codes.clone(), scenario.seed_or_random());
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
        let chip_bytes = if self.codes.as_ref().is_none_or(Codes::is_binary) { 8.0 + 3.0 } else { 2.0 * (8.0 + 24.0) };
        Cost {
            operations: frames * it.transmission_operations() + WRITING * (chips + frames * (bits + dims)),
            bytes: chips * chip_bytes + frames * (bits * (4.0 + 6.0) + dims * (4.0 + 16.0)),
        }
    }

    pub fn run(&self, control: &Control) -> Result<Generated> {
        let conditions = self.conditions.clone();
        let mut rng = generator(self.seed, 0);
        let air = Air::draw(&conditions, self.codes.as_ref(), &mut rng);
        let (channel, mut traffic) = (air.channel(&conditions), Traffic::default());
        for frame in 0..conditions.frames {
            control.check()?;
            traffic.transmit(&channel, frame, conditions.deviation(self.noise_variance), &mut rng);
        }
        Ok(Generated { conditions, air, traffic })
    }
}

impl Serialize for Generated {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { conditions, air, traffic } = self;
        let (sent, (re, im)) = (traffic.symbols(conditions), traffic.parts(conditions));
        let symbols = |view| Rows(view, |symbol: f32| symbol as i8);
        let samples = |view| Rows(view, |sample: f32| sample);

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("codes", &CodeTable::new(&air.codes))?;
        match im {
            Some(im) => map.serialize_entry("signal", &Parts { re: samples(re), im: Some(samples(im)) })?,
            None => map.serialize_entry("signal", &samples(re))?,
        }
        map.serialize_entry("sent", &symbols(sent))?;
        if conditions.modulation != Modulation::default() {
            map.serialize_entry("modulation", &conditions.modulation)?;
        }
        if let Some(pilots) = conditions.pilot_frames {
            map.serialize_entry("gains", "estimate")?;
            map.serialize_entry("pilots", &symbols(sent.slice_move(s![..pilots, ..])))?;
            return map.end();
        }
        if let Some(gains) = &air.gains {
            let (re, im): (Vec<_>, Vec<_>) = gains.iter().map(|gain| (gain.re, gain.im)).unzip();
            if conditions.random_phases {
                map.serialize_entry("gains", &Parts { re, im: Some(im) })?;
            } else {
                map.serialize_entry("gains", &re)?;
            }
        }
        if let Some(offsets) = &air.frequency_offsets {
            map.serialize_entry("frequency_offsets", offsets)?;
        }
        map.end()
    }
}

/// Serialises as the `codes` of a request: K rows of N chips.
pub(crate) struct CodeTable<'a>(&'a Codes);

impl<'a> CodeTable<'a> {
    pub fn new(codes: &'a Codes) -> Self {
        Self(codes)
    }
}

impl Serialize for CodeTable<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        fn literal(chips: &Array2<f64>) -> impl Serialize {
            Rows(chips.view(), |chip: f64| chip)
        }
        let (re, im) = (self.0.to_real(), self.0.to_imaginary());
        let looks_like_bits = || re.iter().all(|&chip| chip == 0.0 || chip == 1.0);
        if self.0.is_binary() {
            Rows(re.view(), |chip: f64| chip as i8).serialize(serializer)
        } else if im.is_some() || looks_like_bits() {
            Parts { re: literal(&re), im: im.as_ref().map(literal) }.serialize(serializer)
        } else {
            literal(&re).serialize(serializer)
        }
    }
}

#[derive(serde::Serialize)]
struct Parts<T> {
    re: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    im: Option<T>,
}

/// A matrix as a list of rows, each entry converted on its way out.
struct Rows<'a, T, F>(ArrayView2<'a, T>, F);

impl<T: Copy, U: Serialize, F: Fn(T) -> U> Serialize for Rows<'_, T, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rows = self.0.rows().into_iter();
        serializer.collect_seq(rows.map(|row| row.iter().map(|&entry| self.1(entry)).collect::<Vec<_>>()))
    }
}
