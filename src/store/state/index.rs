//! Where each record's rows and held entries lie, so that a tombstone or an id leads straight to them.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use super::tombstones::{FIRST_HELD, Spot};
use crate::rows::{GAP, Row};
use crate::store::log::held;
use crate::store::log::record::Record;
use crate::store::log::segments::Segments;

const WORD: usize = size_of::<u32>();

#[derive(Clone, Copy)]
pub struct Extent {
    pub sequence: u64,
    pub first_row: u64,
    rows_address: u64,
    row_bytes: u32,
    held_bytes: u32,
}

/// Damage may have shifted what follows it, and then rows are read from a copy.
fn words_of(bytes: &[u8]) -> Cow<'_, [u32]> {
    let copy = |_| bytes.chunks_exact(WORD).map(bytemuck::pod_read_unaligned::<u32>).collect();
    bytemuck::try_cast_slice(bytes).map_or_else(copy, Cow::Borrowed)
}

impl Extent {
    pub fn of(record: &Record) -> Self {
        let Record { sequence, first_row, rows_address, end_address, .. } = *record;
        let row_bytes = (end_address - rows_address) as u32;
        Self { sequence, first_row, rows_address, row_bytes, held_bytes: record.held.len() as u32 }
    }

    fn held_address(self) -> u64 {
        self.rows_address - u64::from(self.held_bytes).next_multiple_of(WORD as u64)
    }

    /// Its packed rows.
    pub fn words(self, log: &Segments) -> Cow<'_, [u32]> {
        words_of(if self.row_bytes == 0 { &[] } else { &log.bytes_at(self.rows_address)[..self.row_bytes as usize] })
    }

    /// The row at an address, among its `words`.
    pub fn row_at(self, address: u64, words: &[u32]) -> Row<'_> {
        Row::at(&words[(address - self.rows_address) as usize / WORD..])
    }

    /// The spot, the address and the content of each row among its `words`.
    pub fn rows(self, words: &[u32]) -> impl Iterator<Item = (Spot, u64, Row<'_>)> {
        let mut next = 0;
        let places = (0..).map_while(move |place| {
            let address = self.rows_address + (WORD * next) as u64;
            let row = (*words.get(next)? != GAP).then(|| Row::at(&words[next..]));
            next += row.map_or(1, Row::word_count);
            Some(row.map(|row| (Spot { sequence: self.sequence, place }, address, row)))
        });
        places.flatten()
    }

    /// The same of its held entries. Those that compaction has removed are empty.
    pub fn held(self, log: &Segments) -> impl Iterator<Item = (Spot, u64, &[u8])> {
        let address = self.held_address();
        let section = if self.held_bytes == 0 { &[] } else { &log.bytes_at(address)[..self.held_bytes as usize] };
        let spots = (FIRST_HELD..).map(move |place| Spot { sequence: self.sequence, place });
        spots.zip(held::entries(section)).map(move |(spot, (offset, entry))| (spot, address + offset as u64, entry))
    }

    /// Of the row or the held entry at an address.
    pub fn spot_at(self, address: u64, log: &Segments) -> Spot {
        if address < self.rows_address {
            return self.held(log).find(|entry| entry.1 == address).expect("an id's address is an entry's").0;
        }
        let words = self.words(log);
        self.rows(&words).find(|row| row.1 == address).expect("an id's address is a row's").0
    }
}

/// The records that have rows or held entries, in order.
#[derive(Default)]
pub struct Index(VecDeque<Extent>);

impl Index {
    pub fn push(&mut self, extent: Extent) {
        if extent.row_bytes > 0 || extent.held_bytes > 0 {
            self.0.push_back(extent);
        }
    }

    pub fn between(&self, sequences: Range<u64>) -> impl Iterator<Item = Extent> {
        let first = self.0.partition_point(|extent| extent.sequence < sequences.start);
        self.0.range(first..).copied().take_while(move |extent| extent.sequence < sequences.end)
    }

    /// The record of the row or the held entry at an address.
    pub fn around(&self, address: u64) -> Extent {
        self.0[self.0.partition_point(|extent| extent.held_address() <= address) - 1]
    }

    pub fn drop_before(&mut self, sequence: u64) {
        self.0.drain(..self.0.partition_point(|extent| extent.sequence < sequence));
    }
}
