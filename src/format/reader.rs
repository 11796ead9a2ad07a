//! Finds out what an input is from its first bytes, never from its name, and opens it.

use std::fs::File;
use std::io::{self, Cursor, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytes::Bytes;

use super::columnar::ipc::{IPC_MARKER, IpcBatches};
use super::columnar::ipc_file::{FILE_MAGIC, file_as_stream};
use super::columnar::parquet::{ParquetBatches, is_parquet};
use super::columnar::shared_file::SharedFile;
use super::csv::{CsvBatches, TextKind, detect};
use super::error::FormatError;
use super::files::partitions::{Partition, partitions};
use super::files::progress::Progress;
use super::files::stream::{Decompressed, Stream, decompress, read_whole};
use super::options::{Purpose, TableOptions};
use super::table::Converter;
use super::text::chunks::TextBatches;
use super::text::encoding::plain_text;
use super::text::json_array::ArrayAsLines;
use crate::rows::{Batch, limits};

enum Batches {
    Parquet(Box<ParquetBatches>),
    Arrow(Box<dyn Iterator<Item = Result<Batch, FormatError>> + Send>),
    Csv(Box<CsvBatches>),
    /// In plain text a fault costs only its line. In compressed text or a JSON array it can lie in the input as a whole.
    Text {
        batches: Box<TextBatches<Stream>>,
        may_fail_whole: bool,
    },
    Failed,
}

impl Batches {
    fn of_lines(text: Stream, converter: Converter, may_fail_whole: bool) -> Self {
        let (options, purpose, partitions) = converter.into_parts();
        if purpose == Purpose::Learn {
            for partition in &partitions {
                partition.warn_beside_text(&options);
            }
        }
        Self::Text { batches: Box::new(TextBatches::new(text, options, purpose)), may_fail_whole }
    }
}

/// The batches of one input. It ends after its first error.
pub struct Reader {
    batches: Batches,
    progress: Progress,
    /// Says which row numbers are left out.
    is_deleted: Option<Box<dyn Fn(u64) -> bool + Send>>,
}

impl Reader {
    fn new(batches: Batches, progress: Progress) -> Self {
        Self { batches, progress, is_deleted: None }
    }

    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: &Path, options: &TableOptions, purpose: Purpose) -> Result<Self, FormatError> {
        if path == Path::new("-") {
            return Self::from_stream(Box::new(io::stdin()), 0, Converter::new(options, purpose, Vec::new()), None);
        }
        Self::from_file(File::open(path)?, path, options, purpose)
    }

    /// Reads an open file from its start. `path` gives the Hive partition values.
    pub fn from_file(
        mut file: File,
        path: &Path,
        options: &TableOptions,
        purpose: Purpose,
    ) -> Result<Self, FormatError> {
        let converter = Converter::new(options, purpose, partitions(path));
        let metadata = file.metadata()?;
        if metadata.is_file() {
            let mut head = [0; 4];
            if file.read_exact_at(&mut head, 0).is_ok() && is_parquet(&head) {
                return Ok(Self::from_parquet(ParquetBatches::new(SharedFile::new(file)?, converter, None, None)?));
            }
            file.rewind()?;
        }
        Self::from_stream(Box::new(file), metadata.len(), converter, None)
    }

    /// Reads one Parquet file of a table whose log gives the `partitions`.
    pub fn from_part(
        file: File,
        partitions: Vec<Partition>,
        options: &TableOptions,
        purpose: Purpose,
    ) -> Result<Self, FormatError> {
        let converter = Converter::new(options, purpose, partitions).with_seen_date_order();
        ParquetBatches::new(SharedFile::new(file)?, converter, None, None).map(Self::from_parquet)
    }

    /// Reads whole rows of the file at `path`, to be learned. CSV starts with its header.
    pub fn from_piece(text: Vec<u8>, is_csv: bool, path: &Path, options: &TableOptions) -> Self {
        let len = text.len() as u64;
        let text: Stream = Box::new(Cursor::new(text));
        let converter = Converter::new(options, Purpose::Learn, partitions(path)).with_seen_date_order();
        let batches = match is_csv {
            true => Batches::Csv(Box::new(CsvBatches::new(text, len, TextKind::Csv, converter))),
            false => Batches::of_lines(text, converter, false),
        };
        Self::new(batches, Progress::towards(len))
    }

    /// Reads one row group of a Parquet file, to be learned. Its rows keep their numbers in the file.
    pub fn row_group(path: &Path, group: usize, options: &TableOptions) -> Result<Self, FormatError> {
        let converter = Converter::new(options, Purpose::Learn, partitions(path));
        ParquetBatches::new(SharedFile::new(File::open(path)?)?, converter, None, Some(group)).map(Self::from_parquet)
    }

    /// Reads a request's body, within the limit on decompressed size.
    pub fn from_body(body: Bytes, options: &TableOptions, purpose: Purpose) -> Result<Self, FormatError> {
        let converter = Converter::new(options, purpose, Vec::new());
        let len = body.len() as u64;
        Self::from_stream(Box::new(Cursor::new(body)), len, converter, Some(limits::DECOMPRESSED_BYTES))
            .map_err(FormatError::unwrap_io)
    }

    fn from_parquet(batches: ParquetBatches) -> Self {
        let progress = batches.progress.clone();
        Self::new(Batches::Parquet(Box::new(batches)), progress)
    }

    fn from_stream(input: Stream, len: u64, converter: Converter, limit: Option<usize>) -> Result<Self, FormatError> {
        let progress = Progress::towards(len);
        let Decompressed { head, stream, was_compressed } = decompress(input, progress.clone(), limit)?;
        if is_parquet(&head) {
            return Ok(Self::from_parquet(ParquetBatches::new(read_whole(stream)?, converter, limit, None)?));
        }
        let batches = if head.starts_with(&IPC_MARKER) {
            Batches::Arrow(Box::new(IpcBatches::new(stream, converter, limit)))
        } else if head.starts_with(FILE_MAGIC) {
            let stream = file_as_stream(read_whole(stream)?)?;
            Batches::Arrow(Box::new(IpcBatches::new(stream, converter, limit)))
        } else {
            let (kind, mut text) = detect(plain_text(&head, stream)?, converter.options(), converter.purpose())?;
            match kind {
                TextKind::Lines => {}
                TextKind::JsonArray => text = Box::new(ArrayAsLines::new(text)),
                TextKind::Csv | TextKind::CsvOfOneColumn => {
                    return Ok(Self::new(
                        Batches::Csv(Box::new(CsvBatches::new(text, len, kind, converter))),
                        progress,
                    ));
                }
            }
            Batches::of_lines(text, converter, was_compressed || kind == TextKind::JsonArray)
        };
        Ok(Self::new(batches, progress))
    }

    /// Leaves out the rows with certain numbers.
    pub fn without(self, is_deleted: impl Fn(u64) -> bool + Send + 'static) -> Self {
        Self { is_deleted: Some(Box::new(is_deleted)), ..self }
    }

    /// Passes on a pipe's lines as they come. Where its batches end then depends on timing.
    pub fn live(mut self) -> Self {
        let is_pipe = self.progress.total == 0;
        match &mut self.batches {
            Batches::Text { batches, .. } => batches.is_live = is_pipe,
            Batches::Csv(_) if is_pipe => tracing::info!("CSV is read to its end before any row is passed on"),
            _ => {}
        }
        self
    }

    /// Leaves out a last line that has no newline yet.
    pub fn growing(mut self) -> Self {
        match &mut self.batches {
            Batches::Text { batches, .. } => batches.is_growing = true,
            Batches::Csv(batches) => batches.is_growing = true,
            _ => {}
        }
        self
    }

    /// Reads on to the end if that can bring a [`FormatError`] to light.
    pub fn check_whole(mut self) -> Result<(), FormatError> {
        match &mut self.batches {
            Batches::Parquet(batches) => batches.check_rest(),
            Batches::Arrow(_) | Batches::Text { may_fail_whole: true, .. } => {
                for batch in self {
                    batch?;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The rows that a Parquet file's footer declares. Reading fails if its pages hold another number.
    pub fn declared_rows(&self) -> Option<u64> {
        matches!(self.batches, Batches::Parquet(_)).then_some(self.progress.total)
    }

    /// The share of the input read so far, from 0 to 1.
    pub fn progress(&self) -> f64 {
        match &self.batches {
            Batches::Csv(batches) => batches.progress(),
            _ => self.progress.share(),
        }
    }
}

impl Iterator for Reader {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut next = match &mut self.batches {
            Batches::Parquet(batches) => batches.next()?,
            Batches::Arrow(batches) => batches.next()?,
            Batches::Text { batches, .. } => batches.next()?,
            Batches::Csv(batches) => batches.next()?,
            Batches::Failed => return None,
        };
        match (&mut next, &self.is_deleted) {
            (Ok(batch), Some(is_deleted)) => batch.renumber(batch.end, |place| (!is_deleted(place)).then_some(place)),
            (Ok(_), None) => {}
            (Err(_), _) => self.batches = Batches::Failed,
        }
        Some(next.map_err(FormatError::unwrap_io))
    }
}

/// All the batches of a request. Text can take far more room as rows or as rejections than as bytes.
pub fn collect_bounded(batches: impl Iterator<Item = Result<Batch, FormatError>>) -> Result<Vec<Batch>, FormatError> {
    let mut collected = Vec::new();
    let mut bytes = 0;
    for batch in batches {
        let batch = batch?;
        bytes += batch.bytes();
        if bytes > limits::DECOMPRESSED_BYTES {
            return Err(FormatError::TooLarge { what: "the decoded input", limit: limits::DECOMPRESSED_BYTES });
        }
        collected.push(batch);
    }
    Ok(collected)
}
