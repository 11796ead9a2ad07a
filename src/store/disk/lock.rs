//! One writer to a data folder.

use std::fs::{File, OpenOptions, TryLockError};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use super::files::{Disk, PRIVATE_MODE, RealDisk, sync_ancestors};
use super::paths::{lock_file, segments_folder};
use crate::store::error::{StoreError, at};

const STICKY_BIT: u32 = 0o1000;

/// The right to write in a data folder. The kernel lets go of it however the process ends.
pub struct Lock {
    _file: File,
}

impl Lock {
    /// Makes the folder if need be, keeps other users out of it, and locks it.
    pub fn take(data_dir: &Path) -> Result<Self, StoreError> {
        if !data_dir.exists() {
            RealDisk.create_folder(data_dir).map_err(at(data_dir))?;
        }
        let folder = data_dir.metadata().map_err(at(data_dir))?;
        // A volume's root may belong to another user, and a sticky folder such as /tmp is shared on
        // purpose. The folders inside are private either way.
        if folder.is_dir() && folder.uid() == rustix::process::geteuid().as_raw() && folder.mode() & STICKY_BIT == 0 {
            std::fs::set_permissions(data_dir, PermissionsExt::from_mode(PRIVATE_MODE)).map_err(at(data_dir))?;
        }
        let path = lock_file(data_dir);
        let is_first_use = !path.exists();
        if is_first_use {
            // Whoever made the folder, a script or a process that died, may not have synced the way to it.
            data_dir.canonicalize().and_then(|folder| sync_ancestors(&RealDisk, &folder)).map_err(at(data_dir))?;
        }
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&path).map_err(at(&path))?;
        let store = segments_folder(data_dir);
        if is_first_use && store.exists() && rustix::process::geteuid().is_root() {
            // A backup has no lock, and the store's owner could not open one of root's.
            RealDisk.copy_owner(&store, &path).map_err(at(&path))?;
        }
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(TryLockError::WouldBlock) => Err(StoreError::Locked(data_dir.to_owned())),
            Err(TryLockError::Error(cause)) => Err(at(&path)(cause)),
        }
    }
}
