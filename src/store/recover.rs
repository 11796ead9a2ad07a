//! Opening a store after any end of the last process.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::contents::Contents;
use super::disk::{Disk, DiskFile};
use super::error::{StoreError, at};
use super::ledger::Ledger;
use super::log::{Log, Segment};
use super::paths::segments_folder;
use super::positions::{DROPPED_GAPS, EXPIRED};
use super::record::{RECORD_HEADER, SegmentHeader};
use super::repair;
use super::scan::{Met, Scan, scan};
use crate::rows::Piece;

pub struct Recovered {
    pub log: Log,
    /// Its segments have moved to the log.
    pub scan: Scan,
    pub ledger: Ledger,
    /// The labelled rows that are not struck.
    pub rows: Vec<Piece>,
}

pub fn recover(disk: Arc<dyn Disk>, data_dir: &Path) -> Result<Recovered, StoreError> {
    let folder = segments_folder(data_dir);
    repair::finish(&*disk, data_dir)?;
    disk.create_folder(&folder).map_err(at(&folder))?;
    disk.sync_folder(data_dir).map_err(at(&folder))?;
    let mut records = Vec::new();
    let mut views = Vec::new();
    let load = |path: &Path| map_whole(&*disk, path).inspect(|view| views.push(view.clone()));
    let mut scan = scan(&*disk, &folder, load, &mut |met| match met {
        Met::Record(record, _) => {
            records.push(record);
            Ok(())
        }
        Met::Damage(damage) => Err(StoreError::Damaged { damage, data_dir: data_dir.to_owned() }),
    })?;
    // The last process may have died between a rename and its fsync.
    disk.sync_folder(&folder).map_err(at(&folder))?;
    for path in &scan.leftovers {
        disk.remove(path).map_err(at(path))?;
    }
    let mut segments = std::mem::take(&mut scan.segments);
    for (segment, view) in segments.iter_mut().zip(views) {
        segment.view = view.slice(..segment.len as usize);
    }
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
    let (ledger, rows) = take_stock(records, &mut scan, &log);
    Ok(Recovered { log, scan, ledger, rows })
}

fn take_stock(records: Vec<Contents>, scan: &mut Scan, log: &Log) -> (Ledger, Vec<Piece>) {
    let mut ledger = Ledger::default();
    ledger.strikes = std::mem::take(&mut scan.strikes);
    let mut rows = Vec::new();
    for record in records {
        rows.extend(record.numbered_rows(&ledger.strikes));
        if record.is_edit {
            ledger.note_ids(&record, scan.positions.get(EXPIRED), log);
        }
    }
    let ends = [log.rows().start].into_iter().chain(rows.iter().map(Piece::end));
    let starts = rows.iter().map(|piece| piece.first).chain([log.rows().end]);
    ledger.gaps.dropped = scan.positions.get(DROPPED_GAPS);
    ledger.gaps.extend(&ends.zip(starts).flat_map(|(end, start)| end..start).collect::<Vec<_>>());
    (ledger, rows)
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
