//! The second pass: the cells of one column into an Arrow array.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, NullArray};
use arrow_array::{StringViewArray, TimestampMillisecondArray};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType, TimeUnit};

use super::cell::{self, LONG_DIGITS};
use super::kinds::Kind;
use crate::format::iso8601::DAY;
use crate::rows::quoted;
use crate::warnings::Warnings;

/// The spreadsheet's day of 1 January 1970.
const UNIX_SERIAL: f64 = 25_569.0;
/// Its days from 1950 to 2099. As Unix times, these would all fall on one day of 1970.
pub const LIKELY_SERIALS: Range<f64> = 18_264.0..73_051.0;

/// The type that a clean Parquet file would have.
pub fn data_type(kind: Kind) -> DataType {
    match kind {
        Kind::Empty => DataType::Null,
        Kind::Wholes => DataType::Int64,
        Kind::Longs => DataType::Decimal128(LONG_DIGITS, 0),
        Kind::Numbers(_) => DataType::Float64,
        Kind::Flags => DataType::Boolean,
        Kind::Days | Kind::Serials(_) => DataType::Timestamp(TimeUnit::Millisecond, None),
        Kind::Text | Kind::Classes => DataType::Utf8View,
    }
}

pub struct Cells<'a, I> {
    pub name: &'a str,
    pub cells: I,
    /// The line of each cell.
    pub lines: &'a [u64],
    pub warnings: &'a Warnings,
}

impl<'a, I: Iterator<Item = &'a str>> Cells<'a, I> {
    /// Days stay text: they are used only as the time, whose reader rejects a bad one with its row.
    pub fn into_array(self, kind: Kind) -> ArrayRef {
        match kind {
            Kind::Empty => Arc::new(NullArray::new(self.lines.len())),
            Kind::Wholes => {
                let (values, nulls) = self.parse(|cell| cell.parse().ok());
                Arc::new(Int64Array::new(values.into(), nulls))
            }
            Kind::Longs => {
                let (values, nulls) = self.parse(|cell| cell.parse().ok());
                Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(data_type(kind)))
            }
            Kind::Numbers(mark) => {
                let (values, nulls) = self.parse(|cell| cell::number(cell, mark));
                Arc::new(Float64Array::new(values.into(), nulls))
            }
            Kind::Flags => {
                let (values, nulls) = self.parse(cell::flag);
                Arc::new(BooleanArray::new(values.into(), nulls))
            }
            Kind::Serials(mark) => {
                // A spreadsheet's digits do not reach to milliseconds.
                let millis = |days: f64| (((days - UNIX_SERIAL) * DAY as f64 / 1e3).round() * 1e3) as i64;
                let (values, nulls) = self.parse(|cell| cell::number(cell, mark).map(millis));
                Arc::new(TimestampMillisecondArray::new(values.into(), nulls))
            }
            Kind::Days => Arc::new(self.texts(|cell| cell::is_null(cell) || cell::is_placeholder(cell))),
            Kind::Text => Arc::new(self.texts(cell::is_null)),
            Kind::Classes => Arc::new(self.texts(|cell| cell::is_null(cell) && cell != "None")),
        }
    }

    fn parse<T: Default>(self, parse: impl Fn(&str) -> Option<T>) -> (Vec<T>, Option<NullBuffer>) {
        let mut values = Vec::with_capacity(self.lines.len());
        let mut valid = Vec::with_capacity(self.lines.len());
        let mut has_warned = false;
        for (cell, line) in self.cells.zip(self.lines) {
            let value = parse(cell);
            if value.is_none() && !has_warned && !cell::is_null(cell) {
                has_warned = true;
                let message = format_args!(
                    "{} is a column of numbers, so cells such as {} on line {line} count as null",
                    quoted(self.name),
                    quoted(cell)
                );
                self.warnings.add("stray word", self.name, message);
            }
            valid.push(value.is_some());
            values.push(value.unwrap_or_default());
        }
        let nulls = valid.contains(&false).then(|| BooleanBuffer::collect_bool(valid.len(), |row| valid[row]).into());
        (values, nulls)
    }

    fn texts(self, is_null: impl Fn(&str) -> bool) -> StringViewArray {
        let mut texts = StringViewBuilder::with_capacity(self.lines.len());
        for cell in self.cells {
            texts.append_option((!is_null(cell)).then_some(cell));
        }
        texts.finish()
    }
}
