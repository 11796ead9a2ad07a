//! What outlives the rows: each source's position, and the vocabulary.
//!
//! Both are rebuilt from the records. Before retention drops any, it writes them to `base`, sealed
//! like a segment's header under `ANSPSBAS`: the salt (4), the first sequence number kept (8), the
//! vocabulary, then to the end each source's kind (1), id (16), position (8) and sequence number (8).

use std::path::Path;

use bytes::{Buf, BufMut};

use super::disk::{Disk, write_atomically};
use super::paths::base_file;
use super::positions::Positions;
use super::seal::{Unreadable, Unsealed, seal, sealed_len, unseal};
use crate::rows::Vocabulary;

const MAGIC: &[u8; 8] = b"ANSPSBAS";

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
    positions.encode(&mut content);
    seal(MAGIC, &content)
}

/// The length of what [`encode`] makes of this many sources and a vocabulary of this encoded length.
pub fn encoded_len(vocabulary_bytes: usize, sources: usize) -> u64 {
    sealed_len(4 + 8 + vocabulary_bytes + sources * Positions::ENTRY_BYTES) as u64
}

/// Replaces the base in `folder` by one from [`encode`].
pub fn write(disk: &dyn Disk, folder: &Path, encoded: &[u8]) -> std::io::Result<()> {
    write_atomically(disk, &base_file(folder), encoded)
}

pub fn decode(bytes: &[u8]) -> Result<Unsealed<Base>, Unreadable> {
    let Unsealed { content, version, is_intact } = unseal(MAGIC, bytes)?;
    let content = decode_content(content)?;
    Ok(Unsealed { content, version, is_intact })
}

fn decode_content(mut content: &[u8]) -> Result<Base, Unreadable> {
    let salt = content.try_get_u32_le()?;
    let first_sequence = content.try_get_u64_le()?;
    let mut vocabulary = Vocabulary::default();
    vocabulary.extend_encoded(&mut content).ok_or(Unreadable::Damaged)?;
    let positions = Positions::decode(content)?;
    Ok(Base { salt, first_sequence, vocabulary, positions })
}
