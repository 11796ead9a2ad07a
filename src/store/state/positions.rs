//! How far each source has been stored, and the state that it has saved.

use std::collections::HashMap;

use bytes::{Buf, BufMut};

use crate::store::log::seal::Unreadable;
use crate::store::log::source::{HAS_MORE, SourceId, SourceKind};

/// Held entries in the records before this sequence number have expired.
pub const EXPIRED: SourceId = SourceId { kind: SourceKind::Own, id: 0 };
/// How many rows have been forgotten on request.
pub const FORGOTTEN: SourceId = SourceId { kind: SourceKind::Own, id: 1 };
/// How many rows with tombstones lay in the segments that retention has dropped.
pub const DROPPED_GAPS: SourceId = SourceId { kind: SourceKind::Own, id: 2 };
/// The base has the names that the records before this sequence number still need, and theirs are not read.
pub const NAMED: SourceId = SourceId { kind: SourceKind::Own, id: 3 };

/// Ordered by position first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Reached {
    position: u64,
    /// The sequence number at which the position last moved.
    sequence: u64,
}

/// A position never goes back, and a state is replaced by a later record's.
#[derive(Clone, Debug, Default)]
pub struct Positions {
    reached: HashMap<SourceId, Reached>,
    /// Each after the sequence number of its record.
    states: HashMap<SourceId, (u64, Box<[u8]>)>,
    /// What [`Self::encode`] writes for those.
    state_bytes: usize,
}

impl Positions {
    /// What [`Self::encode`] writes for each position, and ahead of each state.
    pub const ENTRY_BYTES: usize = 1 + 16 + 8 + 8;

    pub fn encoded_len(&self) -> usize {
        self.reached.len() * Self::ENTRY_BYTES + self.state_bytes
    }

    pub fn get(&self, source: SourceId) -> u64 {
        self.reached.get(&source).map_or(0, |reached| reached.position)
    }

    /// Of the record that last moved the position.
    pub fn sequence(&self, source: SourceId) -> u64 {
        self.reached.get(&source).map_or(0, |reached| reached.sequence)
    }

    pub fn state(&self, source: SourceId) -> Option<&[u8]> {
        self.states.get(&source).map(|(_, state)| &**state)
    }

    /// For a copy of the store, in which records and rows have other numbers.
    pub fn without_numbering(&self) -> Self {
        let mut copy = self.clone();
        copy.reached.retain(|source, _| source.kind != SourceKind::Own);
        copy.advance(FORGOTTEN, self.get(FORGOTTEN), 0);
        for (sequence, _) in copy.states.values_mut() {
            *sequence = 0;
        }
        copy
    }

    pub fn advance(&mut self, source: SourceId, position: u64, sequence: u64) {
        if position > 0 {
            let known = self.reached.entry(source).or_default();
            *known = Reached { position, sequence }.max(*known);
        }
    }

    pub fn set_state(&mut self, source: SourceId, state: &[u8], sequence: u64) {
        // The base may be newer than the records that follow it.
        if self.states.get(&source).is_none_or(|&(known, _)| known <= sequence) {
            let old = self.states.insert(source, (sequence, state.into()));
            self.state_bytes += Self::ENTRY_BYTES + state.len();
            self.state_bytes -= old.map_or(0, |(_, old)| Self::ENTRY_BYTES + old.len());
        }
    }

    pub fn forget_requests_before(&mut self, first_sequence: u64) {
        self.reached.retain(|source, reached| source.kind != SourceKind::Request || reached.sequence >= first_sequence);
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for (source, reached) in &self.reached {
            source.encode(reached.position, out);
            out.put_u64_le(reached.sequence);
        }
        for (source, (sequence, state)) in &self.states {
            let kind_at = out.len();
            source.encode(state.len() as u64, out);
            out[kind_at] |= HAS_MORE;
            out.put_u64_le(*sequence);
            out.put_slice(state);
        }
    }

    /// Reads all of `input` as what [`Self::encode`] wrote.
    pub fn decode(mut input: &[u8]) -> Result<Self, Unreadable> {
        let mut positions = Self::default();
        while let Some(&kind) = input.first() {
            let (source, number) = SourceId::decode(&mut input)?;
            let sequence = input.try_get_u64_le()?;
            if kind & HAS_MORE == 0 {
                positions.advance(source, number, sequence);
            } else {
                positions.set_state(source, input.split_off(..number as usize).ok_or(Unreadable::Damaged)?, sequence);
            }
        }
        Ok(positions)
    }
}
