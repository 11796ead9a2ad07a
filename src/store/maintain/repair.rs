//! Salvage: every sound record goes into a new store, and the old one is set aside unchanged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::rows::Vocabulary;
use crate::store::disk::files::{Disk, write_atomically};
use crate::store::disk::paths::{base_file, damaged_folder, repairing_folder, segments_folder};
use crate::store::error::{Damage, StoreError, WriteError, at};
use crate::store::log::append::Log;
use crate::store::log::base;
use crate::store::log::frame::SegmentHeader;
use crate::store::log::held::push_entry;
use crate::store::log::payload::{Edits, Payload, no_names};
use crate::store::log::pending::PendingRecords;
use crate::store::log::record::Record;
use crate::store::log::recover::finish_repair;
use crate::store::log::scan::Scan;
use crate::store::log::segments::{Segment, Segments};
use crate::store::options::DEFAULT_SEGMENT_BYTES;

#[derive(Debug)]
pub struct Repaired {
    pub damage: Vec<Damage>,
    pub rows: u64,
    pub lost_names: usize,
    /// Where the damaged store now is. `None` if there was nothing to repair.
    pub original: Option<PathBuf>,
}

/// The caller holds the [`crate::store::Lock`].
pub fn repair(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Repaired, StoreError> {
    finish_repair(&*disk, data_dir)?;
    let snapshot = Snapshot::read(&*disk, data_dir)?;
    let Scan { ref damage, lost_names, .. } = snapshot.scan;
    let mut repaired =
        Repaired { damage: damage.clone(), rows: snapshot.row_count() as u64, lost_names, original: None };
    if repaired.damage.is_empty() {
        return Ok(repaired);
    }

    let new = repairing_folder(data_dir);
    let old = segments_folder(data_dir);
    // Root may be repairing a service's store. The folder changes hands first, so that its owner can
    // clear up after a repair that died.
    disk.create_folder(&new).map_err(at(&new))?;
    disk.copy_owner(&old, &new).map_err(at(&new))?;
    let mut log = start_new_store(&disk, &new, &snapshot).map_err(at(&new))?;
    copy_rows(&snapshot, &mut log)?;
    for file in disk.list(&new).map_err(at(&new))? {
        disk.copy_owner(&old, &file).map_err(at(&file))?;
    }
    repaired.original = Some(set_aside(&*disk, data_dir)?);
    finish_repair(&*disk, data_dir)?;
    Ok(repaired)
}

/// A log with no rows in `folder`, whose base holds the vocabulary and the positions that were found.
fn start_new_store(disk: &Arc<dyn Disk>, folder: &Path, Snapshot { scan, state }: &Snapshot) -> std::io::Result<Log> {
    for stale in disk.list(folder)? {
        disk.remove(&stale)?;
    }
    let header = SegmentHeader::of_new_store();
    let Vocabulary { features, labels } = &scan.vocabulary;
    let base = base::encode(header.salt, 0, [features, labels], &state.positions.without_numbering());
    write_atomically(&**disk, &base_file(folder), &base)?;
    let segment = Segment::create(&**disk, folder, header)?;
    let file = disk.open(&segment.path)?;
    Ok(Log::new(disk.clone(), folder.to_owned(), Segments { list: [segment].into(), next_sequence: 0 }, file))
}

fn copy_rows(Snapshot { scan, state }: &Snapshot, log: &mut Log) -> Result<(), WriteError> {
    // The base holds the whole vocabulary, so these records add nothing to it.
    let vocabulary = &no_names();
    let mut records = PendingRecords::default();
    for record in &scan.records {
        let live = state.live_rows(record);
        let mut held = Vec::new();
        for entry in state.held_in(record, &scan.segments).filter_map(|(_, held)| held) {
            push_entry(&entry.encode(), &mut held);
        }
        if live.is_empty() && held.is_empty() {
            continue;
        }
        if records.bytes() as u64 >= DEFAULT_SEGMENT_BYTES {
            log.append(&mut records)?;
            records.clear();
            log.roll()?;
        }
        let rows: Vec<u8> = live.iter().flat_map(|piece| piece.run.bytes()).copied().collect();
        let edits = record.is_edit.then_some(Edits { tombstones: &[], held: &held });
        let Record { arrival, position, file, .. } = *record;
        let payload = Payload { arrival, vocabulary, position, file, edits, state: None, rows: &rows };
        records.push(&payload, live.iter().map(|piece| piece.run.len()).sum());
    }
    log.append(&mut records).map(|_| ())
}

/// Moves the damaged store to a name that is free, and returns that.
fn set_aside(disk: &dyn Disk, data_dir: &Path) -> Result<PathBuf, StoreError> {
    let taken = disk.list(data_dir).map_err(at(data_dir))?;
    let mut names = (1..).map(|number| damaged_folder(data_dir, number));
    let aside = names.find(|path| !taken.contains(path)).expect("some number is free");
    let old = segments_folder(data_dir);
    // The new store's folder must be durable before the old one goes.
    disk.sync_folder(data_dir).map_err(at(&old))?;
    disk.rename(&old, &aside).map_err(at(&old))?;
    disk.sync_folder(data_dir).map_err(at(&old))?;
    Ok(aside)
}
