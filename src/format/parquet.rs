//! Parquet files, decoded a few pages at a time, one row group after another.

use std::fs::File;
use std::io::{BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Schema};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use rayon::prelude::*;

use super::FormatError;
use super::input::Progress;
use super::table::{BATCH_ROWS, BATCH_VALUES, Converter, guarded};
use crate::rows::{Batch, limits};

const FORMAT: &str = "Parquet file";
const MOST_READERS: usize = 4;

/// A file that several threads read at once. Clones of a plain `File` would share its position.
#[derive(Clone)]
pub(super) struct SharedFile {
    file: Arc<File>,
    len: u64,
    position: u64,
}

impl SharedFile {
    pub fn new(file: File) -> std::io::Result<Self> {
        Ok(Self { len: file.metadata()?.len(), file: Arc::new(file), position: 0 })
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.file.read_at(buffer, self.position).inspect(|&read| self.position += read as u64)
    }
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<Self>;

    fn get_read(&self, position: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::new(Self { position, ..self.clone() }))
    }

    fn get_bytes(&self, start: u64, len: usize) -> parquet::errors::Result<Bytes> {
        if len as u64 > self.len.saturating_sub(start) {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".into()));
        }
        let mut bytes = vec![0; len];
        self.file.read_exact_at(&mut bytes, start)?;
        Ok(bytes.into())
    }
}

pub(super) struct ParquetBatches {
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
        let metadata =
            guarded(FORMAT, || ArrowReaderMetadata::load(&input, ArrowReaderOptions::new()).map(with_string_views))?;
        let file = metadata.metadata().clone();
        let count =
            |groups: Range<usize>| sizes(&file).take(groups.end).skip(groups.start).fold(0, u64::saturating_add);
        let groups = only.map_or(0..file.num_row_groups(), |group| group..group + 1);
        let rows = count(groups.clone());
        converter.rows = count(0..groups.start);
        let (mut readers, progress) = (Vec::new(), Progress { total: rows, ..Progress::default() });
        if rows > 0 {
            let batch_rows = batch_rows(&file, limit)?;
            let needed = converter.plan(metadata.schema())?;
            for columns in needed.chunks(needed.len().div_ceil(MOST_READERS).max(1)) {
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
    let parts: Vec<_> =
        readers.par_iter_mut().map(|reader| guarded(FORMAT, || reader.next().transpose())).collect::<Result<_, _>>()?;
    let (done, total) = (progress.done.load(Relaxed), progress.total);
    if done == total && parts.iter().all(Option::is_none) {
        return Ok(None);
    }
    let miscounted = || FormatError::malformed(FORMAT, format!("its pages do not hold the {total} rows it declares"));
    let parts: Vec<RecordBatch> =
        parts.into_iter().collect::<Option<_>>().filter(|_| done < total).ok_or_else(miscounted)?;
    let fields: Vec<_> = parts.iter().flat_map(|part| part.schema_ref().fields().iter().cloned()).collect();
    let columns = parts.iter().flat_map(|part| part.columns().iter().cloned()).collect();
    let table = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).map_err(|_| miscounted())?;
    progress.done.fetch_add(table.num_rows() as u64, Relaxed);
    Ok(Some(table))
}

/// Views share a dictionary page's text, where plain strings would copy it for every row.
fn with_string_views(metadata: ArrowReaderMetadata) -> ArrowReaderMetadata {
    let fields = metadata.schema().fields().iter().map(|field| match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => Arc::new(field.as_ref().clone().with_data_type(DataType::Utf8View)),
        _ => field.clone(),
    });
    // The schema's own metadata is where pandas names its index.
    let schema = Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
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
        Some(self.ahead.take()?.and_then(|table| {
            let (batch, ahead) =
                rayon::join(|| self.converter.convert(&table), || decode(&mut self.readers, &self.progress));
            self.ahead = ahead.transpose();
            batch
        }))
    }
}
