//! A replay's learning curve, as CSV and as SVG.

use anyhow::Result;
use plotters::prelude::*;

use crate::cli::output::grouped;
use crate::model::{Scores, Validation};

type Figure = fn(&Scores) -> Option<f64>;

/// The headline figure's name, the figure, and its baseline.
fn headline(curve: &[Validation]) -> (&'static str, Figure, Figure) {
    if curve.iter().any(|point| point.overall.accuracy.is_some()) {
        ("accuracy", |scores| scores.accuracy, |scores| scores.baseline_accuracy)
    } else {
        ("mean_absolute_error", |scores| scores.mean_absolute_error, |scores| scores.baseline_mean_absolute_error)
    }
}

pub fn csv(curve: &[Validation]) -> String {
    let (name, figure, baseline) = headline(curve);
    let line = |Validation { overall, recent, drift }: &Validation| {
        let figures =
            [figure(overall), figure(recent), baseline(overall), overall.loss, recent.loss, overall.auc, Some(*drift)];
        format!(
            "{},{}\n",
            overall.rows,
            figures.map(|figure| figure.map_or(String::new(), |figure| figure.to_string())).join(",")
        )
    };
    format!(
        "rows,{name},recent_{name},baseline_{name},loss,recent_loss,auc,drift\n{}",
        curve.iter().map(line).collect::<String>()
    )
}

pub fn svg(curve: &[Validation]) -> Result<String> {
    let (name, figure, baseline) = headline(curve);
    let series = |value: &dyn Fn(&Validation) -> Option<f64>| -> Vec<(f64, f64)> {
        let shown = curve.iter().step_by(curve.len().div_ceil(1500).max(1));
        shown.filter_map(|point| Some((point.overall.rows as f64, value(point)?))).collect()
    };
    let lines = [
        ("recent rows", series(&|point| figure(&point.recent)), RGBColor(147, 184, 230)),
        ("all rows so far", series(&|point| figure(&point.overall)), RGBColor(23, 84, 163)),
        ("baseline", series(&|point| baseline(&point.overall)), RGBColor(130, 130, 130)),
    ];
    // The first few points are wild, and would flatten the rest.
    let values = || lines.iter().flat_map(|(_, points, _)| &points[points.len() / 50..]).map(|point| point.1);
    let low = values().reduce(f64::min).unwrap_or(0.0);
    let high = values().reduce(f64::max).unwrap_or(1.0);
    let margin = (0.05 * (high - low)).max(1e-3 * high.abs()).max(1e-9);
    let rows = curve.last().map_or(1.0, |point| point.overall.rows as f64);

    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (900, 420)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut layout = ChartBuilder::on(&area);
    layout.margin(20).x_label_area_size(45).y_label_area_size(70);
    let mut chart = layout.build_cartesian_2d(0.0..rows, low - margin..high + margin)?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style(("sans-serif", 15));
    mesh.x_labels(6)
        .x_label_formatter(&|rows| grouped(*rows as u64))
        .x_desc("rows")
        .y_desc(name.replace('_', " "))
        .draw()?;
    for (label, points, colour) in lines {
        let key = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2));
        chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?.label(label).legend(key);
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerRight)
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.85))
        .draw()?;
    area.present()?;
    drop((chart, area));
    Ok(svg)
}
