//! Parquet files, decoded a few pages at a time, one row group after another.

use std::convert::Infallible;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::ChunkReader;

use super::guard::guarded;
use crate::format::columnar::parquet_footer;
use crate::format::error::FormatError;
use crate::format::files::progress::Progress;
use crate::format::table::{BATCH_ROWS, BATCH_VALUES, Converter, is_text, tally_dates, value_type};
use crate::format::time::dates::OrderTally;
use crate::parallel;
use crate::rows::{Batch, limits};

const FORMAT: &str = "Parquet file";
/// More readers decode a wide table sooner, but take threads from the conversion that runs beside them.
const MAX_READERS: usize = 4;
/// The least that a decoded value is taken to need, however well its page was encoded.
const MIN_VALUE_BYTES: f64 = 4.0;
/// A feature may take several Parquet values, such as an id and a number. Only rows wider than this allows
/// are refused from the footer alone.
const MAX_VALUES_PER_FEATURE: f64 = 4.0;

pub fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1")
}

pub(crate) struct ParquetBatches {
    /// Each decodes some of the columns, on a thread of its own. None for a file with no rows.
    readers: Vec<ParquetRecordBatchReader>,
    /// The next table, which was decoded while the last was converted.
    ahead: Option<Result<RecordBatch, FormatError>>,
    converter: Converter,
    pub progress: Progress,
}

impl ParquetBatches {
    /// Reads all the row groups, or `only` one.
    pub fn new(
        input: impl ChunkReader + Clone + 'static,
        mut converter: Converter,
        limit: Option<usize>,
        only: Option<usize>,
    ) -> Result<Self, FormatError> {
        let metadata = guarded(FORMAT, || parquet_footer::load(&input))?;
        let file = metadata.metadata().clone();
        let rows_in =
            |groups: Range<usize>| sizes(&file).take(groups.end).skip(groups.start).fold(0, u64::saturating_add);
        let groups = only.map_or(0..file.num_row_groups(), |group| group..group + 1);
        let rows = rows_in(groups.clone());
        converter.rows = rows_in(0..groups.start);
        let progress = Progress::towards(rows);
        let mut readers = Vec::new();
        if rows > 0 {
            let batch_rows = batch_rows(&file, limit)?;
            let needed = converter.plan(metadata.schema())?;
            let metadata = guarded(FORMAT, || Ok::<_, Infallible>(parquet_footer::for_decoding(metadata)))?;
            survey_dates(&input, &metadata, batch_rows, &mut converter)?;
            for columns in needed.chunks(needed.len().div_ceil(MAX_READERS).max(1)) {
                readers.push(guarded(FORMAT, || {
                    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(input.clone(), metadata.clone());
                    let columns = ProjectionMask::roots(builder.parquet_schema(), columns.iter().copied());
                    builder
                        .with_projection(columns)
                        .with_row_groups(groups.clone().collect())
                        .with_batch_size(batch_rows)
                        .build()
                })?);
            }
        }
        Ok(Self { ahead: decode(&mut readers, &progress).transpose(), readers, converter, progress })
    }

    /// Decodes the rest without making rows of it.
    pub fn check_rest(&mut self) -> Result<(), FormatError> {
        self.ahead.take().transpose()?;
        while decode(&mut self.readers, &self.progress)?.is_some() {}
        Ok(())
    }
}

/// Settles the order of day and month on the whole of a time column of text. If the first rows have no such dates,
/// the rest is not read twice, and a later one must decide for itself.
fn survey_dates(
    input: &(impl ChunkReader + Clone + 'static),
    metadata: &ArrowReaderMetadata,
    batch_rows: usize,
    converter: &mut Converter,
) -> Result<(), FormatError> {
    for at in converter.time_columns() {
        let field = metadata.schema().field(at);
        if converter.options().time_format.is_some() || !is_text(value_type(field.data_type())) {
            continue;
        }
        let mut tally = OrderTally::default();
        guarded(FORMAT, || {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(input.clone(), metadata.clone());
            let column = ProjectionMask::roots(builder.parquet_schema(), [at]);
            for table in builder.with_projection(column).with_batch_size(batch_rows).build()? {
                tally_dates(table?.column(0), &mut tally)?;
                if !tally.matters() {
                    break;
                }
            }
            Ok::<_, arrow_schema::ArrowError>(())
        })?;
        if tally.matters() {
            converter.settle_date_order(field.name(), &tally)?;
        }
    }
    Ok(())
}

fn sizes(file: &ParquetMetaData) -> impl Iterator<Item = u64> {
    file.row_groups().iter().map(|group| group.num_rows().max(0) as u64)
}

/// The rows in each of a file's row groups, from its footer alone.
pub fn row_group_sizes(path: &std::path::Path) -> Result<Vec<u64>, FormatError> {
    let file = File::open(path)?;
    guarded(FORMAT, || {
        ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()).map(|file| sizes(file.metadata()).collect())
    })
}

/// The next table, put together from each reader's columns.
fn decode(readers: &mut [ParquetRecordBatchReader], progress: &Progress) -> Result<Option<RecordBatch>, FormatError> {
    let parts: Vec<_> = parallel::map(readers, |reader| guarded(FORMAT, || reader.next().transpose()))
        .into_iter()
        .collect::<Result<_, _>>()?;
    let done = progress.done();
    let total = progress.total;
    if done == total && parts.iter().all(Option::is_none) {
        return Ok(None);
    }
    let miscounted = || FormatError::malformed(FORMAT, format!("its pages do not hold the {total} rows it declares"));
    if done >= total {
        return Err(miscounted());
    }
    let parts: Vec<RecordBatch> = parts.into_iter().collect::<Option<_>>().ok_or_else(miscounted)?;
    let fields: Vec<_> = parts.iter().flat_map(|part| part.schema_ref().fields().iter().cloned()).collect();
    let columns = parts.iter().flat_map(|part| part.columns().iter().cloned()).collect();
    let table = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).map_err(|_| miscounted())?;
    progress.advance(table.num_rows() as u64);
    Ok(Some(table))
}

/// How many rows to decode at once so that memory stays small, judged from the footer.
fn batch_rows(file: &ParquetMetaData, limit: Option<usize>) -> Result<usize, FormatError> {
    let values = |group: &RowGroupMetaData| group.columns().iter().map(|c| c.num_values().max(0) as f64).sum::<f64>();
    let bytes = |group: &RowGroupMetaData| {
        let pages: f64 = group.columns().iter().map(|column| column.uncompressed_size().max(0) as f64).sum();
        pages.max(MIN_VALUE_BYTES * values(group))
    };
    if let Some(limit) = limit
        && file.row_groups().iter().map(bytes).sum::<f64>() > limit as f64
    {
        return Err(FormatError::TooLarge { what: "the decompressed input", limit });
    }
    let widest =
        file.row_groups().iter().map(|group| values(group) / group.num_rows().max(1) as f64).fold(1.0, f64::max);
    if widest > MAX_VALUES_PER_FEATURE * limits::ROW_FEATURES as f64 {
        return Err(FormatError::Layout(format!("its rows have more than {} features", limits::ROW_FEATURES)));
    }
    Ok(((BATCH_VALUES as f64 / widest) as usize).clamp(1, BATCH_ROWS))
}

impl Iterator for ParquetBatches {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.ahead.take()?.and_then(|table| {
            let (batch, ahead) =
                rayon::join(|| self.converter.convert(&table), || decode(&mut self.readers, &self.progress));
            self.ahead = ahead.transpose();
            batch
        }))
    }
}
