//! The page: a legend, one or two panels and a caption.

use plotters::prelude::*;

use super::axis::Axis;
use super::panel::{Panel, Series};
use super::style::{Area, Drawn, GREY, INK, MARKER_RADIUS, UNITS_A_PIXEL, font};

const MARGIN: i32 = 140;
const LOWER_PANEL_HEIGHT: i32 = 2100;
/// The inset's corner and size, labels included, within the main panel.
const INSET: ((i32, i32), (i32, i32)) = ((2750, 130), (3400, 2130));
/// The fractions of the main axes past which the inset would hide them, with room for a marker.
const INSET_COVERS: (f64, f64) = (0.34, 0.365);
const LEGEND_ROW: i32 = 210;
const CAPTION_ROW: i32 = 165;
/// The mean width of a character of the caption.
const CAPTION_COLUMN: i32 = 55;

/// The shape of the page. Type is the same size on both.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sheet {
    /// For paper and desktops.
    Wide,
    /// For phones. It has no room for an inset.
    Narrow,
}

impl Sheet {
    /// The page's width, the main panel's height, and the left edge of the legend and the caption.
    fn measures(self) -> (i32, i32, i32) {
        match self {
            Self::Wide => (6600, 4100, MARGIN + 700),
            Self::Narrow => (3800, 3400, MARGIN),
        }
    }
}

pub(super) struct Figure {
    pub main: Panel,
    /// An inset where the main panel leaves its upper right corner free, and otherwise a panel below it.
    pub second: Option<Panel>,
    pub caption: String,
}

impl Figure {
    /// None if the main panel has nothing to show.
    pub fn to_svg(&self, sheet: Sheet) -> Option<String> {
        let (width, panel_height, indent) = sheet.measures();
        let axes = self.main.axes(if sheet == Sheet::Wide { 10 } else { 6 })?;
        let second = self.second.as_ref().and_then(|panel| Some((panel, panel.axes(6)?)));
        let is_inset = sheet == Sheet::Wide && self.main.is_clear_past(&axes, INSET_COVERS);
        let legend = self.legend_layout(indent, width);
        let caption = wrap(&self.caption, ((width - indent) / CAPTION_COLUMN) as usize);
        let main_top = MARGIN + LEGEND_ROW * legend.last().map_or(0, |&(_, (_, row))| row + 1) + 70;
        let lower_height = if second.is_some() && !is_inset { LOWER_PANEL_HEIGHT + MARGIN } else { 0 };
        let caption_top = main_top + panel_height + lower_height + 100;
        let size = (width as u32, (caption_top + CAPTION_ROW * caption.len() as i32 + MARGIN) as u32);

        let draw = |page: Area<'_>| -> Drawn {
            page.fill(&WHITE)?;
            let strip = |top, height| page.clone().shrink((MARGIN, top), (width - 2 * MARGIN, height));
            let main = strip(main_top, panel_height);
            self.main.draw(&main, &axes, 1.0)?;
            match &second {
                Some((panel, axes)) if is_inset => draw_inset(panel, axes, &main)?,
                Some((panel, (_, y_axis))) => {
                    let below = strip(main_top + panel_height + MARGIN, LOWER_PANEL_HEIGHT);
                    panel.draw(&below, &(axes.0.clone(), y_axis.clone()), 1.0)?;
                }
                None => {}
            }
            for &(series, (x, row)) in &legend {
                draw_key(series, &page, (x, MARGIN + row * LEGEND_ROW + LEGEND_ROW / 2))?;
            }
            for (row, line) in (0..).zip(&caption) {
                page.draw_text(line, &font(115.0, GREY), (indent, caption_top + row * CAPTION_ROW + CAPTION_ROW / 2))?;
            }
            page.present()
        };
        let mut svg = String::new();
        draw(SVGBackend::with_string(&mut svg, size).into_drawing_area()).expect("drawing into a string cannot fail");
        // The view box keeps the fine units, while the picture states its size in pixels.
        let stated = |units: u32| format!(r#"width="{}" height="{}""#, size.0 / units, size.1 / units);
        Some(svg.replacen(&stated(1), &format!(r#"{} stroke-linejoin="round""#, stated(UNITS_A_PIXEL)), 1))
    }

    /// Each series with its left edge and row. The legend stands above the axes, where it can hide nothing.
    fn legend_layout(&self, indent: i32, width: i32) -> Vec<(&Series, (i32, i32))> {
        let shown: Vec<_> = self.main.series.iter().filter(|it| !(it.marks.is_empty() && it.line.is_empty())).collect();
        let longest = shown.iter().map(|series| series.label.chars().count()).max().unwrap_or(0);
        let pitch = 560 + 62 * longest as i32;
        let columns = ((width - indent) / pitch).max(1);
        (0..).zip(shown).map(|(index, it)| (it, (indent + index % columns * pitch, index / columns))).collect()
    }
}

fn draw_inset(panel: &Panel, axes: &(Axis, Axis), main: &Area<'_>) -> Drawn {
    let area = main.clone().shrink(INSET.0, INSET.1);
    area.fill(&WHITE)?;
    panel.draw(&area.margin(70, 40, 70, 70), axes, 0.8)
}

fn draw_key(series: &Series, page: &Area<'_>, (x, y): (i32, i32)) -> Drawn {
    series.pen.line(page, vec![(x, y), (x + 280, y)], series.stroke)?;
    if !series.marks.is_empty() {
        series.pen.marker(page, (x + 140, y), MARKER_RADIUS)?;
    }
    page.draw_text(&series.label, &font(130.0, INK), (x + 350, y))
}

fn wrap(text: &str, columns: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < columns) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines
}
