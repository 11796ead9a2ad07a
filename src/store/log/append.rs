//! The side of the log that writes: records are appended, or come as a whole segment.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::frame::{self, Kind, RECORD_HEADER, SEGMENT_HEADER, SegmentHeader};
use super::pending::{Pending, PendingRecords};
use super::record::Record;
use super::seal::VERSION;
use super::segments::{Segment, Segments};
use crate::store::disk::files::{Disk, DiskFile};
use crate::store::disk::mapping::Mapping;
use crate::store::disk::paths::{segment_file, spare_segment_file};
use crate::store::disk::spare::Spare;
use crate::store::error::WriteError;

/// Address space mapped past the end of the active segment, so that most commits need no new mapping.
const MAPPED_AHEAD_BYTES: usize = 96 << 20;

pub struct Log {
    pub disk: Arc<dyn Disk>,
    pub folder: PathBuf,
    pub segments: Segments,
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
    pub fn new(disk: Arc<dyn Disk>, folder: PathBuf, segments: Segments, file: Box<dyn DiskFile>) -> Self {
        let spare = Spare::new(spare_segment_file(&folder));
        Self { disk, folder, segments, file, mapping: None, spare, rolling: false, stopped: None }
    }

    /// Seals the active segment and starts another.
    pub fn roll(&mut self) -> Result<(), WriteError> {
        self.check_running()?;
        // Only the last segment may have a torn tail, so this one's last SYNC must be on disk first.
        self.sync()?;
        self.rolling = true;
        let header = self.segments.next_header();
        let path = segment_file(&self.folder, header.first_sequence);
        self.spare.spend(&*self.disk, &path, &header.encode()).map_err(WriteError::failed)?;
        let file = self.disk.open(&path).map_err(WriteError::failed)?;
        self.activate(path, header, file);
        Ok(())
    }

    pub fn is_rolling(&self) -> bool {
        self.rolling
    }

    fn activate(&mut self, path: PathBuf, header: SegmentHeader, file: Box<dyn DiskFile>) {
        let segment = Segment::empty(path, header, self.segments.end_address());
        // A segment with no records has the name of its successor, which has just replaced it.
        if self.segments.active().path == segment.path {
            self.segments.list.pop_back();
        }
        self.segments.list.push_back(segment);
        self.file = file;
        self.mapping = None;
        self.rolling = false;
    }

    /// Makes the file `draft` the next segment. It holds room for a header and then `records`, which are durable.
    /// Returns them, read in place.
    pub fn adopt(&mut self, draft: &Path, records: &[Pending]) -> Result<Vec<Record>, WriteError> {
        self.check_running()?;
        // As in a roll, this segment is about to lose the right to a torn tail.
        self.sync()?;
        let header = self.segments.next_header();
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
        self.activate(path, header, file);
        // SAFETY: as in `append`.
        let records = self.segments.extend(unsafe { mapping.slice(0..end) }, 0, records);
        self.count_marker();
        Ok(records)
    }

    /// Rolls if the active segment has reached `sealed_bytes`, or may take no rows for another reason.
    pub fn roll_if_closed(&mut self, sealed_bytes: u64) -> Result<(), WriteError> {
        self.check_running()?;
        // The build that wrote an older segment would take new rows in it for damage.
        let is_older = self.segments.active().version < VERSION;
        if self.rolling || is_older || self.segments.active().len >= sealed_bytes {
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
        for segment in self.segments.list.drain(..count) {
            let removal = self.disk.remove(&segment.path);
            outcome = outcome.and(removal);
        }
        outcome.map_err(WriteError::failed)
    }

    /// Makes the records durable. Returns them, read in place.
    pub fn append(&mut self, pending: &mut PendingRecords) -> Result<Vec<Record>, WriteError> {
        self.roll_if_closed(u64::MAX)?;
        let (buffer, records) = pending.stamp(Kind::Rows, self.segments.salt(), self.segments.next_sequence);
        let start = self.segments.active().len as usize;
        if let Err(error) = self.write_and_map(start, buffer) {
            self.cut_back()?;
            return Err(WriteError::failed(error));
        }
        self.sync()?;

        let mapping = self.mapping.as_ref().expect("what was written is mapped");
        // SAFETY: these bytes are in the file, and from now on below the segment's `len`. The log writes and cuts only
        // from `len` on, and the folder is private and locked, so nothing else writes at all.
        let records = self.segments.extend(unsafe { mapping.slice(0..start + buffer.len()) }, start, records);
        self.mark_synced();
        Ok(records)
    }

    /// Writes to the active segment, and sees to it that the mapping covers what was written.
    fn write_and_map(&mut self, start: usize, bytes: &[u8]) -> std::io::Result<()> {
        self.file.write_at(start as u64, bytes)?;
        if self.mapping.as_ref().is_none_or(|mapping| mapping.reach() < start + bytes.len()) {
            let path = self.segments.active().path.clone();
            self.mapping = Some(self.disk.map(&path, MAPPED_AHEAD_BYTES)?);
        }
        Ok(())
    }

    /// Writes a `SYNC` record. The rows before it are durable whether or not this works.
    pub fn mark_synced(&mut self) {
        let marker = self.marker(self.segments.next_sequence);
        let end = self.segments.active().len;
        if self.file.write_at(end, &marker).is_ok() {
            self.count_marker();
        } else {
            // If this fails too, the log has stopped, and the next write says so.
            let _ = self.cut_back();
        }
    }

    fn count_marker(&mut self) {
        self.segments.next_sequence += 1;
        self.segments.active().len += RECORD_HEADER as u64;
    }

    fn marker(&self, sequence: u64) -> [u8; RECORD_HEADER] {
        let mut marker = [0; RECORD_HEADER];
        frame::stamp(&mut marker, Kind::Sync, self.segments.salt(), sequence);
        marker
    }

    /// Removes whatever a failed write left behind.
    fn cut_back(&mut self) -> Result<(), WriteError> {
        let end = self.segments.active().len;
        self.file.truncate(end).map_err(|error| self.stop(format!("a failed write could not be undone: {error}")))?;
        self.sync()
    }

    pub fn sync(&mut self) -> Result<(), WriteError> {
        self.file.sync().map_err(|error| {
            // Refused rows should not turn up after a restart, if the disk still allows a cut.
            let end = self.segments.active().len;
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
