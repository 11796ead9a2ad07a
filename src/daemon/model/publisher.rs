//! Copies checkpoints and exports to a bucket or another folder.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};

use crate::daemon::sync::locked;
use crate::source::{Storage, storage_of};

pub struct Publisher {
    root: PathBuf,
    storage: Arc<dyn Storage>,
    /// A hash of each file of the last call that is known to be there.
    copied: Mutex<HashMap<OsString, u64>>,
}

impl Publisher {
    pub fn new(root: &Path) -> Result<Self> {
        Ok(Self { root: root.to_owned(), storage: storage_of(root, None)?, copied: Mutex::default() })
    }

    /// Copies, in order, those of the files that exist and have changed.
    pub fn copy(&self, files: impl Iterator<Item = PathBuf>) -> Result<()> {
        let mut copied = locked(&self.copied);
        let earlier = std::mem::take(&mut *copied);
        for file in files.filter(|file| file.exists()) {
            let name = file.file_name().unwrap_or_default();
            let bytes = std::fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
            let hash = xxhash_rust::xxh3::xxh3_64(&bytes);
            if earlier.get(name) != Some(&hash) {
                let target = self.root.join(name);
                self.storage.write(&target, &bytes).with_context(|| format!("cannot write {}", target.display()))?;
            }
            copied.insert(name.to_owned(), hash);
        }
        Ok(())
    }
}
