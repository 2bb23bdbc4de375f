//! Figures of theory alone.

use super::panel::Series;
use super::style::{Pen, Stroke};
use super::{Against, Sheet, check_curves, line_across, numbered, pen, render, single_user};
use crate::theory::{Level, Prediction, System, noise_at_0_db};
use crate::{Detector, Error, Result};

/// Draws predictions that differ in their noise level alone. By default, one against iteration and more against Eb/N0.
pub(crate) fn theory(predictions: &[Prediction], against: Option<Against>) -> Result<String> {
    let first = predictions.first().ok_or_else(|| Error::missing("ebn0_db", "there is no noise level to plot"))?;
    let against = against.unwrap_or(if predictions.len() == 1 { Against::Iteration } else { Against::Ebn0 });
    let series = match against {
        Against::Ebn0 => sweep(first, &predictions.iter().filter_map(|it| it.ebn0_db).collect::<Vec<_>>()),
        Against::Iteration => {
            check_curves(predictions.len())?;
            predictions.iter().enumerate().map(|(index, it)| evolution(it, Pen::nth(index))).collect()
        }
    };
    render(against, series, None, first.caption(), Sheet::Wide)
}

fn sweep(first: &Prediction, ebn0_db: &[f64]) -> Vec<Series> {
    let Prediction { load, modulation, assumed_noise_variance: assumed, .. } = *first;
    let curve = |label: &str, detector, stroke, assumed, ber: fn(System) -> Option<f64>| {
        let line = line_across(ebn0_db, noise_at_0_db(modulation), |noise| {
            ber(System::new(modulation.pam(), load, noise, assumed))
        });
        Series::curve(label, pen(detector), stroke, line)
    };
    let passing = if assumed.is_some() { Detector::Kabashima } else { Detector::NeirottiSaad };
    vec![
        curve("matched filter", Detector::MatchedFilter, Stroke::Solid, None, |it| Some(it.matched_filter_ber())),
        curve("decorrelator", Detector::Decorrelator, Stroke::Solid, None, System::decorrelator_ber),
        curve("LMMSE", Detector::Lmmse, Stroke::Solid, None, |it| Some(it.lmmse_ber())),
        curve("message passing", passing, Stroke::Solid, assumed, |it| Some(it.reached_ber())),
        curve("optimal", Detector::Exact, Stroke::Dotted, None, |it| Some(it.optimal_ber())),
        single_user(ebn0_db, modulation),
    ]
}

fn evolution(prediction: &Prediction, pen: Pen) -> Series {
    let level = Level { noise_variance: prediction.noise_variance, ebn0_db: prediction.ebn0_db };
    Series::curve(
        level.to_string(),
        pen,
        Stroke::Solid,
        numbered(prediction.iterations.iter().map(|it| it.ber)).collect(),
    )
}
