//! Colours, markers and type. Lengths are in tenths of a pixel, because plotters rounds to whole units.

use std::f64::consts::TAU;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub(super) const UNITS_A_PIXEL: u32 = 10;
pub(super) const MARKER_RADIUS: f64 = 42.0;
pub(super) const INK: RGBColor = RGBColor(0x1a, 0x1a, 0x1a);
pub(super) const GREY: RGBColor = RGBColor(0x5c, 0x5c, 0x5c);

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
pub(super) type Spot = (i32, i32);

/// Colours that stay apart for colour-blind readers (Okabe and Ito; Tol), each with its own shape for print in grey.
const PALETTE: [(RGBColor, Shape); 9] = [
    (RGBColor(0x00, 0x72, 0xb2), Shape::Polygon { corners: 32, turn: 0.0, radius: 1.0 }),
    (RGBColor(0x56, 0xb4, 0xe9), Shape::Star { points: 4, turn: 0.0 }),
    (RGBColor(0xd5, 0x5e, 0x00), Shape::Polygon { corners: 4, turn: 0.125, radius: 1.25 }),
    (RGBColor(0x99, 0x99, 0x33), Shape::Polygon { corners: 3, turn: 0.25, radius: 1.3 }),
    (RGBColor(0xcc, 0x79, 0xa7), Shape::Polygon { corners: 3, turn: 0.75, radius: 1.3 }),
    (RGBColor(0xe6, 0x9f, 0x00), Shape::Polygon { corners: 3, turn: 0.0, radius: 1.3 }),
    (RGBColor(0x00, 0x9e, 0x73), Shape::Polygon { corners: 4, turn: 0.0, radius: 1.25 }),
    (RGBColor(0x33, 0x22, 0x88), Shape::Star { points: 5, turn: 0.0 }),
    (RGBColor(0x88, 0x22, 0x55), Shape::Star { points: 4, turn: 0.125 }),
];

#[derive(Clone, Copy)]
enum Shape {
    Polygon { corners: u32, turn: f64, radius: f64 },
    Star { points: u32, turn: f64 },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stroke {
    Solid,
    Dashed,
    Dotted,
}

/// How one series is drawn.
#[derive(Clone, Copy)]
pub(super) struct Pen {
    colour: RGBColor,
    shape: Shape,
}

impl Pen {
    pub const COUNT: usize = PALETTE.len();
    /// For what belongs to no detector.
    pub const NEUTRAL: Self = Self { colour: INK, shape: PALETTE[0].1 };

    pub fn nth(index: usize) -> Self {
        let (colour, shape) = PALETTE[index % Self::COUNT];
        Self { colour, shape }
    }

    pub fn line(self, area: &Area<'_>, path: Vec<Spot>, stroke: Stroke) -> Drawn {
        match stroke {
            Stroke::Solid => area.draw(&PathElement::new(path, self.colour.stroke_width(14))),
            Stroke::Dashed => area.draw(&DashedPathElement::new(path, 60, 40, self.colour.stroke_width(11))),
            Stroke::Dotted => area.draw(&DashedPathElement::new(path, 16, 26, self.colour.stroke_width(12))),
        }
    }

    /// Hollow, so that markers in one place and the interval behind them all show.
    pub fn marker(self, area: &Area<'_>, (x, y): Spot, size: f64) -> Drawn {
        let (corners, turn, radii) = match self.shape {
            Shape::Polygon { corners, turn, radius } => (corners, turn, [radius; 2]),
            Shape::Star { points, turn } => (2 * points, turn, [1.4, 0.55]),
        };
        // One corner past the start, so that the outline closes with a proper join.
        let outline = (0..corners + 2).map(|corner| {
            let (sin, cos) = (TAU * (turn + f64::from(corner) / f64::from(corners))).sin_cos();
            let radius = size * radii[corner as usize % 2];
            (x + (radius * sin).round() as i32, y - (radius * cos).round() as i32)
        });
        area.draw(&PathElement::new(outline.collect::<Vec<_>>(), self.colour.stroke_width(13)))
    }

    pub fn interval(self, area: &Area<'_>, x: i32, ends: [i32; 2]) -> Drawn {
        let path = ends.iter().flat_map(|&y| [(x, y), (x - 24, y), (x + 24, y), (x, y)]);
        area.draw(&PathElement::new(path.collect::<Vec<_>>(), self.colour.stroke_width(9)))
    }

    /// An arrow that hangs from a bar at an upper bound.
    pub fn bound(self, area: &Area<'_>, (x, y): Spot) -> Drawn {
        let path = [(x - 38, y), (x + 38, y), (x, y), (x, y + 80)];
        area.draw(&PathElement::new(path, self.colour.stroke_width(12)))?;
        area.draw(&Polygon::new([(x - 28, y + 70), (x + 28, y + 70), (x, y + 125)], self.colour.filled()))
    }
}

/// Type of this size, anchored at its left middle.
pub(super) fn font(size: f64, colour: RGBColor) -> TextStyle<'static> {
    // The SVG backend divides every size by this.
    const SHRINKAGE: f64 = 1.24;
    let font = ("Helvetica, Arial, sans-serif", size * SHRINKAGE).into_font();
    font.color(&colour).pos(Pos::new(HPos::Left, VPos::Center))
}
