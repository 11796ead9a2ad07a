//! The segments, and the one way that bytes are added to them.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::{Disk, DiskFile, write_atomically};
use super::error::WriteError;
use super::mapping::Mapping;
use super::paths::{segment_file, spare_segment_file};
use super::record::{self, Kind, Payload, RECORD_HEADER, SEGMENT_HEADER, SegmentHeader};
use super::seal::VERSION;
use super::spare::Spare;
use crate::rows::{Millis, Run};

/// Address space mapped past the end of the active segment, so that most commits need no new mapping.
const MAPPED_AHEAD_BYTES: usize = 96 << 20;
/// The buffer keeps this much between commits: usual ones allocate nothing, and a huge one pins no memory.
const KEPT_BUFFER_BYTES: usize = 16 << 20;

/// When a segment's first and last record arrived.
#[derive(Clone, Copy, Debug)]
pub struct Arrivals {
    pub first: Millis,
    pub last: Millis,
}

#[derive(Clone, Debug)]
pub struct Segment {
    pub path: PathBuf,
    pub header: SegmentHeader,
    /// The format that it was written in.
    pub version: u32,
    pub len: u64,
    pub rows: u64,
    pub arrivals: Option<Arrivals>,
}

impl Segment {
    pub fn empty(path: PathBuf, header: SegmentHeader) -> Self {
        Self { path, header, version: VERSION, len: SEGMENT_HEADER as u64, rows: 0, arrivals: None }
    }

    pub fn create(disk: &dyn Disk, folder: &Path, header: SegmentHeader) -> std::io::Result<Self> {
        let path = segment_file(folder, header.first_sequence);
        write_atomically(disk, &path, &header.encode())?;
        Ok(Self::empty(path, header))
    }

    pub fn count_record(&mut self, rows: usize, arrival: Millis) {
        self.rows += rows as u64;
        let first = self.arrivals.map_or(arrival, |arrivals| arrivals.first);
        self.arrivals = Some(Arrivals { first, last: arrival });
    }
}

/// A `ROWS` record in a buffer. Its packed rows are its last `row_bytes` bytes.
struct Pending {
    span: Range<usize>,
    row_bytes: usize,
    rows: usize,
    arrival: Millis,
}

/// `ROWS` records that wait in one buffer for [`Log::append`].
#[derive(Default)]
pub struct PendingRecords {
    buffer: Vec<u8>,
    records: Vec<Pending>,
}

impl PendingRecords {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.buffer.len()
    }

    /// Adds a record, whose payload holds this many rows.
    pub fn push(&mut self, payload: &Payload<'_>, rows: usize) {
        let start = self.buffer.len();
        payload.encode(&mut self.buffer);
        let span = start..self.buffer.len();
        self.records.push(Pending { span, row_bytes: payload.rows.len(), rows, arrival: payload.arrival });
    }

    pub fn clear(&mut self) {
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER_BYTES);
        self.records.clear();
    }
}

pub struct Log {
    pub disk: Arc<dyn Disk>,
    pub folder: PathBuf,
    pub salt: u32,
    /// Never empty. The last one is active.
    pub segments: VecDeque<Segment>,
    pub next_sequence: u64,
    file: Box<dyn DiskFile>,
    /// The active segment, once it has been written to.
    mapping: Option<Box<dyn Mapping>>,
    /// For the next segment's header.
    spare: Spare,
    /// Set while a new segment may exist on disk, so the old one must not grow.
    rolling: bool,
    stopped: Option<WriteError>,
}

impl Log {
    /// Goes on after the last of `segments`, which `file` is open on.
    pub fn new(
        disk: Arc<dyn Disk>,
        folder: PathBuf,
        segments: Vec<Segment>,
        next_sequence: u64,
        file: Box<dyn DiskFile>,
    ) -> Self {
        let salt = segments[0].header.salt;
        Self {
            disk,
            spare: Spare::new(spare_segment_file(&folder)),
            folder,
            salt,
            segments: segments.into(),
            next_sequence,
            file,
            mapping: None,
            rolling: false,
            stopped: None,
        }
    }

    pub fn active(&mut self) -> &mut Segment {
        self.segments.back_mut().expect("a log has a segment")
    }

    pub fn rows(&self) -> Range<u64> {
        let last = &self.segments[self.segments.len() - 1];
        self.segments[0].header.first_row..last.header.first_row + last.rows
    }

    pub fn bytes(&self) -> u64 {
        self.segments.iter().map(|segment| segment.len).sum()
    }

    /// Seals the active segment and starts another.
    pub fn roll(&mut self) -> Result<(), WriteError> {
        self.check_running()?;
        // Only the last segment may have a torn tail, so this one's last SYNC must be on disk first.
        self.sync()?;
        self.rolling = true;
        let header = SegmentHeader { salt: self.salt, first_sequence: self.next_sequence, first_row: self.rows().end };
        let path = segment_file(&self.folder, header.first_sequence);
        self.spare.spend(&*self.disk, &path, &header.encode()).map_err(WriteError::failed)?;
        self.file = self.disk.open(&path).map_err(WriteError::failed)?;
        // A segment with no records has the name of its successor, which has just replaced it.
        if self.active().path == path {
            self.segments.pop_back();
        }
        self.segments.push_back(Segment::empty(path, header));
        self.mapping = None;
        self.rolling = false;
        Ok(())
    }

    /// Rolls if the active segment has reached `sealed_bytes`, or may take no rows for another reason.
    pub fn roll_if_closed(&mut self, sealed_bytes: u64) -> Result<(), WriteError> {
        self.check_running()?;
        // The build that wrote an older segment would take new rows in it for damage.
        let is_older = self.active().version < VERSION;
        if self.rolling || is_older || self.active().len >= sealed_bytes {
            self.roll()?;
        }
        Ok(())
    }

    /// Sets aside the room for one roll.
    pub fn hold_spare(&mut self) -> std::io::Result<()> {
        self.spare.hold(&*self.disk, SEGMENT_HEADER as u64)
    }

    /// Forgets the oldest segments, and tries to remove every one's file. Returns the first failure.
    pub fn remove_oldest(&mut self, count: usize) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        for segment in self.segments.drain(..count) {
            let removal = self.disk.remove(&segment.path);
            outcome = outcome.and(removal);
        }
        outcome.map_err(WriteError::failed)
    }

    /// Makes the records durable. Returns their rows, read in place.
    pub fn append(&mut self, pending: &mut PendingRecords) -> Result<Vec<Run>, WriteError> {
        let PendingRecords { buffer, records } = pending;
        self.roll_if_closed(u64::MAX)?;
        for (record, sequence) in records.iter().zip(self.next_sequence..) {
            record::stamp(&mut buffer[record.span.clone()], Kind::Rows, self.salt, sequence);
        }
        let start = self.active().len as usize;
        if let Err(error) = self.write_and_map(start, buffer) {
            self.cut_back()?;
            return Err(WriteError::failed(error));
        }
        self.sync()?;

        self.next_sequence += records.len() as u64;
        self.active().len += buffer.len() as u64;
        let mapping = self.mapping.as_ref().expect("what was written is mapped");
        // SAFETY: these bytes are in the file, and now below the segment's `len`. The log writes and cuts only
        // from `len` on, and the folder is private and locked, so nothing else writes at all.
        let committed = unsafe { mapping.slice(start..start + buffer.len()) };
        let mut runs = Vec::new();
        for record in records {
            self.active().count_record(record.rows, record.arrival);
            if record.rows > 0 {
                let end = record.span.end;
                runs.push(Run::trusted(committed.slice(end - record.row_bytes..end), record.rows, record.arrival));
            }
        }
        self.mark_synced();
        Ok(runs)
    }

    /// Writes to the active segment, and sees to it that the mapping covers what was written.
    fn write_and_map(&mut self, start: usize, bytes: &[u8]) -> std::io::Result<()> {
        self.file.write_at(start as u64, bytes)?;
        if self.mapping.as_ref().is_none_or(|mapping| mapping.reach() < start + bytes.len()) {
            let path = self.active().path.clone();
            self.mapping = Some(self.disk.map(&path, MAPPED_AHEAD_BYTES)?);
        }
        Ok(())
    }

    /// Writes a `SYNC` record. The rows before it are durable whether or not this works.
    pub fn mark_synced(&mut self) {
        let mut marker = [0; RECORD_HEADER];
        record::stamp(&mut marker, Kind::Sync, self.salt, self.next_sequence);
        let end = self.active().len;
        if self.file.write_at(end, &marker).is_ok() {
            self.next_sequence += 1;
            self.active().len += RECORD_HEADER as u64;
        } else {
            // If this fails too, the log has stopped, and the next write says so.
            let _ = self.cut_back();
        }
    }

    /// Removes whatever a failed write left behind.
    fn cut_back(&mut self) -> Result<(), WriteError> {
        let end = self.active().len;
        self.file.truncate(end).map_err(|error| self.stop(format!("a failed write could not be undone: {error}")))?;
        self.sync()
    }

    fn sync(&mut self) -> Result<(), WriteError> {
        self.file.sync().map_err(|error| {
            // Refused rows should not turn up after a restart, if the disk still allows a cut.
            let end = self.active().len;
            let _ = self.file.truncate(end);
            self.stop(format!("fsync failed: {error}"))
        })
    }

    fn check_running(&self) -> Result<(), WriteError> {
        match &self.stopped {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    fn stop(&mut self, cause: String) -> WriteError {
        self.stopped.insert(WriteError::Stopped(cause)).clone()
    }
}
