//! The envelope of a segment's header and of the base: versioned, checksummed, and written twice so that
//! one damaged byte loses nothing.

use bytes::{Buf, BufMut};

pub const VERSION: u32 = 1;

/// Why the start of a file is not a sound header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadHeader {
    Damaged,
    Newer(u32),
}

pub struct Unsealed<T> {
    pub content: T,
    /// Whether both copies are sound.
    pub is_intact: bool,
}

/// The content of what [`seal`] wrote, if either copy is sound.
pub fn unseal<'a>(magic: &[u8; 8], bytes: &'a [u8]) -> Result<Unsealed<&'a [u8]>, BadHeader> {
    let (first, second) = bytes.split_at(bytes.len() / 2);
    let sound = |copy: &'a [u8]| {
        let (body, checksum) = copy.split_last_chunk()?;
        body.strip_prefix(magic).filter(|_| crc32fast::hash(body) == u32::from_le_bytes(*checksum))
    };
    let version = |mut body: &[u8]| body.try_get_u32_le().unwrap_or(0);
    let stated = first.strip_prefix(magic).map_or(0, version);
    match sound(first).or(sound(second)) {
        Some(body) if version(body) == VERSION => Ok(Unsealed { content: &body[4..], is_intact: first == second }),
        // A later version may lay the rest out differently, so its checksum cannot be asked for.
        _ if stated > VERSION => Err(BadHeader::Newer(stated)),
        _ => Err(BadHeader::Damaged),
    }
}

/// `magic`, the version, `content` and their checksum, all twice over.
pub fn seal(magic: &[u8; 8], content: &[u8]) -> Vec<u8> {
    let mut copy = [&magic[..], &VERSION.to_le_bytes(), content].concat();
    copy.put_u32_le(crc32fast::hash(&copy));
    copy.repeat(2)
}
