//! Taking one file: all of its rows or, if it is bad, none. One that meets a limit goes on from there later.

use std::fs::{File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use super::labels::LabelCheck;
use crate::format::{FormatError, Purpose, Reader, TableOptions, fingerprint, is_parquet};
use crate::rows::Batch;
use crate::source::contract::{Counts, Sink, SinkError, Whole};
use crate::store::{SourceId, SourceKind, WriteError};

/// A file whose rows fit in this is decoded, and then written. A larger one is written as it is decoded, into segments of
/// its own. A lower bound would make more and smaller segments.
const HELD_BYTES: usize = 16 << 20;
/// A file's size in memory is judged from the share read so far, but from no less than this.
const LEAST_SHARE: f64 = 0.1;
/// The position of a file that has been read to its end.
const FINISHED: u64 = u64::MAX;

/// Changes whenever a file's content can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp([i64; 6]);

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        Self([file.ino() as i64, file.len() as i64, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
    }

    /// Stands for the file's content in the store, so that a restart need not read it to know it.
    fn stream(self, path: &Path) -> SourceId {
        SourceId::named(SourceKind::File, [bytemuck::cast_slice(&self.0), path.as_os_str().as_encoded_bytes()].concat())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("it has no Parquet footer, so it is cut short or still being written")]
    Incomplete,
    #[error("it is not a Parquet file; use `ansps send` for CSV, other text and Arrow files")]
    NotParquet,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Limit(WriteError),
    /// Not the file's fault.
    #[error("it changed while it was read, or the store cannot take it now")]
    Interrupted,
}

impl From<SinkError> for Failure {
    fn from(error: SinkError) -> Self {
        match error {
            SinkError::Format(error) => Self::Format(error),
            SinkError::Store(error @ WriteError::Limit { .. }) => Self::Limit(error),
            SinkError::Store(_) | SinkError::Stopping => Self::Interrupted,
        }
    }
}

pub enum Taken {
    /// This very file was dealt with before.
    Known,
    /// A file with the same content was.
    Duplicate,
    New(Counts),
    /// Every row was rejected. Nothing is remembered, so other options may take it after a restart.
    Nothing(Counts),
}

pub fn take(path: &Path, stamp: Stamp, table: &TableOptions, sink: &dyn Sink) -> Result<Taken, Failure> {
    if sink.position(stamp.stream(path))? == FINISHED {
        return Ok(Taken::Known);
    }
    sink.check_writable()?;
    let file = File::open(path)?;
    check_ends(&file)?;
    let content = SourceId { kind: SourceKind::File, id: fingerprint(&file, path, table)? };
    if sink.position(content)? == FINISHED {
        return Ok(Taken::Duplicate);
    }
    let is_unchanged = || file.metadata().is_ok_and(|now| Stamp::of(&now) == stamp);
    let read = || Reader::from_file(file.try_clone()?, path, table, Purpose::Learn);
    let counts = match store(read, is_unchanged, content, &path.to_string_lossy(), sink) {
        Err(SinkError::Format(_)) if !is_unchanged() => return Err(Failure::Interrupted),
        outcome => outcome?,
    };
    let is_claimed = counts.stored > 0 || sink.position(content)? == FINISHED;
    Ok(if is_claimed { Taken::New(counts) } else { Taken::Nothing(counts) })
}

/// Stores no row until the whole file has been decoded, and its labels have passed.
fn store(
    read: impl Fn() -> Result<Reader, FormatError>,
    is_unchanged: impl FnOnce() -> bool,
    content: SourceId,
    name: &str,
    sink: &dyn Sink,
) -> Result<Counts, SinkError> {
    let mut checked = LabelCheck::new(read()?, sink.gate());
    let (mut held, is_large) = hold_few(&mut checked)?;
    let last = std::iter::once_with(|| match is_unchanged() {
        true => Ok(Batch::empty(FINISHED)),
        false => Err(FormatError::Layout("it changed while it was read".into())),
    });
    if !is_large {
        held.extend(last.collect::<Result<Vec<_>, _>>()?);
        return sink.store(content, name, 0, &mut held.into_iter().map(Ok));
    }
    match sink.store_whole(content, name, &mut held.into_iter().map(Ok).chain(checked).chain(last))? {
        Whole::Stored(counts) => Ok(counts),
        Whole::Sound { stored } => {
            let rest = sink.store(content, name, 0, &mut read()?.chain([Ok(Batch::empty(FINISHED))]))?;
            Ok(Counts { stored: stored + rest.stored, ..rest })
        }
    }
}

/// All the batches of a small file, or the first of a large one, and whether it is large.
fn hold_few(batches: &mut LabelCheck) -> Result<(Vec<Batch>, bool), FormatError> {
    let mut held = Vec::new();
    let mut bytes = 0;
    while let Some(batch) = batches.next().transpose()? {
        bytes += batch.bytes();
        held.push(batch);
        if bytes as f64 > HELD_BYTES as f64 * batches.progress().max(LEAST_SHARE) {
            return Ok((held, true));
        }
    }
    Ok((held, false))
}

/// Stores the stamp of a file that has been dealt with. It only spares a later start from reading the file again.
pub fn remember(path: &Path, stamp: Stamp, sink: &dyn Sink) {
    let _ = sink.finish(stamp.stream(path), FINISHED);
}

/// Parquet's magic word is written first and last.
fn check_ends(file: &File) -> Result<(), Failure> {
    let len = file.metadata()?.len();
    let is_magic = |offset: u64| {
        let mut word = [0; 4];
        file.read_exact_at(&mut word, offset).map(|()| is_parquet(&word))
    };
    match len {
        4.. if !is_magic(0)? => Err(Failure::NotParquet),
        12.. if is_magic(len - 4)? => Ok(()),
        _ => Err(Failure::Incomplete),
    }
}
