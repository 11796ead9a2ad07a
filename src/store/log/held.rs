//! Rows that wait for their labels, and labels that wait for their rows.
//!
//! A record's held entries follow each other, each as a `u32` length and that many bytes of postcard. Compaction
//! leaves the length 0 in place of one that is no longer held.

use bytes::BufMut;
use serde::{Deserialize, Serialize};

use crate::rows::{Batch, Fault, Label, Millis, NamedRow, Ticket};

const LENGTH_BYTES: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Held<'a> {
    #[serde(borrow)]
    pub ticket: Ticket<'a>,
    /// When it came.
    pub since: Millis,
    /// As it is spelled. `None` for a row.
    pub label: Option<String>,
    /// Of a label, only the weight and the time.
    pub row: NamedRow<'a>,
}

impl<'a> Held<'a> {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("a held row is plain data")
    }

    pub fn decode(entry: &'a [u8]) -> Option<Self> {
        postcard::from_bytes(entry).ok()
    }

    /// An entry's id, and whether it is a label. It spares reading the row, which is most of the entry.
    pub fn decode_head(entry: &'a [u8]) -> Option<(&'a str, bool)> {
        let (ticket, _since, label): (Ticket<'a>, Millis, Option<&str>) = postcard::from_bytes(entry).ok()?;
        Some((ticket.id, label.is_some()))
    }

    pub fn label(&self) -> Option<Label> {
        self.label.as_deref().map(Label::parse)
    }

    pub fn to_batch(&self) -> Result<Batch, Fault> {
        self.row.to_batch(self.ticket.id, self.label().as_ref(), 1)
    }
}

pub fn push_entry(entry: &[u8], section: &mut Vec<u8>) {
    section.put_u32_le(entry.len() as u32);
    section.put_slice(entry);
}

/// The entry at the start of `bytes`.
pub fn first_entry(bytes: &[u8]) -> Option<&[u8]> {
    let (len, rest) = bytes.split_first_chunk::<LENGTH_BYTES>()?;
    rest.get(..u32::from_le_bytes(*len) as usize)
}

/// Each entry, after its offset in the section. They end early if the section is malformed.
pub fn entries(section: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = next;
        let entry = first_entry(&section[offset..])?;
        next += LENGTH_BYTES + entry.len();
        Some((offset, entry))
    })
}

pub fn is_sound(section: &[u8]) -> bool {
    let mut len = 0;
    let are_whole = entries(section).all(|(_, entry)| {
        len += LENGTH_BYTES + entry.len();
        entry.is_empty() || Held::decode(entry).is_some()
    });
    are_whole && len == section.len()
}
