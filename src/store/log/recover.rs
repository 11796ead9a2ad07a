//! Opening the log after any end of the last process.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::append::Log;
use super::frame::{RECORD_HEADER, SegmentHeader};
use super::scan::Scan;
use super::segments::Segment;
use crate::store::disk::files::{Disk, DiskFile};
use crate::store::disk::paths::{repairing_folder, segments_folder};
use crate::store::error::{StoreError, at};

/// The scan's segments have moved to the log.
pub fn recover(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<(Log, Scan), StoreError> {
    let folder = segments_folder(data_dir);
    finish_repair(&*disk, data_dir)?;
    disk.create_folder(&folder).map_err(at(&folder))?;
    disk.sync_folder(data_dir).map_err(at(&folder))?;
    let mut scan = Scan::read(&*disk, &folder, |path, _| map_whole(&*disk, path))?;
    if let Some(damage) = scan.damage.first().cloned() {
        return Err(StoreError::Damaged { damage, data_dir: data_dir.to_owned() });
    }
    // The last process may have died between a rename and its fsync.
    disk.sync_folder(&folder).map_err(at(&folder))?;
    for path in &scan.leftovers {
        disk.remove(path).map_err(at(path))?;
    }
    let mut segments = std::mem::take(&mut scan.segments);
    if segments.list.is_empty() {
        segments.list.push_back(Segment::create(&*disk, &folder, SegmentHeader::of_new_store()).map_err(at(&folder))?);
    }

    let active = segments.active();
    let file = open_active(&*disk, active, &scan).map_err(at(&active.path))?;
    let lacks_last_sync = scan.synced_len > 0 && active.len as usize > scan.synced_len;
    let mut log = Log::new(disk, folder, segments, file);
    if lacks_last_sync {
        log.mark_synced();
    }
    Ok((log, scan))
}

/// Moves a repaired store into place. The old one is moved away only once the new one is whole.
pub fn finish_repair(disk: &dyn Disk, data_dir: &Path) -> Result<(), StoreError> {
    let folder = segments_folder(data_dir);
    let new = repairing_folder(data_dir);
    let present = disk.list(data_dir).map_err(at(data_dir))?;
    if present.contains(&new) && !present.contains(&folder) {
        disk.rename(&new, &folder).map_err(at(&new))?;
        disk.sync_folder(data_dir).map_err(at(&new))?;
    }
    Ok(())
}

/// A file as it stands. Only whole records may be kept from it, and the rest dropped before any write.
fn map_whole(disk: &dyn Disk, path: &Path) -> std::io::Result<Bytes> {
    let mapping = disk.map(path, 0)?;
    // SAFETY: with nothing mapped ahead, this is the file's length. The folder is locked and there is no log
    // yet, so nothing writes. A torn tail is cut only after the scan has dropped this, and what is left then are
    // parts of whole records. Those are never cut, and are only ever written again with the same bytes.
    Ok(unsafe { mapping.slice(0..mapping.reach()) })
}

/// Opens the last segment for writing, with its torn tail cut and all the rest durable.
fn open_active(disk: &dyn Disk, segment: &Segment, scan: &Scan) -> std::io::Result<Box<dyn DiskFile>> {
    let Segment { path, len, .. } = segment;
    let mut file = disk.open(path)?;
    if scan.torn_bytes > 0 {
        tracing::warn!("cut {} bytes that were never acknowledged from the end of {}", scan.torn_bytes, path.display());
        file.truncate(*len)?;
    }
    // After a failed fsync the page cache can hold bytes that the disk lacks, and that no later
    // fsync would write. So whatever no fsync is known to cover is written again.
    let proven_len = scan.synced_len.saturating_sub(RECORD_HEADER).min(*len as usize);
    let unproven = map_whole(disk, path)?[proven_len..].to_vec();
    file.write_at(proven_len as u64, &unproven)?;
    file.sync()?;
    Ok(file)
}
