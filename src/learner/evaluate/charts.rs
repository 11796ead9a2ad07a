//! What `replay` and the status page draw, ready to be drawn, so that the two say the same.

use chrono::DateTime;
use serde::{Deserialize, Serialize};

use super::importance::Importance;
use super::trail::{Moment, Period, Trail};
use crate::learner::options::Options;
use crate::rows::Millis;

const DAY: Millis = 86_400_000;
/// A week of hours. More are shown only to fill a day.
const SHOWN_MOMENTS: usize = 168;

/// But for the columns, it is empty for a classifier.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Charts {
    pub forecasts: Vec<ForecastPoint>,
    /// If not, the forecasts are in the order of their size.
    pub is_over_time: bool,
    /// Says which rows the forecasts are of.
    pub forecasts_note: String,
    /// The share of the labels that the intervals are meant to hold.
    pub level: Option<f64>,
    pub errors: Vec<ErrorPoint>,
    /// Mean absolute errors over all of `errors`.
    pub error: Option<f64>,
    pub naive_error: Option<f64>,
    /// Says what the naive forecast is.
    pub naive: String,
    pub columns: Vec<Importance>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ForecastPoint {
    /// Its place, as an axis names it.
    pub at: String,
    pub actual: f64,
    pub forecast: f64,
    pub interval: Option<(f64, f64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ErrorPoint {
    pub at: String,
    pub error: f64,
    pub naive_error: f64,
}

impl Charts {
    pub fn new(trail: &Trail, columns: Vec<Importance>, options: &Options) -> Self {
        let moments = shown_moments(trail);
        let is_over_time = moments.iter().any(|moment| moment.time.is_some());
        let all = trail.periods.iter().copied().reduce(Period::and);
        Self {
            forecasts: forecasts(&moments, is_over_time),
            is_over_time,
            forecasts_note: forecasts_note(&moments, is_over_time),
            level: options.interval,
            errors: errors(&trail.periods),
            error: all.map(|all| all.error / all.rows as f64),
            naive_error: all.map(|all| all.naive_error / all.rows as f64),
            naive: naive(is_over_time, options),
            columns,
        }
    }
}

fn shown_moments(trail: &Trail) -> Vec<Moment> {
    let moments = &trail.moments.0;
    let day_before = moments.back().and_then(|newest| newest.time).map(|newest| newest.saturating_sub(DAY));
    let before_last_day = moments.partition_point(|moment| moment.time <= day_before);
    moments.range(before_last_day.min(moments.len().saturating_sub(SHOWN_MOMENTS))..).copied().collect()
}

fn forecasts(moments: &[Moment], is_over_time: bool) -> Vec<ForecastPoint> {
    let times: Vec<Millis> = moments.iter().filter_map(|moment| moment.time).collect();
    let format = time_format(&times);
    let point = |moment: &Moment| {
        let mean = |sum: f64| sum / moment.rows as f64;
        ForecastPoint {
            at: moment.time.map(|time| spell(time, format)).unwrap_or_default(),
            actual: mean(moment.actual),
            forecast: mean(moment.forecast),
            interval: moment.interval.map(|(lower, upper)| (mean(lower), mean(upper))),
        }
    };
    let mut points: Vec<_> = moments.iter().map(point).collect();
    if !is_over_time {
        points.sort_by(|a, b| a.forecast.total_cmp(&b.forecast));
    }
    points
}

fn forecasts_note(moments: &[Moment], is_over_time: bool) -> String {
    let count = moments.len();
    let fewest = moments.iter().map(|moment| moment.rows).min().unwrap_or(0);
    let most = moments.iter().map(|moment| moment.rows).max().unwrap_or(0);
    if !is_over_time {
        return format!("The last {count} rows, from the least forecast to the greatest, since they have no time.");
    }
    if most == 1 {
        return format!("The last {count} rows by time, in UTC.");
    }
    let rows = if fewest == most { most.to_string() } else { format!("{fewest} to {most}") };
    let has_band = moments.iter().any(|moment| moment.interval.is_some());
    let band = if has_band { ", and the band is the mean of their bands" } else { "" };
    format!("The last {count} times, in UTC. Each point is the mean of {rows} rows{band}.")
}

fn errors(periods: &[Period]) -> Vec<ErrorPoint> {
    let mut periods = periods.to_vec();
    // A period that has just begun would end the line with noise.
    if let [first, .., before, last] = periods[..]
        && last.rows < first.rows / 2
    {
        periods.truncate(periods.len() - 2);
        periods.push(before.and(last));
    }
    let times: Option<Vec<Millis>> = periods.iter().map(|period| period.time).collect();
    let times = times.filter(|times| times.is_sorted());
    let format = times.as_deref().map(time_format);
    let mut rows = 0;
    let point = |period: &Period| {
        rows += period.rows;
        ErrorPoint {
            at: period.time.zip(format).map_or_else(|| format!("row {rows}"), |(time, format)| spell(time, format)),
            error: period.error / period.rows as f64,
            naive_error: period.naive_error / period.rows as f64,
        }
    };
    periods.iter().map(point).collect()
}

fn naive(is_over_time: bool, options: &Options) -> String {
    let whose = if options.table.key_columns.is_empty() { "the" } else { "the key's" };
    match options.horizon.filter(|horizon| !horizon.is_zero()) {
        _ if !is_over_time => "the mean label so far".into(),
        Some(horizon) => {
            let horizon = humantime::format_duration(horizon).to_string().replace("day", " day");
            format!("{whose} last label that was known {horizon} earlier")
        }
        None => format!("{whose} last known label"),
    }
}

/// As coarse as tells apart a few of these sorted times.
fn time_format(times: &[Millis]) -> &'static str {
    let span = times.last().zip(times.first()).map_or(0, |(last, first)| last.saturating_sub(*first));
    match span {
        _ if span > 20 * DAY || times.iter().all(|time| time % DAY == 0) => "%Y-%m-%d",
        600_000.. => "%Y-%m-%d %H:%M",
        _ => "%H:%M:%S",
    }
}

fn spell(time: Millis, format: &str) -> String {
    DateTime::from_timestamp_millis(time).map(|time| time.format(format).to_string()).unwrap_or_default()
}
