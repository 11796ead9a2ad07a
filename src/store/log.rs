//! The segments, and the two ways that rows are added to them.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::disk::{Disk, DiskFile, write_atomically};
use super::error::WriteError;
use super::mapping::Mapping;
use super::paths::{segment_file, spare_segment_file};
use super::pending::{Pending, PendingRecords};
use super::record::{self, Kind, RECORD_HEADER, SEGMENT_HEADER, SegmentHeader};
use super::seal::VERSION;
use super::spare::Spare;
use crate::rows::{Millis, Run};

/// Address space mapped past the end of the active segment, so that most commits need no new mapping.
const MAPPED_AHEAD_BYTES: usize = 96 << 20;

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
    /// Of its first byte. Addresses count the bytes of all segments since the store was opened.
    pub address: u64,
    /// Its committed records, in place. Empty unless the store is open.
    pub view: Bytes,
}

impl Segment {
    pub fn empty(path: PathBuf, header: SegmentHeader, address: u64) -> Self {
        Self {
            path,
            header,
            version: VERSION,
            len: SEGMENT_HEADER as u64,
            rows: 0,
            arrivals: None,
            address,
            view: Bytes::new(),
        }
    }

    pub fn end_address(&self) -> u64 {
        self.address + self.len
    }

    pub fn create(disk: &dyn Disk, folder: &Path, header: SegmentHeader) -> std::io::Result<Self> {
        let path = segment_file(folder, header.first_sequence);
        write_atomically(disk, &path, &header.encode())?;
        Ok(Self::empty(path, header, 0))
    }

    pub fn count_record(&mut self, rows: usize, arrival: Millis) {
        self.rows += rows as u64;
        let first = self.arrivals.map_or(arrival, |arrivals| arrivals.first);
        self.arrivals = Some(Arrivals { first, last: arrival });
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

    pub fn end_address(&self) -> u64 {
        self.segments.back().map_or(0, Segment::end_address)
    }

    /// Seals the active segment and starts another.
    pub fn roll(&mut self) -> Result<(), WriteError> {
        self.check_running()?;
        // Only the last segment may have a torn tail, so this one's last SYNC must be on disk first.
        self.sync()?;
        self.rolling = true;
        let header = self.next_header();
        let path = segment_file(&self.folder, header.first_sequence);
        self.spare.spend(&*self.disk, &path, &header.encode()).map_err(WriteError::failed)?;
        let file = self.disk.open(&path).map_err(WriteError::failed)?;
        self.activate(Segment::empty(path, header, self.end_address()), file);
        Ok(())
    }

    pub fn is_rolling(&self) -> bool {
        self.rolling
    }

    fn next_header(&self) -> SegmentHeader {
        SegmentHeader { salt: self.salt, first_sequence: self.next_sequence, first_row: self.rows().end }
    }

    fn activate(&mut self, segment: Segment, file: Box<dyn DiskFile>) {
        // A segment with no records has the name of its successor, which has just replaced it.
        if self.active().path == segment.path {
            self.segments.pop_back();
        }
        self.segments.push_back(segment);
        self.file = file;
        self.mapping = None;
        self.rolling = false;
    }

    /// Makes the file `draft` the next segment. It holds room for a header and then `records`, which are durable.
    /// Returns their rows, read in place.
    pub fn adopt(&mut self, draft: &Path, records: &[Pending]) -> Result<Vec<Run>, WriteError> {
        self.check_running()?;
        // As in a roll, this segment is about to lose the right to a torn tail.
        self.sync()?;
        let header = self.next_header();
        let end = records.last().map_or(SEGMENT_HEADER, |last| last.span.end);
        let marker_sequence = header.first_sequence + records.len() as u64;
        let complete = || {
            let mut file = self.disk.open(draft)?;
            file.write_at(0, &header.encode())?;
            file.write_at(end as u64, &self.marker(marker_sequence))?;
            file.sync()?;
            Ok((file, self.disk.map(draft, 0)?))
        };
        let (file, mapping) = complete().map_err(WriteError::failed)?;

        self.rolling = true;
        let path = segment_file(&self.folder, header.first_sequence);
        self.disk
            .rename(draft, &path)
            .and_then(|()| self.disk.sync_folder(&self.folder))
            .map_err(WriteError::failed)?;
        self.activate(
            Segment { len: (end + RECORD_HEADER) as u64, ..Segment::empty(path, header, self.end_address()) },
            file,
        );
        self.next_sequence = marker_sequence + 1;
        // SAFETY: as in `append`.
        self.active().view = unsafe { mapping.slice(0..end) };
        Ok(self.count_records(records, 0))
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
        self.roll_if_closed(u64::MAX)?;
        let (buffer, records) = pending.stamp(Kind::Rows, self.salt, self.next_sequence);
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
        self.active().view = unsafe { mapping.slice(0..start + buffer.len()) };
        let runs = self.count_records(records, start);
        self.mark_synced();
        Ok(runs)
    }

    /// Counts records that the active segment has gained, whose spans count from `start`, and returns their rows.
    fn count_records(&mut self, records: &[Pending], start: usize) -> Vec<Run> {
        let committed = self.active().view.slice(start..);
        let mut runs = Vec::new();
        for record in records {
            self.active().count_record(record.rows, record.arrival);
            if record.rows > 0 {
                let end = record.span.end;
                runs.push(Run::trusted(committed.slice(end - record.row_bytes..end), record.rows, record.arrival));
            }
        }
        runs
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
        let marker = self.marker(self.next_sequence);
        let end = self.active().len;
        if self.file.write_at(end, &marker).is_ok() {
            self.next_sequence += 1;
            self.active().len += RECORD_HEADER as u64;
        } else {
            // If this fails too, the log has stopped, and the next write says so.
            let _ = self.cut_back();
        }
    }

    fn marker(&self, sequence: u64) -> [u8; RECORD_HEADER] {
        let mut marker = [0; RECORD_HEADER];
        record::stamp(&mut marker, Kind::Sync, self.salt, sequence);
        marker
    }

    /// Removes whatever a failed write left behind.
    fn cut_back(&mut self) -> Result<(), WriteError> {
        let end = self.active().len;
        self.file.truncate(end).map_err(|error| self.stop(format!("a failed write could not be undone: {error}")))?;
        self.sync()
    }

    pub fn sync(&mut self) -> Result<(), WriteError> {
        self.file.sync().map_err(|error| {
            // Refused rows should not turn up after a restart, if the disk still allows a cut.
            let end = self.active().len;
            let _ = self.file.truncate(end);
            self.stop(format!("fsync failed: {error}"))
        })
    }

    pub fn check_running(&self) -> Result<(), WriteError> {
        match &self.stopped {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    fn stop(&mut self, cause: String) -> WriteError {
        self.stopped.insert(WriteError::Stopped(cause)).clone()
    }
}
