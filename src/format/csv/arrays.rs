//! A scanned column into an Arrow array, now that its kind is known.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Decimal128Array, DictionaryArray, Float64Array, Int32Array, Int64Array};
use arrow_array::{NullArray, TimestampMillisecondArray};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType, TimeUnit};

use super::cell::{self, LONG_DIGITS};
use super::column::{Column, key, text_of};
use super::kinds::Kind;
use crate::format::time::iso8601::DAY;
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
        Kind::Text | Kind::Classes | Kind::Keys => DataType::Utf8View,
    }
}

pub struct Cells<'a> {
    pub name: &'a str,
    pub column: Column,
    /// The line of each cell.
    pub lines: &'a [u64],
    pub warnings: &'a Warnings,
}

impl Cells<'_> {
    /// Days stay text: they are used only as the time, whose reader rejects a bad one with its row.
    pub fn into_array(self, kind: Kind) -> ArrayRef {
        match kind {
            Kind::Empty => Arc::new(NullArray::new(self.lines.len())),
            Kind::Wholes => {
                let (values, nulls) = self.parse(|number| number as i64, |cell| cell.parse().ok());
                Arc::new(Int64Array::new(values.into(), nulls))
            }
            Kind::Longs => {
                let (values, nulls) = self.parse(|number| number as i128, |cell| cell.parse().ok());
                Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(data_type(kind)))
            }
            Kind::Numbers(mark) => {
                let (values, nulls) = self.parse(|number| number, |cell| cell::number(cell, mark));
                Arc::new(Float64Array::new(values.into(), nulls))
            }
            Kind::Flags => {
                let (values, nulls) = self.parse(|_| false, cell::flag);
                Arc::new(BooleanArray::new(values.into(), nulls))
            }
            Kind::Serials(mark) => {
                // A spreadsheet's digits do not reach to milliseconds.
                let millis = |days: f64| (((days - UNIX_SERIAL) * DAY as f64 / 1e3).round() * 1e3) as i64;
                let (values, nulls) = self.parse(millis, |cell| cell::number(cell, mark).map(millis));
                Arc::new(TimestampMillisecondArray::new(values.into(), nulls))
            }
            Kind::Days => self.texts(|cell| cell::is_null(cell) || cell::is_placeholder(cell)),
            Kind::Text => self.texts(cell::is_null),
            Kind::Keys => self.texts(str::is_empty),
            Kind::Classes => self.texts(|cell| cell::is_null(cell) && cell != "None"),
        }
    }

    fn parse<T: Copy + Default>(
        self,
        of_number: impl Fn(f64) -> T,
        of_text: impl Fn(&str) -> Option<T>,
    ) -> (Vec<T>, Option<NullBuffer>) {
        let parsed: Vec<_> = self.column.texts.iter().map(of_text).collect();
        self.warn_of_strays(&parsed);
        let cells = self.column.cells;
        if parsed.iter().all(Option::is_none) {
            // No branch depends on a cell, since gaps come at random.
            let nulls = nulls(&cells, |cell| !cell.is_nan());
            let number = |cell: f64| of_number(if cell.is_nan() { 0.0 } else { cell });
            return (cells.into_iter().map(number).collect(), nulls);
        }
        let value = |cell| text_of(cell).map_or_else(|| Some(of_number(cell)), |text| *parsed.get(text)?);
        let nulls = nulls(&cells, |cell| value(cell).is_some());
        (cells.into_iter().map(|cell| value(cell).unwrap_or_default()).collect(), nulls)
    }

    fn warn_of_strays<T>(&self, parsed: &[Option<T>]) {
        let mut texts = self.column.texts.iter().enumerate();
        if let Some((at, stray)) = texts.find(|&(at, text)| parsed[at].is_none() && !cell::is_null(text))
            && let Some(row) = self.column.cells.iter().position(|&cell| text_of(cell) == Some(at))
        {
            let message = format_args!(
                "{} is a column of numbers, so cells such as {} on line {} count as null",
                quoted(self.name),
                quoted(stray),
                self.lines[row]
            );
            self.warnings.add("stray word", self.name, message);
        }
    }

    fn texts(self, is_null: impl Fn(&str) -> bool) -> ArrayRef {
        let Column { cells, texts, .. } = self.column;
        let are_valid: Vec<bool> = texts.iter().map(|text| !is_null(text)).collect();
        // Every cell is a text or empty.
        let nulls = if are_valid.contains(&false) {
            nulls(&cells, |cell| are_valid.get(key(cell) as usize) == Some(&true))
        } else {
            nulls(&cells, |cell| key(cell) >= 0)
        };
        let keys = cells.iter().map(|&cell| key(cell).max(0)).collect();
        Arc::new(DictionaryArray::new(Int32Array::new(keys, nulls), Arc::new(texts.into_array())))
    }
}

fn nulls(cells: &[f64], is_valid: impl Fn(f64) -> bool) -> Option<NullBuffer> {
    // A fold rather than `all`: with no early exit, the loop is vectorised.
    let is_full = cells.iter().fold(true, |is_full, &cell| is_full & is_valid(cell));
    (!is_full).then(|| BooleanBuffer::collect_bool(cells.len(), |row| is_valid(cells[row])).into())
}
