//! A data folder's checkpoints: `checkpoints/model-VERSION.ansps`, and `latest.ansps` for the newest.

use std::io;
use std::path::{Path, PathBuf};

use super::file::ModelFile;
use super::linear::Model;
use crate::error::Error;
use crate::store::{Disk, RealDisk, write_atomically};

#[derive(Clone, Debug)]
pub struct Checkpoints {
    folder: PathBuf,
}

impl Checkpoints {
    pub fn in_data_dir(data_dir: &Path) -> Self {
        Self { folder: data_dir.join("checkpoints") }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn path(&self, version: u64) -> PathBuf {
        self.folder.join(format!("model-{version:012}.ansps"))
    }

    /// The stable path to the newest checkpoint.
    pub fn latest(&self) -> PathBuf {
        self.folder.join("latest.ansps")
    }

    /// Where a model that is served in place of the newest is kept.
    pub fn pinned(&self) -> PathBuf {
        self.folder.join("pinned.ansps")
    }

    /// The versions that are there, newest first.
    pub fn versions(&self) -> io::Result<Vec<u64>> {
        let paths = match RealDisk.list(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            listed => listed?,
        };
        let version =
            |path: &PathBuf| path.file_name()?.to_str()?.strip_prefix("model-")?.strip_suffix(".ansps")?.parse().ok();
        let mut versions: Vec<u64> = paths.iter().filter_map(version).collect();
        versions.sort_unstable_by(|a, b| b.cmp(a));
        Ok(versions)
    }

    /// The names of each checkpoint, the oldest first.
    pub fn names(&self) -> Vec<Vec<PathBuf>> {
        let versions = self.versions().unwrap_or_default();
        let mut names: Vec<_> = versions.into_iter().rev().map(|version| vec![self.path(version)]).collect();
        if let Some(newest) = names.last_mut() {
            newest.push(self.latest());
        }
        names
    }

    /// The newest checkpoint that is sound. Damaged ones are reported and passed over.
    pub fn newest_sound(&self) -> Result<Option<ModelFile>, Error> {
        for version in self.versions().map_err(|cause| Error::Read { path: self.folder.clone(), cause })? {
            match ModelFile::read(&self.path(version)) {
                Ok(file) => return Ok(Some(file)),
                Err(newer @ Error::NewerModel { .. }) => return Err(newer),
                Err(error) => tracing::warn!("{error}; falling back to an older checkpoint, or else to the store"),
            }
        }
        Ok(None)
    }

    /// Writes a checkpoint, points the stable path at it, and removes all but the newest `keep`.
    pub fn write(&self, model: &Model, state: &[u8], keep: usize) -> io::Result<PathBuf> {
        let path = self.path(model.info.version);
        RealDisk.create_folder(&self.folder)?;
        // What a crash in the middle of an earlier write left behind.
        for stale in
            RealDisk.list(&self.folder)?.iter().filter(|path| path.extension().is_some_and(|ending| ending == "tmp"))
        {
            RealDisk.remove(stale)?;
        }
        write_atomically(&RealDisk, &path, &model.encode(state))?;
        // A hard link, so that copying or mounting the stable path gives the model itself.
        let link = self.folder.join(".latest.tmp");
        match std::fs::hard_link(&path, &link) {
            Ok(()) => RealDisk.rename(&link, &self.latest()).and_then(|()| RealDisk.sync_folder(&self.folder))?,
            Err(_) => write_atomically(&RealDisk, &self.latest(), &RealDisk.read(&path)?)?,
        }
        self.versions()?.into_iter().skip(keep).try_for_each(|old| RealDisk.remove(&self.path(old)))?;
        Ok(path)
    }
}
