//! Parquet files, decoded a few pages at a time, one row group after another.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::datatypes::{DataType, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::ChunkReader;

use super::FormatError;
use super::input::Progress;
use super::table::{BATCH_ROWS, BATCH_VALUES, Converter, guarded};
use crate::sample::{Batch, limits};

const FORMAT: &str = "Parquet file";

pub(super) struct ParquetBatches {
    /// `None` for a file with no rows, whose columns do not matter.
    reader: Option<ParquetRecordBatchReader>,
    converter: Converter,
    pub progress: Progress,
}

impl ParquetBatches {
    pub fn new(
        input: impl ChunkReader + 'static,
        mut converter: Converter,
        limit: Option<usize>,
    ) -> Result<Self, FormatError> {
        let metadata = guarded(FORMAT, || ArrowReaderMetadata::load(&input, ArrowReaderOptions::new()))?;
        let file = metadata.metadata().clone();
        let rows = file.row_groups().iter().fold(0u64, |sum, group| sum.saturating_add(group.num_rows().max(0) as u64));
        let progress = Progress { total: rows, ..Progress::default() };
        if rows == 0 {
            return Ok(Self { reader: None, converter, progress });
        }
        let batch_rows = batch_rows(&file, limit)?;
        let needed = converter.plan(metadata.schema())?;
        let reader = guarded(FORMAT, || {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(input, with_string_views(metadata));
            let columns = ProjectionMask::roots(builder.parquet_schema(), needed);
            builder.with_projection(columns).with_batch_size(batch_rows).build()
        })?;
        Ok(Self { reader: Some(reader), converter, progress })
    }
}

/// Views share a dictionary page's text, where plain strings would copy it for every row.
fn with_string_views(metadata: ArrowReaderMetadata) -> ArrowReaderMetadata {
    let fields = metadata.schema().fields().iter().map(|field| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => Arc::new(field.as_ref().clone().with_data_type(DataType::Utf8View)),
        _ => field.clone(),
    });
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), options).unwrap_or(metadata)
}

/// How many rows to decode at once so that memory stays small, judged from the footer.
fn batch_rows(file: &ParquetMetaData, limit: Option<usize>) -> Result<usize, FormatError> {
    let values = |group: &RowGroupMetaData| group.columns().iter().map(|c| c.num_values().max(0) as f64).sum::<f64>();
    let bytes = |group: &RowGroupMetaData| {
        let pages: f64 = group.columns().iter().map(|column| column.uncompressed_size().max(0) as f64).sum();
        pages.max(4.0 * values(group))
    };
    if let Some(limit) = limit.filter(|&limit| file.row_groups().iter().map(bytes).sum::<f64>() > limit as f64) {
        return Err(FormatError::TooLarge { what: "the decompressed input", limit });
    }
    let widest =
        file.row_groups().iter().map(|group| values(group) / group.num_rows().max(1) as f64).fold(1.0, f64::max);
    if widest > 4.0 * limits::ROW_FEATURES as f64 {
        return Err(FormatError::Layout(format!("its rows have more than {} features", limits::ROW_FEATURES)));
    }
    Ok(((BATCH_VALUES as f64 / widest) as usize).clamp(1, BATCH_ROWS))
}

impl Iterator for ParquetBatches {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        let reader = self.reader.as_mut()?;
        let (done, total) = (self.progress.done.load(Relaxed), self.progress.total);
        match guarded(FORMAT, || reader.next().transpose()) {
            Ok(Some(table)) if done < total => {
                self.progress.done.fetch_add(table.num_rows() as u64, Relaxed);
                Some(self.converter.convert(&table))
            }
            Ok(None) if done == total => None,
            Ok(_) => {
                Some(Err(FormatError::malformed(FORMAT, format!("its pages do not hold the {total} rows it declares"))))
            }
            Err(error) => Some(Err(error)),
        }
    }
}
