//! Removes the bytes of struck rows, of held entries that no longer stand, and of the names that only they had.
//!
//! Segments are replaced one at a time, oldest first, each by a rename. Every record keeps its sequence number and
//! every row its place. So the store means the same after each step, and needs room for only one more segment.

use std::path::Path;
use std::sync::Arc;

use bytemuck::cast_slice;

use super::contents::Contents;
use super::disk::Disk;
use super::error::{StoreError, at};
use super::held::{self, Held, push_entry};
use super::log::Segment;
use super::options::StoreOptions;
use super::paths::{base_file, compacted_file};
use super::positions::FORGOTTEN;
use super::record::{self, Edits, Kind, Payload, RECORD_HEADER, Record, SEGMENT_HEADER};
use super::writer::Store;
use crate::rows::{Dictionary, GAP, Piece, Ticket, Vocabulary};

#[derive(Debug, Default)]
pub struct Compacted {
    pub segments: usize,
    pub bytes_before: u64,
    pub bytes_after: u64,
    /// As [`Store::forgotten_rows`].
    pub forgotten_rows: u64,
}

/// The caller holds the [`super::Lock`].
pub fn compact(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Compacted, StoreError> {
    let (mut store, _) = Store::open(disk.clone(), data_dir, StoreOptions::default())?;
    let folder = store.log.folder.clone();
    let bytes = store.bytes();
    let mut compacted =
        Compacted { segments: 0, bytes_before: bytes, bytes_after: bytes, forgotten_rows: store.forgotten_rows() };
    let live = store.live_rows()?;
    if store.gaps().total() > 0 {
        store.free_unused_labels(&live);
        store.free_unused_features(&live)?;
        disk.copy_owner(&folder, &base_file(&folder)).map_err(at(&folder))?;
    }
    for segment in &store.log.segments {
        let Some(new) = store.rewritten(segment)? else { continue };
        let temporary = compacted_file(&folder);
        replace(&*disk, &temporary, &segment.path, &new).map_err(|error| {
            // Leaving it would keep a full disk full.
            let _ = disk.remove(&temporary);
            at(&segment.path)(error)
        })?;
        compacted.segments += 1;
        compacted.bytes_after = compacted.bytes_after + new.len() as u64 - segment.len;
    }
    Ok(compacted)
}

fn replace(disk: &dyn Disk, temporary: &Path, path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut file = disk.open(temporary)?;
    file.write_at(0, bytes)?;
    file.sync()?;
    // Root may be compacting a service's store.
    disk.copy_owner(path, temporary)?;
    disk.rename(temporary, path)?;
    disk.sync_folder(super::disk::parent(path))
}

impl Store {
    /// The segment with nothing in it that is gone. `None` if it is so already.
    fn rewritten(&self, segment: &Segment) -> Result<Option<Vec<u8>>, StoreError> {
        let old = self.log.disk.read(&segment.path).map_err(at(&segment.path))?;
        let mut contents = self.log.records_of(segment, 0);
        let mut new = segment.header.encode();
        let mut has_changed = false;
        let mut offset = SEGMENT_HEADER;
        for sequence in segment.header.first_sequence.. {
            if offset >= old.len() {
                break;
            }
            let damaged = || at(&segment.path)(std::io::Error::other(format!("it has changed at offset {offset}")));
            let record = Record::decode(&old[offset..], self.log.salt).map_err(|_| damaged())?;
            let start = new.len();
            let mut kind = record.kind;
            if kind == Kind::Sync {
                new.resize(start + RECORD_HEADER, 0);
            } else {
                let payload = Payload::decode(record.payload, kind).map_err(|_| damaged())?;
                let contents = contents.next().ok_or_else(damaged)??;
                has_changed |= self.write_without_the_gone(&payload, &contents, &mut new);
                kind = payload.kind();
            }
            record::stamp(&mut new[start..], kind, self.log.salt, sequence);
            offset += RECORD_HEADER + record.payload.len();
        }
        Ok(has_changed.then_some(new))
    }

    /// Appends the record, and says whether anything of it is left out.
    fn write_without_the_gone(&self, payload: &Payload<'_>, record: &Contents, out: &mut Vec<u8>) -> bool {
        // What the history said of a row may tell of the labels of rows that were forgotten later.
        let is_stale = record.sequence < self.positions.sequence(FORGOTTEN);
        let fresh = |ticket: &mut Ticket<'_>| {
            if let Some(served) = ticket.served.as_mut().filter(|_| is_stale) {
                served.readings.clear();
            }
        };
        let mut words = Vec::new();
        let mut next = 0;
        for (place, row) in record.live_rows(&self.ledger.strikes).iter().flat_map(Piece::rows) {
            words.extend((next..place).map(|_| GAP));
            next = place + 1;
            match row.ticket() {
                Some(mut ticket) => {
                    fresh(&mut ticket);
                    row.write_with(&ticket, &mut words);
                }
                None => words.extend_from_slice(row.words()),
            }
        }
        words.extend((next..record.rows.places).map(|_| GAP));

        let mut held = Vec::new();
        for (offset, entry) in held::entries(&record.held) {
            let standing =
                Held::decode(entry).filter(|_| self.ledger.holds(entry, record.held_address + offset as u64));
            let entry = standing.map_or(Vec::new(), |mut standing| {
                fresh(&mut standing.ticket);
                standing.encode()
            });
            push_entry(&entry, &mut held);
        }

        let mut no_names = Vec::new();
        Vocabulary::default().encode_from([0, 0], &mut no_names);
        let has_freed_names = self.has_freed_names(payload.vocabulary);
        let vocabulary = if has_freed_names { &no_names } else { payload.vocabulary };
        let edits = payload.edits.map(|edits| Edits { held: &held, ..edits });
        Payload { vocabulary, edits, rows: cast_slice(&words), ..*payload }.encode(out);
        has_freed_names || cast_slice::<u32, u8>(&words) != payload.rows || held != record.held
    }

    /// Whether a record's additions to the vocabulary hold a name that is gone. The base then has all the others.
    fn has_freed_names(&self, mut additions: &[u8]) -> bool {
        let Vocabulary { features, labels } = self.vocabulary();
        [features, labels].into_iter().any(|names| {
            let is_there = |column, name: Option<_>| name.is_none_or(|name| names.column(name) == Some(column as u32));
            Dictionary::decode(&mut additions, |column, name| is_there(column, name).then_some(())).is_none()
        })
    }
}
