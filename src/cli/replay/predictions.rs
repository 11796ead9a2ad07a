//! A replay's predictions, as CSV or as a table. Both have the same columns.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray, TimestampMillisecondArray,
};
use chrono::{DateTime, SecondsFormat};

use crate::learner::Scored;
use crate::rows::Label;

/// Whole numbers up to here are exact in a float.
const LARGEST_WHOLE: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// The rows that were scored, in the order of the input.
pub struct Predictions {
    /// Each after its number among the labelled rows, from 0.
    rows: Vec<(u64, Scored)>,
    has_classes: bool,
    /// The columns that follow `prediction`.
    figures: Vec<Figure>,
}

type Figure = (&'static str, fn(&Scored) -> Option<f64>);

const SCORE: Figure = ("score", |row| Some(row.score));
const PROBABILITY: Figure = ("probability", |row| row.probability);
const INTERVAL: [Figure; 2] = [("lower", |row| Some(row.interval?.0)), ("upper", |row| Some(row.interval?.1))];

impl Predictions {
    pub fn new(mut rows: Vec<(u64, Scored)>, has_intervals: bool) -> Self {
        rows.sort_unstable_by_key(|&(number, _)| number);
        let mut figures = vec![SCORE];
        figures.extend(rows.iter().any(|(_, row)| row.probability.is_some()).then_some(PROBABILITY));
        figures.extend(INTERVAL.into_iter().filter(|_| has_intervals));
        Self { has_classes: rows.iter().any(|(_, row)| row.class.is_some()), rows, figures }
    }

    pub fn csv(&self) -> String {
        let names: Vec<_> = self.figures.iter().map(|&(name, _)| name).collect();
        let mut csv = format!("row,time,label,prediction,{}\n", names.join(","));
        for (number, row) in &self.rows {
            let time = row.time.and_then(DateTime::from_timestamp_millis);
            let time = time.map(|time| time.to_rfc3339_opts(SecondsFormat::AutoSi, true));
            let prediction = if self.has_classes { row.class.as_ref().map(field) } else { Some(row.score.to_string()) };
            let figures = self.figures.iter().map(|(_, of)| of(row).map(|figure| figure.to_string()));
            let fields = [time, Some(field(&row.label)), prediction].into_iter().chain(figures);
            let fields: Vec<String> = fields.map(Option::unwrap_or_default).collect();
            writeln!(csv, "{},{}", number + 1, fields.join(",")).expect("a String takes any text");
        }
        csv
    }

    pub fn table(&self) -> RecordBatch {
        let rows = || self.rows.iter().map(|(_, row)| row);
        let column = |(name, of): Figure| (name, Arc::new(Float64Array::from_iter(rows().map(of))) as ArrayRef);
        let predictions = match self.has_classes {
            true => label_column(rows().map(|row| row.class.as_ref()).collect()),
            false => column(SCORE).1,
        };
        let first: [(_, ArrayRef); 4] = [
            ("row", Arc::new(Int64Array::from_iter_values(self.rows.iter().map(|&(number, _)| number as i64 + 1)))),
            ("time", Arc::new(TimestampMillisecondArray::from_iter(rows().map(|row| row.time)).with_timezone("UTC"))),
            ("label", label_column(rows().map(|row| Some(&row.label)).collect())),
            ("prediction", predictions),
        ];
        let columns = first.into_iter().chain(self.figures.iter().copied().map(column));
        let nullable = columns.map(|(name, values)| (name, values, true));
        RecordBatch::try_from_iter_with_nullable(nullable).expect("the columns are equally long")
    }
}

/// Of the narrowest type that holds them all: whole numbers, numbers, booleans or text.
fn label_column(labels: Vec<Option<&Label>>) -> ArrayRef {
    fn all_as<T>(labels: &[Option<&Label>], read: impl Fn(&Label) -> Option<T>) -> Option<Vec<Option<T>>> {
        labels.iter().map(|label| label.map_or(Some(None), |label| read(label).map(Some))).collect()
    }
    let number = |label: &Label| if let Label::Number(number) = *label { Some(number) } else { None };
    let whole = |label: &Label| number(label).filter(|it| it.fract() == 0.0 && it.abs() <= LARGEST_WHOLE);
    if let Some(wholes) = all_as(&labels, |label| Some(whole(label)? as i64)) {
        Arc::new(Int64Array::from(wholes))
    } else if let Some(numbers) = all_as(&labels, number) {
        Arc::new(Float64Array::from(numbers))
    } else if let Some(flags) = all_as(&labels, |label| label.to_string().parse::<bool>().ok()) {
        Arc::new(BooleanArray::from(flags))
    } else {
        Arc::new(StringArray::from_iter(labels.iter().map(|label| label.map(Label::to_string))))
    }
}

fn field(label: &Label) -> String {
    let text = label.to_string();
    if text.contains([',', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
