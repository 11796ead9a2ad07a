//! The bytes of a segment, version 1. Numbers are little-endian and checksums are CRC-32.
//!
//! A segment is named by its first sequence number. It starts with this header, written twice:
//!
//! | bytes | holds |
//! |---|---|
//! | 8, 4 | `ANSPSLOG`, the format version |
//! | 4 | the store's salt, which enters every record's checksum so that no row can pose as a record |
//! | 8, 8 | the first sequence number, the first row's number |
//! | 4 | the checksum of the above |
//!
//! Records follow, each a multiple of four bytes long:
//!
//! | bytes | holds |
//! |---|---|
//! | 4 | `ROWS`, or `SYNC` for the empty record that is written after each fsync |
//! | 4, 8 | the payload's length, the sequence number |
//! | 4, 4 | the payload's checksum, the checksum of the salt and the above |
//!
//! A `ROWS` payload is the arrival time (8), the vocabulary's additions in this record and the one
//! before (so one lost record loses no name), a source kind (1) and unless that is 0 the source's id
//! (16) and position (8), zeros up to a multiple of four, and packed rows.
//!
//! A `SYNC` record proves that all before it was acknowledged. That is what tells damage from a torn tail.

use bytes::{Buf, BufMut};

use super::base::SourceId;
use crate::rows::{Dictionary, Millis};

pub const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"ANSPSLOG";
const HEADER_COPY: usize = 36;
pub const SEGMENT_HEADER: usize = 2 * HEADER_COPY;
pub const RECORD_HEADER: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    pub salt: u32,
    pub first_sequence: u64,
    pub first_row: u64,
}

/// Why the start of a file is not a sound header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadHeader {
    Damaged,
    Newer(u32),
}

/// The content of a file that `seal` wrote, if either copy is sound, and whether both are.
pub fn unseal<'a>(magic: &[u8; 8], bytes: &'a [u8]) -> Result<(&'a [u8], bool), BadHeader> {
    let (first, second) = bytes.split_at(bytes.len() / 2);
    let sound = |copy: &'a [u8]| {
        let (body, checksum) = copy.split_last_chunk()?;
        body.strip_prefix(magic).filter(|_| crc32fast::hash(body) == u32::from_le_bytes(*checksum))
    };
    let version = |mut body: &[u8]| body.try_get_u32_le().unwrap_or(0);
    let stated = first.strip_prefix(magic).map_or(0, version);
    match sound(first).or(sound(second)) {
        Some(body) if version(body) == VERSION => Ok((&body[4..], first == second)),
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

impl SegmentHeader {
    pub fn encode(self) -> Vec<u8> {
        seal(
            MAGIC,
            &[&self.salt.to_le_bytes()[..], &self.first_sequence.to_le_bytes(), &self.first_row.to_le_bytes()].concat(),
        )
    }

    /// The header, and whether both of its copies are sound.
    pub fn decode(segment: &[u8]) -> Result<(Self, bool), BadHeader> {
        let (mut content, whole) = unseal(MAGIC, segment.get(..SEGMENT_HEADER).ok_or(BadHeader::Damaged)?)?;
        let header =
            Self { salt: content.get_u32_le(), first_sequence: content.get_u64_le(), first_row: content.get_u64_le() };
        // No store gets this far, and sums on larger numbers could overflow.
        if header.first_sequence.max(header.first_row) >> 62 == 0 {
            Ok((header, whole))
        } else {
            Err(BadHeader::Damaged)
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Rows,
    Sync,
}

impl Kind {
    fn tag(self) -> &'static [u8; 4] {
        match self {
            Self::Rows => b"ROWS",
            Self::Sync => b"SYNC",
        }
    }
}

fn header_checksum(salt: u32, fields: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(fields);
    hasher.finalize()
}

/// Fills in the header of `record`, whose payload is in place behind it.
pub fn stamp(record: &mut [u8], kind: Kind, salt: u32, sequence: u64) {
    let (header, payload) = record.split_at_mut(RECORD_HEADER);
    let mut fields = &mut header[..];
    fields.put_slice(kind.tag());
    fields.put_u32_le(payload.len() as u32);
    fields.put_u64_le(sequence);
    fields.put_u32_le(crc32fast::hash(payload));
    let checksum = header_checksum(salt, &header[..20]);
    header[20..].copy_from_slice(&checksum.to_le_bytes());
}

pub struct Record<'a> {
    pub kind: Kind,
    pub sequence: u64,
    pub payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record at the start of `bytes`.
    pub fn decode(bytes: &'a [u8], salt: u32) -> Result<Self, &'static str> {
        let (header, rest) = bytes.split_at_checked(RECORD_HEADER).ok_or("a record is cut short")?;
        let mut fields = &header[4..];
        let (len, sequence, checksum) = (fields.get_u32_le(), fields.get_u64_le(), fields.get_u32_le());
        let kind = [Kind::Rows, Kind::Sync].into_iter().find(|kind| header.starts_with(kind.tag()));
        let kind = kind.filter(|_| fields.get_u32_le() == header_checksum(salt, &header[..20]) && sequence >> 62 == 0);
        let kind = kind.ok_or("a record's header fails its checksum")?;
        let payload = rest.get(..len as usize).ok_or("a record is cut short")?;
        if crc32fast::hash(payload) == checksum {
            Ok(Self { kind, sequence, payload })
        } else {
            Err("a record fails its checksum")
        }
    }

    /// The offset of the first sound record of this kind in `bytes`.
    pub fn find(bytes: &[u8], kind: Kind, salt: u32) -> Option<usize> {
        memchr::memmem::find_iter(bytes, kind.tag()).find(|&at| Record::decode(&bytes[at..], salt).is_ok())
    }
}

/// The parts of a `ROWS` payload.
pub struct Payload<'a> {
    pub arrival: Millis,
    pub vocabulary: &'a [u8],
    pub position: Option<(SourceId, u64)>,
    pub rows: &'a [u8],
}

impl<'a> Payload<'a> {
    /// Appends a whole record, with its header left for [`stamp`].
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(0, RECORD_HEADER);
        out.put_i64_le(self.arrival);
        out.put_slice(self.vocabulary);
        match self.position {
            Some((source, position)) => source.encode(position, out),
            None => out.put_u8(0),
        }
        out.resize(out.len().next_multiple_of(4), 0);
        out.put_slice(self.rows);
    }

    pub fn decode(payload: &'a [u8]) -> Option<Self> {
        let mut rest = payload;
        let arrival = rest.try_get_i64_le().ok()?;
        let vocabulary = rest;
        for _features_then_labels in 0..2 {
            Dictionary::decode(&mut rest, |_, _| Some(()))?;
        }
        let vocabulary = &vocabulary[..vocabulary.len() - rest.len()];
        let position = match rest.strip_prefix(&[0]) {
            Some(after) => {
                rest = after;
                None
            }
            None => Some(SourceId::decode(&mut rest)?),
        };
        Some(Self {
            arrival,
            vocabulary,
            position,
            rows: payload.get((payload.len() - rest.len()).next_multiple_of(4)..)?,
        })
    }
}

/// A first segment whose one record holds `payload`, under sound checksums.
#[cfg(any(fuzzing, test))]
pub fn segment_around(payload: &[u8]) -> Vec<u8> {
    let mut record = [&[0; RECORD_HEADER], payload].concat();
    stamp(&mut record, Kind::Rows, 1, 0);
    [SegmentHeader { salt: 1, first_sequence: 0, first_row: 0 }.encode(), record].concat()
}
