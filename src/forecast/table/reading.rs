//! Batches of rows into [`Observations`].

use std::borrow::Cow;

use foldhash::HashMap;

use super::observations::{Column, Key, Observations, Track};
use crate::error::Error;
use crate::features::calendar::Stamp;
use crate::format::{Purpose, SeenColumns, TableOptions};
use crate::rows::{Batch, BatchRow, Cause, Fault, Feature, Label, Rejection, Value, is_null_word, quoted};
use crate::spelling::option;

const MOST_SERIES: usize = 1_000_000;

/// What a table is to a forecaster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Past,
    /// It has no labels, and one that lacks a key holds for every value of that key. So too for holidays.
    Future,
    Holidays,
}

#[derive(Clone, Copy)]
enum Meaning {
    Key(usize),
    Column(usize),
    Ignored,
}

/// Observations while rows are added to them.
pub struct Reading {
    pub(crate) table: Table,
    /// What the rows must be read with.
    pub options: TableOptions,
    seen: SeenColumns,
    into: Observations,
    meanings: HashMap<String, Meaning>,
    stamps: HashMap<Stamp, u32>,
    tracks: HashMap<Vec<String>, usize>,
    /// The code of each text, by column.
    codes: Vec<HashMap<String, f32>>,
    /// Whether a number has come, by column.
    has_numbers: Vec<bool>,
    /// Room for a row's key, and the track of the row before.
    key: Vec<String>,
    last_track: usize,
}

impl Reading {
    /// Rows of the past are added to those that are there. Other tables start afresh.
    pub fn new(table: Table, past: &Observations, given: &TableOptions) -> Self {
        let seen = SeenColumns::default();
        let mut options = TableOptions { series: Some(seen.clone()), auto: true, ..given.clone() };
        if !past.tracks.is_empty() {
            options.key_columns = past.keys.iter().map(|key| key.name.clone()).collect();
            options.label = Some(past.label.clone());
            options.time = Some(past.time.join(","));
        }
        if table != Table::Past {
            // The past has said what each column is, and these rows may lack some.
            options.features.clear();
            options.categorical =
                past.columns.iter().filter(|it| !it.texts.is_empty()).map(|it| it.name.clone()).collect();
        }
        if table == Table::Holidays {
            options = TableOptions { time: None, time_format: None, ignore: Vec::new(), ..options };
        }
        let into = if table == Table::Past { past.clone() } else { Observations::default() };
        let codes = |column: &Column| column.texts.iter().cloned().zip((0..).map(|code: u32| code as f32)).collect();
        let has_cells =
            |at: usize| into.tracks.iter().any(|track| track.cells.get(at).is_some_and(|cells| !cells.is_empty()));
        Self {
            table,
            options,
            seen,
            meanings: HashMap::default(),
            stamps: into.stamps.iter().copied().zip(0..).collect(),
            tracks: into.tracks.iter().map(|track| track.key.clone()).zip(0..).collect(),
            codes: into.columns.iter().map(codes).collect(),
            has_numbers: (0..into.columns.len()).map(|at| into.columns[at].texts.is_empty() && has_cells(at)).collect(),
            key: Vec::new(),
            last_track: 0,
            into,
        }
    }

    pub fn purpose(&self) -> Purpose {
        if self.table == Table::Past { Purpose::Learn } else { Purpose::Score }
    }

    /// Returns the rows that were not taken.
    pub fn add(&mut self, mut batch: Batch) -> Result<Vec<Rejection>, Error> {
        self.take_columns();
        let mut rejections = std::mem::take(&mut batch.rejections);
        for row in batch.rows() {
            if let Err(fault) = self.add_row(row) {
                rejections.push(fault.at(row.place));
            }
        }
        if self.into.tracks.len() > MOST_SERIES {
            let keys = option("key_columns");
            return Err(Error::UnreadableRows(format!(
                "there are more than 1,000,000 series; check {keys}, or split the table"
            )));
        }
        rejections.sort_by_key(|rejection| rejection.place);
        Ok(rejections)
    }

    /// Learns what the reader has found. The first table settles the keys.
    fn take_columns(&mut self) {
        let seen = self.seen.get();
        let into = &mut self.into;
        if into.tracks.is_empty() {
            (into.label, into.time) = (seen.label.unwrap_or_default(), seen.time);
            let mut keys: Vec<_> = seen.others.iter().filter(|(name, _)| self.options.is_series_key(name)).collect();
            keys.sort_by_key(|(name, _)| {
                self.options.key_columns.iter().position(|key| key.eq_ignore_ascii_case(name))
            });
            into.keys = keys.into_iter().map(|(name, _)| Key { name: name.clone(), is_integer: true }).collect();
        }
        into.zone = into.zone.take().or(seen.zone);
        for (name, is_integer) in seen.others {
            let is_label = self.options.label.as_ref().is_some_and(|label| label.eq_ignore_ascii_case(&name));
            let meaning = if let Some(at) = into.keys.iter().position(|key| key.name.eq_ignore_ascii_case(&name)) {
                into.keys[at].is_integer &= is_integer;
                Meaning::Key(at)
            } else if is_label || self.options.ignores(&name) {
                Meaning::Ignored
            } else {
                Meaning::Column(into.column(&name).unwrap_or_else(|| {
                    into.columns.push(Column { name: name.clone(), texts: Vec::new() });
                    into.columns.len() - 1
                }))
            };
            self.meanings.insert(Feature::parse(&name).to_string(), meaning);
        }
        self.codes.resize(into.columns.len(), HashMap::default());
        self.has_numbers.resize(into.columns.len(), false);
        self.key.resize(into.keys.len(), String::new());
    }

    fn add_row(&mut self, row: BatchRow<'_>) -> Result<(), Fault> {
        let no_time = || {
            Cause::Value
                .fault(format!("the row has no time; if its column has another name, pass {}", option("time_column")))
        };
        let stamp = Stamp { time: row.time.ok_or_else(no_time)?, written: row.written };
        if !stamp.is_in_range() {
            return Err(Cause::Value.fault("the time is not in the years 1 to 9000"));
        }
        let label = match row.label().filter(|_| self.table == Table::Past) {
            Some(Label::Number(number)) => number,
            Some(Label::Text(text)) if !is_null_word(&text) => {
                return Err(
                    Cause::Label.fault(format!("the label {} is no number, and so cannot be forecast", quoted(text)))
                );
            }
            _ => f64::NAN,
        };
        self.key.iter_mut().for_each(String::clear);
        let mut cells = Vec::new();
        for cell in row.cells().unwrap_or_default().cells {
            let name = match cell.column {
                Feature::Name(name) => Cow::Borrowed(name),
                Feature::Id(id) => Cow::Owned(id.to_string()),
            };
            match self.meanings.get(&*name) {
                Some(&Meaning::Key(at)) => self.key[at] += &text(cell.value),
                Some(&Meaning::Column(at)) => cells.push((at, self.value(at, cell.value)?)),
                _ => {}
            }
        }

        let Self { into, key, .. } = self;
        if into.tracks.get(self.last_track).is_none_or(|track| track.key != *key) {
            self.last_track = self.tracks.get(key).copied().unwrap_or_else(|| {
                self.tracks.insert(key.clone(), into.tracks.len());
                into.tracks.push(Track { key: key.clone(), ..Track::default() });
                into.tracks.len() - 1
            });
        }
        let track = &mut into.tracks[self.last_track];
        for (column, value) in cells {
            track.cells.resize(track.cells.len().max(column + 1), Vec::new());
            track.cells[column].resize(track.stamps.len(), f32::NAN);
            push(&mut track.cells[column], value);
        }
        let number = *self.stamps.entry(stamp).or_insert_with(|| {
            into.stamps.push(stamp);
            into.stamps.len() as u32 - 1
        });
        push(&mut track.stamps, number);
        push(&mut track.labels, label);
        Ok(())
    }

    /// A number, or the code of a text. The first value says which the column holds.
    fn value(&mut self, column: usize, value: Value<'_>) -> Result<f32, Fault> {
        let Column { name, texts } = &mut self.into.columns[column];
        let number = match value {
            Value::Number(number) => Some(number),
            Value::Whole(number) => Some(number as f32),
            Value::Text(text) if self.has_numbers[column] && is_null_word(text) => Some(f32::NAN),
            Value::Text(text) if self.has_numbers[column] => {
                let no_number =
                    || Cause::Value.fault(format!("{} holds numbers, and here {}", quoted(&name), quoted(text)));
                Some(text.parse().ok().filter(|number: &f32| number.is_finite()).ok_or_else(no_number)?)
            }
            Value::Text(_) => None,
        };
        if let Some(number) = number.filter(|_| texts.is_empty() && !self.options.asks_for(name)) {
            self.has_numbers[column] = true;
            return Ok(number);
        }
        let text = text(value);
        Ok(self.codes[column].get(&*text).copied().unwrap_or_else(|| {
            texts.push(text.to_string());
            *self.codes[column].entry(text.into_owned()).or_insert((texts.len() - 1) as f32)
        }))
    }

    pub(crate) fn finish(mut self) -> Result<Observations, Error> {
        self.take_columns();
        let is_there = |name: &&String| self.into.keys.iter().any(|key| key.name.eq_ignore_ascii_case(name));
        match self.options.key_columns.iter().find(|name| !is_there(name)) {
            Some(name) if self.table == Table::Past && !self.into.tracks.is_empty() => Err(Error::UnreadableRows(
                format!("{} names {}, which is no column of texts or numbers", option("key_columns"), quoted(name)),
            )),
            _ => Ok(self.into),
        }
    }
}

fn text(value: Value<'_>) -> Cow<'_, str> {
    match value {
        Value::Text(text) => text.into(),
        Value::Number(number) => number.to_string().into(),
        Value::Whole(number) => number.to_string().into(),
    }
}

/// Grows by a quarter where a `Vec` would double, since the slack of very many series adds up.
fn push<T>(values: &mut Vec<T>, value: T) {
    if values.len() == values.capacity() {
        values.reserve_exact(16 + values.len() / 4);
    }
    values.push(value);
}
