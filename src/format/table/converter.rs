//! One table after another into batches.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringViewArray, UInt8Array};
use arrow_schema::{ArrowError, DataType, Schema};

use super::columns::{Labels, Numbers, Texts, Times};
use super::features::Features;
use super::ids::Ids;
use super::layout::{Layout, Source};
use super::shape::{Shape, is_number, value_type};
use crate::format::columnar::guard::guarded;
use crate::format::error::FormatError;
use crate::format::files::partitions::{NULL_VALUE, Partition};
use crate::format::options::{Purpose, TableOptions};
use crate::format::time::dates::{Order, OrderTally};
use crate::format::time::parts::TimeReader;
use crate::format::time::value::ambiguous_order;
use crate::rows::{Batch, BatchBuilder, Cause, Fault, Rejection, Written};

/// A batch holds about this many values. Larger ones cost less for each row, and take more memory.
pub const BATCH_VALUES: usize = 1 << 18;
/// The most rows in a batch, however narrow they are.
pub const BATCH_ROWS: usize = 1 << 14;
/// How much of a rejected row is kept: enough to find it again, while many rejections stay small.
const KEPT_BYTES: usize = 1024;

/// Converts the tables of one input, numbering their rows.
pub struct Converter {
    options: TableOptions,
    purpose: Purpose,
    partitions: Vec<Partition>,
    layout: Option<Layout>,
    /// The number of the last row converted.
    pub rows: u64,
    /// Whether the day or the month comes first in a time that is text, where that is known.
    date_order: Option<Order>,
}

impl Converter {
    pub fn new(options: &TableOptions, purpose: Purpose, partitions: Vec<Partition>) -> Self {
        let date_order = options.date_order.get().filter(|_| purpose == Purpose::Score);
        Self { options: options.clone(), purpose, partitions, layout: None, rows: 0, date_order }
    }

    /// For a further piece of a table, whose few rows may not show the order of day and month.
    pub fn with_seen_date_order(self) -> Self {
        Self { date_order: self.options.date_order.get(), ..self }
    }

    pub fn options(&self) -> &TableOptions {
        &self.options
    }

    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// Where the label is in the planned table.
    pub fn label_column(&self) -> Option<usize> {
        self.layout.as_ref()?.label.as_ref()?.column()
    }

    /// Where the time, or each of its parts, is in the planned table.
    pub fn time_columns(&self) -> Vec<usize> {
        self.layout.iter().flat_map(|layout| &layout.time).filter_map(|(_, source)| source.column()).collect()
    }

    /// Takes the order of day and month from the tally of a whole `column`. Rows that are scored may be too few to
    /// show it, and then have that of training.
    pub fn settle_date_order(&mut self, column: &str, tally: &OrderTally) -> Result<(), FormatError> {
        self.date_order =
            tally.settle(self.date_order).map_err(|doubt| FormatError::Layout(ambiguous_order(column, doubt)))?;
        if let Some(order) = self.date_order.filter(|_| self.purpose == Purpose::Learn) {
            self.options.date_order.note(order);
        }
        Ok(())
    }

    /// What it was made from, for an input that turns out to be no table.
    pub fn into_parts(self) -> (TableOptions, Purpose, Vec<Partition>) {
        (self.options, self.purpose, self.partitions)
    }

    /// Lets the next table have other columns.
    pub fn forget_plan(&mut self) {
        self.layout = None;
    }

    /// Settles what the columns mean, and returns those that [`Self::convert`] expects, in order.
    pub fn plan(&mut self, schema: &Schema) -> Result<Vec<usize>, FormatError> {
        let layout = match &mut self.layout {
            Some(layout) => layout,
            none => none.insert(
                Layout::find(schema, &self.partitions, &self.options, self.purpose).map_err(FormatError::Layout)?,
            ),
        };
        Ok(layout.stored_columns.clone())
    }

    pub fn convert(&mut self, table: &RecordBatch) -> Result<Batch, FormatError> {
        let end = self.rows + table.num_rows() as u64;
        let batch = guarded("table", || self.rows_of(table, |row| self.rows + row as u64 + 1, end))?;
        self.rows = batch.end;
        Ok(batch)
    }

    /// Converts rows that stood on these `lines` of a text, which has been read up to line `end`.
    pub fn convert_lines(&self, table: &RecordBatch, lines: &[u64], end: u64) -> Result<Batch, FormatError> {
        guarded("table", || self.rows_of(table, |row| lines[row], end))
    }

    fn rows_of(&self, table: &RecordBatch, place_of: impl Fn(usize) -> u64, end: u64) -> Result<Batch, ArrowError> {
        let layout = self.layout.as_ref().expect("plan comes before convert");
        let stored = |at: &usize| table.column(layout.stored_columns.partition_point(|other| other < at));
        let column = |source: &Source| -> Result<ArrayRef, ArrowError> {
            match source {
                Source::Stored(at) => Ok(stored(at).clone()),
                Source::Encoded(at, decoding) => decoding.apply(stored(at)),
                Source::Partition(value, kind) => {
                    let value = Some(value.as_str()).filter(|value| *value != NULL_VALUE);
                    let strictly = arrow_cast::CastOptions { safe: false, ..Default::default() };
                    let value = arrow_cast::cast_with_options(&StringViewArray::from(vec![value]), kind, &strictly)?;
                    arrow_select::take::take(&value, &UInt8Array::from_value(0, table.num_rows()), None)
                }
            }
        };
        let mut labels = layout.label.as_ref().map(|at| Labels::new(&column(at)?)).transpose()?;
        let weights = layout.weight.as_ref().map(|at| Numbers::new(&column(at)?)).transpose()?;
        let ids = layout.id.as_ref().map(|at| Ids::new(&column(at)?)).transpose()?;
        let may_hold = !layout.features.is_empty() || (self.options.auto && layout.label.is_none());
        let time_columns: Vec<_> = layout.time.iter().map(|(_, at)| column(at)).collect::<Result<_, _>>()?;
        let times: Vec<_> = time_columns.iter().map(Times::new).collect::<Result<_, _>>()?;
        let time_names = layout.time.iter().map(|(name, _)| name.as_str());
        let time_reader = TimeReader::new(time_names, self.options.time_format.as_deref(), self.date_order);
        let mut time_cells = Vec::new();
        // Rows in the order of time often share one.
        let mut last_time_cells = Vec::new();
        let mut last_time = 0;
        let is_series = self.options.series.is_some();
        let has_zone =
            time_columns.iter().any(|column| matches!(value_type(column.data_type()), DataType::Timestamp(_, Some(_))));
        let mut written = Written::Local;
        let mut features = Features::new(self.options.warnings.clone());
        for feature in &layout.features {
            let mut arrays: Vec<ArrayRef> = feature.sources.iter().map(column).collect::<Result<_, _>>()?;
            // The array's type does not always show that its numbers are categories.
            if feature.shape == Shape::Category && is_number(arrays[0].data_type()) {
                arrays[0] = Arc::new(Texts::plain(&arrays[0])?);
            }
            features.add(feature, arrays)?;
        }

        let mut out = BatchBuilder::with_capacity(table.num_rows(), features.value_count());
        for row in 0..table.num_rows() {
            let place = place_of(row);
            let mut read = || -> Result<(), Fault> {
                if let Some(ids) = &ids {
                    ids.read(row, &mut out)?;
                }
                if let Some(labels) = &mut labels {
                    labels.read(row, &mut out)?;
                    if !(out.is_labelled() || is_series || (may_hold && out.has_id())) {
                        return Err(Cause::NullLabel.fault("the label is null"));
                    }
                }
                if let Some(weight) =
                    weights.as_ref().and_then(|weights| weights.get(row)).filter(|weight| !weight.is_nan())
                {
                    out.weight(weight)?;
                }
                time_cells.clear();
                for part in &times {
                    time_cells.extend(part.get(row)?);
                }
                // A time with a null part is null.
                if !times.is_empty() && time_cells.len() == times.len() {
                    if time_cells != last_time_cells {
                        last_time = time_reader.read(&time_cells)?;
                        if is_series {
                            written = if has_zone { Written::Zoned } else { time_reader.written(&time_cells) };
                        }
                        std::mem::swap(&mut time_cells, &mut last_time_cells);
                    }
                    out.time(last_time);
                    out.time_as_written(written);
                }
                features.read(row, &mut out)?;
                out.end_row(place)
            };
            if let Err(fault) = read() {
                out.reject(Rejection { place, fault, text: row_as_text(table, row) });
            }
        }
        Ok(out.finish(end))
    }
}

/// The start of a row as text, for the file of rejections.
fn row_as_text(table: &RecordBatch, row: usize) -> String {
    let mut text = [0; KEPT_BYTES];
    let mut room = &mut text[..];
    let options = arrow_cast::display::FormatOptions::new().with_null("null");
    for (field, column) in table.schema_ref().fields().iter().zip(table.columns()) {
        let Ok(values) = arrow_cast::display::ArrayFormatter::try_new(column, &options) else { continue };
        if write!(room, "{}={} ", field.name(), values.value(row)).is_err() {
            break;
        }
    }
    let unused = room.len();
    String::from_utf8_lossy(&text[..text.len() - unused]).trim_end().to_owned()
}
