//! What outlives the rows: each source's position, and the vocabulary.
//!
//! Both are rebuilt from the records. Before retention drops any, it writes them to `base`, sealed
//! like a segment's header under `ANSPSBAS`: the salt (4), the first sequence number kept (8), the
//! vocabulary, then to the end each source's kind (1), id (16), position (8) and sequence number (8).

use std::collections::HashMap;

use bytes::{Buf, BufMut};

use super::record::{BadHeader, seal, unseal};
use crate::rows::Vocabulary;

pub const FILE: &str = "base";
const MAGIC: &[u8; 8] = b"ANSPSBAS";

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

    pub(super) fn decode(input: &mut &[u8]) -> Option<(Self, u64)> {
        let code = input.try_get_u8().ok()?;
        let kind = [SourceKind::File, SourceKind::Producer, SourceKind::Request]
            .into_iter()
            .find(|&kind| kind as u8 == code)?;
        Some((Self { kind, id: input.try_get_u128_le().ok()? }, input.try_get_u64_le().ok()?))
    }
}

/// Each source's position, and the sequence number at which it last moved.
#[derive(Clone, Debug, Default)]
pub struct Positions(HashMap<SourceId, (u64, u64)>);

impl Positions {
    pub fn get(&self, source: SourceId) -> u64 {
        self.0.get(&source).map_or(0, |&(position, _)| position)
    }

    pub fn advance(&mut self, source: SourceId, position: u64, sequence: u64) {
        let known = self.0.entry(source).or_default();
        *known = (position, sequence).max(*known);
    }

    pub fn forget_requests_before(&mut self, first_sequence: u64) {
        self.0.retain(|source, &mut (_, sequence)| source.kind != SourceKind::Request || sequence >= first_sequence);
    }
}

#[derive(Default)]
pub struct Base {
    pub salt: u32,
    pub first_sequence: u64,
    pub vocabulary: Vocabulary,
    pub positions: Positions,
}

pub fn encode(salt: u32, first_sequence: u64, vocabulary: &Vocabulary, positions: &Positions) -> Vec<u8> {
    let mut content = Vec::new();
    content.put_u32_le(salt);
    content.put_u64_le(first_sequence);
    vocabulary.encode_from([0, 0], &mut content);
    for (source, &(position, sequence)) in &positions.0 {
        source.encode(position, &mut content);
        content.put_u64_le(sequence);
    }
    seal(MAGIC, &content)
}

/// The base, and whether both of its copies are sound.
pub fn decode(bytes: &[u8]) -> Result<(Base, bool), BadHeader> {
    let (mut content, whole) = unseal(MAGIC, bytes)?;
    let mut read = || {
        let mut base = Base {
            salt: content.try_get_u32_le().ok()?,
            first_sequence: content.try_get_u64_le().ok()?,
            ..Base::default()
        };
        base.vocabulary.extend_encoded(&mut content)?;
        while !content.is_empty() {
            let (source, position) = SourceId::decode(&mut content)?;
            base.positions.advance(source, position, content.try_get_u64_le().ok()?);
        }
        Some((base, whole))
    };
    read().ok_or(BadHeader::Damaged)
}
