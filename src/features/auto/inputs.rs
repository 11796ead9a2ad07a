//! The numbers that forests are given for one row, and what each of them is.

use super::calendar::{self, calendar};
use super::columns::{Coded, Columns, Kind};
use super::history::Pasts;
use super::series::{Mean, Past};
use crate::rows::Millis;

/// What is taken from a series, in the order of [`figures`].
pub const FIGURES: [&str; 10] = [
    "last",
    "before last",
    "mean of 1",
    "mean of 7",
    "mean of 28",
    "day before",
    "4 days before",
    "week before",
    "4 weeks before",
    "year before",
];
/// The figure that stands for a series' level.
pub const LEVEL: usize = 3;
/// A value's mean counts this many rows of the overall mean too, so that a rare value says little.
const PRIOR_ROWS: f32 = 5.0;

/// A value's rows are counted up to this, beyond which the count would only tell the date.
const MOST_COUNTED_ROWS: f32 = 50.0;

const KEY: usize = calendar::NAMES.len();
const OVERALL_HISTORY: usize = KEY + 1;
const KEY_HISTORY: usize = OVERALL_HISTORY + FIGURES.len();
const RELATIVE_HISTORY: usize = KEY_HISTORY + FIGURES.len();
const COLUMNS: usize = RELATIVE_HISTORY + FIGURES.len();
/// A column gives its value, and that value's mean label and number of rows.
const PER_COLUMN: usize = 3;

pub fn figures(past: Option<&Past>) -> [Mean; FIGURES.len()] {
    let Some(&Past { last, before_last, running, seasonal }) = past else { return [Mean::GAP; FIGURES.len()] };
    let [short, middle, long, _] = running;
    let [day, days, week, weeks, year] = seasonal;
    [last, before_last, short, middle, long, day, days, week, weeks, year]
}

/// The share of a value's own mean that is believed.
pub fn trust(mean: Mean) -> f32 {
    mean.rows / (mean.rows + PRIOR_ROWS)
}

/// What one input is. A column is given by its place in [`Columns::list`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    Calendar(usize),
    Key,
    OverallHistory(usize),
    KeyHistory(usize),
    /// A figure of the row's own series, less that series' level.
    RelativeHistory(usize),
    Value(usize),
    ValueMean(usize),
    ValueRows(usize),
}

impl Input {
    pub fn at(place: usize) -> Self {
        match place {
            ..KEY => Self::Calendar(place),
            KEY => Self::Key,
            OVERALL_HISTORY..KEY_HISTORY => Self::OverallHistory(place - OVERALL_HISTORY),
            KEY_HISTORY..RELATIVE_HISTORY => Self::KeyHistory(place - KEY_HISTORY),
            RELATIVE_HISTORY..COLUMNS => Self::RelativeHistory(place - RELATIVE_HISTORY),
            _ => [Self::Value, Self::ValueMean, Self::ValueRows][(place - COLUMNS) % PER_COLUMN](
                (place - COLUMNS) / PER_COLUMN,
            ),
        }
    }

    pub fn is_category(self, columns: &Columns) -> bool {
        match self {
            Self::Key => true,
            Self::Value(column) => columns.list[column].kind == Kind::Category,
            _ => false,
        }
    }

    /// What a user would say that it comes from.
    pub fn source(self, columns: &Columns) -> String {
        match self {
            Self::Calendar(part) => format!("({})", calendar::NAMES[part]),
            Self::Key => "(key)".into(),
            Self::OverallHistory(_) | Self::KeyHistory(_) | Self::RelativeHistory(_) => "(earlier labels)".into(),
            Self::Value(column) | Self::ValueMean(column) | Self::ValueRows(column) => {
                columns.list.get(column).map(|column| column.name.to_string()).unwrap_or_default()
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct Inputs {
    /// By their places. A gap is NaN.
    pub values: Vec<f32>,
    /// The recent level of the row's own series or, failing that, of all rows. NaN with no history.
    pub level: f32,
}

impl Inputs {
    pub fn new(row: &Coded, time: Option<Millis>, pasts: &Pasts, columns: &Columns, mean_label: f32) -> Self {
        let labels = |past: Option<&Past>| figures(past).map(|mean| mean.label);
        let own = labels(pasts.key.as_ref().or(pasts.overall.as_ref()));
        let level = own[LEVEL];
        let mut values = Vec::with_capacity(COLUMNS + PER_COLUMN * row.values.len());
        values.extend(calendar(time));
        values.push(row.key.map_or(f32::NAN, |key| key as f32));
        values.extend(labels(pasts.overall.as_ref()));
        values.extend(labels(pasts.key.as_ref()));
        values.extend(own.map(|label| label - level));
        for ((&value, past), column) in row.values.iter().zip(&pasts.columns).zip(&columns.list) {
            let all = past.map_or(Mean::default(), |past| past.running[3]);
            let has_history = column.has_many_values();
            let history = if has_history {
                [trust(all) * (all.label - mean_label), all.rows.min(MOST_COUNTED_ROWS)]
            } else {
                [f32::NAN; 2]
            };
            values.push(value);
            values.extend(history);
        }
        for value in values.iter_mut().filter(|value| value.is_infinite()) {
            *value = f32::NAN;
        }
        Self { values, level }
    }

    /// For a class that was not known when the row came.
    pub fn without_history(row: &Coded, time: Option<Millis>, columns: &Columns) -> Self {
        Self::new(row, time, &Pasts { overall: None, key: None, columns: vec![None; row.values.len()] }, columns, 0.0)
    }
}
