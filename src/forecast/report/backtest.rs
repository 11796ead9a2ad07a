//! Forecasts from earlier origins, against what came true.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};

use super::errors::{Errors, Outcome, Sums};
use super::forecasts::{Forecasts, Made};
use super::summary::Summary;
use crate::error::Error;
use crate::features::calendar::Slot;
use crate::features::series::Past;
use crate::forecast::fit::{Fit, Job, Watch, tell};
use crate::forecast::model::normal_quantile;
use crate::forecast::options::ForecastOptions;
use crate::forecast::table::Panel;
use crate::spelling::option;

const MOST_ORIGINS: usize = 1000;
/// Series that end at different times have different origins. They share up to this many more fits, each of which
/// is from before all the origins that it serves.
const MORE_FITS: usize = 6;
const WORST_SERIES: usize = 5;
/// A normal error's deviation over its mean size.
const DEVIATION_PER_MEAN: f64 = 1.2533;

/// What [`Forecaster::backtest`](crate::Forecaster::backtest) found.
#[derive(Debug)]
pub struct Backtest {
    forecasts: Forecasts,
    /// The most that any series had.
    pub(crate) origins: usize,
    /// How far back the naive forecast looks.
    pub(crate) lag: usize,
    /// Over the table's own series.
    pub(crate) overall: Errors,
    pub(crate) steps: Vec<Errors>,
    pub(crate) totals: Option<Errors>,
    /// The keys of those with the greatest MASE.
    pub(crate) worst: Vec<(Vec<String>, Errors)>,
}

impl Backtest {
    pub(crate) fn run(
        panel: Arc<Panel>,
        origins: usize,
        options: &ForecastOptions,
        watch: Watch<'_>,
    ) -> Result<Self, Error> {
        if !(1..=MOST_ORIGINS).contains(&origins) {
            return Err(Error::InvalidOptions("a backtest takes from 1 to 1,000 origins".into()));
        }
        let steps = options.step_count();
        let mut jobs = Vec::new();
        for (line, own) in panel.lines.iter().enumerate() {
            let earlier = (1..=origins).map(|back| own.series.past().end() - (back * steps) as Slot);
            jobs.extend(
                earlier.filter(|&origin| own.running_before(origin, panel.patience).is_some()).map(|origin| Job {
                    line,
                    origin,
                    periods: steps,
                }),
            );
        }
        jobs.sort_by_key(|job| job.origin);
        let cutoffs = cutoffs(&jobs, origins + MORE_FITS);
        let mut made = Vec::new();
        let mut summary = None;
        for (round, &cutoff) in cutoffs.iter().enumerate() {
            let within = |share: f64| watch((round as f64 + share) / cutoffs.len() as f64);
            tell(&within, 0.0)?;
            let end = cutoffs.get(round + 1).map_or(jobs.len(), |&next| jobs.partition_point(|job| job.origin < next));
            let jobs = &jobs[made.len()..end];
            let fit = Fit::new(&panel, cutoff, options);
            let numbers = fit.run(&panel, jobs, options, &within)?;
            made.extend(jobs.iter().zip(numbers).map(|(&job, numbers)| Made { job, numbers }));
            summary = Some(Summary::new(&panel, &fit));
        }
        let too_short = || {
            Error::Unlearnable(format!(
                "no series has more than {steps} points, so there is no earlier origin; ask for fewer {}",
                option("steps")
            ))
        };
        let summary = summary.ok_or_else(too_short)?;
        made.sort_by_key(|made| (made.job.line, made.job.origin));
        Ok(Self::judge(Forecasts::new(summary, panel, made, options, true)))
    }

    fn judge(forecasts: Forecasts) -> Self {
        let lag = forecasts.summary.naive_lag();
        let (mut overall, mut totals) = (Sums::default(), Sums::default());
        let mut steps = vec![Sums::default(); forecasts.steps];
        let mut series = BTreeMap::<usize, Sums>::new();
        for made in &forecasts.made {
            let line = &forecasts.panel.lines[made.job.line];
            let Some(past) = line.before(made.job.origin) else { continue };
            let scale = past.naive_error(lag);
            let floor = if past.is_never_negative() { 0.0 } else { f64::NEG_INFINITY };
            for point in forecasts.points(made).filter(|point| !point.actual.is_nan()) {
                let (naive, turns) = seasonal_naive(past, point.slot, lag);
                let spread = DEVIATION_PER_MEAN * scale * (turns as f64).sqrt();
                let level = |&(at, level): &(usize, f64)| {
                    [level, point.quantiles[at], (naive + spread * normal_quantile(level)).max(floor)]
                };
                let quantiles: Vec<_> = forecasts.shown.iter().map(level).collect();
                let outcome = Outcome {
                    actual: point.actual,
                    forecast: point.quantiles[forecasts.median],
                    naive,
                    quantiles: &quantiles,
                    scale,
                };
                match line.is_total() {
                    true => totals.add(&outcome),
                    false => [&mut overall, &mut steps[point.step - 1], series.entry(made.job.line).or_default()]
                        .into_iter()
                        .for_each(|sums| sums.add(&outcome)),
                }
            }
        }
        let mut worst: Vec<_> = series.iter().map(|(&line, sums)| (line, sums.means())).collect();
        worst.sort_by(|a, b| b.1.mase.unwrap_or(0.0).total_cmp(&a.1.mase.unwrap_or(0.0)));
        Self {
            origins: forecasts.made.chunk_by(|a, b| a.job.line == b.job.line).map(<[Made]>::len).max().unwrap_or(0),
            lag,
            overall: overall.means(),
            steps: steps.iter().map(Sums::means).collect(),
            totals: Some(totals.means()).filter(|errors| errors.forecasts > 0),
            worst: worst
                .into_iter()
                .take(WORST_SERIES)
                .map(|(line, errors)| (forecasts.panel.lines[line].key.clone(), errors))
                .collect(),
            forecasts,
        }
    }

    /// Each forecast, with its origin and its actual.
    pub fn forecasts(&self) -> &Forecasts {
        &self.forecasts
    }

    /// The errors overall, by step and for the worst series, as the JSON object that `ansps forecast` prints.
    pub fn figures(&self) -> String {
        let joined = |mut first: Value, second: Value| {
            first
                .as_object_mut()
                .zip(second.as_object())
                .into_iter()
                .for_each(|(first, second)| first.extend(second.clone()));
            first
        };
        let names = || self.forecasts.panel.keys.iter().map(|key| key.name.clone());
        let keyed = |(key, errors): &(Vec<String>, Errors)| {
            joined(json!({ "keys": Value::from_iter(names().zip(key.clone())) }), json!(errors))
        };
        let steps = self.steps.iter().zip(1..).map(|(errors, step)| joined(json!({ "step": step }), json!(errors)));
        let rest = json!({
            "origins": self.origins,
            "naive_lag": self.lag,
            "steps": Vec::from_iter(steps),
            "worst_series": Vec::from_iter(self.worst.iter().map(keyed)),
            "total_errors": self.totals,
        });
        joined(joined(json!(self.overall), rest), json!(self.forecasts.summary)).to_string()
    }

    /// The lowest and the highest level that is shown.
    pub(crate) fn outer_levels(&self) -> [f64; 2] {
        let shown = &self.forecasts.shown;
        [shown[0].1, shown[shown.len() - 1].1]
    }
}

/// Up to `most` of the sorted jobs' origins, with the first, each for about as many jobs.
fn cutoffs(jobs: &[Job], most: usize) -> Vec<Slot> {
    let mut all: Vec<Slot> = jobs.iter().map(|job| job.origin).collect();
    all.dedup();
    if all.len() > most {
        all = (0..most).map(|part| jobs[part * jobs.len() / most].origin).collect();
        all.dedup();
    }
    all
}

/// The last known value at the same phase, or else the last of all, and how many turns back that is.
fn seasonal_naive(past: Past<'_>, slot: Slot, lag: usize) -> (f64, usize) {
    let target = (slot - past.start) as usize;
    let earlier = (1..=target / lag).filter_map(|turns| Some((*past.values.get(target - turns * lag)?, turns)));
    earlier.into_iter().find(|(value, _)| !value.is_nan()).unwrap_or((past.values[past.len() - 1], 1))
}
