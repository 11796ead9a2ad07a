//! Room that is set aside for a file, so that the file can be written on a full disk.
//!
//! Retention must write a base, and perhaps start a segment, before it may delete anything. Each has a
//! spare, which is overwritten and then renamed. Its room is never let go of in between, so no other
//! writer can take it. A spare's content means nothing, and a store opens without one.

use std::io;
use std::path::{Path, PathBuf};

use super::files::{Disk, parent, write_through};

pub struct Spare {
    path: PathBuf,
    /// The room that it is known to have.
    held: u64,
}

impl Spare {
    pub fn new(path: PathBuf) -> Self {
        Self { path, held: 0 }
    }

    /// Sets aside at least `len` bytes. It costs nothing if they are set aside already.
    pub fn hold(&mut self, disk: &dyn Disk, len: u64) -> io::Result<()> {
        if self.held >= len {
            return Ok(());
        }
        self.unshare(disk)?;
        let mut file = disk.open(&self.path)?;
        file.allocate(len)?;
        file.sync()?;
        disk.sync_folder(parent(&self.path))?;
        self.held = len;
        Ok(())
    }

    /// Replaces `target` atomically, and uses the spare up.
    pub fn spend(&mut self, disk: &dyn Disk, target: &Path, bytes: &[u8]) -> io::Result<()> {
        self.held = 0;
        self.unshare(disk)?;
        write_through(disk, &self.path, target, bytes)
    }

    /// A power cut during a rename, or a copy by hard links, can leave this name on a file that is in use.
    fn unshare(&self, disk: &dyn Disk) -> io::Result<()> {
        if disk.has_other_name(&self.path) { disk.remove(&self.path) } else { Ok(()) }
    }
}
