//! A season that no calendar has, found in a series' own points.

use super::history::{Basis, History};
use super::points::Past;
use super::pool::Pool;
use super::statistics::{differences, dot, moving_mean};
use crate::features::calendar::Season;

/// A cycle must have come round this often.
const LEAST_TURNS: usize = 4;
const MOST_PERIOD: usize = 500;
/// A dip must be this deep, and this over the root of the points: five deviations of what noise would give.
const LEAST_DIP: f64 = 0.25;
const CHANCE_DIP: f64 = 5.0;
/// A period's multiples repeat as well as it does, so a longer one must be this much better.
const LONGER_BY: f64 = 0.8;

/// The period after which the series, without the calendar's seasons, is far more like itself than in between.
///
/// It compares mean squared changes over each lag. Those of a random walk or a trend only grow with the lag, and
/// those of noise stay level, so only a cycle makes a dip.
pub fn own_cycle(past: Past<'_>, pool: &Pool) -> Option<Season> {
    let history = History::new(past, pool, None, 0);
    let values = history.view(Basis::LogAdjusted).values;
    let longest = (values.len() / LEAST_TURNS).min(MOST_PERIOD);
    if longest < 3 || differences(values, 1).iter().all(|change| change.abs() <= 1e-9 * values[0].abs()) {
        return None;
    }
    let trend = moving_mean(values, longest | 1);
    let rest: Vec<f64> = values.iter().zip(trend).map(|(value, trend)| value - trend).collect();
    let change = |lag: usize| {
        let (earlier, later) = (&rest[..rest.len() - lag], &rest[lag..]);
        (dot(earlier, earlier) + dot(later, later) - 2.0 * dot(earlier, later)).max(0.0) / earlier.len() as f64
    };
    let changes: Vec<f64> = (0..=longest + 1).map(change).collect();

    let mut to_beat = 1.0 - LEAST_DIP.max(CHANCE_DIP / (values.len() as f64).sqrt());
    let mut best = None;
    let mut sum = 0.0;
    for lag in 2..=longest {
        sum += changes[lag - 1];
        let dip = changes[lag] / (sum / (lag - 1) as f64);
        let is_lowest = changes[lag] < changes[lag - 1] && changes[lag] <= changes[lag + 1];
        // It must come round again, or it was one echo.
        let repeats =
            || (2 * lag - 1..=2 * lag + 1).any(|twice| change(twice) < 0.5 * (1.0 + to_beat) * sum / (lag - 1) as f64);
        if is_lowest && dip < to_beat && repeats() {
            best = Some(lag);
            to_beat = dip * LONGER_BY - 0.02;
        }
    }
    let period = refined(best?, rest.len() / 2, change);
    let is_usual = |season: &Season| (season.period() / period - 1.0).abs() < 0.03;
    (!pool.seasons.iter().any(is_usual)).then_some(Season::Cycle(period))
}

/// Follows the dip through ever more turns, each of which pins the period more closely.
fn refined(lag: usize, longest: usize, change: impl Fn(usize) -> f64) -> f64 {
    let mut period = lag as f64;
    let mut turns = 1.0;
    loop {
        let near = (period * turns).round() as usize;
        let reach = (lag / 8).clamp(usize::from(lag > 2), 8);
        let lowest = (near - reach..=near + reach).min_by(|&a, &b| change(a).total_cmp(&change(b))).unwrap_or(near);
        let [before, at, after] = [lowest - 1, lowest, lowest + 1].map(&change);
        let between = 0.5 * (before - after) / (before + after - 2.0 * at).max(f64::MIN_POSITIVE);
        period = (lowest as f64 + between.clamp(-0.5, 0.5)) / turns;
        let more = (2.0 * turns).min((longest as f64 / period).floor());
        if more <= turns {
            // A whole period is the likelier, and lets members look back by whole turns.
            let slip = (period - lag as f64).abs() * turns;
            return if slip <= (0.02 * period).max(0.5) { lag as f64 } else { period.max(2.0) };
        }
        turns = more;
    }
}
