//! Every file operation that durability rests on, behind a seam that tests replace.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rustix::fs::{FallocateFlags, Mode, OFlags};
use rustix::io::Errno;

use super::mapping::{FileMapping, Mapping};

/// A folder that only its owner may enter.
pub const PRIVATE_MODE: u32 = 0o700;
/// Where room can be had only by writing zeros, this many are written at a time.
const ZEROS_BYTES: u64 = 1 << 20;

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
    /// Maps a file, and `ahead` bytes past its end for what is appended later.
    fn map(&self, path: &Path, ahead: usize) -> io::Result<Box<dyn Mapping>>;
    /// Whether a file is there and has a second name.
    fn has_other_name(&self, path: &Path) -> bool;
    /// Gives a file or a folder to the user who owns `model`.
    fn copy_owner(&self, model: &Path, path: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
}

pub trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Makes the file at least this long, with room on the disk for all of it.
    fn allocate(&mut self, len: u64) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
    /// Has the disk start on these bytes, so that the next sync is short. It promises nothing.
    fn start_writing(&mut self, _bytes: Range<u64>) {}
}

/// Replaces a file so that a reader, or a crash, finds either the old content or the new.
pub fn write_atomically(disk: &dyn Disk, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let name = path.file_name().ok_or(io::ErrorKind::IsADirectory)?;
    let temporary = path.with_file_name(format!(".{}.tmp", name.to_string_lossy()));
    write_through(disk, &temporary, path, bytes)
}

/// [`write_atomically`], by way of `temporary`. If that is there and long enough, no new room is needed.
pub fn write_through(disk: &dyn Disk, temporary: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let write = || {
        let mut file = disk.open(temporary)?;
        file.write_at(0, bytes)?;
        file.truncate(bytes.len() as u64)?;
        file.sync()?;
        disk.rename(temporary, path)
    };
    if let Err(error) = write() {
        // Leaving the temporary file would keep a full disk full.
        let _ = disk.remove(temporary);
        return Err(error);
    }
    disk.sync_folder(parent(path))
}

pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the whole way to `path` durable, since a name lasts only once the folder that holds it is synced.
pub fn sync_ancestors(disk: &dyn Disk, path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    for folder in path.ancestors().skip(1) {
        match disk.sync_folder(folder) {
            // Folders further up may be another user's, or on a file system that has no fsync.
            Err(error)
                if matches!(error.kind(), PermissionDenied | InvalidInput | ReadOnlyFilesystem | Unsupported) => {}
            outcome => outcome?,
        }
    }
    Ok(())
}

pub struct RealDisk;

impl Disk for RealDisk {
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        if folder.is_dir() {
            return Ok(());
        }
        DirBuilder::new().recursive(true).mode(PRIVATE_MODE).create(folder)?;
        sync_ancestors(self, &folder.canonicalize()?)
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

    fn map(&self, path: &Path, ahead: usize) -> io::Result<Box<dyn Mapping>> {
        Ok(Box::new(FileMapping::new(&File::open(path)?, ahead)?))
    }

    fn has_other_name(&self, path: &Path) -> bool {
        path.metadata().is_ok_and(|found| found.nlink() > 1)
    }

    fn copy_owner(&self, model: &Path, path: &Path) -> io::Result<()> {
        let owner = model.metadata()?;
        // Root must not follow a link that the folder's owner has put there.
        let file =
            File::from(rustix::fs::open(path, OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())?);
        if file.metadata()?.uid() == owner.uid() {
            return Ok(());
        }
        std::os::unix::fs::fchown(&file, Some(owner.uid()), Some(owner.gid()))?;
        file.sync_all()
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

    fn allocate(&mut self, len: u64) -> io::Result<()> {
        match rustix::fs::fallocate(&*self, FallocateFlags::empty(), 0, len) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => {}
            outcome => return Ok(outcome?),
        }
        let zeros = vec![0; ZEROS_BYTES as usize];
        for offset in (self.metadata()?.len()..len).step_by(zeros.len()) {
            self.write_all_at(&zeros[..ZEROS_BYTES.min(len - offset) as usize], offset)?;
        }
        Ok(())
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn start_writing(&mut self, bytes: Range<u64>) {
        let file = std::os::fd::AsRawFd::as_raw_fd(self);
        let len = bytes.end - bytes.start;
        // SAFETY: the descriptor is open, and no memory is passed. Since this does not wait, a failure of the
        // disk is left for the sync to report.
        unsafe { libc::sync_file_range(file, bytes.start as _, len as _, libc::SYNC_FILE_RANGE_WRITE) };
    }
}
