//! The segments, and the one way that bytes are added to them.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::disk::{Disk, DiskFile, write_atomically};
use super::error::WriteError;
use super::record::{self, Kind, RECORD_HEADER, SEGMENT_HEADER, SegmentHeader};
use crate::rows::{Millis, Run};

/// Address space mapped past the end of the active segment, so that most commits need no new mapping.
const SPARE_BYTES: usize = 96 << 20;

#[derive(Clone, Debug)]
pub struct Segment {
    pub path: PathBuf,
    pub header: SegmentHeader,
    pub len: u64,
    pub rows: u64,
    /// When its first and its last record arrived.
    pub arrivals: Option<[Millis; 2]>,
}

impl Segment {
    pub fn empty(path: PathBuf, header: SegmentHeader) -> Self {
        Self { path, header, len: SEGMENT_HEADER as u64, rows: 0, arrivals: None }
    }

    pub fn create(disk: &dyn Disk, folder: &Path, header: SegmentHeader) -> std::io::Result<Self> {
        let path = folder.join(format!("{:020}.segment", header.first_sequence));
        write_atomically(disk, &path, &header.encode())?;
        Ok(Self::empty(path, header))
    }

    pub fn note(&mut self, rows: usize, arrival: Millis) {
        self.rows += rows as u64;
        self.arrivals = Some([self.arrivals.map_or(arrival, |[first, _]| first), arrival]);
    }
}

/// A `ROWS` record in a buffer. Its packed rows are its last `row_bytes` bytes.
pub struct Pending {
    pub span: Range<usize>,
    pub row_bytes: usize,
    pub rows: usize,
    pub arrival: Millis,
}

pub struct Log {
    pub disk: Arc<dyn Disk>,
    pub folder: PathBuf,
    pub salt: u32,
    /// Never empty. The last one is active.
    pub segments: VecDeque<Segment>,
    pub next_sequence: u64,
    file: Box<dyn DiskFile>,
    view: Bytes,
    /// Set while a new segment may exist on disk, so the old one must not grow.
    rolling: bool,
    stopped: Option<WriteError>,
}

fn failed(error: std::io::Error) -> WriteError {
    WriteError::Failed(error.to_string())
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
            folder,
            salt,
            segments: segments.into(),
            next_sequence,
            file,
            view: Bytes::new(),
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
        self.stopped.clone().map_or(Ok(()), Err)?;
        // Only the last segment may have a torn tail, so this one's last SYNC must be on disk first.
        self.sync()?;
        self.rolling = true;
        let header = SegmentHeader { salt: self.salt, first_sequence: self.next_sequence, first_row: self.rows().end };
        let segment = Segment::create(&*self.disk, &self.folder, header).map_err(failed)?;
        self.file = self.disk.open(&segment.path).map_err(failed)?;
        self.segments.push_back(segment);
        (self.view, self.rolling) = (Bytes::new(), false);
        Ok(())
    }

    /// Makes `records`, which fill `bytes`, durable. Returns their rows, read in place.
    pub fn append(&mut self, bytes: &mut [u8], records: &[Pending]) -> Result<Vec<Run>, WriteError> {
        self.stopped.clone().map_or(Ok(()), Err)?;
        if self.rolling {
            self.roll()?;
        }
        for (record, sequence) in records.iter().zip(self.next_sequence..) {
            record::stamp(&mut bytes[record.span.clone()], Kind::Rows, self.salt, sequence);
        }
        let start = self.active().len as usize;
        let written = self.file.write_at(start as u64, bytes).and_then(|()| {
            if self.view.len() < start + bytes.len() {
                let path = self.active().path.clone();
                self.view = self.disk.map(&path, SPARE_BYTES)?;
            }
            Ok(())
        });
        if let Err(error) = written {
            self.cut_back()?;
            return Err(failed(error));
        }
        self.sync()?;

        self.next_sequence += records.len() as u64;
        self.active().len += bytes.len() as u64;
        records.iter().for_each(|record| self.active().note(record.rows, record.arrival));
        let run = |record: &Pending| {
            let end = start + record.span.end;
            Run::trusted(self.view.slice(end - record.row_bytes..end), record.rows, record.arrival)
        };
        let runs = records.iter().filter(|record| record.rows > 0).map(run).collect();
        self.mark_synced();
        Ok(runs)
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
        self.view = Bytes::new();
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

    fn stop(&mut self, cause: String) -> WriteError {
        self.stopped.insert(WriteError::Stopped(cause)).clone()
    }
}
