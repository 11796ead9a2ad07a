//! One table after another into batches.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringViewArray};
use arrow_schema::{ArrowError, Schema};

use super::columns::{Labels, Numbers, Texts, Times};
use super::features::Features;
use super::layout::{Layout, Source};
use super::shape::{Shape, is_number};
use crate::format::error::FormatError;
use crate::format::guard::guarded;
use crate::format::options::{Purpose, TableOptions};
use crate::format::partitions::{NULL_VALUE, Partition};
use crate::rows::{Batch, BatchBuilder, Cause, Fault, Rejection};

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
}

impl Converter {
    pub fn new(options: &TableOptions, purpose: Purpose, partitions: Vec<Partition>) -> Self {
        Self { options: options.clone(), purpose, partitions, layout: None, rows: 0 }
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
        let batch = guarded("table", || self.rows_of(table))?;
        self.rows = batch.end;
        Ok(batch)
    }

    fn rows_of(&self, table: &RecordBatch) -> Result<Batch, ArrowError> {
        let layout = self.layout.as_ref().expect("plan comes before convert");
        let stored = |at: &usize| table.column(layout.stored_columns.partition_point(|other| other < at));
        let column = |source: &Source| -> Result<ArrayRef, ArrowError> {
            match source {
                Source::Stored(at) => Ok(stored(at).clone()),
                Source::Encoded(at, decoding) => decoding.apply(stored(at)),
                Source::Partition(value) => {
                    let value = Some(value.as_str()).filter(|value| *value != NULL_VALUE);
                    Ok(Arc::new(std::iter::repeat_n(value, table.num_rows()).collect::<StringViewArray>()))
                }
            }
        };
        let labels = layout.label.as_ref().map(|at| Labels::new(&column(at)?)).transpose()?;
        let weights = layout.weight.as_ref().map(|at| Numbers::new(&column(at)?)).transpose()?;
        let times = layout.time.as_ref().map(|at| Times::new(&column(at)?)).transpose()?;
        let mut features = Features::new(self.options.warnings.clone());
        for feature in &layout.features {
            let mut arrays: Vec<ArrayRef> = feature.sources.iter().map(column).collect::<Result<_, _>>()?;
            // The array's type does not always show that its numbers are categories.
            if feature.shape == Shape::Category && is_number(arrays[0].data_type()) {
                arrays[0] = Texts::new(&arrays[0])?.into_array();
            }
            features.add(feature, arrays)?;
        }

        let mut out = BatchBuilder::with_capacity(table.num_rows(), features.value_count());
        for row in 0..table.num_rows() {
            let place = self.rows + row as u64 + 1;
            let mut read = || -> Result<(), Fault> {
                if let Some(labels) = &labels {
                    labels.read(row, &mut out)?;
                    if !out.is_labelled() {
                        return Err(Cause::NullLabel.fault("the label is null"));
                    }
                }
                if let Some(weight) =
                    weights.as_ref().and_then(|weights| weights.get(row)).filter(|weight| !weight.is_nan())
                {
                    out.weight(weight)?;
                }
                if let Some(time) = times.as_ref().and_then(|times| times.get(row, layout.time_may_be_day)) {
                    out.time(time?);
                }
                features.read(row, &mut out)?;
                out.end_row(place)
            };
            if let Err(fault) = read() {
                out.reject(Rejection { place, fault, text: row_as_text(table, row) });
            }
        }
        Ok(out.finish(self.rows + table.num_rows() as u64))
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
