//! Salvage: every sound record goes into a new store, and the old one is set aside unchanged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::{Disk, write_atomically};
use super::error::{Damage, StoreError, at};
use super::log::{Log, Pending, Segment};
use super::record::{Payload, SegmentHeader};
use super::scan::{Found, inspect};
use super::{StoreOptions, base, segments_folder};

const NEW_FOLDER: &str = "store.repairing";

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
            Found::Rows(run, _) => repaired.rows += run.len() as u64,
            Found::Damage(damage) => repaired.damage.push(damage),
        }
        Ok(())
    })?;
    if repaired.damage.is_empty() {
        return Ok(repaired);
    }
    repaired.lost_names = scan.lost_names;

    let (old, new) = (segments_folder(data_dir), data_dir.join(NEW_FOLDER));
    let header = SegmentHeader { salt: fastrand::u32(..), first_sequence: 0, first_row: 0 };
    let start = || {
        disk.create_folder(&new)?;
        disk.list(&new)?.iter().try_for_each(|stale| disk.remove(stale))?;
        write_atomically(
            &*disk,
            &new.join(base::FILE),
            &base::encode(header.salt, 0, &scan.vocabulary, &scan.positions),
        )?;
        let segment = Segment::create(&*disk, &new, header)?;
        let file = disk.open(&segment.path)?;
        Ok(Log::new(disk.clone(), new.clone(), vec![segment], 0, file))
    };
    copy_rows(&mut start().map_err(at(&new))?, data_dir)?;

    let taken = disk.list(data_dir).map_err(at(data_dir))?;
    let original =
        (1..).map(|number| data_dir.join(format!("store.damaged-{number}"))).find(|path| !taken.contains(path));
    let original = repaired.original.insert(original.expect("some number is free"));
    disk.sync_folder(data_dir)
        .and_then(|()| disk.rename(&old, original))
        .and_then(|()| disk.sync_folder(data_dir))
        .map_err(at(&old))?;
    finish(&*disk, data_dir)?;
    Ok(repaired)
}

fn copy_rows(log: &mut Log, data_dir: &Path) -> Result<(), StoreError> {
    let (mut bytes, mut records) = (Vec::new(), Vec::new());
    // The base holds the whole vocabulary, so these records add nothing to it.
    let mut no_additions = Vec::new();
    crate::rows::Vocabulary::default().encode_from([0, 0], &mut no_additions);
    inspect::<StoreError>(&*log.disk.clone(), data_dir, |found| {
        let Found::Rows(run, _) = found else { return Ok(()) };
        if bytes.len() as u64 >= StoreOptions::default().segment_bytes {
            log.append(&mut std::mem::take(&mut bytes), &std::mem::take(&mut records))?;
            log.roll()?;
        }
        let start = bytes.len();
        Payload { arrival: run.arrival, vocabulary: &no_additions, position: None, rows: run.bytes() }
            .encode(&mut bytes);
        records.push(Pending {
            span: start..bytes.len(),
            row_bytes: run.bytes().len(),
            rows: run.len(),
            arrival: run.arrival,
        });
        Ok(())
    })?;
    log.append(&mut bytes, &records)?;
    Ok(())
}

/// Moves a repaired store into place. The old one is moved away only once the new one is whole.
pub(super) fn finish(disk: &dyn Disk, data_dir: &Path) -> Result<(), StoreError> {
    let (folder, new) = (segments_folder(data_dir), data_dir.join(NEW_FOLDER));
    let present = disk.list(data_dir).map_err(at(data_dir))?;
    if present.contains(&new) && !present.contains(&folder) {
        disk.rename(&new, &folder).and_then(|()| disk.sync_folder(data_dir)).map_err(at(&new))?;
    }
    Ok(())
}
