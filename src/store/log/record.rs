//! What one record holds, read in place.

use bytes::Bytes;

use super::held;
use super::payload::Payload;
use super::seal::Unreadable;
use super::source::SourceId;
use crate::rows::{Millis, Piece, Pieces, Run};

pub struct Record {
    pub sequence: u64,
    /// The store's number for its first row.
    pub first_row: u64,
    pub arrival: Millis,
    pub position: Option<(SourceId, u64)>,
    pub file: Option<u64>,
    pub state: Option<Box<[u8]>>,
    /// Only such a record has ids and tombstones.
    pub is_edit: bool,
    pub tombstones: Bytes,
    pub held: Bytes,
    pub rows: Pieces,
    /// The addresses of its rows, and of what follows the record. Its held entries lie just before its rows.
    pub rows_address: u64,
    pub end_address: u64,
}

/// Where a record lies.
#[derive(Clone, Copy)]
pub struct Whereabouts<'a> {
    pub segment: &'a Bytes,
    /// Of the segment's first byte.
    pub address: u64,
    pub sequence: u64,
    pub first_row: u64,
}

/// What is known of a record's rows before it is read.
#[derive(Clone, Copy)]
pub enum Trust {
    /// Nothing, so all of it is checked, against a vocabulary with these bounds.
    Unchecked([usize; 2]),
    Checked,
    /// It has just been written with this many rows, so they need not be looked at.
    Counted(usize),
}

impl Record {
    /// `payload` is a part of the segment.
    pub fn read(payload: &Payload<'_>, at: Whereabouts<'_>, trust: Trust) -> Result<Self, Unreadable> {
        let Payload { arrival, position, file, .. } = *payload;
        let edits = payload.edits.unwrap_or_default();
        // Damage may have shifted what follows it, and rows must be aligned.
        let is_aligned = payload.rows.as_ptr().addr().is_multiple_of(4);
        let bytes = if is_aligned { at.segment.slice_ref(payload.rows) } else { Run::aligned_copy(payload.rows) };
        let rows = match trust {
            Trust::Unchecked(bounds) => {
                Pieces::read(&bytes, Some(bounds), arrival).filter(|_| held::is_sound(edits.held))
            }
            Trust::Checked | Trust::Counted(0) => Pieces::read(&bytes, None, arrival),
            Trust::Counted(rows) => {
                let run = Run::trusted(bytes, rows, arrival);
                Some(Pieces { list: vec![Piece { first: 0, run }], places: rows as u64 })
            }
        };
        let rows_address = at.address + (payload.rows.as_ptr().addr() - at.segment.as_ptr().addr()) as u64;
        Ok(Self {
            sequence: at.sequence,
            first_row: at.first_row,
            arrival,
            position,
            file,
            state: payload.state.map(Box::from),
            is_edit: payload.edits.is_some(),
            tombstones: at.segment.slice_ref(edits.tombstones),
            held: at.segment.slice_ref(edits.held),
            rows: rows.ok_or(Unreadable::Damaged)?,
            rows_address,
            end_address: rows_address + payload.rows.len() as u64,
        })
    }
}
