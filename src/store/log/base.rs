//! What outlives the rows: each source's position and state, and the vocabulary.
//!
//! They are rebuilt from the records. Before retention drops any, it writes them to `base`, sealed
//! like a segment's header under `ANSPSBAS`: the salt (4), the first sequence number kept (8), the
//! vocabulary, then to the end each source's kind (1), id (16), position (8) and sequence number (8).
//! An entry whose kind has its top bit set has a length in place of the position, and then that much of a state.

use bytes::{Buf, BufMut};

use super::seal::{Unreadable, Unsealed, seal, sealed_len, unseal};
use crate::rows::{Dictionary, Vocabulary};
use crate::store::state::positions::Positions;

const MAGIC: &[u8; 8] = b"ANSPSBAS";

pub struct Base {
    pub salt: u32,
    pub first_sequence: u64,
    pub vocabulary: Vocabulary,
    pub positions: Positions,
}

/// `names` are a vocabulary's features and labels.
pub fn encode(salt: u32, first_sequence: u64, names: [&Dictionary; 2], positions: &Positions) -> Vec<u8> {
    let mut content = Vec::new();
    content.put_u32_le(salt);
    content.put_u64_le(first_sequence);
    for dictionary in names {
        dictionary.encode_from(0, &mut content);
    }
    positions.encode(&mut content);
    seal(MAGIC, &content)
}

/// The length of what [`encode`] makes of a vocabulary and positions that take this many bytes.
pub fn encoded_len(bytes: usize) -> u64 {
    sealed_len(4 + 8 + bytes) as u64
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
