//! Every file operation that durability rests on, behind a seam that tests replace.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;

/// A folder that only its owner may enter.
pub(super) const PRIVATE_MODE: u32 = 0o700;

pub trait Disk: Send + Sync {
    /// The paths in a folder, in no order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;
    /// Makes a folder if it is not there.
    fn create_folder(&self, folder: &Path) -> io::Result<()>;
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
    /// Opens a file for writing, and makes it if it is not there.
    fn open(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    /// A copy of a file's bytes.
    fn read(&self, path: &Path) -> io::Result<Bytes>;
    /// A file's bytes in place. The view may run up to `spare` bytes past the end, and then shows
    /// what is appended later. Only bytes that have been written may be read.
    fn map(&self, path: &Path, spare: usize) -> io::Result<Bytes>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
}

pub trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

/// Replaces a file so that a reader, or a crash, finds either the old content or the new.
pub fn write_atomically(disk: &dyn Disk, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let name = path.file_name().ok_or(io::ErrorKind::IsADirectory)?;
    let temporary = path.with_file_name(format!(".{}.tmp", name.to_string_lossy()));
    let write = || {
        let mut file = disk.open(&temporary)?;
        file.truncate(0)?;
        file.write_at(0, bytes)?;
        file.sync()?;
        disk.rename(&temporary, path)
    };
    if let Err(error) = write() {
        // Leaving the temporary file would keep a full disk full.
        let _ = disk.remove(&temporary);
        return Err(error);
    }
    disk.sync_folder(parent(path))
}

pub(super) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub struct RealDisk;

impl Disk for RealDisk {
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(PRIVATE_MODE).create(folder)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        File::open(folder)?.sync_all()
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(OpenOptions::new().write(true).create(true).truncate(false).open(path)?))
    }

    fn read(&self, path: &Path) -> io::Result<Bytes> {
        std::fs::read(path).map(Bytes::from)
    }

    fn map(&self, path: &Path, spare: usize) -> io::Result<Bytes> {
        let file = File::open(path)?;
        let len = file.metadata()?.len() as usize + spare;
        // SAFETY: mapping is what keeps a store to one copy in memory. The folder is private and
        // locked, so this process is the only writer, and it changes or cuts only bytes past the
        // last commit, which nothing reads through a mapping.
        unsafe { memmap2::MmapOptions::new().len(len).map(&file) }.map(Bytes::from_owner)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        std::fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        std::fs::remove_file(path)
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
