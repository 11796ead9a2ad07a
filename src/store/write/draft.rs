//! Segments that are written beside the log, for an input that may yet turn out to be bad.
//!
//! A draft packs rows under a copy of the vocabulary, on any thread, into hidden files. The store knows nothing of
//! them until it adopts one by a rename. So a draft that is dropped, or cut short by a crash, claims nothing.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::group::{Group, Offer};
use super::stage::{Origin, Setting, Staged, Terms};
use crate::rows::{Batch, Fault, Mark, Millis, Vocabulary};
use crate::store::disk::files::{Disk, DiskFile};
use crate::store::disk::paths::draft_file;
use crate::store::log::append::Log;
use crate::store::log::frame::{Kind, RECORD_HEADER, SEGMENT_HEADER};
use crate::store::log::pending::Pending;
use crate::store::log::source::SourceId;
use crate::store::options::StoreOptions;

/// The disk is started on this much at a time. Less shortens the last fsync, and makes more and smaller writes.
const WRITE_BACK_BYTES: u64 = 2 << 20;

/// How far a source and the vocabulary have got. A segment can follow only the very point that it was packed from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Point {
    pub source: SourceId,
    pub position: u64,
    pub mark: Mark,
    /// How often retention has freed features, after which a mark may mean other columns.
    pub freeings: u64,
}

/// One file of a draft. Dropping it removes the file, unless that has been adopted.
pub struct DraftSegment {
    disk: Arc<dyn Disk>,
    pub path: PathBuf,
    pub records: Vec<Pending>,
    pub start: Point,
    pub end: Point,
    /// What it adds to the vocabulary, encoded.
    pub additions: Vec<u8>,
    /// The vocabulary's size before its last record.
    pub repeat_from: Mark,
}

impl DraftSegment {
    pub fn source(&self) -> SourceId {
        self.start.source
    }

    /// Where its last record ends.
    fn written(&self) -> u64 {
        self.records.last().map_or(SEGMENT_HEADER, |last| last.span.end) as u64
    }

    /// Its length once it is adopted.
    pub fn bytes(&self) -> u64 {
        self.written() + RECORD_HEADER as u64
    }
}

impl Drop for DraftSegment {
    fn drop(&mut self) {
        // A file that stays is removed at the next start, and its name is not used again until then.
        let _ = self.disk.remove(&self.path);
    }
}

/// After an error it is good for nothing but to be dropped.
pub struct Draft {
    disk: Arc<dyn Disk>,
    folder: PathBuf,
    salt: u32,
    /// No other draft of this process has it.
    number: u64,
    sealed_bytes: u64,
    /// The bytes that it may still write.
    room: u64,
    source: SourceId,
    /// As [`Origin::file`].
    file: Option<u64>,
    position: u64,
    freeings: u64,
    vocabulary: Vocabulary,
    group: Group,
    open: Option<(DraftSegment, Box<dyn DiskFile>)>,
    sealed: u64,
}

impl Draft {
    /// Goes on from the vocabulary and the last record of a store.
    pub fn new(log: &Log, options: &StoreOptions, start: Point, vocabulary: Vocabulary, repeat_from: Mark) -> Self {
        static BEGUN: AtomicU64 = AtomicU64::new(0);
        Self {
            disk: log.disk.clone(),
            folder: log.folder.clone(),
            salt: log.segments.salt(),
            number: BEGUN.fetch_add(1, Ordering::Relaxed),
            sealed_bytes: options.sealed_bytes(),
            room: options.most_bytes().saturating_sub(log.segments.bytes()),
            source: start.source,
            file: None,
            position: start.position,
            freeings: start.freeings,
            group: Group::new(vocabulary.mark(), repeat_from, options.max_features),
            vocabulary,
            open: None,
            sealed: 0,
        }
    }

    pub fn of_file(self, file: Option<u64>) -> Self {
        Self { file, ..self }
    }

    /// Writes the rows of the source's next batch that `accept` lets through, on a file's terms.
    pub fn add(
        &mut self,
        batch: &Batch,
        now: Millis,
        accept: impl FnMut(Offer<'_>) -> Result<(), Fault>,
    ) -> io::Result<Staged> {
        let start = self.point();
        let origin = Origin { source: self.source, after: self.position, terms: Terms::FILE, file: self.file };
        let setting = Setting { origin: Some(origin), known_through: self.position, now, committed: None };
        let staged = self.group.add(batch, setting, &mut self.vocabulary, accept);
        self.position = self.group.position(self.source).unwrap_or(self.position);
        if !self.group.is_empty() {
            self.write_group(start)?;
        }
        self.group.restart(self.vocabulary.mark());
        Ok(staged)
    }

    fn point(&self) -> Point {
        Point { source: self.source, position: self.position, mark: self.vocabulary.mark(), freeings: self.freeings }
    }

    fn write_group(&mut self, start: Point) -> io::Result<()> {
        self.room = self.room.checked_sub(self.group.records.bytes() as u64).ok_or(io::ErrorKind::QuotaExceeded)?;
        let (segment, file) = match self.open {
            Some(ref mut open) => open,
            None => self.open.insert(self.create(start)?),
        };
        let (bytes, records) = self.group.records.stamp(Kind::Drafted, self.salt, segment.records.len() as u64);
        let offset = segment.written();
        file.write_at(offset, bytes)?;
        segment.records.extend(records.iter().map(|record| {
            let span = offset as usize + record.span.start..offset as usize + record.span.end;
            Pending { span, ..*record }
        }));
        let [from, to] = [offset, segment.written()].map(|at| at - at % WRITE_BACK_BYTES);
        if from < to {
            file.start_writing(from..to);
        }
        Ok(())
    }

    fn create(&self, start: Point) -> io::Result<(DraftSegment, Box<dyn DiskFile>)> {
        let segment = DraftSegment {
            disk: self.disk.clone(),
            path: draft_file(&self.folder, self.number, self.sealed),
            records: Vec::new(),
            start,
            end: start,
            additions: Vec::new(),
            repeat_from: start.mark,
        };
        let file = self.disk.open(&segment.path)?;
        Ok((segment, file))
    }

    /// Whether it is time to [`Self::seal`].
    pub fn is_full(&self) -> bool {
        self.open.as_ref().is_some_and(|(segment, _)| segment.bytes() >= self.sealed_bytes)
    }

    /// Makes what was added since the last seal durable, so that adopting it holds no other writer up.
    pub fn seal(&mut self) -> io::Result<Option<DraftSegment>> {
        let Some((mut segment, mut file)) = self.open.take() else { return Ok(None) };
        file.sync()?;
        segment.end = self.point();
        segment.repeat_from = self.group.repeat_from;
        self.vocabulary.encode_from(segment.start.mark, &mut segment.additions);
        self.sealed += 1;
        Ok(Some(segment))
    }
}
