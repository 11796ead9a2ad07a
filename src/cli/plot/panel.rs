//! One panel of a picture: its heading, its key, and lines over evenly spaced places.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::cli::output::printable;

pub type Area<B> = DrawingArea<B, Shift>;

pub const INK: RGBColor = RGBColor(27, 34, 48);
pub const FAINT: RGBColor = RGBColor(102, 112, 133);
pub const BLUE: RGBColor = RGBColor(42, 120, 228);
pub const PALE: RGBColor = RGBColor(190, 213, 243);
pub const ORANGE: RGBColor = RGBColor(217, 115, 13);
const GRID: RGBColor = RGBColor(228, 231, 236);

pub const MARGIN: i32 = 24;
const TITLE_HEIGHT: i32 = 46;
const HEADING_HEIGHT: i32 = 66;
const KEY_HEIGHT: i32 = 28;
const AXIS_HEIGHT: i32 = 40;
const AXIS_WIDTH: i32 = 52;
/// About the width of a letter, since the reader's font is not known.
const LETTER_WIDTH: i32 = 7;
/// Each label on the lower axis gets at least this much room.
const PLACE_WIDTH: i32 = 150;

pub enum Look {
    Thick,
    Thin,
    Dots,
    /// From each point up to one of these.
    BandUpTo(Vec<f64>),
}

pub struct Line {
    name: String,
    colour: RGBColor,
    look: Look,
    /// Each after the number of its place.
    pub points: Vec<(usize, f64)>,
}

impl Line {
    pub fn new(name: &str, colour: RGBColor, look: Look, values: impl Iterator<Item = Option<f64>>) -> Self {
        let points = values.enumerate().filter_map(|(place, value)| Some((place, value?))).collect();
        Self { name: name.to_owned(), colour, look, points }
    }

    /// The same, so many places later.
    pub fn starting_at(mut self, place: usize) -> Self {
        self.points.iter_mut().for_each(|point| point.0 += place);
        self
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        let uppers = if let Look::BandUpTo(uppers) = &self.look { &uppers[..] } else { &[] };
        self.points.iter().map(|point| point.1).chain(uppers.iter().copied())
    }
}

pub fn font(pixels: f64, colour: RGBColor) -> TextStyle<'static> {
    // The backend divides a size by this.
    ("sans-serif", pixels * 1.24).into_font().color(&colour)
}

/// A number in four digits.
pub fn figure(number: f64) -> String {
    rounded(number, 4)
}

fn rounded(number: f64, digits: usize) -> String {
    let number: f64 = format!("{number:.*e}", digits - 1).parse().unwrap_or(number);
    if number == 0.0 || (1e-4..1e8).contains(&number.abs()) {
        (number + 0.0).to_string()
    } else {
        format!("{number:e}")
    }
}

/// Writes a heading, and returns the room below it.
pub fn headed<B: DrawingBackend<ErrorType: 'static>>(area: &Area<B>, title: &str, note: &str) -> Result<Area<B>> {
    area.draw_text(title, &font(17.0, INK), (MARGIN, 20))?;
    if note.is_empty() {
        return Ok(area.split_vertically(TITLE_HEIGHT).1);
    }
    area.draw_text(note, &font(13.0, FAINT), (MARGIN, 44))?;
    Ok(area.split_vertically(HEADING_HEIGHT).1)
}

/// The first line lies on top. Whatever is beyond `range` is drawn at the edge.
pub fn draw_lines<B: DrawingBackend<ErrorType: 'static>>(
    area: &Area<B>,
    lines: &[Line],
    places: &[String],
    range: Option<(f64, f64)>,
) -> Result<()> {
    draw_key(area, lines)?;
    let values = || lines.iter().flat_map(Line::values).filter(|value| value.is_finite());
    let Some((low, high)) = range.or(values().reduce(f64::min).zip(values().reduce(f64::max))) else { return Ok(()) };
    let (width, height) = area.dim_in_pixel();
    let left = MARGIN + AXIS_WIDTH;
    let right = width as i32 - MARGIN;
    let bottom = height as i32 - AXIS_HEIGHT;
    let levels = levels(low, high);
    let span = levels[levels.len() - 1] - levels[0];
    let last = places.len().saturating_sub(1);
    let x = |place: usize| left + ((right - left) as usize * place / last.max(1)) as i32;
    let y =
        |value: f64| bottom - (f64::from(bottom - KEY_HEIGHT) * ((value - levels[0]) / span).clamp(0.0, 1.0)) as i32;
    let label = |across, down| font(12.0, FAINT).pos(Pos::new(across, down));

    for &level in &levels {
        area.draw(&PathElement::new([(left, y(level)), (right, y(level))], GRID))?;
        area.draw_text(&rounded(level, 8), &label(HPos::Right, VPos::Center), (left - 8, y(level)))?;
    }
    let step = last.div_ceil(((right - left) / PLACE_WIDTH).max(1) as usize).max(1);
    for (place, name) in places.iter().enumerate().step_by(step).filter(|(_, name)| !name.is_empty()) {
        let side = if right - x(place) < PLACE_WIDTH / 4 { HPos::Right } else { HPos::Center };
        area.draw(&PathElement::new([(x(place), bottom), (x(place), bottom + 5)], FAINT))?;
        area.draw_text(name, &label(side, VPos::Top), (x(place), bottom + 10))?;
    }
    for line in lines.iter().rev() {
        let mut points: Vec<_> = line.points.iter().map(|&(place, value)| (x(place), y(value))).collect();
        match &line.look {
            Look::BandUpTo(uppers) if points.len() == 1 => {
                let (x, lower) = points[0];
                area.draw(&Rectangle::new([(x - 4, y(uppers[0])), (x + 4, lower)], line.colour.mix(0.7).filled()))?;
            }
            Look::BandUpTo(uppers) => {
                points.extend(line.points.iter().zip(uppers).rev().map(|(&(place, _), &upper)| (x(place), y(upper))));
                area.draw(&Polygon::new(points, line.colour.mix(0.7)))?;
            }
            Look::Thick if points.len() > 1 => area.draw(&PathElement::new(points, line.colour.stroke_width(2)))?,
            Look::Thin if points.len() > 1 => area.draw(&PathElement::new(points, line.colour))?,
            _ => {
                for point in points {
                    area.draw(&Circle::new(point, 2, line.colour.filled()))?;
                }
            }
        }
    }
    Ok(())
}

fn draw_key<B: DrawingBackend<ErrorType: 'static>>(area: &Area<B>, lines: &[Line]) -> Result<()> {
    let mut x = MARGIN;
    for line in lines.iter().filter(|line| !line.name.is_empty()) {
        let (width, half_height) = match line.look {
            Look::BandUpTo(_) => (18, 5),
            Look::Dots => (4, 2),
            Look::Thick | Look::Thin => (18, 1),
        };
        area.draw(&Rectangle::new([(x, 7 - half_height), (x + width, 7 + half_height)], line.colour.filled()))?;
        area.draw_text(&line.name, &font(13.0, INK).pos(Pos::new(HPos::Left, VPos::Center)), (x + width + 6, 7))?;
        x += width + 34 + LETTER_WIDTH * line.name.len() as i32;
    }
    Ok(())
}

/// Two or more round values that span `low` to `high`.
fn levels(low: f64, high: f64) -> Vec<f64> {
    const STEPS: f64 = 7.0;
    let rough = ((high - low) / STEPS).max(1e-7 * high.abs()).max(1e-30);
    let power = 10f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power).find(|&step| step >= rough).unwrap_or(10.0 * power);
    let first = (low / step).floor();
    let count = (((high / step).ceil() - first) as usize).clamp(1, 2 * STEPS as usize);
    (0..=count).map(|index| (first + index as f64) * step).collect()
}

/// The backend escapes markup, but not the characters that XML has no place for.
pub fn shortened(name: &str, length: usize) -> String {
    let name: Vec<char> = printable(name).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}").chars().collect();
    if name.len() <= length {
        return name.into_iter().collect();
    }
    // Long names often differ only at their ends.
    let half = length / 2;
    name[..half].iter().chain(&['…']).chain(&name[name.len() - half + 1..]).collect()
}
