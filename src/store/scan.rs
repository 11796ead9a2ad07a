//! The one reader of a store's files, behind opening, verifying, dumping and repairing. It writes nothing.

use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::base;
use super::contents::{Contents, Whereabouts};
use super::disk::Disk;
use super::error::{Damage, StoreError, at};
use super::log::Segment;
use super::paths::{base_file, compacted_file, is_draft, segment_number};
use super::positions::{FORGOTTEN, NAMED, Positions};
use super::record::{Kind, Payload, RECORD_HEADER, Record, SEGMENT_HEADER, SegmentHeader};
use super::seal::{Novelty, Unreadable, Unsealed, VERSION};
use super::strikes::Strikes;
use crate::rows::{Dictionary, Feature, Mark, Vocabulary, limits};

pub enum Met<'a> {
    Record(Contents, &'a Vocabulary),
    Damage(Damage),
}

/// What a store holds, apart from its rows.
#[derive(Default)]
pub struct Scan {
    pub vocabulary: Vocabulary,
    /// Bytes at the very end that are no whole record, and were never acknowledged.
    pub torn_bytes: usize,
    /// Features and labels whose names were lost to damage, and are now `lost:N`.
    pub lost_names: usize,
    pub(super) positions: Positions,
    pub(super) strikes: Strikes,
    pub(super) segments: Vec<Segment>,
    /// Segments that retention had dropped, but not yet removed, and drafts that never became segments.
    pub(super) leftovers: Vec<PathBuf>,
    pub(super) next_sequence: u64,
    /// The vocabulary's size before the last record.
    pub(super) repeat_from: Mark,
    /// Where the last segment's last `SYNC` record ends.
    pub(super) synced_len: usize,
    salt: Option<u32>,
    /// Whether damage has been reported since the last sound record, which explains a jump in numbers.
    after_damage: bool,
    has_met_damage: bool,
}

impl Scan {
    pub fn segment_count(&self) -> usize {
        self.segments.len()
    }

    pub fn forgotten_rows(&self) -> u64 {
        self.positions.get(FORGOTTEN)
    }
}

type Each<'a, E> = &'a mut dyn FnMut(Met<'_>) -> Result<(), E>;

pub(super) fn scan<E: From<StoreError>>(
    disk: &dyn Disk,
    folder: &Path,
    mut load: impl FnMut(&Path) -> std::io::Result<Bytes>,
    each: Each<'_, E>,
) -> Result<Scan, E> {
    let mut scan = Scan::default();
    let paths = disk.list(folder).map_err(at(folder))?;
    let mut segments: Vec<_> = paths.iter().filter_map(|path| Some((segment_number(path)?, path.clone()))).collect();
    segments.sort();

    let base_path = base_file(folder);
    if paths.contains(&base_path) {
        let decoded = base::decode(&disk.read(&base_path).map_err(at(&base_path))?);
        if let Some(Unsealed { content: base, .. }) = scan.unwrap_sealed(decoded, &base_path, each)? {
            scan.salt = Some(base.salt);
            scan.next_sequence = base.first_sequence;
            scan.vocabulary = base.vocabulary;
            scan.positions = base.positions;
            scan.repeat_from = scan.vocabulary.mark();
        }
    }
    let dropped = segments.partition_point(|(number, _)| *number < scan.next_sequence);
    scan.leftovers = segments.drain(..dropped).map(|(_, path)| path).collect();
    scan.leftovers.extend(paths.into_iter().filter(|path| is_draft(path) || *path == compacted_file(folder)));
    if segments.is_empty() && scan.salt.is_some() {
        scan.report(&base_path, 0, "the segments that follow it are missing", each)?;
    }
    for (index, (_, path)) in segments.iter().enumerate() {
        let bytes = load(path).map_err(at(path))?;
        let is_last = index + 1 == segments.len();
        scan.read_segment(path, &bytes, is_last, each)?;
    }
    if scan.next_sequence < scan.positions.get(NAMED) && !scan.has_met_damage {
        scan.report(&base_path, 0, "it is newer than the last segment", each)?;
    }
    Ok(scan)
}

impl Scan {
    fn report<E>(&mut self, file: &Path, offset: usize, cause: &'static str, each: Each<'_, E>) -> Result<(), E> {
        self.after_damage = true;
        self.has_met_damage = true;
        each(Met::Damage(Damage { file: file.to_owned(), offset, cause }))
    }

    /// What a header or a base holds, reporting it unless both of its copies are sound.
    fn unwrap_sealed<T, E: From<StoreError>>(
        &mut self,
        decoded: Result<Unsealed<T>, Unreadable>,
        file: &Path,
        each: Each<'_, E>,
    ) -> Result<Option<Unsealed<T>>, E> {
        if let Err(Unreadable::Newer(found)) = decoded {
            return Err(newer(file, found));
        }
        if !matches!(decoded, Ok(Unsealed { is_intact: true, .. })) {
            self.report(file, 0, "the file's header, with its format version, fails its checksum", each)?;
        }
        Ok(decoded.ok())
    }

    /// A segment's header and version, checked against what came before. If they are lost, what was expected.
    fn read_header<E: From<StoreError>>(
        &mut self,
        path: &Path,
        bytes: &[u8],
        each: Each<'_, E>,
    ) -> Result<(SegmentHeader, u32), E> {
        let guess = SegmentHeader { salt: self.salt.unwrap_or(0), first_sequence: self.next_sequence, first_row: 0 };
        let found = self.unwrap_sealed(SegmentHeader::decode(bytes), path, each)?;
        let (header, version) = found.map_or((guess, VERSION), |found| (found.content, found.version));
        let follows_on = self.segments.last().is_none_or(|last| last.header.first_row + last.rows == header.first_row);
        let is_foreign = self.salt.is_some_and(|salt| salt != header.salt);
        if header != guess {
            self.salt = Some(header.salt);
        }
        if is_foreign {
            self.report(path, 0, "the segment belongs to another store", each)?;
        } else if header.first_sequence != self.next_sequence && !self.after_damage {
            self.report(path, 0, "records before this segment are missing", each)?;
        } else if !follows_on && !self.has_met_damage {
            self.report(path, 0, "its first row does not follow the last segment's rows", each)?;
        }
        Ok((header, version))
    }

    fn read_segment<E: From<StoreError>>(
        &mut self,
        path: &Path,
        bytes: &Bytes,
        is_last: bool,
        each: Each<'_, E>,
    ) -> Result<(), E> {
        let (header, version) = self.read_header(path, bytes, each)?;
        self.next_sequence = header.first_sequence;
        let address = self.segments.last().map_or(0, Segment::end_address);
        let mut segment = Segment { version, ..Segment::empty(path.to_owned(), header, address) };
        let mut offset = SEGMENT_HEADER;
        self.synced_len = offset;
        while offset < bytes.len() {
            let rest = &bytes[offset..];
            match Record::decode(rest, header.salt) {
                Ok(mut record) => {
                    if record.kind == Kind::Drafted {
                        record.sequence += header.first_sequence;
                    }
                    if record.sequence != self.next_sequence && !self.after_damage {
                        self.report(path, offset, "a record is out of sequence", each)?;
                    }
                    let end = offset + RECORD_HEADER + record.payload.len();
                    match record.kind {
                        Kind::Sync => self.synced_len = end,
                        Kind::Unknown(tag) => return Err(newer(path, Novelty::Record(tag))),
                        Kind::Rows | Kind::Drafted | Kind::Edit => match self.read_record(&record, &segment, bytes) {
                            Ok(contents) => {
                                segment.count_record(contents.rows.places as usize, contents.arrival);
                                each(Met::Record(contents, &self.vocabulary))?;
                            }
                            Err(Unreadable::Newer(found)) => return Err(newer(path, found)),
                            Err(Unreadable::Damaged) => {
                                self.report(path, offset, "a record's content is malformed", each)?
                            }
                        },
                    }
                    offset = end;
                    self.next_sequence = record.sequence + 1;
                    self.after_damage = false;
                }
                // With no `SYNC` behind it, this was never acknowledged.
                Err(_) if is_last && Record::find(rest, &[Kind::Sync], header.salt).is_none() => {
                    self.torn_bytes = rest.len();
                    break;
                }
                Err(cause) => {
                    self.report(path, offset, cause, each)?;
                    offset +=
                        Record::find(rest, &[Kind::Rows, Kind::Drafted, Kind::Edit], header.salt).unwrap_or(rest.len());
                }
            }
        }
        segment.len = offset as u64;
        self.segments.push(segment);
        Ok(())
    }

    /// What a record holds, with its names, its position and its strikes taken in.
    fn read_record(&mut self, record: &Record<'_>, segment: &Segment, bytes: &Bytes) -> Result<Contents, Unreadable> {
        let payload = Payload::decode(record.payload, record.kind)?;
        let mark = self.vocabulary.mark();
        if record.sequence >= self.positions.get(NAMED) {
            self.take_names(payload.vocabulary).ok_or(Unreadable::Damaged)?;
        }
        self.repeat_from = mark;

        let first_row = segment.header.first_row + segment.rows;
        let at = Whereabouts { segment: bytes, address: segment.address, sequence: record.sequence, first_row };
        let contents = Contents::read(&payload, at, Some(self.vocabulary.bounds()))?;
        if let Some((source, position)) = payload.position {
            self.positions.advance(source, position, record.sequence);
        }
        self.strikes.extend_encoded(payload.edits.map_or(&[], |edits| edits.strikes));
        Ok(contents)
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

fn newer<E: From<StoreError>>(file: &Path, found: Novelty) -> E {
    StoreError::Newer { file: file.to_owned(), found }.into()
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
