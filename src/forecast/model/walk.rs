//! From origins in one series to their cases.

use std::collections::VecDeque;

use super::cases::{Case, Record};
use super::inputs::Inputs;
use super::setting::Setting;
use crate::features::calendar::Season;
use crate::features::members::{MEMBER_COUNT, Step, forecast_all};
use crate::features::series::statistics::{dot, last, mean, mean_move, median, quantile};
use crate::features::series::{History, Past, own_cycle};

/// A record is of this many origins, each counting for this share of the next. Each costs a forecast more for every
/// series, and twice as many gain next to nothing.
const RECORD_ORIGINS: usize = 4;
const RECORD_FADING: f64 = 0.85;
/// It starts with this much of an origin of normal errors, whose mean size is the second number.
const RECORD_PRIOR: f64 = 0.5;
const NORMAL_SIZE: f64 = 0.8;
/// In it no error counts for more deviations than this, or one stray value would decide.
const WORST_ERROR: f64 = 6.0;
/// The powers of their accuracy by which the better and the best members count.
const BETTER: i32 = 3;
const BEST: i32 = 12;
/// No member counts as further from the others than this many deviations or usual distances, so none is absurd.
const FURTHEST: f64 = 20.0;
/// The least deviation: of a count, and as a share of a series' usual move. A perfect fit is luck.
const LEAST_COUNT_DEVIATION: f64 = 0.2;
const LEAST_DEVIATION: f64 = 0.02;
/// The points over which a series' usual change is taken, and its recent quantiles.
const SCALE_POINTS: usize = 2000;
const RECENT_POINTS: usize = 24;
/// From this many points on, a series borrows nothing of the others' noise.
const GROWN_POINTS: usize = 28;
/// A series that has stopped would have its old level for a deviation after this many zeros.
const FIRST_ZEROS: f64 = 2.0;
/// An origin with fewer points adds nothing to a record.
const LEAST_POINTS: usize = 3;

/// What the members said at one origin.
struct Outlook {
    origin: usize,
    steps: Vec<Step>,
    medians: Vec<f64>,
}

/// Goes through origins of one series, the earliest first.
pub struct Walk<'a> {
    setting: &'a Setting,
    /// With the labels that its cases may have.
    series: Past<'a>,
    pub own_cycle: Option<Season>,
    earlier: VecDeque<Outlook>,
}

impl<'a> Walk<'a> {
    pub fn new(setting: &'a Setting, series: Past<'a>) -> Self {
        Self { setting, series, own_cycle: own_cycle(series, &setting.pool), earlier: VecDeque::new() }
    }

    /// Goes through the origins that `first` needs for its record.
    pub fn approach(&mut self, first: usize) {
        let setting = self.setting;
        let origins = (1..=RECORD_ORIGINS).rev().filter_map(|back| first.checked_sub(back * setting.stride()));
        for origin in origins.filter(|&origin| origin >= LEAST_POINTS) {
            let outlook = self.series.until(origin).map(|past| self.look(past, setting.steps()).1);
            self.earlier.extend(outlook);
        }
    }

    fn look(&self, past: Past<'_>, steps: usize) -> (History, Outlook) {
        let pool = &self.setting.pool;
        let history = History::new(past, pool, self.own_cycle, steps);
        let mut all = forecast_all(&history, steps);
        // A few points say little of a series' noise, so it starts with that of the others. So too after a long gap.
        let points = last(past.values, 3 * GROWN_POINTS).iter().filter(|value| !value.is_nan()).count();
        let borrowed_share =
            if points < GROWN_POINTS { 1.0 / (1.0 + ((points - 1) * (points - 1)) as f64 / 2.0) } else { 0.0 };
        let borrowed = pool.noise * mean(last(&history.amounts, GROWN_POINTS)).abs();
        let least = match history.stop {
            // It may yet come back, which gets less likely with each zero.
            Some(stop) if stop.zeros < GROWN_POINTS => stop.level * (FIRST_ZEROS / stop.zeros as f64).powi(2),
            _ if pool.is_sparse && past.is_whole() => LEAST_COUNT_DEVIATION,
            _ => LEAST_DEVIATION * mean_move(&history.amounts),
        };
        // Taking a logarithm and undoing it leaves some rounding in a constant series.
        let rounding = 1e-13 * last(&history.amounts, 1)[0].abs();
        let floor = if past.is_never_negative() { 0.0 } else { f64::NEG_INFINITY };
        let mut medians = Vec::with_capacity(steps);
        for (at, step) in all.iter_mut().enumerate() {
            // Nothing is known of how its errors will add up, so that is taken to be slowly.
            let borrowed = borrowed * (1.0 + 0.2 * at as f64).sqrt();
            let deviation = (step.deviation + borrowed_share * (borrowed - step.deviation).max(0.0)).max(least);
            let middle = median(&mut { step.points }).max(floor);
            step.deviation =
                Some(deviation.hypot(history.doubt(at, middle))).filter(|&sum| sum > rounding).unwrap_or(0.0);
            let mut distances = step.points.map(|point| (point - middle).abs());
            let mut reach = FURTHEST * step.deviation;
            if !distances.iter().all(|&distance| distance <= reach) {
                reach = reach.max(FURTHEST * median(&mut distances));
            }
            // Unlike `clamp`, these pass over a NaN.
            step.points = step.points.map(|point| point.max(floor).max(middle - reach).min(middle + reach));
            medians.push(middle);
        }
        (history, Outlook { origin: past.len(), steps: all, medians })
    }

    fn record(&self, past: Past<'_>) -> Record {
        let mut losses = [0.0; MEMBER_COUNT];
        let (mut size, mut bias, mut total) = (NORMAL_SIZE * RECORD_PRIOR, 0.0, RECORD_PRIOR);
        let mut weight = 1.0 / self.setting.steps() as f64;
        // A sparse series' median is 0, so its members are judged as means.
        let is_sparse = self.setting.pool.is_sparse;
        for outlook in self.earlier.iter().rev() {
            let steps = outlook.steps.iter().zip(&outlook.medians).zip(&past.values[outlook.origin..]);
            for ((step, middle), &label) in steps.filter(|((step, _), label)| !label.is_nan() && step.deviation > 0.0) {
                for (loss, point) in losses.iter_mut().zip(step.points) {
                    let error = (label - point).abs();
                    *loss += weight * if is_sparse { error * error } else { error.min(WORST_ERROR * step.deviation) };
                }
                let error = ((label - middle) / step.deviation).clamp(-WORST_ERROR, WORST_ERROR);
                size += weight * error.abs();
                bias += weight * error;
                total += weight;
            }
            weight *= RECORD_FADING;
        }
        Record { losses, size: size / total / NORMAL_SIZE, bias: bias / total }
    }

    /// The cases of the `wanted` steps, which are below `steps`, from the last point before `origin`.
    pub fn visit(&mut self, origin: usize, steps: usize, wanted: impl Iterator<Item = usize>) -> Vec<Case> {
        let Some(past) = self.series.until(origin) else { return Vec::new() };
        let setting = self.setting;
        let (history, outlook) = self.look(past, steps);
        let record = self.record(past);
        let shares = [BETTER, BEST].map(|power| record.shares(power));
        let inputs = Inputs::new(setting, past, &history, &record);
        let mut recent = last(&history.amounts, RECENT_POINTS.max(2 * setting.period())).to_vec();
        let recent: Vec<f64> = setting.levels.iter().map(|&level| quantile(&mut recent, level)).collect();
        // Nothing after the origin may count here, or a series that then went wild would be excused. Nor may a stray.
        let mended = Past { values: &history.amounts, ..past }.naive_error(setting.period());
        let scale = past
            .recent(SCALE_POINTS)
            .naive_error(setting.period())
            .min(3.0 * mended)
            .max(0.2 * outlook.steps[0].deviation);
        let stride = setting.stride();
        let has_floor = past.is_never_negative();
        let case = |step: usize| {
            let Step { points, deviation: unit } = outlook.steps[step];
            let [better, best] = shares.map(|shares| dot(&shares, &points));
            let derived = [outlook.medians[step], better, best];
            let relative = |amount: f64| if unit > 0.0 { ((amount - better) / unit) as f32 } else { 0.0 };
            let mut case = Case {
                step,
                depth: (self.series.len() - past.len()) / stride,
                base: better,
                unit,
                swing: history.swing(step),
                weight: (unit / scale) as f32,
                locals: std::array::from_fn(|at| {
                    relative(*points.get(at).unwrap_or_else(|| &derived[at - MEMBER_COUNT]))
                }),
                record: record.size as f32,
                zero: relative(0.0),
                has_floor,
                recent: recent.iter().map(|&amount| relative(amount)).collect(),
                inputs: Vec::new(),
                label: self
                    .series
                    .values
                    .get(past.len() + step)
                    .map_or(f32::NAN, |&label| ((label - better) / unit) as f32),
            };
            case.inputs = inputs.of(&case);
            case
        };
        let cases = wanted.map(case).collect();
        if self.earlier.len() == RECORD_ORIGINS {
            self.earlier.pop_front();
        }
        self.earlier.push_back(outlook);
        cases
    }
}
