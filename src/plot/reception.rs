//! A reception: the spectrum of the capture, and each transmission's correlation peak and constellation.

use plotters::prelude::*;

use super::axis::Axis;
use super::panel::extent;
use super::style::{Area, Drawn, GREY, INK, UNITS_A_PIXEL, font};
use crate::receiver::{Reception, Spectrum, Transmission, TransmissionDiagnostics};

const MARGIN: i32 = 140;
const SPECTRUM_HEIGHT: i32 = 2300;
/// A card holds one transmission: its name, its peak and its constellation.
const CARD: (i32, i32) = (3600, 1750);
const COLUMNS: usize = 3;
const MOST_CARDS: usize = 48;
const MOST_POINTS: usize = 200;
/// A correlation is shown down to this level, in dB, and a constellation out to this distance.
const LEAST_CORRELATION_DB: f64 = -40.0;
const CONSTELLATION_REACH: f64 = 2.5;
const JOINT: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const MATCHED_FILTER: RGBColor = RGBColor(0xe6, 0x9f, 0x00);

/// The reception must have diagnostics.
pub(crate) fn reception(reception: &Reception, is_in_hertz: bool) -> String {
    let all = &reception.transmissions;
    let shown = &all[..all.len().min(MOST_CARDS)];
    let cards_top = 2 * MARGIN + SPECTRUM_HEIGHT + 300;
    let width = 2 * MARGIN + COLUMNS as i32 * CARD.0;
    let size = (width as u32, (cards_top + shown.len().div_ceil(COLUMNS) as i32 * CARD.1 + MARGIN) as u32);
    let caption = match all.len() {
        0 => "Nobody was found.".into(),
        count => format!(
            "{} of {count} transmissions: the correlation peak, \
             and the symbols after joint detection (blue) and after a matched filter (orange).",
            shown.len()
        ),
    };
    let draw = |page: Area<'_>| -> Drawn {
        page.fill(&WHITE)?;
        if let Some(spectrum) = &reception.spectrum {
            draw_spectrum(
                &page.clone().shrink((MARGIN, MARGIN), (width - 2 * MARGIN, SPECTRUM_HEIGHT)),
                spectrum,
                is_in_hertz,
            )?;
        }
        page.draw_text(&caption, &font(130.0, GREY), (MARGIN, cards_top - 200))?;
        for (index, found) in shown.iter().enumerate() {
            let corner = (MARGIN + (index % COLUMNS) as i32 * CARD.0, cards_top + (index / COLUMNS) as i32 * CARD.1);
            draw_card(&page.clone().shrink(corner, CARD), found)?;
        }
        page.present()
    };
    let mut svg = String::new();
    draw(SVGBackend::with_string(&mut svg, size).into_drawing_area()).expect("drawing into a string cannot fail");
    let stated = |units: u32| format!(r#"width="{}" height="{}""#, size.0 / units, size.1 / units);
    svg.replacen(&stated(1), &stated(UNITS_A_PIXEL), 1)
}

fn draw_spectrum(area: &Area<'_>, spectrum: &Spectrum, is_in_hertz: bool) -> Drawn {
    let edge = spectrum.frequencies.first().map_or(1.0, |lowest| lowest.abs());
    let (unit, label) = match edge {
        _ if !is_in_hertz => (1.0, "Frequency (cycles a sample)"),
        1e6.. => (1e6, "Frequency (MHz)"),
        1e3.. => (1e3, "Frequency (kHz)"),
        _ => (1.0, "Frequency (Hz)"),
    };
    let (least, most) = extent(spectrum.power_db.iter().copied()).unwrap_or((0.0, 1.0));
    let axes =
        [Axis::linear(-edge / unit, edge / unit, false, 12), Axis::linear(least.max(most - 100.0), most, false, 5)];
    let line = spectrum.frequencies.iter().map(|frequency| frequency / unit).zip(spectrum.power_db.iter().copied());
    draw_chart(area, axes, [label, "Power (dB)"], 1.0, &[Layer::Line(line.collect())])
}

fn draw_card(area: &Area<'_>, found: &Transmission) -> Drawn {
    let name = found.prn.map_or_else(|| format!("User {}", found.user), |prn| format!("PRN {prn}"));
    let title = format!("{name}, from sample {:.0}: Eb/N0 {:.1} dB", found.start, found.ebn0_db);
    area.draw_text(&title, &font(125.0, INK), (420, 110))?;
    let Some(TransmissionDiagnostics { constellation, matched_filter_constellation, correlation, .. }) =
        &found.diagnostics
    else {
        return Ok(());
    };
    let pairs = |pairs: &[[f32; 2]], most: usize| -> Vec<(f64, f64)> {
        pairs.iter().step_by(pairs.len().div_ceil(most).max(1)).map(|&[x, y]| (x.into(), y.into())).collect()
    };
    let peak = pairs(correlation, usize::MAX);
    let (first, last) = extent(peak.iter().map(|point| point.0)).unwrap_or((-1.0, 1.0));
    let axes = [Axis::linear(first, last, false, 5), Axis::linear(LEAST_CORRELATION_DB, 0.0, false, 5)];
    draw_chart(
        &area.clone().shrink((0, 230), (1950, 1450)),
        axes,
        ["Delay (chips)", "Power (dB)"],
        0.7,
        &[Layer::Line(peak)],
    )?;

    let axis = || Axis::linear(-CONSTELLATION_REACH, CONSTELLATION_REACH, false, 6);
    let layers = [
        Layer::Dots(pairs(matched_filter_constellation, MOST_POINTS), MATCHED_FILTER),
        Layer::Dots(pairs(constellation, MOST_POINTS), JOINT),
    ];
    draw_chart(&area.clone().shrink((1980, 230), (1560, 1450)), [axis(), axis()], ["I", "Q"], 0.7, &layers)
}

enum Layer {
    Line(Vec<(f64, f64)>),
    Dots(Vec<(f64, f64)>, RGBColor),
}

/// Points beyond the axes are drawn on their edge.
fn draw_chart(
    area: &Area<'_>,
    [x_axis, y_axis]: [Axis; 2],
    [x_label, y_label]: [&str; 2],
    scale: f64,
    layers: &[Layer],
) -> Drawn {
    let mut chart = ChartBuilder::on(area)
        .x_label_area_size((440.0 * scale) as i32)
        .y_label_area_size((600.0 * scale) as i32)
        .build_cartesian_2d(x_axis.clone(), y_axis.clone())?;
    chart
        .configure_mesh()
        .bold_line_style(RGBColor(0xdd, 0xdd, 0xdd).stroke_width(7))
        .axis_style(INK.stroke_width(9))
        .set_all_tick_mark_size((40.0 * scale) as i32)
        .label_style(font(130.0 * scale, INK))
        .axis_desc_style(font(145.0 * scale, INK))
        .x_label_formatter(&|&tick| x_axis.label(tick))
        .y_label_formatter(&|&tick| y_axis.label(tick))
        .x_desc(x_label)
        .y_desc(y_label)
        .draw()?;
    for layer in layers {
        match layer {
            Layer::Line(points) => chart.draw_series([PathElement::new(points.clone(), JOINT.stroke_width(13))])?,
            Layer::Dots(points, colour) => {
                chart.draw_series(points.iter().map(|&at| Circle::new(at, 16, colour.mix(0.6).filled())))?
            }
        };
    }
    Ok(())
}
