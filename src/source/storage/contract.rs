//! What is asked of a disk or an object store.

use std::collections::VecDeque;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Downloads that run at once. More would hide more latency, and fill more of the temporary folder.
const DOWNLOADS_AHEAD: usize = 4;

/// Changes whenever a file's content can have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp(pub [i64; 6]);

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        Self([file.ino() as i64, file.len() as i64, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
    }
}

pub enum Entry {
    File(PathBuf, Stamp),
    Delta(PathBuf),
    /// Something that cannot be listed, or must not be read.
    Bad(PathBuf, io::Error),
}

pub struct Opened {
    /// For an object, a temporary copy.
    pub file: File,
    pub stamp: Stamp,
}

pub trait Storage: Send + Sync {
    /// Objects appear whole, and each request is slow and costs money.
    fn is_remote(&self) -> bool;

    /// As [`crate::format::walk`].
    fn walk(&self, root: &Path) -> Vec<Entry>;

    /// The names of the files in one folder.
    fn names(&self, folder: &Path) -> io::Result<Vec<String>>;

    fn stamp(&self, path: &Path) -> io::Result<Stamp>;

    fn open(&self, path: &Path) -> io::Result<Opened>;

    /// A reader sees the old content or all of the new.
    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;
}

/// Opens the files in order. Objects are downloaded a few ahead of their use.
pub fn open_ahead(storage: &Arc<dyn Storage>, paths: Vec<PathBuf>) -> Box<dyn Iterator<Item = io::Result<Opened>>> {
    let storage = storage.clone();
    if !storage.is_remote() {
        return Box::new(paths.into_iter().map(move |path| storage.open(&path)));
    }
    let mut downloads = paths.into_iter().map(move |path| {
        let storage = storage.clone();
        std::thread::Builder::new().name("download".into()).spawn(move || storage.open(&path))
    });
    let mut running = VecDeque::new();
    Box::new(std::iter::from_fn(move || {
        running.extend(downloads.by_ref().take(DOWNLOADS_AHEAD - running.len()));
        let failed = |_| Err(io::Error::other("its download failed"));
        Some(running.pop_front()?.and_then(|download| download.join().unwrap_or_else(failed)))
    }))
}
