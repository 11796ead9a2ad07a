//! Salvage: every sound record goes into a new store, and the old one is set aside unchanged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::base;
use super::contents::Contents;
use super::disk::Disk;
use super::error::{Damage, StoreError, at};
use super::held::push_entry;
use super::inspect::{Found, Live, inspect};
use super::log::{Log, Segment};
use super::options::DEFAULT_SEGMENT_BYTES;
use super::paths::{damaged_folder, repairing_folder, segments_folder};
use super::pending::PendingRecords;
use super::record::{Edits, Payload, SegmentHeader};
use super::scan::Scan;
use crate::rows::{Mark, Run, Vocabulary};

#[derive(Debug, Default)]
pub struct Repaired {
    pub damage: Vec<Damage>,
    pub rows: u64,
    pub lost_names: usize,
    /// Where the damaged store now is. `None` if there was nothing to repair.
    pub original: Option<PathBuf>,
}

/// The caller holds the [`super::Lock`].
pub fn repair(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Repaired, StoreError> {
    finish(&*disk, data_dir)?;
    let mut repaired = Repaired::default();
    let scan = inspect::<StoreError>(&*disk, data_dir, |found| {
        match found {
            Found::Live(live) => repaired.rows += live.runs.iter().map(Run::len).sum::<usize>() as u64,
            Found::Damage(damage) => repaired.damage.push(damage),
        }
        Ok(())
    })?;
    if repaired.damage.is_empty() {
        return Ok(repaired);
    }
    repaired.lost_names = scan.lost_names;

    let new = repairing_folder(data_dir);
    let old = segments_folder(data_dir);
    // Root may be repairing a service's store. The folder changes hands first, so that its owner can
    // clear up after a repair that died.
    disk.create_folder(&new).map_err(at(&new))?;
    disk.copy_owner(&old, &new).map_err(at(&new))?;
    let mut log = start_new_store(&disk, &new, &scan).map_err(at(&new))?;
    copy_rows(&*disk, data_dir, &mut log)?;
    for file in disk.list(&new).map_err(at(&new))? {
        disk.copy_owner(&old, &file).map_err(at(&file))?;
    }
    repaired.original = Some(set_aside(&*disk, data_dir)?);
    finish(&*disk, data_dir)?;
    Ok(repaired)
}

/// A log with no rows in `folder`, whose base holds the vocabulary and the positions that were found.
fn start_new_store(disk: &Arc<dyn Disk>, folder: &Path, scan: &Scan) -> std::io::Result<Log> {
    for stale in disk.list(folder)? {
        disk.remove(&stale)?;
    }
    let header = SegmentHeader::of_new_store();
    base::write(&**disk, folder, &base::encode(header.salt, 0, &scan.vocabulary, &scan.positions.without_numbering()))?;
    let segment = Segment::create(&**disk, folder, header)?;
    let file = disk.open(&segment.path)?;
    Ok(Log::new(disk.clone(), folder.to_owned(), vec![segment], 0, file))
}

fn copy_rows(disk: &dyn Disk, data_dir: &Path, log: &mut Log) -> Result<(), StoreError> {
    // The base holds the whole vocabulary, so these records add nothing to it.
    let mut no_additions = Vec::new();
    Vocabulary::default().encode_from(Mark::default(), &mut no_additions);
    let mut records = PendingRecords::default();
    inspect::<StoreError>(disk, data_dir, |found| {
        let Found::Live(Live { runs, held, record, .. }) = found else { return Ok(()) };
        if runs.is_empty() && held.is_empty() {
            return Ok(());
        }
        if records.bytes() as u64 >= DEFAULT_SEGMENT_BYTES {
            log.append(&mut records)?;
            records.clear();
            log.roll()?;
        }
        let rows: Vec<u8> = runs.iter().flat_map(Run::bytes).copied().collect();
        let mut entries = Vec::new();
        for entry in held {
            push_entry(entry, &mut entries);
        }
        let edits = record.is_edit.then_some(Edits { strikes: &[], held: &entries });
        let Contents { arrival, position, file, .. } = *record;
        let payload = Payload { arrival, vocabulary: &no_additions, position, file, edits, rows: &rows };
        records.push(&payload, runs.iter().map(Run::len).sum());
        Ok(())
    })?;
    log.append(&mut records)?;
    Ok(())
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

/// Moves a repaired store into place. The old one is moved away only once the new one is whole.
pub(super) fn finish(disk: &dyn Disk, data_dir: &Path) -> Result<(), StoreError> {
    let folder = segments_folder(data_dir);
    let new = repairing_folder(data_dir);
    let present = disk.list(data_dir).map_err(at(data_dir))?;
    if present.contains(&new) && !present.contains(&folder) {
        disk.rename(&new, &folder).map_err(at(&new))?;
        disk.sync_folder(data_dir).map_err(at(&new))?;
    }
    Ok(())
}
