//! What a column was in pandas, where its Arrow type does not tell.
//!
//! pyarrow marks such a column as an extension type. It and fastparquet also leave notes on the whole table.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, StringViewArray};
use arrow_schema::{ArrowError, DataType, Field, Schema, TimeUnit};
use serde_json::Value;

use super::columns::{self, Texts};
use super::period::Frequency;
use super::shape::{is_instant, is_number, value_type};
use crate::rows::quoted;
use crate::warnings::Warnings;

/// How stored values become those that were meant.
#[derive(Clone, Copy, Debug)]
pub enum Decoding {
    Period(Frequency),
    /// Two ends become a category, such as `(0, 10]`, between these brackets.
    Interval(char, char),
}

impl Decoding {
    pub fn apply(self, array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        match self {
            Self::Period(frequency) => frequency.starts(array),
            Self::Interval(open, close) => {
                let ends = arrow_cast::cast(array, value_type(array.data_type()))?;
                let left = end_as_text(&columns::field(&ends, 0)?)?;
                let right = end_as_text(&columns::field(&ends, 1)?)?;
                let name = |row| Some(format!("{open}{}, {}{close}", left.get(row).ok()??, right.get(row).ok()??));
                Ok(Arc::new((0..array.len()).map(name).collect::<StringViewArray>()))
            }
        }
    }
}

/// A time is shown in UTC, since the names of zones are not known here.
fn end_as_text(ends: &ArrayRef) -> Result<Texts, ArrowError> {
    match ends.data_type() {
        DataType::Timestamp(unit, Some(_)) => Texts::new(&arrow_cast::cast(ends, &DataType::Timestamp(*unit, None))?),
        _ => Texts::new(ends),
    }
}

/// A table's pandas notes. They are empty if another program wrote it.
pub struct Notes {
    index: Vec<String>,
    columns: HashMap<String, Value>,
}

impl Notes {
    pub fn of(schema: &Schema) -> Self {
        let notes = json(schema.metadata().get("pandas"));
        let list = |key: &str| notes[key].as_array().into_iter().flatten();
        let named = |column: &Value| {
            let name = column["field_name"].as_str().or(column["name"].as_str())?;
            Some((name.to_owned(), column.clone()))
        };
        Self {
            index: list("index_columns").filter_map(|name| Some(name.as_str()?.to_owned())).collect(),
            columns: list("columns").filter_map(named).collect(),
        }
    }

    pub fn is_index(&self, name: &str) -> bool {
        self.index.iter().any(|index| index == name)
    }

    /// The type that a column was meant to have, and what its values need to become that.
    pub fn meaning(&self, field: &Field, warnings: &Warnings) -> (DataType, Option<Decoding>) {
        let stored = field.data_type();
        let values = value_type(stored);
        let note = |key: &str| self.columns.get(field.name()).and_then(|notes| notes[key].as_str()).unwrap_or_default();
        let extension = field.extension_type_name().unwrap_or_default();
        let details = json(field.extension_type_metadata());
        let warn = |kind: &str, outcome: &str| {
            let message = format_args!("{} has the unknown type {}, and {outcome}", quoted(field.name()), quoted(kind));
            warnings.add("unknown type", field.name(), message);
        };

        let noted_period = note("numpy_type").strip_prefix("period[").and_then(|rest| rest.strip_suffix(']'));
        let period = details["freq"].as_str().filter(|_| extension == "pandas.period").or(noted_period);
        if let Some(name) = period.filter(|_| values.is_integer()) {
            let Some(frequency) = Frequency::parse(name) else {
                warn(&format!("period[{name}]"), "is not used; store it as a timestamp");
                return (DataType::Duration(TimeUnit::Millisecond), None);
            };
            return (DataType::Timestamp(TimeUnit::Millisecond, None), Some(Decoding::Period(frequency)));
        }
        if extension == "pandas.interval" && matches!(values, DataType::Struct(ends) if ends.len() == 2) {
            let closed = details["closed"].as_str().unwrap_or_default();
            let open = if matches!(closed, "left" | "both") { '[' } else { '(' };
            let close = if matches!(closed, "right" | "both") { ']' } else { ')' };
            return (DataType::Utf8View, Some(Decoding::Interval(open, close)));
        }
        if !matches!(extension, "" | "arrow.bool8") && values.is_numeric() {
            warn(extension, "is read as the numbers that store it; if they mean something else, convert it first");
        }
        let meant = match stored {
            _ if is_instant(values) => values.clone(),
            DataType::Int64 if note("numpy_type").starts_with("timedelta") => DataType::Duration(TimeUnit::Nanosecond),
            _ if is_number(stored) && note("pandas_type") == "categorical" => {
                DataType::Dictionary(Box::new(DataType::Int32), Box::new(stored.clone()))
            }
            _ => stored.clone(),
        };
        (meant, None)
    }
}

fn json(text: Option<impl AsRef<str>>) -> Value {
    text.and_then(|text| serde_json::from_str(text.as_ref()).ok()).unwrap_or_default()
}
