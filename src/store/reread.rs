//! Reading the committed records of an open store again, in place.

use std::ops::Range;

use bytes::Bytes;

use super::contents::{Contents, Whereabouts};
use super::error::WriteError;
use super::log::{Log, Segment};
use super::record::{Kind, Payload, RECORD_HEADER, Record, SEGMENT_HEADER};

impl Log {
    fn segment_at(&self, address: u64) -> &Segment {
        &self.segments[self.segments.partition_point(|segment| segment.address <= address).max(1) - 1]
    }

    /// From an address to the end of its segment.
    pub fn bytes_at(&self, address: u64) -> &[u8] {
        let segment = self.segment_at(address);
        &segment.view[(address - segment.address) as usize..]
    }

    /// These addresses lie in one segment.
    pub fn shared_bytes(&self, addresses: Range<u64>) -> Bytes {
        let Segment { view, address, .. } = self.segment_at(addresses.start);
        view.slice((addresses.start - address) as usize..(addresses.end - address) as usize)
    }

    /// All but the `SYNC` records, from the one at `address` on. Their rows have the right numbers if that is 0.
    pub fn records_from(&self, address: u64) -> impl Iterator<Item = Result<Contents, WriteError>> {
        let segments = self.segments.iter().filter(move |segment| segment.end_address() > address);
        segments.flat_map(move |segment| self.records_of(segment, address))
    }

    /// The same for one segment. They end after an error.
    pub fn records_of(&self, segment: &Segment, address: u64) -> impl Iterator<Item = Result<Contents, WriteError>> {
        let mut offset = SEGMENT_HEADER.max(address.saturating_sub(segment.address) as usize);
        let mut first_row = segment.header.first_row;
        std::iter::from_fn(move || {
            loop {
                let rest = segment.view.get(offset..).filter(|rest| !rest.is_empty())?;
                let damaged = || WriteError::Stopped(format!("{} has changed on the disk", segment.path.display()));
                let Ok(record) = Record::decode(rest, self.salt) else {
                    offset = usize::MAX;
                    return Some(Err(damaged()));
                };
                offset += RECORD_HEADER + record.payload.len();
                if record.kind == Kind::Sync {
                    continue;
                }
                let sequence =
                    record.sequence + if record.kind == Kind::Drafted { segment.header.first_sequence } else { 0 };
                let at = Whereabouts { segment: &segment.view, address: segment.address, sequence, first_row };
                let contents =
                    Payload::decode(record.payload, record.kind).and_then(|it| Contents::read(&it, at, None));
                first_row += contents.as_ref().map_or(0, |contents| contents.rows.places);
                return Some(contents.map_err(|_| damaged()));
            }
        })
    }
}
