//! What a record does to ids, tombstones and positions.
//!
//! Invariant: an id stands for the last row or held entry that has it, unless that has a tombstone or has expired.
//! Nothing but a record changes that, so a store means the same when it is committed, opened, dumped or in memory.

use std::ops::Range;

use super::gaps::Gaps;
use super::ids::{Ids, Location, Stage};
use super::index::{Extent, Index};
use super::positions::{DROPPED_GAPS, EXPIRED, FORGOTTEN, Positions};
use super::tombstones::{Spot, Tombstones};
use crate::rows::{Piece, id_at};
use crate::store::log::held::{self, Held};
use crate::store::log::record::Record;
use crate::store::log::segments::{Segment, Segments};

#[derive(Default)]
pub struct StoreState {
    pub positions: Positions,
    /// The numbers of the rows that are gone.
    pub gaps: Gaps,
    ids: Ids,
    tombstones: Tombstones,
    index: Index,
}

/// A copy of what an id stands for.
#[derive(Clone)]
pub enum Standing {
    /// For [`Held::decode`].
    Held(Vec<u8>),
    Labelled {
        words: Vec<u32>,
        spot: Spot,
    },
}

fn entry_at(address: u64, log: &Segments) -> &[u8] {
    held::first_entry(log.bytes_at(address)).unwrap_or_default()
}

fn has_id(id: &str, index: &Index, log: &Segments) -> impl Fn(Location) -> bool {
    move |Location { stage, address }| match stage {
        Stage::Labelled => {
            let extent = index.around(address);
            extent.row_at(address, &extent.words(log)).id() == Some(id)
        }
        Stage::Held | Stage::Waiting => id_at(entry_at(address, log)) == Some(id),
    }
}

fn lies_at(address: u64) -> impl Fn(Location) -> bool {
    move |location| location.address == address
}

impl StoreState {
    /// What the `records` of `log` add up to, after the positions of its base.
    pub fn of(positions: Positions, records: &[Record], log: &Segments) -> Self {
        let mut state = Self { positions, ..Self::default() };
        state.gaps.dropped = state.positions.get(DROPPED_GAPS);
        state.apply_all(records, log);
        state
    }

    /// Applies the next records of `log`. Returns the numbers of the rows that they take away.
    pub fn apply_all(&mut self, records: &[Record], log: &Segments) -> Vec<u64> {
        let gone: Vec<u64> = records.iter().flat_map(|record| self.apply(record, log)).collect();
        // Once for all of them, since it sorts.
        self.gaps.extend(&gone);
        gone
    }

    fn apply(&mut self, record: &Record, log: &Segments) -> Vec<u64> {
        let mut gone = self.holes(record);
        self.index.push(Extent::of(record));
        if record.is_edit {
            self.add_ids(Extent::of(record), log);
            self.add_tombstones(&record.tombstones, log, &mut gone);
        }
        if let Some((source, position)) = record.position {
            if source == EXPIRED {
                self.expire(self.positions.get(EXPIRED)..position, log);
            }
            self.positions.advance(source, position, record.sequence);
            if let Some(state) = &record.state {
                self.positions.set_state(source, state, record.sequence);
            }
        }
        gone
    }

    /// The numbers of the rows that compaction has taken out of a record.
    fn holes(&self, record: &Record) -> Vec<u64> {
        let rows = self.live_rows(record);
        let ends = [record.first_row].into_iter().chain(rows.iter().map(Piece::end));
        let starts = rows.iter().map(|piece| piece.first).chain([record.first_row + record.rows.places]);
        ends.zip(starts).flat_map(|(end, start)| end..start).collect()
    }

    fn add_ids(&mut self, record: Extent, log: &Segments) {
        // The base may know of an expiry that a later record brings.
        let has_expired = record.sequence < self.positions.get(EXPIRED);
        // Within a record, a held entry is never later than a row with its id.
        for (_, address, entry) in record.held(log) {
            let Some((id, is_label)) = Held::decode_head(entry) else { continue };
            let stage = if is_label { Stage::Waiting } else { Stage::Held };
            self.ids.remove(id, has_id(id, &self.index, log));
            if !has_expired {
                self.ids.insert(id, Location { stage, address });
            }
        }
        for (_, address, row) in record.rows(&record.words(log)) {
            let Some(id) = row.id() else { continue };
            self.ids.remove(id, has_id(id, &self.index, log));
            self.ids.insert(id, Location { stage: Stage::Labelled, address });
        }
    }

    fn add_tombstones(&mut self, encoded: &[u8], log: &Segments, gone: &mut Vec<u64>) {
        let mut added = Tombstones::default();
        added.extend_encoded(encoded);
        let is_new = |spot: Spot| added.has(spot) && !self.tombstones.has(spot);
        let changed = added.sequences().filter(|&sequence| added.of(sequence) != self.tombstones.of(sequence));
        for record in changed.flat_map(|sequence| self.index.between(sequence..sequence.saturating_add(1))) {
            let end = added.of(record.sequence).last().map_or(0, |places| places.end);
            let words = record.words(log);
            let rows = record.rows(&words).take_while(|(spot, ..)| spot.place < end);
            for (spot, address, row) in rows.filter(|&(spot, ..)| is_new(spot)) {
                gone.push(record.first_row + u64::from(spot.place));
                if let Some(id) = row.id() {
                    self.ids.remove(id, lies_at(address));
                }
            }
            let held = record.held(log).take_while(|(spot, ..)| spot.place < end);
            for (_, address, entry) in held.filter(|&(spot, ..)| is_new(spot)) {
                self.ids.remove(id_at(entry).unwrap_or_default(), lies_at(address));
            }
        }
        self.tombstones.extend_encoded(encoded);
    }

    fn expire(&mut self, sequences: Range<u64>, log: &Segments) {
        for (_, address, entry) in self.index.between(sequences).flat_map(|record| record.held(log)) {
            self.ids.remove(id_at(entry).unwrap_or_default(), lies_at(address));
        }
    }

    /// Lets go of all that lies before the log's `first` segment.
    pub fn drop_before(&mut self, first: &Segment) {
        self.tombstones.drop_before(first.header.first_sequence);
        self.index.drop_before(first.header.first_sequence);
        self.gaps.drop_before(first.header.first_row);
        self.ids.drop_before(first.address);
    }

    pub fn standing(&self, id: &str, log: &Segments) -> Option<Standing> {
        let Location { stage, address } = self.ids.find(id, has_id(id, &self.index, log))?;
        if stage != Stage::Labelled {
            return Some(Standing::Held(entry_at(address, log).to_vec()));
        }
        let record = self.index.around(address);
        let words = record.row_at(address, &record.words(log)).words().to_vec();
        Some(Standing::Labelled { words, spot: record.spot_at(address, log) })
    }

    /// Of what an id stands for.
    pub fn spot_of(&self, id: &str, log: &Segments) -> Option<Spot> {
        let Location { address, .. } = self.ids.find(id, has_id(id, &self.index, log))?;
        Some(self.index.around(address).spot_at(address, log))
    }

    /// The rows of a record that have no tombstone, under the store's numbers.
    pub fn live_rows(&self, record: &Record) -> Vec<Piece> {
        let numbers = |places: &Range<u32>| u64::from(places.start)..u64::from(places.end).min(record.rows.places);
        let gone: Vec<u64> = self.tombstones.of(record.sequence).iter().flat_map(numbers).collect();
        let live = record.rows.list.iter().flat_map(|piece| piece.clone().without(&gone));
        live.map(|piece| Piece { first: record.first_row + piece.first, ..piece }).collect()
    }

    /// Each held entry of a record after its spot, and `None` for one that no longer stands.
    pub fn held_in<'a>(&self, record: &Record, log: &'a Segments) -> impl Iterator<Item = (Spot, Option<Held<'a>>)> {
        Extent::of(record).held(log).map(|(spot, address, entry)| {
            let is_found = id_at(entry).and_then(|id| self.ids.find(id, lies_at(address))).is_some();
            // After damage, records may be out of order, and the index may not have led a tombstone here.
            (spot, (is_found && !self.tombstones.has(spot)).then(|| Held::decode(entry)).flatten())
        })
    }

    pub fn held_rows(&self) -> u64 {
        self.ids.count(Stage::Held)
    }

    pub fn waiting_labels(&self) -> u64 {
        self.ids.count(Stage::Waiting)
    }

    pub fn id_count(&self) -> u64 {
        self.ids.total()
    }

    /// How many rows have ever been forgotten on request, held ones included.
    pub fn forgotten_rows(&self) -> u64 {
        self.positions.get(FORGOTTEN)
    }
}
