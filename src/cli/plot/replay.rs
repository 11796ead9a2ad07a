//! The picture of a backtest, as SVG: forecasts and their errors, or a learning curve, and which columns matter.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::panel::{
    Area, BLUE, FAINT, INK, Line, Look, MARGIN, ORANGE, PALE, draw_lines, figure, font, headed, shortened,
};
use crate::cli::output::grouped;
use crate::learner::{Charts, Importance};
use crate::model::Validation;

const WIDTH: u32 = 1100;
const ROW_HEIGHT: u32 = 370;
/// The columns take what is right of this.
const LEFT_WIDTH: u32 = 700;
/// A longer name would run into its bar.
const NAME_LENGTH: usize = 20;
const CURVE_POINTS: usize = 1500;

/// `curve` is drawn where there are no forecasts.
pub fn svg(charts: &Charts, curve: &[Validation], coverage: Option<f64>) -> Result<String> {
    let has_forecasts = !charts.forecasts.is_empty();
    let top_height = if has_forecasts { ROW_HEIGHT } else { 0 };
    let mut svg = String::new();
    {
        let whole = SVGBackend::with_string(&mut svg, (WIDTH, top_height + ROW_HEIGHT)).into_drawing_area();
        whole.fill(&WHITE)?;
        let (top, bottom) = whole.split_vertically(top_height);
        let (left, right) = bottom.split_horizontally(LEFT_WIDTH);
        if has_forecasts {
            draw_forecasts(&top, charts, coverage)?;
            draw_errors(&left, charts)?;
        } else {
            draw_curve(&left, curve)?;
        }
        draw_columns(&right, &charts.columns)?;
        whole.present()?;
    }
    Ok(svg)
}

fn draw_forecasts(area: &Area<SVGBackend<'_>>, charts: &Charts, coverage: Option<f64>) -> Result<()> {
    let points = &charts.forecasts;
    let actual = if charts.is_over_time { Look::Thin } else { Look::Dots };
    let mut lines = vec![
        Line::new("actual", INK, actual, points.iter().map(|point| Some(point.actual))),
        Line::new("forecast", BLUE, Look::Thick, points.iter().map(|point| Some(point.forecast))),
    ];
    let values = || points.iter().flat_map(|point| [point.actual, point.forecast]);
    let low = values().fold(f64::INFINITY, f64::min);
    let high = values().fold(f64::NEG_INFINITY, f64::max);
    // A very wide band is cut off, or it would flatten the lines.
    let ends = || points.iter().filter_map(|point| point.interval);
    let lowest = ends().map(|(lower, _)| lower).fold(low, f64::min).max(low - (high - low));
    let highest = ends().map(|(_, upper)| upper).fold(high, f64::max).min(high + (high - low));
    if let Some((level, coverage)) = charts.level.zip(coverage) {
        let name = format!("{}% band, which held {:.1}% of all labels", figure(100.0 * level), 100.0 * coverage);
        let uppers = points.iter().filter_map(|point| Some(point.interval?.1)).collect();
        let lowers = points.iter().map(|point| Some(point.interval?.0));
        lines.push(Line::new(&name, PALE, Look::BandUpTo(uppers), lowers));
    }
    let places: Vec<_> = points.iter().map(|point| point.at.clone()).collect();
    draw_lines(
        &headed(area, "Forecast against actual", &charts.forecasts_note)?,
        &lines,
        &places,
        Some((lowest, highest)),
    )
}

fn draw_errors(area: &Area<SVGBackend<'_>>, charts: &Charts) -> Result<()> {
    let points = &charts.errors;
    let name = |whose: &str, error: Option<f64>| format!("{whose}, {} overall", error.map(figure).unwrap_or_default());
    let lines = [
        Line::new(&name("model", charts.error), BLUE, Look::Thick, points.iter().map(|point| Some(point.error))),
        Line::new(
            &name("naive", charts.naive_error),
            ORANGE,
            Look::Thick,
            points.iter().map(|point| Some(point.naive_error)),
        ),
    ];
    // The first rows meet a model of zeros, whose error would flatten the rest.
    let settled = &points[usize::from(points.len() > 1)..];
    let highest = settled.iter().map(|point| point.error.max(point.naive_error)).fold(0.0, f64::max);
    let places: Vec<_> = points.iter().map(|point| point.at.clone()).collect();
    let note = format!("The naive forecast is {}.", charts.naive);
    draw_lines(&headed(area, "Mean absolute error over time", &note)?, &lines, &places, Some((0.0, highest)))
}

fn draw_curve(area: &Area<SVGBackend<'_>>, curve: &[Validation]) -> Result<()> {
    let scored = curve.iter().filter(|point| point.overall.rows > 0);
    let points: Vec<_> = scored.step_by(curve.len().div_ceil(CURVE_POINTS).max(1)).collect();
    let lines = [
        Line::new("all rows so far", BLUE, Look::Thick, points.iter().map(|point| point.overall.accuracy)),
        Line::new("recent rows", PALE, Look::Thick, points.iter().map(|point| point.recent.accuracy)),
        Line::new("commonest class", ORANGE, Look::Thick, points.iter().map(|point| point.overall.baseline_accuracy)),
    ];
    // The first few points are far off, and would flatten the rest.
    let values = || lines.iter().flat_map(|line| &line.points[line.points.len() / 30..]).map(|point| point.1);
    let range = values().reduce(f64::min).zip(values().reduce(f64::max));
    let places: Vec<_> = points.iter().map(|point| format!("row {}", grouped(point.overall.rows))).collect();
    draw_lines(&headed(area, "Accuracy", "Each row was scored before it was learned.")?, &lines, &places, range)
}

fn draw_columns(area: &Area<SVGBackend<'_>>, columns: &[Importance]) -> Result<()> {
    const NAMES_END: i32 = MARGIN + 135;
    const LONGEST_BAR: f64 = 175.0;
    const LINE_HEIGHT: i32 = 27;
    let note =
        if columns.is_empty() { "None moves the score." } else { "Each one's share in how far the score varies." };
    let area = headed(area, "Which columns matter", note)?;
    for (column, line) in columns.iter().zip(0..) {
        let y = 16 + line * LINE_HEIGHT;
        let start = NAMES_END + 8;
        let end = start + (LONGEST_BAR * column.share / columns[0].share).ceil() as i32;
        let text = |side| font(13.0, INK).pos(Pos::new(side, VPos::Center));
        area.draw_text(&shortened(&column.name, NAME_LENGTH), &text(HPos::Right), (NAMES_END, y))?;
        area.draw(&Rectangle::new([(start, y - 8), (end, y + 8)], BLUE.filled()))?;
        area.draw_text(&format!("{:.0}%", 100.0 * column.share), &text(HPos::Left).color(&FAINT), (end + 6, y))?;
    }
    Ok(())
}
