//! What one record holds, read in place.

use bytes::Bytes;

use super::held;
use super::positions::{Provenance, SourceId};
use super::record::{Kind, Payload};
use super::seal::Unreadable;
use super::strikes::{FIRST_HELD, Spot, Strikes};
use crate::rows::{Millis, Piece, Pieces, Run};

pub struct Contents {
    pub sequence: u64,
    /// The store's number for its first row.
    pub first_row: u64,
    pub arrival: Millis,
    pub position: Option<(SourceId, u64)>,
    pub file: Option<u64>,
    /// Only such a record has ids.
    pub is_edit: bool,
    pub rows: Pieces,
    pub held: Bytes,
    /// The addresses of its rows and of its held entries, and the one after the record.
    pub rows_address: u64,
    pub held_address: u64,
    pub end_address: u64,
    row_bytes: Bytes,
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

impl Contents {
    /// `payload` is a part of the segment. With `bounds`, all of it is checked.
    pub fn read(payload: &Payload<'_>, at: Whereabouts<'_>, bounds: Option<[usize; 2]>) -> Result<Self, Unreadable> {
        let address = |part: &[u8]| at.address + part.as_ptr().addr().saturating_sub(at.segment.as_ptr().addr()) as u64;
        let held = payload.edits.map_or(&[][..], |edits| edits.held);
        // Damage may have shifted what follows it, and rows must be aligned.
        let is_aligned = payload.rows.as_ptr().addr().is_multiple_of(4);
        let row_bytes = if is_aligned { at.segment.slice_ref(payload.rows) } else { Run::aligned_copy(payload.rows) };
        if bounds.is_some() && !held::is_sound(held) {
            return Err(Unreadable::Damaged);
        }
        Ok(Self {
            sequence: at.sequence,
            first_row: at.first_row,
            arrival: payload.arrival,
            position: payload.position,
            file: payload.file,
            is_edit: payload.kind() == Kind::Edit,
            rows: Pieces::read(&row_bytes, bounds, payload.arrival).ok_or(Unreadable::Damaged)?,
            held: at.segment.slice_ref(held),
            rows_address: address(payload.rows),
            held_address: address(held),
            end_address: address(payload.rows) + payload.rows.len() as u64,
            row_bytes,
        })
    }

    pub fn marks(&self) -> Vec<u64> {
        self.position.map_or(Vec::new(), |(source, _)| Provenance { source, file: self.file }.marks())
    }

    pub fn spot(&self, place: u64) -> Spot {
        Spot { sequence: self.sequence, place: place as u32 }
    }

    /// The address of the words of one of its rows.
    pub fn address_of(&self, words: &[u32]) -> u64 {
        self.rows_address + (words.as_ptr().addr() - self.row_bytes.as_ptr().addr()) as u64
    }

    /// The rows that are not struck, numbered by their places.
    pub fn live_rows(&self, strikes: &Strikes) -> Vec<Piece> {
        let below_end =
            |range: &std::ops::Range<u32>| u64::from(range.start)..u64::from(range.end).min(self.rows.places);
        let struck: Vec<u64> = strikes.of(self.sequence).iter().flat_map(below_end).collect();
        self.rows.list.iter().flat_map(|piece| piece.clone().without(&struck)).collect()
    }

    /// The same under the store's numbers.
    pub fn numbered_rows(&self, strikes: &Strikes) -> impl Iterator<Item = Piece> {
        self.live_rows(strikes).into_iter().map(|piece| Piece { first: self.first_row + piece.first, ..piece })
    }

    /// Each held entry that compaction has left, after its spot and its address.
    pub fn held_entries(&self) -> impl Iterator<Item = (Spot, u64, &[u8])> {
        let entries = (u64::from(FIRST_HELD)..).zip(held::entries(&self.held));
        let entries = entries.filter(|(_, (_, entry))| !entry.is_empty());
        entries.map(|(place, (offset, entry))| (self.spot(place), self.held_address + offset as u64, entry))
    }
}
