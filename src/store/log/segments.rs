//! The side of the log that reads. It needs no lock, so another process may have one too.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::frame::{Frame, Kind, SEGMENT_HEADER, SegmentHeader};
use super::payload::Payload;
use super::pending::Pending;
use super::record::{Record, Trust, Whereabouts};
use super::seal::{Unreadable, VERSION};
use crate::rows::Millis;
use crate::store::disk::files::{Disk, write_atomically};
use crate::store::disk::paths::segment_file;
use crate::store::error::WriteError;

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
    /// Its committed records, in place.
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

    /// Reads the record that follows those that have been counted, and counts it.
    pub fn count_in(&mut self, payload: &Payload<'_>, sequence: u64, trust: Trust) -> Result<Record, Unreadable> {
        let first_row = self.header.first_row + self.rows;
        let at = Whereabouts { segment: &self.view, address: self.address, sequence, first_row };
        let record = Record::read(payload, at, trust)?;
        self.rows += record.rows.places;
        let first = self.arrivals.map_or(record.arrival, |arrivals| arrivals.first);
        self.arrivals = Some(Arrivals { first, last: record.arrival });
        Ok(record)
    }

    /// All but the `SYNC` records, from the one at `from` on. They end after an error. Their rows have the right
    /// numbers if none is passed over.
    pub fn records(&self, from: u64) -> impl Iterator<Item = Result<Record, WriteError>> {
        let mut offset = SEGMENT_HEADER.max(from.saturating_sub(self.address) as usize);
        let mut first_row = self.header.first_row;
        let damaged = || WriteError::Stopped(format!("{} has changed on the disk", self.path.display()));
        std::iter::from_fn(move || {
            loop {
                let rest = self.view.get(offset..).filter(|rest| !rest.is_empty())?;
                let Ok(frame) = Frame::decode(rest, self.header.salt) else {
                    offset = usize::MAX;
                    return Some(Err(damaged()));
                };
                offset += frame.len();
                if frame.kind == Kind::Sync {
                    continue;
                }
                let sequence = frame.sequence_in(self.header);
                let at = Whereabouts { segment: &self.view, address: self.address, sequence, first_row };
                let payload = Payload::decode(frame.payload, frame.kind);
                let record = payload.and_then(|payload| Record::read(&payload, at, Trust::Checked));
                first_row += record.as_ref().map_or(0, |record| record.rows.places);
                return Some(record.map_err(|_| damaged()));
            }
        })
    }
}

#[derive(Default)]
pub struct Segments {
    /// The last one is active. An open store always has one.
    pub list: VecDeque<Segment>,
    pub next_sequence: u64,
}

impl Segments {
    pub fn active(&mut self) -> &mut Segment {
        self.list.back_mut().expect("a log has a segment")
    }

    /// Tells this store from any other, and from its own repaired copy.
    pub fn salt(&self) -> u32 {
        self.list[0].header.salt
    }

    /// The numbers of the rows that are kept. Rows are numbered from 0 as they are stored.
    pub fn rows(&self) -> Range<u64> {
        let last = &self.list[self.list.len() - 1];
        self.list[0].header.first_row..last.header.first_row + last.rows
    }

    pub fn bytes(&self) -> u64 {
        self.list.iter().map(|segment| segment.len).sum()
    }

    pub fn end_address(&self) -> u64 {
        self.list.back().map_or(0, Segment::end_address)
    }

    pub fn next_header(&self) -> SegmentHeader {
        SegmentHeader { salt: self.salt(), first_sequence: self.next_sequence, first_row: self.rows().end }
    }

    /// Counts records that the active segment has gained, whose spans count from `start`. `view` ends with them.
    pub fn extend(&mut self, view: Bytes, start: usize, records: &[Pending]) -> Vec<Record> {
        let sequences = self.next_sequence..;
        self.next_sequence += records.len() as u64;
        let active = self.active();
        active.len = view.len() as u64;
        active.view = view.clone();
        let count_in = |(record, sequence): (&Pending, u64)| {
            let counted = active.count_in(&record.payload(&view[start..]), sequence, Trust::Counted(record.rows));
            counted.expect("it has just been encoded")
        };
        records.iter().zip(sequences).map(count_in).collect()
    }

    /// From an address to the end of its segment.
    pub fn bytes_at(&self, address: u64) -> &[u8] {
        let segment = &self.list[self.list.partition_point(|segment| segment.address <= address).max(1) - 1];
        &segment.view[(address - segment.address) as usize..]
    }

    /// As [`Segment::records`].
    pub fn records(&self, from: u64) -> impl Iterator<Item = Result<Record, WriteError>> {
        let segments = self.list.iter().filter(move |segment| segment.end_address() > from);
        segments.flat_map(move |segment| segment.records(from))
    }
}
