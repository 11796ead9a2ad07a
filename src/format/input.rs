//! Finds out what an input is from its first bytes, never from its name, and opens it.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::ipc::{IPC_MARKER, IpcBatches, file_as_stream};
use super::lines::{TextBatches, read_once};
use super::parquet::{ParquetBatches, SharedFile};
use super::table::{Converter, partitions};
use super::{FormatError, Purpose, TableOptions};
use crate::rows::{Batch, limits};

type Stream = Box<dyn Read + Send>;

enum Batches {
    Parquet(Box<ParquetBatches>),
    Arrow(Box<dyn Iterator<Item = Result<Batch, FormatError>> + Send>),
    /// In plain text a fault costs only its line. In compressed text it can lie in the input as a whole.
    Text {
        batches: Box<TextBatches<Stream>>,
        is_compressed: bool,
    },
    Failed,
}

/// The batches of one input. It ends after its first error.
pub struct Reader {
    batches: Batches,
    progress: Progress,
}

/// How far an input has been read: in bytes, or in rows for Parquet.
#[derive(Clone, Default)]
pub(super) struct Progress {
    pub done: Arc<AtomicU64>,
    pub total: u64,
}

pub fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1")
}

impl Reader {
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
            if std::os::unix::fs::FileExt::read_exact_at(&file, &mut head, 0).is_ok() && is_parquet(&head) {
                return Ok(Self::from_parquet(ParquetBatches::new(SharedFile::new(file)?, converter, None, None)?));
            }
            io::Seek::rewind(&mut file)?;
        }
        Self::from_stream(Box::new(file), metadata.len(), converter, None)
    }

    /// Reads one row group of a Parquet file, to be learned. Its rows keep their numbers in the file.
    pub fn row_group(path: &Path, group: usize, options: &TableOptions) -> Result<Self, FormatError> {
        let converter = Converter::new(options, Purpose::Learn, partitions(path));
        ParquetBatches::new(SharedFile::new(File::open(path)?)?, converter, None, Some(group)).map(Self::from_parquet)
    }

    /// Reads a request's body, within the limit on decompressed size.
    pub fn from_body(body: Bytes, options: &TableOptions, purpose: Purpose) -> Result<Self, FormatError> {
        let (converter, len) = (Converter::new(options, purpose, Vec::new()), body.len() as u64);
        Self::from_stream(Box::new(Cursor::new(body)), len, converter, Some(limits::DECOMPRESSED_BYTES))
            .map_err(unwrapped)
    }

    fn from_parquet(batches: ParquetBatches) -> Self {
        Self { progress: batches.progress.clone(), batches: Batches::Parquet(Box::new(batches)) }
    }

    fn from_stream(input: Stream, len: u64, converter: Converter, limit: Option<usize>) -> Result<Self, FormatError> {
        let progress = Progress { total: len, ..Progress::default() };
        let (head, input) = peek(Box::new(Metered { input, count: progress.done.clone(), limit: None }))?;
        let (input, is_compressed): (Stream, _) = match head[..] {
            [0x1f, 0x8b, ..] => (Box::new(flate2::read::MultiGzDecoder::new(input)), true),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                (Box::new(zstd::Decoder::new(input)?), true)
            }
            _ => (input, false),
        };
        let (head, mut input) = peek(Box::new(Metered { input, count: Arc::default(), limit }))?;
        if is_parquet(&head) {
            return Ok(Self::from_parquet(ParquetBatches::new(whole(&mut input)?, converter, limit, None)?));
        }
        let is_arrow = head.starts_with(b"ARROW1\0\0") || head.starts_with(&IPC_MARKER);
        let batches = if is_arrow {
            if !head.starts_with(&IPC_MARKER) {
                input = file_as_stream(whole(&mut input)?)?;
            }
            Batches::Arrow(Box::new(IpcBatches::new(input, converter, limit)))
        } else {
            let batches = Box::new(TextBatches::new(plain_text(&head, input)?, converter.options().clone()));
            Batches::Text { batches, is_compressed }
        };
        Ok(Self { batches, progress })
    }

    /// Passes on a pipe's lines as they come. Where its batches end then depends on timing.
    pub fn live(mut self) -> Self {
        if let Batches::Text { batches, .. } = &mut self.batches {
            batches.is_live = self.progress.total == 0;
        }
        self
    }

    /// Leaves out a last line that has no newline yet.
    pub fn growing(mut self) -> Self {
        if let Batches::Text { batches, .. } = &mut self.batches {
            batches.is_growing = true;
        }
        self
    }

    /// Reads on to the end if that can bring a [`FormatError`] to light.
    pub fn check_whole(mut self) -> Result<(), FormatError> {
        match &mut self.batches {
            Batches::Parquet(batches) => batches.check_rest(),
            Batches::Arrow(_) | Batches::Text { is_compressed: true, .. } => self.try_for_each(|batch| batch.map(drop)),
            _ => Ok(()),
        }
    }

    /// The share of the input read so far, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.progress.done.load(Relaxed) as f64 / self.progress.total.max(1) as f64).min(1.0)
    }
}

impl Iterator for Reader {
    type Item = Result<Batch, FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = match &mut self.batches {
            Batches::Parquet(batches) => batches.next()?,
            Batches::Arrow(batches) => batches.next()?,
            Batches::Text { batches, .. } => batches.next()?,
            Batches::Failed => return None,
        };
        if next.is_err() {
            self.batches = Batches::Failed;
        }
        Some(next.map_err(unwrapped))
    }
}

/// A limit that was passed inside a stream comes out wrapped in an I/O error.
fn unwrapped(error: FormatError) -> FormatError {
    match error {
        FormatError::Io(error) => error.downcast().unwrap_or_else(FormatError::Io),
        other => other,
    }
}

/// All the batches of a request. Text can take far more room as rows or as rejections than as bytes.
pub fn collect_bounded(batches: impl Iterator<Item = Result<Batch, FormatError>>) -> Result<Vec<Batch>, FormatError> {
    let (mut bytes, limit) = (0, limits::DECOMPRESSED_BYTES);
    let mut within_limit = |batch: Batch| {
        bytes += batch.bytes();
        if bytes > limit { Err(FormatError::TooLarge { what: "the decoded input", limit }) } else { Ok(batch) }
    };
    batches.map(|batch| batch.and_then(&mut within_limit)).collect()
}

/// Parquet and Arrow files are read from their ends, so a stream of one has to be held whole.
fn whole(input: &mut Stream) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    Ok(bytes.into())
}

/// The first bytes of a stream, and the stream with them put back. A pipe is not awaited past its first line.
fn peek(mut input: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    while head.len() < 64 << 10 && !head.contains(&b'\n') && read_once(&mut input, &mut head)? > 0 {}
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// The stream as UTF-8 whose lines end in a line feed.
fn plain_text(head: &[u8], input: Stream) -> Result<Stream, FormatError> {
    let other = |what: &str| Err(FormatError::malformed("input", format!("it is {what}")));
    let utf16 = |input| -> Stream { Box::new(DecodeReaderBytesBuilder::new().strip_bom(true).build(input)) };
    let marked = |mark: [u8; 2], input: Stream| utf16(Box::new(Cursor::new(mark).chain(input)) as Stream);
    let input = match head {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return other("UTF-32; save it as UTF-8"),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] => {
            return other("bzip2; unpack it, or pipe it in: bzcat FILE | ansps ... -");
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => return other("xz; unpack it, or pipe it in: xzcat FILE | ansps ... -"),
        [b'P', b'K', 3, 4, ..] => return other("a zip archive or a spreadsheet; unpack it, or save it as Parquet"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => utf16(input),
        [1..=127, 0, 1..=127, 0, ..] => marked([0xff, 0xfe], input),
        [0, 1..=127, 0, 1..=127, ..] => marked([0xfe, 0xff], input),
        _ if head[..head.len().min(512)].contains(&0) => return other("binary, but neither Parquet nor Arrow"),
        _ => input,
    };
    let returns_only = !head.contains(&b'\n') && head[..head.len().saturating_sub(2)].contains(&b'\r');
    Ok(if returns_only { Box::new(ReturnsToNewlines(input)) } else { input })
}

struct ReturnsToNewlines(Stream);

impl Read for ReturnsToNewlines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        buffer[..read].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(read)
    }
}

/// Counts the bytes that pass, and fails beyond a limit.
struct Metered {
    input: Stream,
    count: Arc<AtomicU64>,
    limit: Option<usize>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        let count = self.count.fetch_add(read as u64, Relaxed) + read as u64;
        match self.limit {
            Some(limit) if count > limit as u64 => {
                Err(io::Error::other(FormatError::TooLarge { what: "the decompressed input", limit }))
            }
            _ => Ok(read),
        }
    }
}
