//! What a record says of where its rows come from.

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

/// Set in a source's kind where more follows than its position: a file's mark in a record, its state in the base.
pub const HAS_MORE: u8 = 0x80;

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

    /// What its rows can be found by, with the [`file_mark`] of the file that they came from.
    pub fn marks(self, file: Option<u64>) -> Vec<u64> {
        let lasts = matches!(self.kind, SourceKind::File | SourceKind::Producer);
        lasts.then_some(self.mark()).into_iter().chain(file).collect()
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

    pub fn encode(self, position: u64, out: &mut Vec<u8>) {
        out.put_u8(self.kind as u8);
        out.put_u128_le(self.id);
        out.put_u64_le(position);
    }

    pub fn decode(input: &mut &[u8]) -> Result<(Self, u64), Unreadable> {
        let code = input.try_get_u8()?;
        let kind = [SourceKind::File, SourceKind::Producer, SourceKind::Request, SourceKind::Own]
            .into_iter()
            .find(|&kind| kind as u8 == code & !HAS_MORE)
            .ok_or(Unreadable::Newer(Novelty::Source(code)))?;
        let id = input.try_get_u128_le()?;
        let position = input.try_get_u64_le()?;
        Ok((Self { kind, id }, position))
    }
}
