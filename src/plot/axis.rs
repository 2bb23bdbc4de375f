//! Axes whose ends and ticks suit error rates: plotters' own log axis has no labels within a decade.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;

#[derive(Clone)]
pub(super) struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    labelled: Vec<f64>,
    unlabelled: Vec<f64>,
}

impl Axis {
    /// Spans the values with a little room, and labels about `ticks` round ones: only whole ones if `whole`.
    pub fn linear(least: f64, most: f64, whole: bool, ticks: usize) -> Self {
        let room = if most - least < 1e-3 { 1.0 } else { 0.035 * (most - least) };
        let low = least - room;
        let high = most + room;
        let mut labelled = RangedCoordf64::from(low..high).key_points(ticks);
        labelled.retain(|&tick| !whole || (tick >= 1.0 && (tick - tick.round()).abs() < 1e-6));
        Self { low, high, logarithmic: false, labelled, unlabelled: Vec::new() }
    }

    /// Spans positive values, and labels at most about `ticks` of them.
    pub fn logarithmic(least: f64, most: f64, ticks: usize) -> Self {
        let decades = (least * 0.97).log10().floor() as i32..=(most * 1.03).log10().ceil() as i32;
        let span = (most / least).log10();
        let multiples = |mantissas: &[f64], stride: i32| -> Vec<f64> {
            let powers = decades.clone().filter(|exponent| exponent % stride == 0).map(|exponent| 10f64.powi(exponent));
            powers.flat_map(|power| mantissas.iter().map(move |mantissa| mantissa * power)).collect()
        };
        const DIGITS: &[f64] = &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
        const FINE: &[f64] = &[1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
        let stride = ((span + 1.0) / ticks as f64).ceil() as i32;
        // The fewer decades there are to ten ticks, the finer the values that may end the axis and take a label.
        let (ends, labelled, unlabelled) = match span * 10.0 / ticks as f64 {
            ..0.8 => (multiples(FINE, 1), multiples(FINE, 1), Vec::new()),
            ..2.0 => (multiples(DIGITS, 1), multiples(&[1.0, 2.0, 5.0], 1), multiples(DIGITS, 1)),
            ..8.0 => (multiples(&[1.0, 3.0], 1), multiples(&[1.0], 1), multiples(DIGITS, 1)),
            _ => (multiples(&[1.0], 1), multiples(&[1.0], stride), Vec::new()),
        };
        let low = ends.iter().copied().rfind(|&end| end <= least * 0.97).unwrap_or(least);
        let high = ends.iter().copied().find(|&end| end >= most * 1.03).unwrap_or(most);
        let inside = |ticks: Vec<f64>| ticks.into_iter().filter(|tick| (low..=high).contains(tick)).collect();
        Self { low, high, logarithmic: true, labelled: inside(labelled), unlabelled: inside(unlabelled) }
    }

    /// Where a value lies, from 0 at the low end to 1 at the high one.
    pub fn fraction(&self, value: f64) -> f64 {
        let [value, low, high] = [value, self.low, self.high].map(|it| if self.logarithmic { it.ln() } else { it });
        (value - low) / (high - low)
    }

    pub fn label(&self, tick: f64) -> String {
        let plain = format!("{}", (tick * 1e9).round() / 1e9 + 0.0).replace('-', "−");
        let is_power = |tick: &f64| (tick.log10() - tick.log10().round()).abs() < 1e-9;
        if !self.logarithmic || (self.low >= 1e-3 && !self.labelled.iter().all(is_power)) {
            return plain;
        }
        let scientific = format!("{tick:.1e}");
        let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
        let raise =
            |digit: char| digit.to_digit(10).and_then(|it| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(it as usize)).unwrap_or('⁻');
        let power: String = exponent.chars().map(raise).collect();
        if is_power(&tick) { format!("10{power}") } else { format!("{}×10{power}", mantissa.trim_end_matches(".0")) }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.fraction(*value).clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { self.unlabelled.clone() } else { self.labelled.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}
