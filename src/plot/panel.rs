//! One pair of axes with its series, on a logarithmic scale.

use plotters::prelude::*;

use super::axis::Axis;
use super::style::{Area, Drawn, INK, MARKER_RADIUS, Pen, Stroke, font};

/// The values that can be drawn. A probability is at most 1 and the change D at most 4.
const DRAWABLE: std::ops::RangeInclusive<f64> = 1e-100..=10.0;
const FARTHEST_X: f64 = 1e6;
/// Theory alone falls without end, so its axis stops this far below the top.
const THEORY_DEPTH: f64 = 1e-8;

/// A measured value. A value of 0 is drawn as the upper end of its interval.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub x: f64,
    pub y: f64,
    pub interval: Option<[f64; 2]>,
}

impl Mark {
    pub fn is_bound(&self) -> bool {
        self.y == 0.0
    }

    fn height(&self) -> f64 {
        self.interval.filter(|_| self.is_bound()).map_or(self.y, |[_, high]| high)
    }
}

pub(super) struct Series {
    pub label: String,
    pub pen: Pen,
    pub marks: Vec<Mark>,
    pub line: Vec<(f64, f64)>,
    pub stroke: Stroke,
}

impl Series {
    pub fn curve(label: impl Into<String>, pen: Pen, stroke: Stroke, line: Vec<(f64, f64)>) -> Self {
        Self { label: label.into(), pen, marks: Vec::new(), line, stroke }.drawable()
    }

    /// Measurements on a solid line of theory. Without theory, dots join them.
    pub fn measured(label: String, pen: Pen, marks: Vec<Mark>, theory: Vec<(f64, f64)>) -> Self {
        let joins = || marks.iter().filter(|mark| !mark.is_bound()).map(|mark| (mark.x, mark.y)).collect();
        let (line, stroke) = if theory.is_empty() { (joins(), Stroke::Dotted) } else { (theory, Stroke::Solid) };
        Self { label, pen, marks, line, stroke }.drawable()
    }

    fn drawable(mut self) -> Self {
        self.marks.retain(|mark| mark.x.abs() <= FARTHEST_X && DRAWABLE.contains(&mark.height()));
        self.line.retain(|(x, y)| x.abs() <= FARTHEST_X && (0.0..=*DRAWABLE.end()).contains(y));
        self.line.sort_by(|a, b| a.0.total_cmp(&b.0));
        self
    }
}

pub(super) struct Panel {
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub counts_iterations: bool,
    pub series: Vec<Series>,
}

impl Panel {
    /// Axes that show every measurement, or else every line. None if there is nothing to show.
    pub fn axes(&self, ticks: usize) -> Option<(Axis, Axis)> {
        let marks = || self.series.iter().flat_map(|series| &series.marks);
        let lines = || self.series.iter().flat_map(|series| &series.line);
        let (left, right) = extent(marks().map(|mark| mark.x).chain(lines().map(|&(x, _)| x)))?;
        let measured = extent(marks().flat_map(|mark| {
            let height = mark.height();
            let [low, high] = mark.interval.unwrap_or([mark.y; 2]);
            [low.clamp(height / 3.0, height), high.clamp(height, *DRAWABLE.end())]
        }));
        let (bottom, top) = measured.or_else(|| {
            let (least, most) = extent(lines().map(|&(_, y)| y).filter(|y| DRAWABLE.contains(y)))?;
            Some((least.max(most * THEORY_DEPTH), most))
        })?;
        Some((Axis::linear(left, right, self.counts_iterations, ticks + 4), Axis::logarithmic(bottom, top, ticks)))
    }

    /// Whether nothing is drawn right of and above these fractions of the axes.
    pub fn is_clear_past(&self, (x_axis, y_axis): &(Axis, Axis), (left, bottom): (f64, f64)) -> bool {
        let marks = self.series.iter().flat_map(|series| &series.marks);
        let tops = marks.map(|mark| (mark.x, mark.interval.map_or(mark.y, |[_, high]| high)));
        // A line may pass through the corner on its way down to a point below it.
        let lines = self.series.iter().flat_map(|series| series.line.windows(2));
        let middles = lines.map(|ends| (ends[1].0, (ends[0].1 * ends[1].1).sqrt()));
        !tops.chain(middles).any(|(x, y)| x_axis.fraction(x) > left && y_axis.fraction(y) > bottom)
    }

    /// `scale` sizes the type and markers: 1 for a main panel, less for an inset.
    pub fn draw(&self, area: &Area<'_>, (x_axis, y_axis): &(Axis, Axis), scale: f64) -> Drawn {
        let scaled = |length: f64| (length * scale) as i32;
        let mut chart = ChartBuilder::on(area)
            .x_label_area_size(scaled(440.0))
            .y_label_area_size(scaled(700.0))
            .build_cartesian_2d(x_axis.clone(), y_axis.clone())?;
        chart
            .configure_mesh()
            .bold_line_style(RGBColor(0xdd, 0xdd, 0xdd).stroke_width(7))
            .light_line_style(RGBColor(0xf0, 0xf0, 0xf0).stroke_width(6))
            .axis_style(INK.stroke_width(9))
            .set_all_tick_mark_size(scaled(40.0))
            .label_style(font(130.0 * scale, INK))
            .axis_desc_style(font(145.0 * scale, INK))
            .x_label_formatter(&|&tick| x_axis.label(tick))
            .y_label_formatter(&|&tick| y_axis.label(tick))
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .draw()?;
        let origin = area.get_base_pixel();
        let spot = |point: (f64, f64)| {
            let (x, y) = chart.backend_coord(&point);
            (x - origin.0, y - origin.1)
        };
        let across = x_axis.range();
        let up = y_axis.range();
        let far_sides = [(across.start, up.end), (across.end, up.end), (across.end, up.start)];
        area.draw(&PathElement::new(far_sides.map(spot), INK.stroke_width(9)))?;

        for series in &self.series {
            for run in runs_above(&series.line, up.start) {
                series.pen.line(area, run.into_iter().map(spot).collect(), series.stroke)?;
            }
        }
        for Series { pen, marks, .. } in &self.series {
            // A mark at every one of many iterations would run together.
            let stride = if self.counts_iterations { marks.len().div_ceil(scaled(26.0) as usize).max(1) } else { 1 };
            for mark in marks.iter().step_by(stride) {
                let centre = spot((mark.x, mark.height()));
                if mark.is_bound() {
                    pen.bound(area, centre)?;
                    continue;
                }
                let ends = mark.interval.map(|ends| ends.map(|y| spot((mark.x, y)).1));
                if let Some(ends) = ends.filter(|[low, high]| low - high > scaled(2.0 * MARKER_RADIUS)) {
                    pen.interval(area, centre.0, ends)?;
                }
                pen.marker(area, centre, MARKER_RADIUS * scale)?;
            }
        }
        Ok(())
    }
}

/// The least and the greatest.
pub(super) fn extent(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The stretches of a line that lie above `floor`, each cut where it crosses it on a logarithmic scale.
fn runs_above(line: &[(f64, f64)], floor: f64) -> Vec<Vec<(f64, f64)>> {
    let mut points = line.first().copied().into_iter().collect::<Vec<_>>();
    for (&(x0, y0), &(x1, y1)) in line.iter().zip(line.iter().skip(1)) {
        if (y0 < floor) != (y1 < floor) {
            let [from, to] = [y0, y1].map(|y| y.max(f64::MIN_POSITIVE).ln());
            points.push((x0 + (x1 - x0) * (floor.ln() - from) / (to - from), floor));
        }
        points.push((x1, y1));
    }
    points.split(|&(_, y)| y < floor).filter(|run| run.len() > 1).map(<[_]>::to_vec).collect()
}
