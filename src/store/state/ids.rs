//! From an id to where its row, or its label, lies in the log.
//!
//! An entry is a part of the id's hash and an address: 13 bytes with the table's own. The id itself is read from
//! the log. A table is rebuilt to fit whenever it is full, so the whole takes under 32 bytes an id.

use std::hash::BuildHasher;

use hashbrown::HashTable;

/// The tables grow one at a time. With fewer, each would hold the store up for longer.
const TABLES: usize = 256;
/// A rebuilt table has room for at least this part more. A larger part would rebuild less often, and take more memory.
const ROOM_PART: usize = 16;
/// The most memory that an id takes.
pub const ID_BYTES: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// A row that has no label yet.
    Held,
    /// A label that has no row yet.
    Waiting,
    Labelled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    pub stage: Stage,
    /// As in [`crate::store::log::segments::Segments::bytes_at`].
    pub address: u64,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry {
    hash: u32,
    /// The address, and then two bits for the stage.
    location: u64,
}

impl Entry {
    fn location(self) -> Location {
        let stage = [Stage::Held, Stage::Waiting, Stage::Labelled][(self.location & 3) as usize];
        Location { stage, address: self.location >> 2 }
    }
}

/// A table reads both ends of a hash.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

pub struct Ids {
    tables: Vec<HashTable<Entry>>,
    hasher: foldhash::quality::RandomState,
    /// By stage.
    counts: [u64; 3],
}

impl Default for Ids {
    fn default() -> Self {
        Self { tables: vec![HashTable::new(); TABLES], hasher: Default::default(), counts: [0; 3] }
    }
}

impl Ids {
    pub fn count(&self, stage: Stage) -> u64 {
        self.counts[stage as usize]
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().sum()
    }

    fn table_and_hash(&self, id: &str) -> (usize, u32) {
        let hash = self.hasher.hash_one(id);
        ((hash >> 32) as usize % TABLES, hash as u32)
    }

    /// `is_it` says whether this id is the one that lies at a location.
    pub fn find(&self, id: &str, is_it: impl Fn(Location) -> bool) -> Option<Location> {
        let (table, hash) = self.table_and_hash(id);
        let found = self.tables[table].find(widened(hash), |entry| entry.hash == hash && is_it(entry.location()));
        found.map(|entry| entry.location())
    }

    /// Says whether the id was there.
    pub fn remove(&mut self, id: &str, is_it: impl Fn(Location) -> bool) -> bool {
        let (table, hash) = self.table_and_hash(id);
        let found = self.tables[table].find_entry(widened(hash), |entry| entry.hash == hash && is_it(entry.location()));
        let Ok(found) = found else { return false };
        self.counts[found.remove().0.location().stage as usize] -= 1;
        true
    }

    /// The id must not be there.
    pub fn insert(&mut self, id: &str, Location { stage, address }: Location) {
        let (table, hash) = self.table_and_hash(id);
        let table = &mut self.tables[table];
        let rehash = |entry: &Entry| widened(entry.hash);
        if table.len() == table.capacity() {
            let fitting = HashTable::with_capacity(table.len() + table.len() / ROOM_PART + 1);
            for entry in std::mem::replace(table, fitting) {
                table.insert_unique(rehash(&entry), entry, rehash);
            }
        }
        table.insert_unique(widened(hash), Entry { hash, location: address << 2 | stage as u64 }, rehash);
        self.counts[stage as usize] += 1;
    }

    pub fn drop_before(&mut self, address: u64) {
        for table in &mut self.tables {
            table.retain(|entry| {
                let Location { stage, address: own } = entry.location();
                self.counts[stage as usize] -= u64::from(own < address);
                own >= address
            });
        }
    }
}

#[cfg(test)]
#[test]
fn ids_that_come_and_go_never_take_more_than_their_share_of_memory() {
    let mut ids = Ids::default();
    let at = |address: u64| move |location: Location| location.address == address;
    for number in 0..400_000u64 {
        ids.insert(&number.to_string(), Location { stage: Stage::Held, address: number });
        // Two of three leave again, a while later.
        if let Some(old) = number.checked_sub(30_000).filter(|old| old % 3 > 0) {
            assert!(ids.remove(&old.to_string(), at(old)));
        }
        if number > 100_000 && number % 1000 == 0 {
            let bytes: usize = ids.tables.iter().map(HashTable::allocation_size).sum();
            assert!(bytes as u64 <= ID_BYTES * ids.total(), "{bytes} bytes for {} ids", ids.total());
        }
    }
    assert!(ids.find("3", at(3)).is_some() && ids.find("4", at(4)).is_none());
}
