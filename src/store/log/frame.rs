//! The bytes of a segment. Numbers are little-endian and checksums are CRC-32.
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
//! | 4 | `ROWS`, `DRFT`, `EDIT`, `STAT`, or `SYNC` for the empty record that is written after each fsync |
//! | 4, 8 | the payload's length, the sequence number |
//! | 4, 4 | the payload's checksum, the checksum of the salt and the above |
//! | the length | the [payload](super::payload) |
//!
//! A `DRFT` record is a `ROWS` record that was written before its segment had a place in the log. Its sequence
//! number counts from the segment's first.
//!
//! A `SYNC` record proves that all before it was acknowledged. That is what tells damage from a torn tail.
//!
//! Every record of versions 1 and 2 is a record of version 3. A build refuses a store that has a kind of record or of
//! source that it does not know.

use bytes::{Buf, BufMut};

use super::seal::{Unreadable, Unsealed, seal, unseal};

const MAGIC: &[u8; 8] = b"ANSPSLOG";
const HEADER_COPY: usize = 36;
pub const SEGMENT_HEADER: usize = 2 * HEADER_COPY;
pub const RECORD_HEADER: usize = 24;
/// The part of a record's header that its own checksum covers.
const CHECKED_FIELDS: usize = RECORD_HEADER - 4;
/// No sequence or row number gets this far, and sums on larger ones could overflow.
const NUMBER_LIMIT: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    pub salt: u32,
    pub first_sequence: u64,
    pub first_row: u64,
}

impl SegmentHeader {
    /// The header of a new store's first segment.
    pub fn of_new_store() -> Self {
        Self { salt: fastrand::u32(..), first_sequence: 0, first_row: 0 }
    }

    pub fn encode(self) -> Vec<u8> {
        let mut content = Vec::new();
        content.put_u32_le(self.salt);
        content.put_u64_le(self.first_sequence);
        content.put_u64_le(self.first_row);
        seal(MAGIC, &content)
    }

    pub fn decode(segment: &[u8]) -> Result<Unsealed<Self>, Unreadable> {
        let sealed = segment.get(..SEGMENT_HEADER).ok_or(Unreadable::Damaged)?;
        let Unsealed { mut content, version, is_intact } = unseal(MAGIC, sealed)?;
        let salt = content.get_u32_le();
        let first_sequence = content.get_u64_le();
        let first_row = content.get_u64_le();
        if first_sequence >= NUMBER_LIMIT || first_row >= NUMBER_LIMIT {
            return Err(Unreadable::Damaged);
        }
        Ok(Unsealed { content: Self { salt, first_sequence, first_row }, version, is_intact })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Rows,
    Drafted,
    Edit,
    State,
    Sync,
    /// A later build's, with its tag.
    Unknown([u8; 4]),
}

impl Kind {
    fn tag(self) -> [u8; 4] {
        match self {
            Self::Rows => *b"ROWS",
            Self::Drafted => *b"DRFT",
            Self::Edit => *b"EDIT",
            Self::State => *b"STAT",
            Self::Sync => *b"SYNC",
            Self::Unknown(tag) => tag,
        }
    }

    fn of(tag: [u8; 4]) -> Self {
        [Self::Rows, Self::Drafted, Self::Edit, Self::State, Self::Sync]
            .into_iter()
            .find(|kind| kind.tag() == tag)
            .unwrap_or(Self::Unknown(tag))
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
    fields.put_slice(&kind.tag());
    fields.put_u32_le(payload.len() as u32);
    fields.put_u64_le(sequence);
    fields.put_u32_le(crc32fast::hash(payload));
    let checksum = header_checksum(salt, &header[..CHECKED_FIELDS]);
    header[CHECKED_FIELDS..].copy_from_slice(&checksum.to_le_bytes());
}

/// A record whose checksums are sound, and whose payload has not been read.
pub struct Frame<'a> {
    pub kind: Kind,
    sequence: u64,
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The record at the start of `bytes`.
    pub fn decode(bytes: &'a [u8], salt: u32) -> Result<Self, &'static str> {
        let (header, rest) = bytes.split_at_checked(RECORD_HEADER).ok_or("a record is cut short")?;
        let mut fields = header;
        let kind = Kind::of(fields.get_u32_le().to_le_bytes());
        let len = fields.get_u32_le();
        let sequence = fields.get_u64_le();
        let payload_checksum = fields.get_u32_le();
        if sequence >= NUMBER_LIMIT || fields.get_u32_le() != header_checksum(salt, &header[..CHECKED_FIELDS]) {
            return Err("a record's header fails its checksum");
        }
        let payload = rest.get(..len as usize).ok_or("a record is cut short")?;
        if crc32fast::hash(payload) != payload_checksum {
            return Err("a record fails its checksum");
        }
        Ok(Self { kind, sequence, payload })
    }

    pub fn len(&self) -> usize {
        RECORD_HEADER + self.payload.len()
    }

    /// Its sequence number in the log, if it lies in the segment with this header.
    pub fn sequence_in(&self, segment: SegmentHeader) -> u64 {
        self.sequence + if self.kind == Kind::Drafted { segment.first_sequence } else { 0 }
    }

    /// The offset of the first sound record in `bytes` that is of a wanted kind, or of an unknown one.
    pub fn find(bytes: &[u8], is_wanted: impl Fn(Kind) -> bool, salt: u32) -> Option<usize> {
        let is_found = |frame: Frame<'_>| is_wanted(frame.kind) || matches!(frame.kind, Kind::Unknown(_));
        (0..bytes.len()).find(|&at| Frame::decode(&bytes[at..], salt).is_ok_and(is_found))
    }
}

/// A first segment whose one record holds `payload`, under sound checksums.
#[cfg(any(fuzzing, test))]
pub fn segment_around(payload: &[u8]) -> Vec<u8> {
    let mut record = [&[0; RECORD_HEADER], payload].concat();
    stamp(&mut record, Kind::Rows, 1, 0);
    [SegmentHeader { salt: 1, first_sequence: 0, first_row: 0 }.encode(), record].concat()
}
