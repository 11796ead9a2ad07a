//! Taking one file: all of its rows or, if it is bad, none. One that meets a limit goes on from there later.

use std::fs::{File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use crate::format::{FormatError, Purpose, Reader, TableOptions, fingerprint, is_parquet};
use crate::learner::Gate;
use crate::rows::{Batch, Fault};
use crate::source::contract::{Counts, Sink, SinkError};
use crate::store::{SourceId, SourceKind, WriteError};

/// A file whose rows fit in this is decoded once. A larger one is checked, then decoded again.
const HELD_BYTES: usize = 96 << 20;
/// A file's size in memory is judged from the share read so far, but from no less than this.
const LEAST_SHARE: f64 = 0.1;
/// Labels that the task refuses are strays up to this many rows, or one row in this many. More mean that
/// the daemon has the wrong options, and a file that was taken in part could never be taken again.
const STRAYS: usize = 20;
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
    #[error("the labels of {0} rows do not fit the task, so none of its rows is stored: {1}")]
    Labels(usize, Fault),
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
    let read = || Reader::from_file(file.try_clone()?, path, table, Purpose::Learn);
    let held = check_all(read()?, sink.gate())?;
    if Stamp::of(&file.metadata()?) != stamp {
        return Err(Failure::Interrupted);
    }
    let name = path.to_string_lossy();
    let counts = match held {
        Some(batches) => sink.store(content, &name, 0, &mut batches.into_iter().map(Ok).chain(end()))?,
        None => sink.store(content, &name, 0, &mut read()?.chain(end()))?,
    };
    let is_claimed = counts.stored > 0 || sink.position(content)? == FINISHED;
    Ok(if is_claimed { Taken::New(counts) } else { Taken::Nothing(counts) })
}

/// Stores the stamp of a file that has been dealt with. It only spares a later start from reading the file again.
pub fn remember(path: &Path, stamp: Stamp, sink: &dyn Sink) {
    let _ = sink.finish(stamp.stream(path), FINISHED);
}

fn end() -> impl Iterator<Item = Result<Batch, FormatError>> {
    std::iter::once(Ok(Batch::empty(FINISHED)))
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

/// Decodes the whole file, so that a bad one adds no rows. Returns its batches if they are few.
/// Of a larger file, only the first labels are tried against the gate.
fn check_all(mut reader: Reader, mut gate: Gate) -> Result<Option<Vec<Batch>>, Failure> {
    let mut held = Vec::new();
    let mut bytes = 0;
    let mut is_large = false;
    while !is_large && let Some(batch) = reader.next().transpose()? {
        bytes += batch.bytes();
        held.push(batch);
        is_large = bytes as f64 > HELD_BYTES as f64 * reader.progress().max(LEAST_SHARE);
    }
    check_labels(&mut held, &mut gate)?;
    if is_large {
        reader.check_whole()?;
        return Ok(None);
    }
    Ok(Some(held))
}

fn check_labels(batches: &mut [Batch], gate: &mut Gate) -> Result<(), Failure> {
    let mut refused = 0;
    let mut first = None;
    for batch in batches.iter_mut() {
        gate.respell(batch);
        let mut gate = gate.for_batch();
        for fault in batch.rows().map(|row| gate.admit(row, |_| Ok(()))).filter_map(Result::err) {
            refused += 1;
            first.get_or_insert(fault);
        }
    }
    let rows: usize = batches.iter().map(Batch::len).sum();
    match first {
        Some(fault) if refused > STRAYS.max(rows / STRAYS) => Err(Failure::Labels(refused, fault)),
        _ => Ok(()),
    }
}
