//! Opening a store after any end of the last process.

use std::path::Path;
use std::sync::Arc;

use super::disk::Disk;
use super::error::{StoreError, at};
use super::log::{Log, Segment};
use super::record::SegmentHeader;
use super::scan::{Found, Scan, scan};
use crate::rows::Run;

pub fn open(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<(Log, Scan, Vec<Run>), StoreError> {
    let folder = super::segments_folder(data_dir);
    super::repair::finish(&*disk, data_dir)?;
    disk.create_folder(&folder).and_then(|()| disk.sync_folder(data_dir)).map_err(at(&folder))?;
    let mut runs = Vec::new();
    let mut scan = scan(&*disk, &folder, |path| disk.map(path, 0), &mut |found| match found {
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
        let header = SegmentHeader { salt: fastrand::u32(..), first_sequence: 0, first_row: 0 };
        segments.push(Segment::create(&*disk, &folder, header).map_err(at(&folder))?);
    }

    let Segment { path, len, .. } = segments[segments.len() - 1].clone();
    let mut file = disk.open(&path).map_err(at(&path))?;
    if scan.torn_bytes > 0 {
        tracing::warn!("cut {} bytes that were never acknowledged from the end of {}", scan.torn_bytes, path.display());
        file.truncate(len).map_err(at(&path))?;
    }
    // After a failed fsync the page cache can hold bytes that the disk lacks, and that no later
    // fsync would write. So whatever no fsync is known to cover is written again.
    let bytes = disk.map(&path, 0).map_err(at(&path))?;
    let proven = scan.synced_len.saturating_sub(super::record::RECORD_HEADER).min(len as usize);
    let unproven = bytes[proven..].to_vec();
    file.write_at(proven as u64, &unproven).and_then(|()| file.sync()).map_err(at(&path))?;
    let mut log = Log::new(disk, folder, segments, scan.next_sequence, file);
    if scan.synced_len > 0 && len as usize > scan.synced_len {
        log.mark_synced();
    }
    Ok((log, scan, runs))
}
