//! What a plot of one series shows.

use super::forecasts::{Forecasts, Made};
use crate::error::Error;
use crate::features::calendar::Slot;
use crate::features::series::statistics::last;
use crate::rows::quoted;

const MOST_SERIES: usize = 24;
const USUAL_SERIES: usize = 6;
/// The past that is shown: so many horizons or turns of the season, whichever is more.
const PAST_HORIZONS: usize = 4;
const PAST_TURNS: usize = 3;
const LEAST_PAST: usize = 30;

/// One series over evenly spaced places.
pub struct Picture {
    pub title: String,
    pub times: Vec<String>,
    pub actuals: Vec<Option<f64>>,
    /// From each origin: its first place, and the lowest quantile, the median and the highest at each step.
    pub forecasts: Vec<(usize, Vec<[f64; 3]>)>,
    pub levels: [f64; 2],
}

impl Forecasts {
    /// Of the series with these keys, which have commas between their values. With none, of the largest.
    pub(crate) fn pictures(&self, wanted: &[String]) -> Result<Vec<Picture>, Error> {
        let mut series: Vec<&[Made]> = self.made.chunk_by(|a, b| a.job.line == b.job.line).collect();
        let line = |made: &[Made]| &self.panel.lines[made[0].job.line];
        if wanted.len() > MOST_SERIES {
            return Err(Error::InvalidOptions(format!("a plot holds up to {MOST_SERIES} series")));
        }
        if wanted.is_empty() {
            let size = |made: &[Made]| {
                last(&line(made).series.values, 100)
                    .iter()
                    .filter(|value| !value.is_nan())
                    .map(|value| value.abs())
                    .sum::<f64>()
            };
            let mut sized: Vec<_> = series.iter().map(|made| (size(made), *made)).collect();
            sized.sort_by(|a, b| b.0.total_cmp(&a.0));
            series = sized.into_iter().take(USUAL_SERIES).map(|(_, made)| made).collect();
        } else {
            let find = |name: &String| {
                let is_it =
                    |key: &[String]| key.join(",") == *name || (name == "all" && key.iter().all(String::is_empty));
                let example = quoted(line(series[0]).key.join(","));
                let absent =
                    || Error::InvalidOptions(format!("there is no series {} to plot; one is {example}", quoted(name)));
                series.iter().copied().find(|made| is_it(&line(made).key)).ok_or_else(absent)
            };
            series = wanted.iter().map(find).collect::<Result<_, _>>()?;
        }
        Ok(series.into_iter().map(|made| self.picture(made)).collect())
    }

    fn picture(&self, made: &[Made]) -> Picture {
        let panel = &*self.panel;
        let line = &panel.lines[made[0].job.line];
        let horizons = if self.is_backtest { 2 } else { PAST_HORIZONS };
        let past = (horizons * self.steps).max(PAST_TURNS * self.summary.naive_lag()).max(LEAST_PAST);
        let slots = line.series.start.max(made[0].job.origin - past as Slot)
            ..made[made.len() - 1].job.origin + self.steps as Slot;
        let [low, high] = [self.shown[0], self.shown[self.shown.len() - 1]];
        let path = |made: &Made| {
            let points = self.points(made).map(|point| [low.0, self.median, high.0].map(|at| point.quantiles[at]));
            ((made.job.origin - slots.start) as usize, points.collect())
        };
        let named = panel.keys.iter().zip(&line.key).filter(|(_, value)| !value.is_empty());
        let mut title: Vec<String> = named.map(|(key, value)| format!("{} {value}", key.name)).collect();
        title.extend(line.is_total().then(|| "total".into()));
        let actual = |slot: Slot| {
            line.series.values.get((slot - line.series.start) as usize).copied().filter(|value| !value.is_nan())
        };
        let time = |slot: Slot| {
            let time = crate::features::calendar::Moment { offset: None, ..line.placement.time(slot, &panel.clock) };
            let text = panel.time_text(time).replace('T', " ");
            text.strip_suffix(":00").unwrap_or(&text).to_owned()
        };
        Picture {
            title: if title.is_empty() {
                panel.label.clone()
            } else {
                format!("{}: {}", panel.label, title.join(", "))
            },
            times: slots.clone().map(time).collect(),
            actuals: slots.clone().map(actual).collect(),
            forecasts: made.iter().map(path).collect(),
            levels: [low.1, high.1],
        }
    }
}
