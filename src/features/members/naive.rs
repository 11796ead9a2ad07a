//! What anyone would guess.

use super::member::{Member, Path};
use crate::features::series::View;
use crate::features::series::statistics::{last, mean, median};

/// A drift is over this many horizons of at least a dozen steps. Further back, a series was another one.
const DRIFT_HORIZONS: usize = 10;
const MEDIAN_POINTS: usize = 24;
const MEDIAN_TURNS: usize = 4;
/// The share of a turn's growth that lasts to the next.
const GROWTH_DAMPING: f64 = 0.8;

/// The shortest period that has come round `turns` times, or 1.
pub(super) fn shortest_period(past: View<'_>, turns: usize) -> usize {
    past.periods.first().copied().filter(|period| turns * period <= past.values.len()).unwrap_or(1)
}

/// The same for the longest.
pub(super) fn longest_period(past: View<'_>, turns: usize) -> usize {
    past.periods.iter().copied().rfind(|period| turns * period <= past.values.len()).unwrap_or(1)
}

fn repeated(turn: &[f64], steps: usize) -> Vec<f64> {
    turn.iter().copied().cycle().take(steps).collect()
}

pub struct Last;

impl Member for Last {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        repeated(last(past.values, 1), steps).into()
    }
}

/// The line through the first and the last point.
pub struct Drift;

impl Member for Drift {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let values = last(past.values, DRIFT_HORIZONS * past.horizon.max(12));
        let end = values[values.len() - 1];
        // Two or three points make no line.
        let slope = (end - values[0]) / (values.len() - 1).max(3) as f64;
        Vec::from_iter((1..=steps).map(|step| end + slope * step as f64)).into()
    }
}

pub struct RecentMedian;

impl Member for RecentMedian {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        vec![median(&mut last(past.values, longest_period(past, 1).max(MEDIAN_POINTS)).to_vec()); steps].into()
    }
}

pub struct LastSeason;

impl Member for LastSeason {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        repeated(last(past.values, shortest_period(past, 1)), steps).into()
    }
}

/// Each phase's median over the last few turns of the longest season.
pub struct SeasonalMedian;

impl Member for SeasonalMedian {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let period = longest_period(past, 1);
        let of_phase = |phase: usize| {
            let turns = past.values.iter().rev().skip(period - 1 - phase).step_by(period);
            median(&mut Vec::from_iter(turns.copied().take(MEDIAN_TURNS)))
        };
        repeated(&Vec::from_iter((0..period.min(steps)).map(of_phase)), steps).into()
    }
}

/// The last turn, raised each time round by as much as it was above the one before.
pub struct SeasonalGrowth;

impl Member for SeasonalGrowth {
    fn forecast(&self, past: View<'_>, steps: usize) -> Path {
        let period = shortest_period(past, 1);
        let (before, turn) = past.values.split_at(past.values.len() - period);
        let mut growth = if before.len() < period { 0.0 } else { mean(turn) - mean(last(before, period)) };
        let mut risen = 0.0;
        let mut points = repeated(turn, steps);
        for turn in points.chunks_mut(period) {
            risen += growth;
            growth *= GROWTH_DAMPING;
            turn.iter_mut().for_each(|point| *point += risen);
        }
        points.into()
    }
}
