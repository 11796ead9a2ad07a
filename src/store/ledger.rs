//! What follows from the log's edits: which rows are gone, and where each id lies.
//!
//! Invariant: an id stands for the last row or held entry that has it, unless that is struck or has expired. The
//! same code takes in a record when it is committed and when the store is opened.

use std::collections::VecDeque;

use bytemuck::cast_slice;
use bytes::Bytes;

use super::contents::Contents;
use super::gaps::Gaps;
use super::held::{self, Held};
use super::ids::{Ids, Location, State};
use super::log::Log;
use super::strikes::{Spot, Strikes};
use crate::rows::{Pieces, Row, id_at};

/// A record that has labelled rows with ids.
struct Placed {
    rows_address: u64,
    sequence: u64,
    first_row: u64,
}

#[derive(Default)]
pub struct Ledger {
    pub strikes: Strikes,
    pub gaps: Gaps,
    pub ids: Ids,
    placed: VecDeque<Placed>,
}

/// The packed row at an address that the ledger gave.
pub fn row_at(log: &Log, address: u64) -> Row<'_> {
    Row::at(cast_slice(log.bytes_at(address)))
}

/// The same for a held entry.
pub fn entry_at(log: &Log, address: u64) -> &[u8] {
    held::first_entry(log.bytes_at(address)).unwrap_or_default()
}

fn has_id(log: &Log, id: &str) -> impl Fn(Location) -> bool {
    move |Location { state, address }| match state {
        State::Labelled => row_at(log, address).id() == Some(id),
        State::Held | State::Waiting => id_at(entry_at(log, address)) == Some(id),
    }
}

impl Ledger {
    pub fn find(&self, id: &str, log: &Log) -> Option<Location> {
        self.ids.find(id, has_id(log, id))
    }

    /// Whether the held entry at this address is the one that its id stands for.
    pub fn holds(&self, entry: &[u8], address: u64) -> bool {
        id_at(entry).and_then(|id| self.ids.find(id, |location| location.address == address)).is_some()
    }

    pub fn set(&mut self, id: &str, location: Option<Location>, log: &Log) {
        self.ids.remove(id, has_id(log, id));
        if let Some(location) = location {
            self.ids.insert(id, location);
        }
    }

    /// Takes in the ids of the next record. The held entries of records before `expired_before` count as gone.
    pub fn note_ids(&mut self, record: &Contents, expired_before: u64, log: &Log) {
        // Within a record, a held entry is never later than a row with its id.
        for (spot, address, entry) in record.held_entries() {
            let Some(held) = Held::decode(entry) else { continue };
            let state = if held.label.is_some() { State::Waiting } else { State::Held };
            let stands = record.sequence >= expired_before && !self.strikes.has(spot);
            self.set(held.ticket.id, stands.then_some(Location { state, address }), log);
        }
        let mut has_ids = false;
        for (place, row) in record.rows.list.iter().flat_map(|piece| piece.rows()) {
            let Some(id) = row.id() else { continue };
            let location = Location { state: State::Labelled, address: record.address_of(row.words()) };
            self.set(id, (!self.strikes.has(record.spot(place))).then_some(location), log);
            has_ids = true;
        }
        if has_ids {
            let Contents { rows_address, sequence, first_row, .. } = *record;
            self.placed.push_back(Placed { rows_address, sequence, first_row });
        }
    }

    /// The spot and the number of the labelled row at an address.
    pub fn spot_of(&self, address: u64, log: &Log) -> (Spot, u64) {
        let record = &self.placed[self.placed.partition_point(|record| record.rows_address <= address) - 1];
        let before: Bytes = log.shared_bytes(record.rows_address..address);
        let place = Pieces::read(&before, None, 0).expect("committed rows are sound").places;
        (Spot { sequence: record.sequence, place: place as u32 }, record.first_row + place)
    }

    /// Lets go of all that lies before the log's first segment.
    pub fn follow_retention(&mut self, log: &Log) {
        let first = &log.segments[0];
        self.strikes.drop_before(first.header.first_sequence);
        self.gaps.drop_before(first.header.first_row);
        self.ids.drop_before(first.address);
        self.placed.drain(..self.placed.partition_point(|record| record.rows_address < first.address));
    }
}
