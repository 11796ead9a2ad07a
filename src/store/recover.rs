//! Opening a store after any end of the last process.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::disk::{Disk, DiskFile};
use super::error::{StoreError, at};
use super::log::{Log, Segment};
use super::paths::segments_folder;
use super::record::{RECORD_HEADER, SegmentHeader};
use super::repair;
use super::scan::{Found, Scan, scan};
use crate::rows::Run;

pub struct Recovered {
    pub log: Log,
    /// Its segments have moved to the log.
    pub scan: Scan,
    pub runs: Vec<Run>,
}

pub fn recover(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Recovered, StoreError> {
    let folder = segments_folder(data_dir);
    repair::finish(&*disk, data_dir)?;
    disk.create_folder(&folder).map_err(at(&folder))?;
    disk.sync_folder(data_dir).map_err(at(&folder))?;
    let mut runs = Vec::new();
    let mut scan = scan(&*disk, &folder, |path| map_whole(&*disk, path), &mut |found| match found {
        Found::Rows(run, _) => {
            runs.push(run);
            Ok(())
        }
        Found::Damage(damage) => Err(StoreError::Damaged { damage, data_dir: data_dir.to_owned() }),
    })?;
    // The last process may have died between a rename and its fsync.
    disk.sync_folder(&folder).map_err(at(&folder))?;
    for path in &scan.leftovers {
        disk.remove(path).map_err(at(path))?;
    }
    let mut segments = std::mem::take(&mut scan.segments);
    if segments.is_empty() {
        segments.push(Segment::create(&*disk, &folder, SegmentHeader::of_new_store()).map_err(at(&folder))?);
    }

    let active = &segments[segments.len() - 1];
    let file = open_active(&*disk, active, &scan).map_err(at(&active.path))?;
    let lacks_last_sync = scan.synced_len > 0 && active.len as usize > scan.synced_len;
    let mut log = Log::new(disk, folder, segments, scan.next_sequence, file);
    if lacks_last_sync {
        log.mark_synced();
    }
    Ok(Recovered { log, scan, runs })
}

/// A file as it stands. Only whole records may be kept from it, and the rest dropped before any write.
fn map_whole(disk: &dyn Disk, path: &Path) -> std::io::Result<Bytes> {
    let mapping = disk.map(path, 0)?;
    // SAFETY: with nothing mapped ahead, this is the file's length. The folder is locked and there is no log
    // yet, so nothing writes. A torn tail is cut only after the scan has dropped this, and what is left then are
    // runs inside whole records. Those are never cut, and are only ever written again with the same bytes.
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
