//! The two ways to state a noise level.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Far past any use, and small enough that sums of squared samples stay finite in single precision.
const MAX_NOISE_VARIANCE: f64 = 1e20;

/// One noise level, stated both ways.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Level {
    pub noise_variance: f64,
    /// Absent where it would be infinite.
    pub ebn0_db: Option<f64>,
}

impl Level {
    /// The levels that exactly one of the two lists names. `at_0_db` is the noise variance at which Eb/N0 is 1.
    pub fn resolve(noise_variance: Option<&[f64]>, ebn0_db: Option<&[f64]>, at_0_db: f64) -> Result<Vec<Self>> {
        let relation = format!("here an Eb/N0 of 0 dB is a noise variance of {at_0_db}");
        let empty = |field| Err(Error::value(field, format!("{field} is an empty list; give at least one value")));
        match (noise_variance, ebn0_db) {
            (None, None) => {
                Err(Error::missing("ebn0_db", format!("no noise level: give noise_variance or ebn0_db ({relation})")))
            }
            (Some(_), Some(_)) => Err(Error::value(
                "ebn0_db",
                format!("noise_variance and ebn0_db are both given; keep one, since it fixes the other ({relation})"),
            )),
            (Some([]), None) => empty("noise_variance"),
            (None, Some([])) => empty("ebn0_db"),
            (Some(variances), None) => variances.iter().map(|&it| Self::from_variance(it, at_0_db)).collect(),
            (None, Some(decibels)) => decibels.iter().map(|&it| Self::from_ebn0(it, at_0_db)).collect(),
        }
    }

    fn from_variance(noise_variance: f64, at_0_db: f64) -> Result<Self> {
        check_noise("noise_variance", noise_variance)?;
        let ebn0_db = 10.0 * (libm::log10(at_0_db) - libm::log10(noise_variance));
        Ok(Self { noise_variance: noise_variance.abs(), ebn0_db: ebn0_db.is_finite().then_some(ebn0_db) })
    }

    pub fn from_ebn0(ebn0_db: f64, at_0_db: f64) -> Result<Self> {
        let noise_variance = at_0_db * libm::exp10(-ebn0_db / 10.0);
        if ebn0_db.is_finite() && noise_variance <= MAX_NOISE_VARIANCE {
            return Ok(Self { noise_variance, ebn0_db: Some(ebn0_db) });
        }
        let least = (10.0 * libm::log10(at_0_db / MAX_NOISE_VARIANCE)).ceil();
        Err(Error::value(
            "ebn0_db",
            format!("ebn0_db is {ebn0_db:?}; give a finite number of decibels, {least} or more"),
        ))
    }
}

impl fmt::Display for Level {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded: f64 = format!("{:.3e}", self.noise_variance).parse().unwrap_or(self.noise_variance);
        write!(formatter, "noise variance {rounded:?}")?;
        self.ebn0_db.map_or(Ok(()), |ebn0_db| write!(formatter, " (Eb/N0 = {ebn0_db:.2} dB)"))
    }
}

pub(crate) fn check_noise(field: &str, variance: f64) -> Result<()> {
    if (0.0..=MAX_NOISE_VARIANCE).contains(&variance) {
        return Ok(());
    }
    let hint = if variance < 0.0 { " (a level in decibels goes in ebn0_db)" } else { "" };
    Err(Error::value(field, format!("{field} is {variance:?}; a variance lies from 0 to {MAX_NOISE_VARIANCE:e}{hint}")))
}
