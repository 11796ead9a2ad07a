//! The one reader of a store's files, behind opening, verifying, dumping and repairing. It writes nothing.

use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::base;
use super::frame::{Frame, Kind, SEGMENT_HEADER, SegmentHeader};
use super::payload::Payload;
use super::record::{Record, Trust};
use super::seal::{Novelty, Unreadable, Unsealed, VERSION};
use super::segments::{Segment, Segments};
use crate::rows::{Dictionary, Feature, Mark, Vocabulary, limits};
use crate::store::disk::files::Disk;
use crate::store::disk::paths::{base_file, compacted_file, is_draft, segment_number};
use crate::store::error::{Damage, StoreError, at};
use crate::store::state::positions::{NAMED, Positions};

/// What a store's files hold, read to their end and past any damage.
#[derive(Default)]
pub struct Scan {
    pub segments: Segments,
    /// The sound ones.
    pub records: Vec<Record>,
    pub damage: Vec<Damage>,
    pub vocabulary: Vocabulary,
    /// Only those of the base.
    pub positions: Positions,
    /// Bytes at the very end that are no whole record, and were never acknowledged.
    pub torn_bytes: usize,
    /// Features and labels whose names were lost to damage, and are now `lost:N`.
    pub lost_names: usize,
    /// Segments that retention had dropped, but not yet removed, and drafts that never became segments.
    pub leftovers: Vec<PathBuf>,
    /// The vocabulary's size before the last record.
    pub repeat_from: Mark,
    /// Where the last segment's last `SYNC` record ends.
    pub synced_len: usize,
    salt: Option<u32>,
    /// Whether damage has been reported since the last sound record, which explains a jump in numbers.
    after_damage: bool,
}

impl Scan {
    /// `load` gives a segment's bytes, and is told whether it is the last.
    pub fn read(
        disk: &dyn Disk,
        folder: &Path,
        load: impl Fn(&Path, bool) -> std::io::Result<Bytes>,
    ) -> Result<Self, StoreError> {
        let mut scan = Self::default();
        let paths = disk.list(folder).map_err(at(folder))?;
        let mut segments: Vec<_> =
            paths.iter().filter_map(|path| Some((segment_number(path)?, path.clone()))).collect();
        segments.sort();

        let base_path = base_file(folder);
        if paths.contains(&base_path) {
            let decoded = base::decode(&disk.read(&base_path).map_err(at(&base_path))?);
            if let Some(Unsealed { content: base, .. }) = scan.unwrap_sealed(decoded, &base_path)? {
                scan.salt = Some(base.salt);
                scan.segments.next_sequence = base.first_sequence;
                scan.vocabulary = base.vocabulary;
                scan.positions = base.positions;
                scan.repeat_from = scan.vocabulary.mark();
            }
        }
        let dropped = segments.partition_point(|(number, _)| *number < scan.segments.next_sequence);
        scan.leftovers = segments.drain(..dropped).map(|(_, path)| path).collect();
        scan.leftovers.extend(paths.into_iter().filter(|path| is_draft(path) || *path == compacted_file(folder)));
        if segments.is_empty() && scan.salt.is_some() {
            scan.report(&base_path, 0, "the segments that follow it are missing");
        }
        for (index, (_, path)) in segments.iter().enumerate() {
            let is_last = index + 1 == segments.len();
            scan.read_segment(path, load(path, is_last).map_err(at(path))?, is_last)?;
        }
        if scan.segments.next_sequence < scan.positions.get(NAMED) && scan.damage.is_empty() {
            scan.report(&base_path, 0, "it is newer than the last segment");
        }
        Ok(scan)
    }

    fn report(&mut self, file: &Path, offset: usize, cause: &'static str) {
        self.after_damage = true;
        self.damage.push(Damage { file: file.to_owned(), offset, cause });
    }

    /// What a header or a base holds, reporting it unless both of its copies are sound.
    fn unwrap_sealed<T>(
        &mut self,
        decoded: Result<Unsealed<T>, Unreadable>,
        file: &Path,
    ) -> Result<Option<Unsealed<T>>, StoreError> {
        match decoded {
            Err(Unreadable::Newer(found)) => return Err(newer(file, found)),
            Ok(Unsealed { is_intact: true, .. }) => {}
            _ => self.report(file, 0, "the file's header, with its format version, fails its checksum"),
        }
        Ok(decoded.ok())
    }

    /// A segment's header and version, checked against what came before. If they are lost, what was expected.
    fn read_header(&mut self, path: &Path, bytes: &[u8]) -> Result<(SegmentHeader, u32), StoreError> {
        let first_sequence = self.segments.next_sequence;
        let guess = SegmentHeader { salt: self.salt.unwrap_or(0), first_sequence, first_row: 0 };
        let found = self.unwrap_sealed(SegmentHeader::decode(bytes), path)?;
        let (header, version) = found.map_or((guess, VERSION), |found| (found.content, found.version));
        let follows_on = self.segments.list.is_empty() || self.segments.rows().end == header.first_row;
        let is_foreign = self.salt.is_some_and(|salt| salt != header.salt);
        if header != guess {
            self.salt = Some(header.salt);
        }
        if is_foreign {
            self.report(path, 0, "the segment belongs to another store");
        } else if header.first_sequence != first_sequence && !self.after_damage {
            self.report(path, 0, "records before this segment are missing");
        } else if !follows_on && self.damage.is_empty() {
            self.report(path, 0, "its first row does not follow the last segment's rows");
        }
        Ok((header, version))
    }

    fn read_segment(&mut self, path: &Path, bytes: Bytes, is_last: bool) -> Result<(), StoreError> {
        let (header, version) = self.read_header(path, &bytes)?;
        self.segments.next_sequence = header.first_sequence;
        let empty = Segment::empty(path.to_owned(), header, self.segments.end_address());
        let mut segment = Segment { version, view: bytes.clone(), ..empty };
        let mut offset = SEGMENT_HEADER;
        self.synced_len = offset;
        while offset < bytes.len() {
            let rest = &bytes[offset..];
            match Frame::decode(rest, header.salt) {
                Ok(frame) => {
                    let sequence = frame.sequence_in(header);
                    if sequence != self.segments.next_sequence && !self.after_damage {
                        self.report(path, offset, "a record is out of sequence");
                    }
                    match frame.kind {
                        Kind::Sync => self.synced_len = offset + frame.len(),
                        Kind::Unknown(tag) => return Err(newer(path, Novelty::Record(tag))),
                        _ => match self.read_record(&frame, sequence, &mut segment) {
                            Ok(record) => self.records.push(record),
                            Err(Unreadable::Newer(found)) => return Err(newer(path, found)),
                            Err(Unreadable::Damaged) => self.report(path, offset, "a record's content is malformed"),
                        },
                    }
                    offset += frame.len();
                    self.segments.next_sequence = sequence + 1;
                    self.after_damage = false;
                }
                // With no `SYNC` behind it, this was never acknowledged.
                Err(_) if is_last && Frame::find(rest, |kind| kind == Kind::Sync, header.salt).is_none() => {
                    self.torn_bytes = rest.len();
                    break;
                }
                Err(cause) => {
                    self.report(path, offset, cause);
                    offset += Frame::find(rest, |kind| kind != Kind::Sync, header.salt).unwrap_or(rest.len());
                }
            }
        }
        segment.len = offset as u64;
        segment.view.truncate(offset);
        self.segments.list.push_back(segment);
        Ok(())
    }

    /// What a record holds, with its names taken in.
    fn read_record(&mut self, frame: &Frame<'_>, sequence: u64, segment: &mut Segment) -> Result<Record, Unreadable> {
        let payload = Payload::decode(frame.payload, frame.kind)?;
        let mark = self.vocabulary.mark();
        if sequence >= self.positions.get(NAMED) {
            self.take_names(payload.vocabulary).ok_or(Unreadable::Damaged)?;
        }
        self.repeat_from = mark;
        segment.count_in(&payload, sequence, Trust::Unchecked(self.vocabulary.bounds()))
    }

    fn take_names(&mut self, mut additions: &[u8]) -> Option<()> {
        for dictionary in [&mut self.vocabulary.features, &mut self.vocabulary.labels] {
            if self.after_damage || self.lost_names > 0 {
                extend_past_loss(dictionary, &mut additions, &mut self.lost_names)?;
            } else {
                dictionary.extend_encoded(&mut additions)?;
            }
        }
        Some(())
    }
}

fn newer(file: &Path, found: Novelty) -> StoreError {
    StoreError::Newer { file: file.to_owned(), found }
}

/// Takes in `additions`, and gives stand-in names to the columns before them that were never read.
fn extend_past_loss(dictionary: &mut Dictionary, additions: &mut &[u8], lost_names: &mut usize) -> Option<()> {
    let start = u32::from_le_bytes(*additions.first_chunk()?) as usize;
    if start > dictionary.len() + limits::DISTINCT_FEATURES {
        return None;
    }
    let mut lose_next = |dictionary: &mut Dictionary| {
        let column = dictionary.next_column();
        *lost_names += 1;
        dictionary.place(column, Some(Feature::Name(&format!("lost:{column}"))))
    };
    while dictionary.len() < start {
        lose_next(dictionary)?;
    }
    Dictionary::decode(additions, |column, feature| {
        // The base may hold it already, beside free columns that are not lost.
        if feature.and_then(|feature| dictionary.column(feature)) == Some(column as u32) {
            return Some(());
        }
        while dictionary.next_column() < column.min(dictionary.len()) {
            lose_next(dictionary)?;
        }
        // A column that was reused may have been taken for lost, and keeps that name.
        let is_lost = |known| matches!(known, Feature::Name(name) if name.starts_with("lost:"));
        let was_lost = column < dictionary.len() && is_lost(dictionary.feature(column as u32));
        if was_lost { Some(()) } else { dictionary.place(column, feature) }
    })
}
