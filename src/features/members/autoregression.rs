//! Ridge regression of each point on a few before it, run forward.

use super::member::{Member, Path};
use super::naive::shortest_period;
use crate::features::series::View;
use crate::features::series::statistics::{differences, dot, last, mean};

/// A lag is used once there are this many rows to fit it on.
const LEAST_ROWS: usize = 8;
const WINDOW_POINTS: usize = 260;
const WINDOW_TURNS: usize = 6;
/// The penalty, in rows. Changes are mostly noise, so theirs is higher.
const RIDGE_OF_VALUES: f64 = 1.0;
const RIDGE_OF_CHANGES: f64 = 4.0;

#[derive(Clone, Copy)]
pub enum Autoregression {
    Values,
    Changes,
    /// Of the changes over a turn of the shortest season.
    SeasonalChanges,
}

impl Member for Autoregression {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let longest = past.periods.last().copied().unwrap_or(1);
        let values = last(past.values, WINDOW_POINTS.max(WINDOW_TURNS * longest));
        let mut lags = vec![1, 2, 3];
        lags.extend(
            past.periods.iter().filter(|&&period| 3 * period < values.len()).flat_map(|&period| [period, period + 1]),
        );
        let over = match self {
            Self::Values => {
                let twice = past.periods.iter().filter(|&&period| WINDOW_TURNS * period < values.len());
                lags.extend(twice.flat_map(|&period| [2 * period, 2 * period + 1]));
                return run_forward(values, lags, RIDGE_OF_VALUES, true, steps).into();
            }
            Self::Changes => 1,
            Self::SeasonalChanges => shortest_period(past, 2),
        };
        // One or two changes are no drift.
        let is_centred = matches!(self, Self::Changes) && values.len() > 3;
        let changes = run_forward(&differences(values, over), lags, RIDGE_OF_CHANGES, is_centred, steps);
        let mut path = last(values, over).to_vec();
        for (step, change) in changes.into_iter().enumerate() {
            path.push(path[step] + change);
        }
        path.split_off(over).into()
    }
}

/// Unless it `is_centred`, the values are drawn to 0 and not to their mean.
fn run_forward(values: &[f64], mut lags: Vec<usize>, ridge: f64, is_centred: bool, steps: usize) -> Vec<f64> {
    lags.retain(|lag| lag + LEAST_ROWS <= values.len());
    lags.sort_unstable();
    lags.dedup();
    let centre = if is_centred { mean(values) } else { 0.0 };
    let Some(&deepest) = lags.last() else { return vec![centre; steps] };
    let mut path: Vec<f64> = values.iter().map(|value| value - centre).collect();
    let lagged = |lag: usize| &path[deepest - lag..path.len() - lag];
    let penalty = ridge * dot(&path, &path) / path.len() as f64;
    if !penalty.is_normal() {
        return vec![centre; steps];
    }
    let row = |(at, &lag): (usize, &usize)| {
        let mut row: Vec<f64> = lags[..=at].iter().map(|&other| dot(lagged(lag), lagged(other))).collect();
        row[at] += penalty;
        row
    };
    let weights = solve(
        lags.iter().enumerate().map(row).collect(),
        lags.iter().map(|&lag| dot(lagged(lag), lagged(0))).collect(),
    );
    // An unstable fit must not run away.
    let (low, high) = path.iter().fold((0.0, 0.0), |(low, high): (f64, f64), &value| (low.min(value), high.max(value)));
    for _ in 0..steps {
        let next: f64 = lags.iter().zip(&weights).map(|(lag, weight)| weight * path[path.len() - lag]).sum();
        path.push(next.clamp(2.0 * low, 2.0 * high));
    }
    path[values.len()..].iter().map(|value| value + centre).collect()
}

/// Cholesky's method, given the lower triangle of a positive definite matrix.
fn solve(mut rows: Vec<Vec<f64>>, mut x: Vec<f64>) -> Vec<f64> {
    for i in 0..x.len() {
        for j in 0..=i {
            let rest = rows[i][j] - dot(&rows[i][..j], &rows[j][..j]);
            rows[i][j] = if i == j { rest.sqrt() } else { rest / rows[j][j] };
        }
        x[i] = (x[i] - dot(&rows[i][..i], &x[..i])) / rows[i][i];
    }
    for i in (0..x.len()).rev() {
        x[i] = (x[i] - (i + 1..x.len()).map(|j| rows[j][i] * x[j]).sum::<f64>()) / rows[i][i];
    }
    x
}
