//! Exponential smoothing of the level, the trend and the season.

use super::filters::{self, Form};
use super::member::{Member, Path};
use super::naive::longest_period;
use crate::features::series::View;
use crate::features::series::statistics::{dot, last, mean, moving_mean, slope, trust};

/// The trend's rate and its damping: none, then from a steady one to one that comes and goes.
const TRENDS: [(f32, f32); 5] = [(0.0, 0.0), (0.01, 1.0), (0.05, 0.98), (0.15, 0.92), (0.3, 0.85)];
const GAMMAS: [f32; 4] = [0.0, 0.1, 0.3, 0.7];
/// With a season each trend costs four times as much, so there are fewer. Over a long one, a trend from point to
/// point is only noise.
const SEASONAL_TRENDS: [(f32, f32); 3] = [TRENDS[0], TRENDS[2], TRENDS[3]];
const LONG_PERIOD: usize = 13;
const FIRST_TURNS: usize = 5;
const THETA_POINTS: usize = 400;

pub struct Smoothing(&'static [(f32, f32)]);

impl Smoothing {
    pub const LEVEL: Self = Self(TRENDS.split_at(1).0);
    pub const TREND: Self = Self(TRENDS.split_at(1).1);
    pub const ANY: Self = Self(&TRENDS);
}

impl Member for Smoothing {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let period = if past.has_seasons { longest_period(past, 2) } else { 1 };
        let values = filters::window(past.values, period);
        let (trends, gammas) = match period {
            1 => (self.0, &GAMMAS[..1]),
            ..LONG_PERIOD => (&SEASONAL_TRENDS[..], &GAMMAS[..]),
            _ => (&TRENDS[..1], &GAMMAS[..]),
        };
        let with_gammas = |&(beta, damping)| gammas.iter().map(move |&gamma| Form { beta, damping, gamma });
        let forms: Vec<Form> = trends.iter().flat_map(with_gammas).collect();
        filters::forecast(values, last(past.is_known, values.len()), &first_shape(values, period), &forms, steps)
    }
}

/// The season of the first few turns, as far as they agree on it.
fn first_shape(values: &[f64], period: usize) -> Vec<f64> {
    let mut shape = vec![0.0; period];
    if period == 1 {
        return shape;
    }
    let turns = (values.len() / period).min(FIRST_TURNS);
    let values = &values[..turns * period];
    let mut rest: Vec<f64> =
        values.iter().zip(moving_mean(values, period)).map(|(value, trend)| value - trend).collect();
    // Near the ends the moving mean stands still while the trend goes on.
    let rise = (mean(last(values, period)) - mean(&values[..period])) / (values.len() - period) as f64;
    for beyond in 1..=period / 2 {
        rest[period / 2 - beyond] += rise * beyond as f64;
        rest[values.len() - period / 2 - 1 + beyond] -= rise * beyond as f64;
    }
    for turn in rest.chunks(period) {
        shape.iter_mut().zip(turn).for_each(|(offset, value)| *offset += value / turns as f64);
    }
    let squares = dot(&shape, &shape);
    let noise = (dot(&rest, &rest) / turns as f64 - squares).max(0.0) / (turns - 1) as f64;
    let kept = trust(squares, noise);
    shape.iter().map(|offset| kept * offset).collect()
}

/// The smoothed level with half of the long trend, which is what the Theta method comes to.
pub struct Theta;

impl Member for Theta {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let half_slope = 0.5 * slope(last(past.values, THETA_POINTS));
        let level = Smoothing::LEVEL.forecast(past, 1).points[0];
        Vec::from_iter((1..=steps).map(|step| level + half_slope * step as f64)).into()
    }
}
