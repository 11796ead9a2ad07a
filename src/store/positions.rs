//! Sources, and how far each has been stored.

use std::collections::HashMap;
use std::path::Path;

use bytes::{Buf, BufMut};

use super::seal::{Novelty, Unreadable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SourceKind {
    File = 1,
    Producer = 2,
    /// An HTTP idempotency key. It is remembered for as long as its rows are kept.
    Request = 3,
    /// A count of the store's own, which is committed with what it counts.
    Own = 4,
}

/// Something that numbers its rows, so that a repeat can be told from a new row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceId {
    pub kind: SourceKind,
    pub id: u128,
}

/// Held entries in the records before this sequence number have expired.
pub const EXPIRED: SourceId = SourceId { kind: SourceKind::Own, id: 0 };
/// How many rows have been forgotten on request.
pub const FORGOTTEN: SourceId = SourceId { kind: SourceKind::Own, id: 1 };
/// How many struck rows lay in the segments that retention has dropped.
pub const DROPPED_GAPS: SourceId = SourceId { kind: SourceKind::Own, id: 2 };
/// The base has the names that the records before this sequence number still need, and theirs are not read.
pub const NAMED: SourceId = SourceId { kind: SourceKind::Own, id: 3 };
/// Set in a source's kind where the mark of a file's path follows its position.
pub const HAS_FILE: u8 = 0x80;

/// Where rows come from.
#[derive(Clone, Copy, Debug)]
pub struct Provenance {
    pub source: SourceId,
    /// As [`file_mark`].
    pub file: Option<u64>,
}

impl Provenance {
    /// What its rows can be found by.
    pub fn marks(self) -> Vec<u64> {
        let lasts = matches!(self.source.kind, SourceKind::File | SourceKind::Producer);
        lasts.then_some(self.source.mark()).into_iter().chain(self.file).collect()
    }
}

/// Stands for a file's path, however that is spelled and whether or not the file is still there, or for a URL.
pub fn file_mark(name: &str) -> u64 {
    let path = Path::new(name);
    let whole = std::path::absolute(path).ok().filter(|_| !name.contains("://"));
    let real = whole.as_ref().and_then(|whole| Some(whole.parent()?.canonicalize().ok()?.join(whole.file_name()?)));
    xxhash_rust::xxh3::xxh3_64(real.or(whole).as_deref().unwrap_or(path).as_os_str().as_encoded_bytes())
}

impl SourceId {
    pub fn mark(self) -> u64 {
        self.id as u64
    }

    pub fn named(kind: SourceKind, name: impl AsRef<[u8]>) -> Self {
        Self { kind, id: xxhash_rust::xxh3::xxh3_128(name.as_ref()) }
    }

    /// Stands for a path or a URL, whatever is there.
    pub fn of_path(path: &Path) -> Self {
        Self { kind: SourceKind::File, id: file_mark(path.to_string_lossy().trim_end_matches('/')).into() }
    }

    /// Another source that belongs to this one.
    pub fn child(self, name: impl AsRef<[u8]>) -> Self {
        Self::named(self.kind, [&self.id.to_le_bytes(), name.as_ref()].concat())
    }

    pub(super) fn encode(self, position: u64, out: &mut Vec<u8>) {
        out.put_u8(self.kind as u8);
        out.put_u128_le(self.id);
        out.put_u64_le(position);
    }

    pub(super) fn decode(input: &mut &[u8]) -> Result<(Self, u64), Unreadable> {
        let code = input.try_get_u8()?;
        let kind = [SourceKind::File, SourceKind::Producer, SourceKind::Request, SourceKind::Own]
            .into_iter()
            .find(|&kind| kind as u8 == code & !HAS_FILE)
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

    /// Of the record, or the commit, that last moved the position.
    pub fn sequence(&self, source: SourceId) -> u64 {
        self.0.get(&source).map_or(0, |reached| reached.sequence)
    }

    /// For a copy of the store, in which records and rows have other numbers.
    pub fn without_numbering(&self) -> Self {
        let mut copy = self.clone();
        copy.0.retain(|source, _| source.kind != SourceKind::Own);
        if self.get(FORGOTTEN) > 0 {
            copy.advance(FORGOTTEN, self.get(FORGOTTEN), 0);
        }
        copy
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
