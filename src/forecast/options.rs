//! What a forecast is asked for.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::features::calendar::{Frequency, zone_named};
use crate::format::{TableOptions, TimeFormat};
use crate::solver::Sampling;
use crate::spelling::option;

pub const MOST_STEPS: usize = 10_000;
const MOST_QUANTILES: usize = 99;
const USUAL_QUANTILES: [f64; 2] = [0.1, 0.9];
/// The median is the forecast, and the mean is worked out from all three.
const NEEDED_LEVELS: [f64; 3] = [0.1, 0.5, 0.9];

/// What to make of several rows of one series in one period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Repeats {
    /// The last to arrive counts. It is the default too, but then a warning counts the others.
    Last,
    /// Their labels are added up, as for single sales.
    Sum,
    /// Their labels are averaged, as for readings.
    Mean,
}

/// The options of a [`Forecaster`](super::Forecaster), which checks them. Each means what the flag of its name does.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ForecastOptions {
    pub(crate) steps: Option<usize>,
    pub(crate) quantiles: Vec<f64>,
    pub(crate) frequency: Option<String>,
    pub(crate) repeats: Option<Repeats>,
    pub(crate) time_zone: Option<String>,
    pub(crate) totals: Vec<String>,
    pub(crate) sampling: Option<Sampling>,
    pub(crate) equal_weights: bool,
    pub(crate) table: TableOptions,
}

fn texts(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

impl ForecastOptions {
    /// Forecasts this many points past each series' own last label.
    pub fn new(steps: usize) -> Self {
        Self { steps: Some(steps), ..Self::default() }
    }

    /// The levels to give, in place of 0.1 and 0.9.
    pub fn quantiles(self, levels: impl IntoIterator<Item = f64>) -> Self {
        Self { quantiles: levels.into_iter().collect(), ..self }
    }

    /// Such as `5m`, `1d`, `business-day` or `1mo`, in place of the one that the times show.
    pub fn frequency(self, frequency: impl Into<String>) -> Self {
        Self { frequency: Some(frequency.into()), ..self }
    }

    /// What to make of several rows of one series in one period.
    pub fn repeats(self, repeats: Repeats) -> Self {
        Self { repeats: Some(repeats), ..self }
    }

    /// The calendar's zone, such as `Europe/Berlin`, and that of times with no offset.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self { time_zone: Some(name.into()), ..self }
    }

    /// Also forecasts the sums for each value of each of these keys. `all` is the grand total.
    pub fn totals(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { totals: texts(keys), ..self }
    }

    /// The columns that tell one series from another, in place of `unique_id`.
    pub fn key_columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.key_columns = texts(names);
        self
    }

    /// The column of times, or its parts with commas between them.
    pub fn time_column(mut self, name: impl Into<String>) -> Self {
        self.table.time = Some(name.into());
        self
    }

    /// How the times are written, for strftime.
    pub fn time_format(mut self, format: impl Into<String>) -> Self {
        self.table.time_format = Some(format.into());
        self
    }

    /// The column to forecast.
    pub fn label_column(mut self, name: impl Into<String>) -> Self {
        self.table.label = Some(name.into());
        self
    }

    /// The only columns that are known in advance. A backtest uses these even if their future is not given.
    pub fn feature_columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.features = texts(names);
        self
    }

    /// Columns whose numbers are names.
    pub fn categorical(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.categorical = texts(names);
        self
    }

    /// Columns to leave out.
    pub fn ignore(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.table.ignore = texts(names);
        self
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let refuse = |key: &'static str, cause: &str| Err(Error::InvalidOptions(format!("{} {cause}", option(key))));
        match self.steps {
            None => return refuse("steps", "must say how many points to forecast"),
            Some(steps) if !(1..=MOST_STEPS).contains(&steps) => return refuse("steps", "must be from 1 to 10,000"),
            Some(_) => {}
        }
        if self.quantiles.len() > MOST_QUANTILES || !self.quantiles.iter().all(|level| (0.001..=0.999).contains(level))
        {
            return refuse("quantiles", "takes up to 99 levels from 0.001 to 0.999, such as 0.1 and 0.9");
        }
        if let Some(Err(cause)) = self.frequency.as_deref().map(str::parse::<Frequency>) {
            return refuse("frequency", &format!("cannot be read: {cause}"));
        }
        if let Some(Err(cause)) = self.time_zone.as_deref().map(zone_named) {
            return refuse("time_zone", &cause);
        }
        self.table.time_format.as_deref().map_or(Ok(()), TimeFormat::check).map_err(Error::InvalidOptions)
    }

    pub(crate) fn step_count(&self) -> usize {
        self.steps.unwrap_or(1)
    }

    /// The levels that are shown, rising.
    pub(crate) fn shown_levels(&self) -> Vec<f64> {
        rising(if self.quantiles.is_empty() { USUAL_QUANTILES.to_vec() } else { self.quantiles.clone() })
    }

    /// Those that are learned.
    pub(crate) fn levels(&self) -> Vec<f64> {
        rising([&self.shown_levels()[..], &NEEDED_LEVELS].concat())
    }

    /// These options, with the `saved` ones wherever they are unset.
    pub(crate) fn or(self, saved: Self) -> Self {
        fn or<T>(given: Vec<T>, saved: Vec<T>) -> Vec<T> {
            if given.is_empty() { saved } else { given }
        }
        let table = TableOptions {
            key_columns: or(self.table.key_columns.clone(), saved.table.key_columns.clone()),
            categorical: or(self.table.categorical.clone(), saved.table.categorical.clone()),
            ignore: or(self.table.ignore.clone(), saved.table.ignore.clone()),
            ..self.table.or(saved.table)
        };
        Self {
            steps: self.steps.or(saved.steps),
            quantiles: or(self.quantiles, saved.quantiles),
            frequency: self.frequency.or(saved.frequency),
            repeats: self.repeats.or(saved.repeats),
            time_zone: self.time_zone.or(saved.time_zone),
            totals: or(self.totals, saved.totals),
            sampling: self.sampling.or(saved.sampling),
            equal_weights: self.equal_weights || saved.equal_weights,
            table,
        }
    }
}

fn rising(mut levels: Vec<f64>) -> Vec<f64> {
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    levels
}
