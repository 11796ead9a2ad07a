//! A store that is not open, as it is now: for verifying, dumping and repairing. A daemon may be running on it.

use std::io;
use std::path::Path;

use bytes::Bytes;

use crate::rows::Run;
use crate::store::disk::files::Disk;
use crate::store::disk::paths::segments_folder;
use crate::store::error::StoreError;
use crate::store::log::held::Held;
use crate::store::log::scan::Scan;
use crate::store::state::apply::StoreState;

pub struct Snapshot {
    /// Its positions have moved to the state.
    pub scan: Scan,
    pub state: StoreState,
}

impl Snapshot {
    /// Reads the store in `data_dir` to its end, past any damage.
    pub fn read(disk: &dyn Disk, data_dir: &Path) -> Result<Self, StoreError> {
        let folder = segments_folder(data_dir);
        if disk.list(&folder).is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            return Err(StoreError::Missing(data_dir.to_owned()));
        }
        let mut scan = Scan::read(disk, &folder, |path, is_last| load(disk, path, is_last))?;
        let state = StoreState::of(std::mem::take(&mut scan.positions), &scan.records, &scan.segments);
        Ok(Self { scan, state })
    }

    /// The labelled rows.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        self.scan.records.iter().flat_map(|record| self.state.live_rows(record)).map(|piece| piece.run)
    }

    pub fn row_count(&self) -> usize {
        self.runs().map(|run| run.len()).sum()
    }

    /// The rows that wait for their labels, and the labels that wait for their rows.
    pub fn held(&self) -> impl Iterator<Item = Held<'_>> {
        let entries = self.scan.records.iter().flat_map(|record| self.state.held_in(record, &self.scan.segments));
        entries.filter_map(|(_, held)| held)
    }
}

/// A running daemon may cut a failed write from the last segment, so that is copied. The others are mapped, so that
/// the store need not fit in memory.
fn load(disk: &dyn Disk, path: &Path, is_last: bool) -> io::Result<Bytes> {
    // A bad block fails a read by name, where it would end the process through a mapping.
    let copy = disk.read(path)?;
    if is_last {
        return Ok(copy);
    }
    let mapping = disk.map(path, 0)?;
    // SAFETY: with nothing mapped ahead, this is the file's length. A segment that has a successor is never written
    // or cut again: compaction replaces it by a rename.
    Ok(unsafe { mapping.slice(0..mapping.reach()) })
}
