//! Records that are encoded, and not yet part of the log.

use std::ops::Range;

use super::record::{self, Kind, Payload};
use crate::rows::Millis;

/// The buffer keeps this much between commits: usual ones allocate nothing, and a huge one pins no memory.
const KEPT_BUFFER_BYTES: usize = 16 << 20;

/// A record of rows among other bytes. Its packed rows are its last `row_bytes` bytes.
pub struct Pending {
    pub span: Range<usize>,
    pub row_bytes: usize,
    pub rows: usize,
    pub arrival: Millis,
    pub is_edit: bool,
}

/// Records of rows that wait in one buffer to be written.
#[derive(Default)]
pub struct PendingRecords {
    buffer: Vec<u8>,
    records: Vec<Pending>,
    rows: usize,
}

impl PendingRecords {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn has_edits(&self) -> bool {
        self.records.iter().any(|record| record.is_edit)
    }

    pub fn bytes(&self) -> usize {
        self.buffer.len()
    }

    /// Adds a record, whose payload holds this many rows.
    pub fn push(&mut self, payload: &Payload<'_>, rows: usize) {
        let start = self.buffer.len();
        payload.encode(&mut self.buffer);
        let span = start..self.buffer.len();
        self.records.push(Pending {
            span,
            row_bytes: payload.rows.len(),
            rows,
            arrival: payload.arrival,
            is_edit: payload.edits.is_some(),
        });
        self.rows += rows;
    }

    /// Fills in the headers. Returns the bytes to write, and the records in them.
    pub fn stamp(&mut self, kind: Kind, salt: u32, first_sequence: u64) -> (&[u8], &[Pending]) {
        for (record, sequence) in self.records.iter().zip(first_sequence..) {
            let kind = if record.is_edit { Kind::Edit } else { kind };
            record::stamp(&mut self.buffer[record.span.clone()], kind, salt, sequence);
        }
        (&self.buffer, &self.records)
    }

    pub fn clear(&mut self) {
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER_BYTES);
        self.records.clear();
        self.rows = 0;
    }
}
