//! Error rates as SVG, against Eb/N0 or against iteration.

mod axis;
mod capture_rates;
mod figure;
mod panel;
mod predicted;
mod reception;
mod simulated;
mod style;

use crate::Modulation;
use crate::choice::choices;
use crate::theory::{Level, System, noise_at_0_db};
use crate::{Detector, Error, Result};
pub(crate) use capture_rates::capture_rates;
use figure::Figure;
pub(crate) use figure::Sheet;
use panel::{Panel, Series, extent};
pub(crate) use predicted::theory;
pub(crate) use reception::reception;
pub(crate) use simulated::simulation;
use style::{Pen, Stroke};

choices! {
    /// What the horizontal axis shows.
    Against in "against" {
        /// Eb/N0 in decibels.
        Ebn0 = "ebn0",
        /// The iteration, counting from 1.
        Iteration = "iteration",
    }
}

/// Points on a line of theory.
const LINE_POINTS: u32 = 100;

impl Against {
    fn panel(self, y_label: &'static str, series: Vec<Series>) -> Panel {
        let counts_iterations = self == Self::Iteration;
        Panel {
            x_label: if counts_iterations { "Iteration" } else { "Eb/N0 (dB)" },
            y_label,
            counts_iterations,
            series,
        }
    }
}

fn render(
    against: Against,
    series: Vec<Series>,
    second: Option<Panel>,
    caption: String,
    sheet: Sheet,
) -> Result<String> {
    let figure = Figure { main: against.panel("Bit error rate", series), second, caption };
    figure.to_svg(sheet).ok_or_else(|| {
        let need = match against {
            Against::Ebn0 => "a noise variance above 0",
            Against::Iteration => "a detector that iterates",
        };
        Error::value("against", format!("there is no error rate to plot against {against}, which needs {need}"))
    })
}

/// A detector looks the same in every figure.
fn pen(detector: Detector) -> Pen {
    Pen::nth(Detector::ALL.iter().position(|&it| it == detector).unwrap_or(0))
}

/// Refuses more curves than can be told apart.
fn check_curves(count: usize) -> Result<()> {
    if count <= Pen::COUNT {
        return Ok(());
    }
    let detail =
        format!("{count} curves are more than the {} that a plot holds; plot against ebn0, or fewer", Pen::COUNT);
    Err(Error::value("against", detail))
}

/// A smooth line of `ber`, a function of the noise level, across a sweep. Empty where there is no theory.
fn line_across(ebn0_db: &[f64], at_0_db: f64, ber: impl Fn(f64) -> Option<f64>) -> Vec<(f64, f64)> {
    let Some((first, last)) = extent(ebn0_db.iter().copied()) else { return Vec::new() };
    let (first, last) = if first < last { (first, last) } else { (first - 1.0, last + 1.0) };
    let grid = (0..=LINE_POINTS).map(|index| first + (last - first) * f64::from(index) / f64::from(LINE_POINTS));
    grid.filter_map(|x| Some((x, ber(Level::from_ebn0(x, at_0_db).ok()?.noise_variance)?))).collect()
}

fn single_user(ebn0_db: &[f64], modulation: Modulation) -> Series {
    let ber = |noise| Some(System::new(modulation.pam(), 1.0, noise, None).single_user_ber());
    let line = line_across(ebn0_db, noise_at_0_db(modulation), ber);
    Series::curve("single user", Pen::NEUTRAL, Stroke::Dashed, line)
}

/// Pairs each value with its iteration.
fn numbered<T>(values: impl IntoIterator<Item = T>) -> impl Iterator<Item = (f64, T)> {
    (1u32..).map(f64::from).zip(values)
}
