//! Sources, and how far each has been stored.

use std::collections::HashMap;

use bytes::{Buf, BufMut};

use super::seal::{Novelty, Unreadable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SourceKind {
    File = 1,
    Producer = 2,
    /// An HTTP idempotency key. It is remembered for as long as its rows are kept.
    Request = 3,
}

/// Something that numbers its rows, so that a repeat can be told from a new row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceId {
    pub kind: SourceKind,
    pub id: u128,
}

impl SourceId {
    pub fn named(kind: SourceKind, name: impl AsRef<[u8]>) -> Self {
        Self { kind, id: xxhash_rust::xxh3::xxh3_128(name.as_ref()) }
    }

    pub(super) fn encode(self, position: u64, out: &mut Vec<u8>) {
        out.put_u8(self.kind as u8);
        out.put_u128_le(self.id);
        out.put_u64_le(position);
    }

    pub(super) fn decode(input: &mut &[u8]) -> Result<(Self, u64), Unreadable> {
        let code = input.try_get_u8()?;
        let kind = [SourceKind::File, SourceKind::Producer, SourceKind::Request]
            .into_iter()
            .find(|&kind| kind as u8 == code)
            .ok_or(Unreadable::Newer(Novelty::Source(code)))?;
        let id = input.try_get_u128_le()?;
        let position = input.try_get_u64_le()?;
        Ok((Self { kind, id }, position))
    }
}

/// Ordered by position first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Reached {
    position: u64,
    /// The sequence number at which the position last moved.
    sequence: u64,
}

/// Each source's position, which never goes back.
#[derive(Clone, Debug, Default)]
pub struct Positions(HashMap<SourceId, Reached>);

impl Positions {
    /// What [`Self::encode`] writes for each source.
    pub const ENTRY_BYTES: usize = 1 + 16 + 8 + 8;

    pub fn source_count(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, source: SourceId) -> u64 {
        self.0.get(&source).map_or(0, |reached| reached.position)
    }

    pub fn advance(&mut self, source: SourceId, position: u64, sequence: u64) {
        let known = self.0.entry(source).or_default();
        *known = Reached { position, sequence }.max(*known);
    }

    pub fn forget_requests_before(&mut self, first_sequence: u64) {
        self.0.retain(|source, reached| source.kind != SourceKind::Request || reached.sequence >= first_sequence);
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for (source, reached) in &self.0 {
            source.encode(reached.position, out);
            out.put_u64_le(reached.sequence);
        }
    }

    /// Reads all of `input` as what [`Self::encode`] wrote.
    pub fn decode(mut input: &[u8]) -> Result<Self, Unreadable> {
        let mut positions = Self::default();
        while !input.is_empty() {
            let (source, position) = SourceId::decode(&mut input)?;
            let sequence = input.try_get_u64_le()?;
            positions.advance(source, position, sequence);
        }
        Ok(positions)
    }
}
