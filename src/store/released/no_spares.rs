//! A store of format 1 has no spares, and on a full disk gets none.

use std::io::ErrorKind::{QuotaExceeded, StorageFull};
use std::path::PathBuf;

use crate::store::write::store::Store;

impl Store {
    /// Removes files of `expendable`, in their order, until the spares have room. Each is all the names of one file. None
    /// is removed if all together are too small. Says whether retention is worth another try.
    pub fn make_room_for_retention(&mut self, expendable: &[Vec<PathBuf>]) -> bool {
        let base_len = self.base_len(0);
        let disk = self.log.disk.clone();
        let mut is_full = || {
            let held = self.base.spare.hold(&*disk, base_len).and_then(|()| self.log.hold_spare());
            held.is_err_and(|error| matches!(error.kind(), StorageFull | QuotaExceeded))
        };
        let size = |names: &Vec<PathBuf>| Some(disk.read(names.first()?).ok()?.len() as u64);
        let mut total = 0;
        let mut is_enough = |size| {
            total += size;
            total > base_len
        };
        if !is_full() || !expendable.iter().filter_map(size).any(&mut is_enough) {
            return false;
        }
        expendable.iter().any(|names| {
            for name in names.iter().filter(|name| disk.remove(name).is_ok()) {
                tracing::warn!("removed {}, so that retention has the room to free the full disk", name.display());
            }
            !is_full()
        })
    }
}
