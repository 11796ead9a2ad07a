//! A bank of exponential smoothing filters, one to a vector lane, averaged by their likelihood.
//!
//! A grid costs less than a search for the best parameters, cannot fail to converge, and its average is steadier
//! than the best would be.

use super::member::Path;
use crate::features::series::statistics::{last, mean, mean_move, slope};
use crate::processor::Width;

/// The rates of the level: a lane for each.
const LANES: usize = 16;
const ALPHAS: Lanes = [0.01, 0.02, 0.035, 0.055, 0.08, 0.11, 0.15, 0.2, 0.26, 0.33, 0.42, 0.52, 0.63, 0.75, 0.88, 1.0];
/// Each point waits for the last, so this many groups of lanes run side by side.
const GROUPS: usize = 4;
/// Filters with less of the weight are not worth running forward.
const LEAST_WEIGHT: f32 = 1e-3;
/// Each of these is so many points or so many turns of the season, whichever is more: the past that is read, the
/// errors that judge a filter, and those that give its deviation.
const WINDOW: (usize, usize) = (250, 5);
const FIT_MEMORY: (usize, usize) = (200, 6);
const DEVIATION_MEMORY: (usize, usize) = (24, 3);
/// Errors are neither normal nor independent. So the likelihood's half becomes this, and no more points count.
const TEMPER: f64 = 0.25;
const MOST_EVIDENCE: f64 = 120.0;

type Lanes = [f32; LANES];

/// What the filters of one group of lanes share.
#[derive(Clone, Copy)]
pub struct Form {
    /// The trend's rate, as a share of the level's.
    pub beta: f32,
    /// The share of the trend that lasts a step. At 0 there is no trend.
    pub damping: f32,
    /// The season's rate, as a share of what the level leaves.
    pub gamma: f32,
}

/// The filters of one [`Form`] after the last point.
#[derive(Clone)]
struct Group {
    form: Form,
    level: Lanes,
    trend: Lanes,
    /// By the position in the turn, counted from the first point.
    season: Vec<Lanes>,
    /// Fading sums of squared errors: a long one for the likelihood, and a short one for the deviation.
    fit: Lanes,
    recent: Lanes,
}

/// `values` have no gaps. `shape` starts the season, and its length is the period.
pub fn forecast(values: &[f64], is_known: &[bool], shape: &[f64], forms: &[Form], steps: usize) -> Path {
    let period = shape.len();
    // Lanes are `f32`, so they get the moves about the last point, in a unit that suits them.
    let centre = values[values.len() - 1];
    let unit = mean_move(values);
    if !unit.is_normal() {
        return Path { points: vec![centre; steps], deviations: vec![0.0; steps] };
    }
    let per_unit = unit.recip();
    let scaled: Vec<f32> = values.iter().map(|value| ((value - centre) * per_unit) as f32).collect();
    let start: Vec<f64> =
        (0..values.len().min(2 * period.max(4))).map(|at| (values[at] - shape[at % period] - centre) / unit).collect();
    let season: Vec<Lanes> = shape.iter().map(|offset| [(offset / unit) as f32; LANES]).collect();
    let mut groups = Group::all(forms, &start, &season);
    let memory = [FIT_MEMORY, DEVIATION_MEMORY].map(|(points, turns)| points.max(turns * period) as f64);
    let fading = memory.map(|points| (1.0 - 1.0 / points) as f32);
    for groups in groups.chunks_mut(GROUPS) {
        Width::widest().run(
            #[inline(always)]
            || run(groups, &scaled, is_known, fading),
        );
    }
    let errors = is_known[1..].iter().filter(|&&is_known| is_known).count() as i32;
    let counted = |fading: f32| f64::from((1.0 - fading.powi(errors)) / (1.0 - fading));
    let weights = weights(&groups, counted(fading[0]));
    let recent_points = counted(fading[1]).max(1.0);

    let mut path = Path { points: vec![0.0; steps], deviations: vec![0.0; steps] };
    for (group, weights) in groups.iter().zip(weights).filter(|(_, weights)| weights.iter().any(|&weight| weight > 0.0))
    {
        Width::widest().run(
            #[inline(always)]
            || group.add_ahead(&weights, values.len(), &mut path),
        );
    }
    path.points.iter_mut().for_each(|point| *point = centre + unit * *point);
    path.deviations.iter_mut().for_each(|variance| *variance = unit * (*variance / recent_points).sqrt());
    path
}

#[inline(always)]
fn run(groups: &mut [Group], values: &[f32], is_known: &[bool], [long, short]: [f32; 2]) {
    let period = groups[0].season.len();
    for (at, phase) in (0..values.len()).zip((0..period).cycle()) {
        let value = values[at];
        // A filled gap moves the filters, but says nothing of their errors. Nor does the point they started from.
        let (long, short, counts) = if is_known[at] && at > 0 { (long, short, 1.0) } else { (1.0, 1.0, 0.0) };
        for Group { form, level, trend, season, fit, recent } in groups.iter_mut() {
            let Form { beta, damping, gamma } = *form;
            let mut offset = season[phase];
            for lane in 0..LANES {
                let damped = damping * trend[lane];
                let expected = level[lane] + damped;
                let error = value - offset[lane] - expected;
                let taken = ALPHAS[lane] * error;
                level[lane] = expected + taken;
                // The tiny term keeps a trend that dies away out of the slow subnormal numbers.
                trend[lane] = damped + beta * taken + 1e-12;
                offset[lane] += gamma * (error - taken);
                let square = counts * error * error + 1e-18;
                fit[lane] = long * fit[lane] + square;
                recent[lane] = short * recent[lane] + square;
            }
            season[phase] = offset;
        }
    }
}

/// Akaike weights. A trend counts as three parameters, and a season that moves as one.
fn weights(groups: &[Group], points: f64) -> Vec<Lanes> {
    let least = groups.iter().flat_map(|group| group.fit).fold(f32::INFINITY, f32::min);
    let power = TEMPER * points.min(MOST_EVIDENCE);
    let of_group = |group: &Group| {
        let parameters = 3.0 * f64::from(group.form.damping > 0.0) + f64::from(group.form.gamma > 0.0);
        let prior = (-TEMPER * parameters).exp() as f32;
        group.fit.map(|fit| {
            let nearness = least / fit;
            // Most are far off, and need no logarithm to tell.
            if power as f32 * (1.0 - nearness) > 8.0 { 0.0 } else { prior * nearness.powf(power as f32) }
        })
    };
    let mut weights: Vec<Lanes> = groups.iter().map(of_group).collect();
    let least = LEAST_WEIGHT * weights.iter().flatten().sum::<f32>();
    weights.iter_mut().filter(|group| group.iter().sum::<f32>() < least).for_each(|group| group.fill(0.0));
    let total: f32 = weights.iter().flatten().sum();
    weights.iter_mut().flatten().for_each(|weight| *weight /= total);
    weights
}

impl Group {
    /// Each lane starts from the mean of as many first points as it remembers.
    fn all(forms: &[Form], start: &[f64], season: &[Lanes]) -> Vec<Self> {
        let counts = ALPHAS.map(|alpha| start.len().min(alpha.recip() as usize));
        let means = counts.map(|count| mean(&start[..count]) as f32);
        // A slope through two or three points is mostly noise.
        let slope = (slope(start) * (start.len() - 1) as f64 / (start.len() + 1) as f64) as f32;
        let group = |&form: &Form| {
            let trend = if form.damping > 0.0 { slope } else { 0.0 };
            let level = std::array::from_fn(|lane| means[lane] - trend * (counts[lane] + 1) as f32 / 2.0);
            Self {
                form,
                level,
                trend: [trend; LANES],
                season: season.to_vec(),
                fit: [0.0; LANES],
                recent: [0.0; LANES],
            }
        };
        forms.iter().map(group).collect()
    }

    /// Adds the lanes' weighted forecasts, and in place of the deviations their variances.
    #[inline(always)]
    fn add_ahead(&self, weights: &Lanes, len: usize, path: &mut Path) {
        let Form { beta, damping, gamma } = self.form;
        let weighted =
            |values: &Lanes| f64::from(values.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f32>());
        let (level, trend) = (weighted(&self.level), weighted(&self.trend));
        // An error moves a later forecast by `alpha * reach + (1 - alpha) * turn`, so these sums give every variance.
        let moment =
            |factor: fn(f32) -> f32| weighted(&std::array::from_fn(|lane| self.recent[lane] * factor(ALPHAS[lane])));
        let mut variance = moment(|_| 1.0);
        let moments = [
            moment(|alpha| alpha * alpha),
            moment(|alpha| alpha * (1.0 - alpha)),
            moment(|alpha| (1.0 - alpha).powi(2)),
        ];
        let period = self.season.len();
        let offsets: Vec<f64> =
            (0..period.min(path.points.len())).map(|step| weighted(&self.season[(len + step) % period])).collect();
        let (mut lasting, mut lasted) = (1.0, 0.0);
        for (step, (point, deviation)) in path.points.iter_mut().zip(&mut path.deviations).enumerate() {
            lasting *= f64::from(damping);
            lasted += lasting;
            *point += level + lasted * trend + offsets[step % period];
            *deviation += variance;
            let reach = 1.0 + f64::from(beta) * lasted;
            let turn = if (step + 1) % period == 0 { f64::from(gamma) } else { 0.0 };
            variance += moments[0] * reach * reach + 2.0 * moments[1] * reach * turn + moments[2] * turn * turn;
        }
    }
}

/// The points that a bank runs over. Earlier ones have faded from all but its slowest filters.
pub fn window<T>(values: &[T], period: usize) -> &[T] {
    last(values, WINDOW.0.max(WINDOW.1 * period))
}
