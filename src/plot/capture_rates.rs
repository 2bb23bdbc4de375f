//! The blind receiver's error rate and missed users against Eb/N0.

use super::figure::Sheet;
use super::panel::{Mark, Series};
use super::style::Pen;
use super::{Against, pen, render, single_user};
use crate::simulate::capture::CapturePoint;
use crate::{Detector, Result};

/// With no event in n trials, the rate is below this over n, at 95%.
const RULE_OF_THREE: f64 = 3.0;

pub(crate) fn capture_rates(points: &[CapturePoint], caption: String) -> Result<String> {
    let series = |label: &str, pen: Pen, rate: &dyn Fn(&CapturePoint) -> (f64, u64)| {
        let mark = |point: &CapturePoint| {
            let (y, count) = rate(point);
            let interval = (y == 0.0).then_some([0.0, (RULE_OF_THREE / count as f64).min(1.0)]);
            (count > 0).then_some(Mark { x: point.ebn0_db, y, interval })
        };
        Series::measured(label.into(), pen, points.iter().filter_map(mark).collect(), Vec::new())
    };
    let levels: Vec<_> = points.iter().map(|point| point.ebn0_db).collect();
    let rates = vec![
        series("joint, blind", pen(Detector::default()), &|point| (point.ber, point.score.bits)),
        series("matched filter", pen(Detector::MatchedFilter), &|point| (point.matched_filter_ber, point.score.bits)),
        single_user(&levels, crate::Modulation::Bpsk),
    ];
    let missed = |point: &CapturePoint| (point.score.missed as f64 / point.score.bursts as f64, point.score.bursts);
    let missed =
        Against::Ebn0.panel("Share of users missed", vec![series("missed", pen(Detector::default()), &missed)]);
    render(Against::Ebn0, rates, Some(missed), caption, Sheet::Wide)
}
