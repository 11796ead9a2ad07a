//! The rows that are gone from the log: those that were forgotten, and those whose labels were corrected.
//!
//! A tombstone names a row by its record and its place in that, so it stays true when other records are lost to damage.
//! In a record it is a sequence number (8), the first place (4) and the one after the last (4).

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::{Buf, BufMut};

const TOMBSTONE_BYTES: usize = 16;
/// A record's held entries have the places from this one on.
pub const FIRST_HELD: u32 = 1 << 31;

/// A row, or a held entry, in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spot {
    pub sequence: u64,
    pub place: u32,
}

/// By record. Each one's ranges are rising, and apart.
#[derive(Clone, Default)]
pub struct Tombstones(BTreeMap<u64, Vec<Range<u32>>>);

impl Tombstones {
    pub fn add(&mut self, spot: Spot) {
        self.add_range(spot.sequence, spot.place..spot.place + 1);
    }

    fn add_range(&mut self, sequence: u64, new: Range<u32>) {
        let ranges = self.0.entry(sequence).or_default();
        let touched =
            ranges.partition_point(|old| old.end < new.start)..ranges.partition_point(|old| old.start <= new.end);
        let join = |all: Range<u32>, old: &Range<u32>| all.start.min(old.start)..all.end.max(old.end);
        let joined = ranges[touched.clone()].iter().fold(new, join);
        ranges.splice(touched, [joined]);
    }

    pub fn has(&self, spot: Spot) -> bool {
        let ranges = self.of(spot.sequence);
        ranges
            .get(ranges.partition_point(|range| range.end <= spot.place))
            .is_some_and(|range| range.start <= spot.place)
    }

    pub fn of(&self, sequence: u64) -> &[Range<u32>] {
        self.0.get(&sequence).map_or(&[], Vec::as_slice)
    }

    pub fn sequences(&self) -> impl Iterator<Item = u64> {
        self.0.keys().copied()
    }

    pub fn drop_before(&mut self, first_sequence: u64) {
        self.0 = self.0.split_off(&first_sequence);
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (&sequence, ranges) in &self.0 {
            for range in ranges {
                out.put_u64_le(sequence);
                out.put_u32_le(range.start);
                out.put_u32_le(range.end);
            }
        }
        out
    }

    pub fn extend_encoded(&mut self, bytes: &[u8]) {
        for mut tombstone in bytes.chunks_exact(TOMBSTONE_BYTES) {
            let sequence = tombstone.get_u64_le();
            let places = tombstone.get_u32_le()..tombstone.get_u32_le();
            if !places.is_empty() {
                self.add_range(sequence, places);
            }
        }
    }
}
