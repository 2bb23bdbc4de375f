//! Figures of a simulation, with its theory.

use super::panel::{Mark, Panel, Series};
use super::style::{Pen, Stroke};
use super::{Against, Sheet, check_curves, line_across, numbered, pen, render, single_user};
use crate::simulate::{Outcome, Point, Report, Step};
use crate::{Detector, Error, Result};

/// Draws a report, which need not be trusted. By default, one point against iteration and more against Eb/N0.
pub(crate) fn simulation(report: &Report, against: Option<Against>, sheet: Sheet) -> Result<String> {
    report.conditions.check()?;
    if report.points.is_empty() {
        return Err(Error::value("points", "no trial has finished, so there is nothing to plot"));
    }
    let iterates = matches!(&report.points[..], [only] if only.results.iter().any(|it| !it.iterations.is_empty()));
    let against = against.unwrap_or(if iterates { Against::Iteration } else { Against::Ebn0 });
    let (series, second) = match against {
        Against::Ebn0 => (sweep(report), None),
        Against::Iteration => evolution(report).map(|(series, change)| (series, Some(change)))?,
    };
    let caption = caption(report, &series);
    render(against, series, second, caption, sheet)
}

fn outcomes(report: &Report) -> impl Iterator<Item = (&Point, &Outcome)> {
    report.points.iter().flat_map(|point| point.results.iter().map(move |outcome| (point, outcome)))
}

fn sweep(report: &Report) -> Vec<Series> {
    let conditions = &report.conditions;
    let ebn0_db: Vec<_> = report.points.iter().filter_map(|point| point.ebn0_db).collect();
    let of_detector = |&detector: &Detector| {
        let mark = |(point, outcome): (&Point, &Outcome)| {
            Some(Mark { x: point.ebn0_db?, y: outcome.ber, interval: Some(outcome.ber_interval) })
        };
        let marks: Vec<_> = outcomes(report).filter(|(_, it)| it.detector == detector).filter_map(mark).collect();
        (!marks.is_empty()).then(|| {
            let theory = line_across(&ebn0_db, conditions.noise_at_0_db(), |it| conditions.expected(detector, it).ber);
            Series::measured(detector.to_string(), pen(detector), marks, theory)
        })
    };
    let alone = (conditions.power_spread_db == 0.0).then(|| single_user(&ebn0_db, conditions.modulation));
    Detector::ALL.iter().filter_map(of_detector).chain(alone).collect()
}

/// The error rates, and the panel of the change D.
fn evolution(report: &Report) -> Result<(Vec<Series>, Panel)> {
    check_curves(outcomes(report).count())?;
    let longest = outcomes(report).map(|(_, outcome)| outcome.iterations.len()).max().unwrap_or(0);
    let mut rates = Vec::new();
    let mut changes = Vec::new();
    for (index, (point, outcome)) in outcomes(report).enumerate() {
        let &Outcome { detector, ber, ber_interval, theory_ber, ref iterations, .. } = outcome;
        let (label, pen) = match point.ebn0_db {
            _ if report.points.len() == 1 => (detector.to_string(), pen(detector)),
            Some(ebn0_db) => (format!("{detector}, Eb/N0 = {ebn0_db:.2} dB"), Pen::nth(index)),
            None => (format!("{detector}, no noise"), Pen::nth(index)),
        };
        // A detector that does not iterate is a level to compare with.
        let level = vec![Step { ber, ber_interval, change: 0.0, theory_ber }; longest];
        let steps = || numbered(if iterations.is_empty() { &level } else { iterations });
        let marks = steps().map(|(x, step)| Mark { x, y: step.ber, interval: Some(step.ber_interval) });
        let theory = steps().filter_map(|(x, step)| Some((x, step.theory_ber?)));
        rates.push(Series::measured(label.clone(), pen, marks.collect(), theory.collect()));
        let marks = steps().map(|(x, step)| Mark { x, y: step.change, interval: None });
        changes.push(Series::measured(label, pen, marks.collect(), Vec::new()));
    }
    Ok((rates, Against::Iteration.panel("Change D", changes)))
}

fn caption(report: &Report, series: &[Series]) -> String {
    let level = match &report.points[..] {
        [only] => format!(" True {}.", only.level()),
        _ => String::new(),
    };
    let trials = || outcomes(report).map(|(_, outcome)| outcome.trials);
    let trials = match (trials().min().unwrap_or(0), trials().max().unwrap_or(0)) {
        (least, most) if least == most => most.to_string(),
        (least, most) => format!("{least} to {most}"),
    };
    let key = |shown: fn(&Series) -> bool, text| if series.iter().any(shown) { text } else { "" };
    format!(
        "{}.{level} Markers: {trials} trials, with 95% intervals where they outgrow the marker.{}{}",
        report.conditions.caption(),
        key(|it| it.stroke == Stroke::Solid, " Solid lines: large-system theory."),
        key(|it| it.marks.iter().any(Mark::is_bound), " Arrows: upper bounds, where no error occurred."),
    )
}
