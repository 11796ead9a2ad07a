//! Arrow tables into batches, whether they came from Parquet or from an IPC stream.

mod columns;
mod features;
mod layout;

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringViewArray};
use arrow_schema::ArrowError;
use arrow_schema::Schema;

use self::columns::{Labels, Numbers, Times};
use self::features::Features;
use self::layout::Layout;
use super::{FormatError, Purpose, TableOptions};
use crate::rows::{Batch, BatchBuilder, Cause, Fault, Rejection};

/// A batch holds about this many values, and no more rows than this.
pub const BATCH_VALUES: usize = 1 << 18;
pub const BATCH_ROWS: usize = 1 << 14;

/// The `key=value` folders above a file.
pub fn partitions(path: &Path) -> Vec<(String, String)> {
    let folders = path.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    folders.map(|(key, value)| (decoded(key), decoded(value))).collect()
}

/// Converts the tables of one input, numbering their rows.
pub struct Converter {
    options: TableOptions,
    purpose: Purpose,
    partitions: Vec<(String, String)>,
    layout: Option<Layout>,
    /// The number of the last row converted.
    pub rows: u64,
}

impl Converter {
    pub fn new(options: &TableOptions, purpose: Purpose, partitions: Vec<(String, String)>) -> Self {
        Self { options: options.clone(), purpose, partitions, layout: None, rows: 0 }
    }

    pub fn options(&self) -> &TableOptions {
        &self.options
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
        let column = |source: &layout::Source| -> ArrayRef {
            match source {
                layout::Source::Stored(at) => {
                    table.column(layout.stored_columns.partition_point(|other| other < at)).clone()
                }
                layout::Source::Partition(value) => {
                    let value = Some(value.as_str()).filter(|value| *value != "__HIVE_DEFAULT_PARTITION__");
                    Arc::new(std::iter::repeat_n(value, table.num_rows()).collect::<StringViewArray>())
                }
            }
        };
        let labels = layout.label.as_ref().map(|at| Labels::new(&column(at))).transpose()?;
        let weights = layout.weight.as_ref().map(|at| Numbers::new(&column(at))).transpose()?;
        let times = layout.time.as_ref().map(|at| Times::new(&column(at))).transpose()?;
        let mut features = Features::default();
        for feature in &layout.features {
            features.add(feature, feature.sources.iter().map(column).collect())?;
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
                if let Some(weight) = weights.as_ref().and_then(|weights| weights.get(row)) {
                    out.weight(weight)?;
                }
                if let Some(time) = times.as_ref().and_then(|times| times.get(row, layout.time_may_be_day)) {
                    out.time(time?);
                }
                features.read(row, &mut out)?;
                out.end_row(place)
            };
            if let Err(fault) = read() {
                out.reject(Rejection { place, fault, text: shown(table, row) });
            }
        }
        Ok(out.finish(self.rows + table.num_rows() as u64))
    }
}

/// The start of a row as text, for the file of rejections.
fn shown(table: &RecordBatch, row: usize) -> String {
    use std::io::Write;
    let mut text = [0; 1024];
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

thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread will become an ordinary error, and so needs no report.
pub fn is_guarded_panic() -> bool {
    GUARDED.get()
}

/// Runs a decoder. The Arrow and Parquet crates can panic on malformed input.
pub fn guarded<T, E: Display>(format: &'static str, decode: impl FnOnce() -> Result<T, E>) -> Result<T, FormatError> {
    let outer = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(outer);
    match outcome {
        Ok(result) => result.map_err(|error| FormatError::malformed(format, error)),
        Err(_) => Err(FormatError::malformed(format, "its structure is damaged")),
    }
}
