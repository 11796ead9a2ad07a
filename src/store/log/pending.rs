//! Records that are encoded, and not yet part of the log.

use std::ops::Range;

use super::frame::{self, Kind, RECORD_HEADER};
use super::payload::Payload;
use super::source::SourceId;
use crate::rows::Millis;

/// The buffer keeps this much between commits: usual ones allocate nothing, and a huge one pins no memory.
const KEPT_BUFFER_BYTES: usize = 16 << 20;

/// A record among other bytes. Its packed rows are its last `row_bytes` bytes.
pub struct Pending {
    pub span: Range<usize>,
    pub row_bytes: usize,
    pub rows: usize,
    pub kind: Kind,
    pub arrival: Millis,
    pub position: Option<(SourceId, u64)>,
    pub file: Option<u64>,
}

impl Pending {
    /// Its payload in `bytes`, but for its names. One with only rows is not read, which spares a mapping its page faults.
    pub fn payload<'a>(&self, bytes: &'a [u8]) -> Payload<'a> {
        let Self { ref span, row_bytes, kind, arrival, position, file, .. } = *self;
        if kind == Kind::Rows {
            return Payload {
                arrival,
                position,
                file,
                rows: &bytes[span.end - row_bytes..span.end],
                ..Payload::default()
            };
        }
        Payload::decode(&bytes[span.start + RECORD_HEADER..span.end], kind).expect("it has just been encoded")
    }
}

/// Records that wait in one buffer to be written.
#[derive(Default)]
pub struct PendingRecords {
    buffer: Vec<u8>,
    pub list: Vec<Pending>,
}

impl PendingRecords {
    pub fn bytes(&self) -> usize {
        self.buffer.len()
    }

    /// Adds a record, whose payload holds this many rows.
    pub fn push(&mut self, payload: &Payload<'_>, rows: usize) {
        let start = self.buffer.len();
        payload.encode(&mut self.buffer);
        let span = start..self.buffer.len();
        let Payload { arrival, position, file, .. } = *payload;
        let kind = payload.kind();
        self.list.push(Pending { span, row_bytes: payload.rows.len(), rows, kind, arrival, position, file });
    }

    /// Fills in the headers. Returns the bytes to write, and the records in them.
    pub fn stamp(&mut self, of_rows: Kind, salt: u32, first_sequence: u64) -> (&[u8], &[Pending]) {
        for (record, sequence) in self.list.iter().zip(first_sequence..) {
            let kind = if record.kind == Kind::Rows { of_rows } else { record.kind };
            frame::stamp(&mut self.buffer[record.span.clone()], kind, salt, sequence);
        }
        (&self.buffer, &self.list)
    }

    pub fn clear(&mut self) {
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER_BYTES);
        self.list.clear();
    }
}
