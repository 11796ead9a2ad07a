//! A model, and its forecast of one series.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::bands::{Band, Centred};
use super::blend::blended;
use super::cases::{Case, forecast_names};
use super::pooled::Pooled;
use super::setting::Setting;
use super::walk::Walk;
use crate::features::calendar::Season;
use crate::features::series::statistics::rising;
use crate::features::series::{Kind, Past};
use crate::solver::Optimality;

/// A forecast keeps the digits down to this share of its deviation, and never more than these.
const PRECISION: f64 = 1e-3;
const MOST_DIGITS: f64 = 12.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    pub(super) setting: Setting,
    pub(super) pooled: Pooled,
    pub(super) groups: Vec<Group>,
    pub found: Found,
}

/// What a fit has to tell.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Found {
    pub series: usize,
    /// Those that many of the series plainly have, the shortest first.
    pub seasons: Vec<Season>,
    pub origins_used: usize,
    pub origins_offered: usize,
    /// Of all the weights together.
    pub optimality: Option<Optimality>,
}

/// Steps that share their weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    pub steps: Range<usize>,
    pub weights: Vec<f32>,
    /// For each level.
    pub bands: Vec<Band>,
}

impl Model {
    /// For each step in turn, the mean and then the quantiles.
    pub fn forecast(&self, past: Past<'_>, steps: usize) -> Vec<f64> {
        let Setting { levels, pool, .. } = &self.setting;
        let mut walk = Walk::new(&self.setting, past);
        walk.approach(past.len());
        let cases = walk.visit(past.len(), steps, 0..steps);
        let mut points: Vec<Vec<f64>> = cases.iter().map(|case| self.point(case)).collect();
        let [low, middle, high] = [0.1, 0.5, 0.9].map(|level| 1 + levels.partition_point(|&other| other < level));
        // A count's band follows its rate, and is a matter of whole numbers.
        if !pool.is_sparse {
            let seasons = self.found.seasons.iter().chain(&walk.own_cycle);
            widen(&mut points, &cases, seasons.filter_map(|season| season.whole_period()).min().unwrap_or(1), middle);
        }
        let is_count = pool.is_sparse && past.is_whole();
        for (point, case) in points.iter_mut().zip(&cases) {
            point.iter_mut().filter(|_| case.has_floor).for_each(|number| *number = number.max(0.0));
            point[1..].sort_by(f64::total_cmp);
            if !pool.is_sparse {
                // Where every member says 0, as for a series that has stopped, other origins' errors say nothing.
                if case.has_floor && case.base == 0.0 && case.disagreement() == 0.0 {
                    point[1..=middle].fill(0.0);
                }
                // Swanson's rule, which is exact for a symmetric distribution and near for a skewed one.
                point[0] = point[middle] + 0.3 * (point[low] + point[high] - 2.0 * point[middle]);
            }
            // A count's quantile is a count.
            point[1..].iter_mut().filter(|_| is_count).for_each(|quantile| *quantile = quantile.round());
            round(point, case.unit);
        }
        points.concat()
    }

    /// The point forecast, and then the quantiles. Between the middles of two groups it goes from one to the other.
    fn point(&self, case: &Case) -> Vec<f64> {
        let levels = &self.setting.levels;
        if case.unit == 0.0 {
            return vec![case.base; 1 + levels.len()];
        }
        let middle = |group: &Group| (group.steps.start + group.steps.end) as f32 / 2.0 - 0.5;
        let next = self.groups.partition_point(|group| middle(group) < case.step as f32).min(self.groups.len() - 1);
        let groups = [&self.groups[next.saturating_sub(1)], &self.groups[next]];
        let share =
            ((case.step as f32 - middle(groups[0])) / (middle(groups[1]) - middle(groups[0])).max(1.0)).clamp(0.0, 1.0);
        let between = |[before, after]: [f32; 2]| before + share * (after - before);

        let guess = self.pooled.guess(case);
        let point = between(groups.map(|group| blended(&group.weights, &case.forecasts(guess.point))));
        let centred = Centred { case, point, spread: guess.spread };
        let quantiles = levels
            .iter()
            .enumerate()
            .map(|(at, &level)| between(groups.map(|group| group.bands[at].quantile(centred, (at, level)))));
        [point].into_iter().chain(quantiles).map(|value| case.base + case.unit * f64::from(value)).collect()
    }

    /// Each forecast's weight, over all the steps.
    pub fn mean_weights(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let share = |group: &Group, at: usize| {
            group.weights.get(at).map_or(0.0, |&weight| f64::from(weight) * group.steps.len() as f64)
        };
        forecast_names().enumerate().map(move |(at, name)| {
            (name, self.groups.iter().map(|group| share(group, at)).sum::<f64>() / self.setting.steps() as f64)
        })
    }

    /// Whether a model that was read back is safe to use for this request.
    pub fn is_sound(&self, steps: usize, levels: &[f64], known: &[Kind]) -> bool {
        let Setting { frequency, pool, .. } = &self.setting;
        let is_whole = |group: &Group| {
            group.steps.start < group.steps.end && group.steps.end <= steps && group.bands.len() == levels.len()
        };
        (pool.horizon, &self.setting.levels[..], &pool.known[..]) == (steps, levels, known)
            && frequency.to_string().parse() == Ok(*frequency)
            && pool.is_sound(*frequency)
            && self.found.seasons.iter().all(|season| season.period() >= 2.0)
            && self.pooled.is_sound()
            && !self.groups.is_empty()
            && self.groups.iter().all(is_whole)
    }
}

/// Keeps each quantile at least as far from the median as it was a period before, but for the seasons' swing.
/// Only noise in the forests and the weights would have it otherwise, so steps that are out of order share their mean.
fn widen(points: &mut [Vec<f64>], cases: &[Case], period: usize, median: usize) {
    let width = points[0].len();
    for (phase, at) in (0..period.min(points.len())).flat_map(|phase| (1..width).map(move |at| (phase, at))) {
        let side = if at < median { -1.0 } else { 1.0 };
        let steps = (phase..points.len()).step_by(period);
        let distances =
            rising(steps.clone().map(|step| side * (points[step][at] - points[step][median]) / cases[step].swing));
        for (step, distance) in steps.zip(distances) {
            points[step][at] = points[step][median] + side * distance * cases[step].swing;
        }
    }
}

/// Drops the digits that say nothing.
fn round(numbers: &mut [f64], deviation: f64) {
    let largest = numbers.iter().fold(0.0, |largest, number| number.abs().max(largest));
    let places = (-(PRECISION * deviation).log10().floor()).min(MOST_DIGITS - largest.log10().ceil());
    let factor = 10f64.powi(places.clamp(0.0, 300.0) as i32);
    // Adding 0 turns -0 into 0.
    numbers.iter_mut().for_each(|number| *number = (*number * factor).round() / factor + 0.0);
}
