//! Error rates in the limit of many users and chips at a fixed load, for random codes and equal powers.
//!
//! ```
//! use despread::theory::{Query, predict};
//!
//! let mut query = Query::default();
//! query.load = 0.25;
//! query.noise_variance = Some(0.25);
//! assert!((predict(&query)?.ber - 0.02726).abs() < 1e-5);
//! # Ok::<(), despread::Error>(())
//! ```

mod evolution;
mod fixed_points;
mod level;
mod linear;
mod pam;
mod scalar;
#[cfg(test)]
mod tests;

use std::slice;

use serde::Serialize;

use crate::{Error, Modulation, Result};
pub(crate) use evolution::System;
pub(crate) use level::{Level, check_noise};

/// The most iterations that are followed one by one.
const MAX_ITERATIONS: usize = 1000;
const DEFAULT_ITERATIONS: usize = 50;
const MAX_LOAD: f64 = 1e6;

/// The system to predict, with exactly one of `noise_variance` and `ebn0_db`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Query {
    /// Users per chip, β.
    pub load: f64,
    /// BPSK by default, on real samples. The others have complex samples.
    pub modulation: Modulation,
    /// The true noise variance, σ₀².
    pub noise_variance: Option<f64>,
    /// Eb/N0 in decibels: 1/(2σ₀²) for BPSK, and otherwise 1/(σ₀² × the bits of a symbol).
    pub ebn0_db: Option<f64>,
    /// Follow Kabashima's detector told this variance, in place of the improved one.
    pub assumed_noise_variance: Option<f64>,
    /// How many iterations to list. By default, until the error rate settles and at most 50.
    pub iterations: Option<usize>,
}

/// What theory says of one load and noise level.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Prediction {
    /// Users per chip.
    pub load: f64,
    /// What each user sends. Absent for BPSK.
    #[serde(skip_serializing_if = "is_bpsk")]
    pub modulation: Modulation,
    /// The true noise variance.
    pub noise_variance: f64,
    /// Eb/N0 in decibels. Absent without noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ebn0_db: Option<f64>,
    /// The variance that Kabashima's detector is told. It affects `iterations` and `ber` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assumed_noise_variance: Option<f64>,
    /// Density evolution, from the first iteration on.
    pub iterations: Vec<PredictedStep>,
    /// The error rate at the fixed point that message passing reaches.
    pub ber: f64,
    /// The error rate of one user alone.
    pub single_user_ber: f64,
    /// The error rate of the matched filter.
    pub matched_filter_ber: f64,
    /// The error rate of the decorrelator. Absent at a load of 1 or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decorrelator_ber: Option<f64>,
    /// The error rate of the LMMSE detector.
    pub lmmse_ber: f64,
    /// The error rate at the fixed point of least free energy, which no detector beats.
    pub optimal_ber: f64,
    /// The load past which message passing stalls at a poor fixed point. Absent where the noise is too strong for one:
    /// above 0.150 for BPSK.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold_load: Option<f64>,
}

/// One iteration of density evolution.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "formats", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct PredictedStep {
    /// The bit error rate after this iteration.
    pub ber: f64,
    /// E, the inverse of the variance that the detector assumes for noise and interference.
    pub precision: f64,
    /// Q, the mean square of the soft bits.
    pub overlap: f64,
}

#[cfg(feature = "formats")]
impl Prediction {
    /// What holds at every noise level.
    pub(crate) fn caption(&self) -> String {
        let told =
            self.assumed_noise_variance.map(|it| format!(" Message passing assumes a noise variance of {it:?}."));
        format!(
            "Bit error rates of a large system with random codes and {}, at a load K/N of {}.{}",
            self.modulation.name().to_uppercase(),
            self.load,
            told.unwrap_or_default()
        )
    }
}

/// Evaluates density evolution, its fixed points and the closed forms. Takes bounded time for any query.
///
/// # Errors
/// If a value is out of range, or the query has both measures of noise or neither.
pub fn predict(query: &Query) -> Result<Prediction> {
    let Query { load, modulation, assumed_noise_variance, .. } = *query;
    if !(load > 0.0 && load <= MAX_LOAD) {
        let detail = format!("load is {load:?}; it is users divided by chips, above 0 and at most {MAX_LOAD}");
        return Err(Error::value("load", detail));
    }
    let variances = query.noise_variance.as_ref().map(slice::from_ref);
    let decibels = query.ebn0_db.as_ref().map(slice::from_ref);
    let Level { noise_variance, ebn0_db } = Level::resolve(variances, decibels, noise_at_0_db(modulation))?[0];
    if let Some(variance) = assumed_noise_variance {
        check_noise("assumed_noise_variance", variance)?;
    }
    if let Some(iterations) = query.iterations {
        check_iterations(iterations)?;
    }

    let matched = System::new(modulation.pam(), load, noise_variance, None);
    let system = System::new(modulation.pam(), load, noise_variance, assumed_noise_variance);
    let mut iterations: Vec<_> = system.evolution().take(query.iterations.unwrap_or(DEFAULT_ITERATIONS)).collect();
    if query.iterations.is_none() {
        let settled = iterations.windows(2).position(|pair| (pair[0].ber - pair[1].ber).abs() <= 1e-6 * pair[1].ber);
        iterations.truncate(settled.map_or(DEFAULT_ITERATIONS, |index| index + 2));
    }
    Ok(Prediction {
        load,
        modulation,
        noise_variance,
        ebn0_db,
        assumed_noise_variance,
        iterations,
        ber: system.reached_ber(),
        single_user_ber: matched.single_user_ber(),
        matched_filter_ber: matched.matched_filter_ber(),
        decorrelator_ber: matched.decorrelator_ber(),
        lmmse_ber: matched.lmmse_ber(),
        optimal_ber: matched.optimal_ber(),
        threshold_load: matched.threshold_load(),
    })
}

/// The noise variance at which the system that the theory describes has an Eb/N0 of 1. A complex system behaves as
/// two real ones, each with half the signal and half the noise.
pub(crate) fn noise_at_0_db(modulation: Modulation) -> f64 {
    0.5 / modulation.pam().bits() as f64
}

fn is_bpsk(modulation: &Modulation) -> bool {
    *modulation == Modulation::Bpsk
}

pub(crate) fn check_iterations(iterations: usize) -> Result<()> {
    let detail =
        || format!("iterations is {iterations}; give 1 to {MAX_ITERATIONS}, or leave it out to run until settled");
    match iterations {
        0 => Err(Error::value("iterations", detail())),
        1..=MAX_ITERATIONS => Ok(()),
        _ => Err(Error::too_large("iterations", detail())),
    }
}
