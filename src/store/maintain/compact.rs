//! Removes the bytes of rows with tombstones, of held entries that no longer stand, and of the names that only they had.
//!
//! Segments are replaced one at a time, oldest first, each by a rename. Every record keeps its sequence number and
//! every row its place. So the store means the same after each step, and needs room for only one more segment.

use std::path::Path;
use std::sync::Arc;

use bytemuck::cast_slice;

use crate::rows::{Dictionary, GAP, Piece, Ticket, Vocabulary};
use crate::store::disk::files::{Disk, parent};
use crate::store::disk::paths::{base_file, compacted_file};
use crate::store::error::{StoreError, at};
use crate::store::log::frame::{self, Frame, Kind, RECORD_HEADER, SEGMENT_HEADER};
use crate::store::log::held::push_entry;
use crate::store::log::payload::{Edits, Payload, no_names};
use crate::store::log::record::Record;
use crate::store::log::segments::Segment;
use crate::store::options::StoreOptions;
use crate::store::state::positions::FORGOTTEN;
use crate::store::write::store::Store;

#[derive(Debug, Default)]
pub struct Compacted {
    pub segments: usize,
    pub bytes_before: u64,
    pub bytes_after: u64,
    /// How many rows have ever been forgotten on request.
    pub forgotten_rows: u64,
}

/// The caller holds the [`crate::store::Lock`].
pub fn compact(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Compacted, StoreError> {
    let (mut store, _) = Store::open(disk.clone(), data_dir, StoreOptions::default())?;
    let folder = store.log.folder.clone();
    let bytes = store.log.segments.bytes();
    let mut compacted = Compacted {
        segments: 0,
        bytes_before: bytes,
        bytes_after: bytes,
        forgotten_rows: store.state.forgotten_rows(),
    };
    let live = store.live_rows()?;
    if store.state.gaps.total() > 0 {
        store.names.free_unused_labels(&live);
        store.free_unused_features(&live)?;
        disk.copy_owner(&folder, &base_file(&folder)).map_err(at(&folder))?;
    }
    for segment in &store.log.segments.list {
        let Some(new) = rewritten(&store, segment)? else { continue };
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
    disk.sync_folder(parent(path))
}

/// The segment with nothing in it that is gone. `None` if it is so already.
fn rewritten(store: &Store, segment: &Segment) -> Result<Option<Vec<u8>>, StoreError> {
    let old = store.log.disk.read(&segment.path).map_err(at(&segment.path))?;
    let mut records = segment.records(0);
    let mut new = segment.header.encode();
    let mut has_changed = false;
    let mut offset = SEGMENT_HEADER;
    for sequence in segment.header.first_sequence.. {
        if offset >= old.len() {
            break;
        }
        let damaged = || at(&segment.path)(std::io::Error::other(format!("it has changed at offset {offset}")));
        let frame = Frame::decode(&old[offset..], segment.header.salt).map_err(|_| damaged())?;
        let start = new.len();
        let mut kind = frame.kind;
        if kind == Kind::Sync {
            new.resize(start + RECORD_HEADER, 0);
        } else {
            let payload = Payload::decode(frame.payload, kind).map_err(|_| damaged())?;
            let record = records.next().ok_or_else(damaged)??;
            has_changed |= write_without_the_gone(store, &payload, &record, &mut new);
            kind = payload.kind();
        }
        frame::stamp(&mut new[start..], kind, segment.header.salt, sequence);
        offset += frame.len();
    }
    Ok(has_changed.then_some(new))
}

/// Appends the record, and says whether anything of it is left out.
fn write_without_the_gone(store: &Store, payload: &Payload<'_>, record: &Record, out: &mut Vec<u8>) -> bool {
    // What the history said of a row may tell of the labels of rows that were forgotten later.
    let is_stale = record.sequence < store.state.positions.sequence(FORGOTTEN);
    let fresh = |ticket: &mut Ticket<'_>| {
        if let Some(served) = ticket.served.as_mut().filter(|_| is_stale) {
            served.readings.clear();
        }
    };
    let mut words = Vec::new();
    let mut next = record.first_row;
    for (number, row) in store.state.live_rows(record).iter().flat_map(Piece::rows) {
        words.extend((next..number).map(|_| GAP));
        next = number + 1;
        match row.ticket() {
            Some(mut ticket) => {
                fresh(&mut ticket);
                row.write_with(&ticket, &mut words);
            }
            None => words.extend_from_slice(row.words()),
        }
    }
    words.extend((next..record.first_row + record.rows.places).map(|_| GAP));

    let mut held = Vec::new();
    for (_, standing) in store.state.held_in(record, &store.log.segments) {
        let entry = standing.map_or(Vec::new(), |mut standing| {
            fresh(&mut standing.ticket);
            standing.encode()
        });
        push_entry(&entry, &mut held);
    }

    let no_names = no_names();
    let has_freed_names = has_freed_names(store, payload.vocabulary);
    let vocabulary = if has_freed_names { &no_names } else { payload.vocabulary };
    let edits = payload.edits.map(|edits| Edits { held: &held, ..edits });
    Payload { vocabulary, edits, rows: cast_slice(&words), ..*payload }.encode(out);
    has_freed_names || cast_slice::<u32, u8>(&words) != payload.rows || held != record.held
}

/// Whether a record's additions to the vocabulary hold a name that is gone. The base then has all the others.
fn has_freed_names(store: &Store, mut additions: &[u8]) -> bool {
    let Vocabulary { features, labels } = store.vocabulary();
    [features, labels].into_iter().any(|names| {
        let is_there = |column, name: Option<_>| name.is_none_or(|name| names.column(name) == Some(column as u32));
        Dictionary::decode(&mut additions, |column, name| is_there(column, name).then_some(())).is_none()
    })
}
