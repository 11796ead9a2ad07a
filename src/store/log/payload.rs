//! The bytes of a record after its header.
//!
//! A `ROWS` payload is the arrival time (8), the vocabulary's additions in this record and the one
//! before (so one lost record loses no name), a source kind (1) and unless that is 0 the source's id
//! (16) and position (8), zeros up to a multiple of four, and packed rows. If the kind has its top bit set, the mark of
//! a file's path (8) follows the position.
//!
//! An `EDIT` record is the only kind with ids. Ahead of its rows it has [tombstones](crate::store::state::tombstones) and then
//! [held entries](super::held), each as a length (4), that many bytes, and zeros up to a multiple of four.
//!
//! A `STAT` record has one such section, with the state of its source.

use bytes::{Buf, BufMut};

use super::frame::{Kind, RECORD_HEADER};
use super::seal::Unreadable;
use super::source::{HAS_MORE, SourceId};
use crate::rows::{Dictionary, Millis, Vocabulary};

/// The additions of a record that brings no names.
pub fn no_names() -> Vec<u8> {
    let mut bytes = Vec::new();
    Vocabulary::default().encode_from([0, 0], &mut bytes);
    bytes
}

/// The parts of a record's payload.
#[derive(Clone, Copy, Default)]
pub struct Payload<'a> {
    pub arrival: Millis,
    pub vocabulary: &'a [u8],
    pub position: Option<(SourceId, u64)>,
    pub file: Option<u64>,
    pub edits: Option<Edits<'a>>,
    /// The source's own, which the store does not read.
    pub state: Option<&'a [u8]>,
    pub rows: &'a [u8],
}

#[derive(Clone, Copy, Default)]
pub struct Edits<'a> {
    pub tombstones: &'a [u8],
    pub held: &'a [u8],
}

fn take_section<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8], Unreadable> {
    let len = rest.try_get_u32_le()? as usize;
    Ok(&rest.split_off(..len.next_multiple_of(4)).ok_or(Unreadable::Damaged)?[..len])
}

impl<'a> Payload<'a> {
    pub fn kind(&self) -> Kind {
        match self {
            Self { edits: Some(_), .. } => Kind::Edit,
            Self { state: Some(_), .. } => Kind::State,
            _ => Kind::Rows,
        }
    }

    /// Appends a whole record, with its header left for [`super::frame::stamp`].
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(0, RECORD_HEADER);
        out.put_i64_le(self.arrival);
        out.put_slice(self.vocabulary);
        let kind_at = out.len();
        match self.position {
            Some((source, position)) => source.encode(position, out),
            None => out.put_u8(0),
        }
        if let Some(file) = self.position.and(self.file) {
            out[kind_at] |= HAS_MORE;
            out.put_u64_le(file);
        }
        out.resize(out.len().next_multiple_of(4), 0);
        for section in self.edits.iter().flat_map(|edits| [edits.tombstones, edits.held]).chain(self.state) {
            out.put_u32_le(section.len() as u32);
            out.put_slice(section);
            out.resize(out.len().next_multiple_of(4), 0);
        }
        out.put_slice(self.rows);
    }

    pub fn decode(payload: &'a [u8], kind: Kind) -> Result<Self, Unreadable> {
        let mut rest = payload;
        let arrival = rest.try_get_i64_le()?;
        let vocabulary = rest;
        for _features_then_labels in 0..2 {
            Dictionary::decode(&mut rest, |_, _| Some(())).ok_or(Unreadable::Damaged)?;
        }
        let vocabulary = &vocabulary[..vocabulary.len() - rest.len()];
        let has_file = rest.first().is_some_and(|kind| kind & HAS_MORE != 0);
        let position = match rest.strip_prefix(&[0]) {
            Some(after) => {
                rest = after;
                None
            }
            None => Some(SourceId::decode(&mut rest)?),
        };
        let file = has_file.then(|| rest.try_get_u64_le()).transpose()?;
        rest = payload.get((payload.len() - rest.len()).next_multiple_of(4)..).ok_or(Unreadable::Damaged)?;
        let edits = match kind {
            Kind::Edit => Some(Edits { tombstones: take_section(&mut rest)?, held: take_section(&mut rest)? }),
            _ => None,
        };
        let state = (kind == Kind::State).then(|| take_section(&mut rest)).transpose()?;
        Ok(Self { arrival, vocabulary, position, file, edits, state, rows: rest })
    }
}
