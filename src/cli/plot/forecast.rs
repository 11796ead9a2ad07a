//! The picture of a forecast: single series with their past, forecast and band.

use anyhow::Result;
use plotters::prelude::*;

use super::panel::{Area, BLUE, INK, Line, Look, PALE, draw_lines, figure, headed, shortened};
use crate::error::Error;
use crate::forecast::{Forecasts, Picture};

const WIDTH: u32 = 1100;
const ROW_HEIGHT: u32 = 280;
const TITLE_LENGTH: usize = 100;

fn size(pictures: &[Picture]) -> (u32, u32) {
    (WIDTH, ROW_HEIGHT * pictures.len() as u32)
}

fn undrawn(format: &'static str) -> impl Fn(anyhow::Error) -> Error {
    move |cause| Error::Export { format, reason: cause.to_string() }
}

impl Forecasts {
    /// A plot of some series, each named by its keys' values with commas between them. With none, of the largest.
    pub fn svg(&self, series: &[String]) -> Result<String, Error> {
        let pictures = self.pictures(series)?;
        let mut svg = String::new();
        draw(SVGBackend::with_string(&mut svg, size(&pictures)).into_drawing_area(), &pictures)
            .map_err(undrawn("SVG"))?;
        Ok(svg)
    }

    /// The same as PNG.
    pub fn png(&self, series: &[String]) -> Result<Vec<u8>, Error> {
        png(&self.pictures(series)?).map_err(undrawn("PNG"))
    }
}

fn png(pictures: &[Picture]) -> Result<Vec<u8>> {
    // The machine may have no font.
    let font = plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans_condensed::regular());
    font.map_err(|_| anyhow::anyhow!("the font cannot be read"))?;
    let (width, height) = size(pictures);
    let mut pixels = vec![0; 3 * (width * height) as usize];
    draw(BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area(), pictures)?;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(bytes)
}

fn draw<B: DrawingBackend<ErrorType: 'static>>(whole: Area<B>, pictures: &[Picture]) -> Result<()> {
    whole.fill(&WHITE)?;
    for (area, picture) in whole.split_evenly((pictures.len(), 1)).iter().zip(pictures) {
        draw_lines(
            &headed(area, &shortened(&picture.title, TITLE_LENGTH), "")?,
            &lines(picture),
            &picture.times,
            None,
        )?;
    }
    Ok(whole.present()?)
}

/// A line is broken at gaps and at origins. Only its first piece has a name.
fn lines(picture: &Picture) -> Vec<Line> {
    let [low, high] = picture.levels;
    let band = format!("{}% band, from q{low} to q{high}", figure(100.0 * (high - low)));
    let (mut lines, mut bands) = (Vec::new(), Vec::new());
    let mut start = 0;
    for piece in picture.actuals.split(Option::is_none) {
        if !piece.is_empty() {
            let name = if lines.is_empty() { "actual" } else { "" };
            lines.push(Line::new(name, INK, Look::Thin, piece.iter().copied()).starting_at(start));
        }
        start += piece.len() + 1;
    }
    for (at, (start, points)) in picture.forecasts.iter().enumerate() {
        let [name, band] = if at == 0 { ["forecast", &band] } else { [""; 2] };
        let of = |quantile: usize| points.iter().map(move |point| Some(point[quantile]));
        lines.push(Line::new(name, BLUE, Look::Thick, of(1)).starting_at(*start));
        bands.extend(
            (low < high)
                .then(|| Line::new(band, PALE, Look::BandUpTo(of(2).flatten().collect()), of(0)).starting_at(*start)),
        );
    }
    lines.extend(bands);
    lines
}
