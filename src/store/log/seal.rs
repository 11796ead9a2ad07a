//! The envelope of a segment's header and of the base: versioned, checksummed, and written twice so that
//! one damaged byte loses nothing.

use bytes::{Buf, BufMut};

/// What this build writes. It reads every version from [`FIRST_VERSION`] on.
pub const VERSION: u32 = 3;
const FIRST_VERSION: u32 = 1;

/// Something in a file that only a later build can have written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Novelty {
    #[error("store format version {0}, and this build reads up to version {VERSION}")]
    Version(u32),
    #[error("a kind of record that this build does not know (\"{}\")", .0.escape_ascii())]
    Record([u8; 4]),
    #[error("a kind of source that this build does not know ({0})")]
    Source(u8),
}

/// Why a part of a file cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    Damaged,
    Newer(Novelty),
}

impl From<bytes::TryGetError> for Unreadable {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Damaged
    }
}

pub struct Unsealed<T> {
    pub content: T,
    pub version: u32,
    /// Whether both copies are sound.
    pub is_intact: bool,
}

/// The content of what [`seal`] wrote, if either copy is sound.
pub fn unseal<'a>(magic: &[u8; 8], bytes: &'a [u8]) -> Result<Unsealed<&'a [u8]>, Unreadable> {
    let (first, second) = bytes.split_at(bytes.len() / 2);
    let sound = |copy: &'a [u8]| {
        let (body, checksum) = copy.split_last_chunk()?;
        body.strip_prefix(magic).filter(|_| crc32fast::hash(body) == u32::from_le_bytes(*checksum))
    };
    let version = |mut body: &[u8]| body.try_get_u32_le().unwrap_or(0);
    let stated = first.strip_prefix(magic).map_or(0, version);
    match sound(first).or(sound(second)) {
        Some(body) if (FIRST_VERSION..=VERSION).contains(&version(body)) => {
            Ok(Unsealed { content: &body[4..], version: version(body), is_intact: first == second })
        }
        Some(body) if version(body) > VERSION => Err(Unreadable::Newer(Novelty::Version(version(body)))),
        // A later version may lay the rest out differently, so its checksum cannot be asked for.
        _ if stated > VERSION => Err(Unreadable::Newer(Novelty::Version(stated))),
        _ => Err(Unreadable::Damaged),
    }
}

/// The length of what [`seal`] makes of this much content.
pub const fn sealed_len(content: usize) -> usize {
    2 * (8 + 4 + content + 4)
}

/// `magic`, the version, `content` and their checksum, all twice over.
pub fn seal(magic: &[u8; 8], content: &[u8]) -> Vec<u8> {
    let mut copy = [&magic[..], &VERSION.to_le_bytes(), content].concat();
    copy.put_u32_le(crc32fast::hash(&copy));
    copy.repeat(2)
}
