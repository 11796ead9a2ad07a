//! Which files of a folder hold rows, in what order, and which of them are the same.

use std::cmp::Ordering;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::lakes::Lake;
use super::partitions::{Partition, partitions};
use crate::format::options::TableOptions;

/// Larger reads make fewer system calls, until the buffer no longer stays in the cache.
const HASH_BUFFER_BYTES: usize = 256 << 10;

/// Endings that copying tools give a file until it is whole, and Hadoop's checksum files.
const SKIPPED_ENDINGS: &[&str] =
    &[".crc", ".tmp", ".part", ".partial", ".crdownload", ".inprogress", "._COPYING_", "~"];

pub enum Found {
    File(PathBuf),
    /// A table's folder, or with `is_inside` a part of one.
    Table {
        path: PathBuf,
        lake: Lake,
        is_inside: bool,
    },
}

/// The files and tables under `root`, depth first and by name, with runs of digits compared as numbers:
/// `month=2` comes before `month=10`. A file given as `root` is always listed.
pub fn walk(root: &Path) -> Vec<Result<Found, (PathBuf, io::Error)>> {
    let folder = root.canonicalize().ok().filter(|root| root.is_dir());
    if let Some(lake) = folder.iter().flat_map(|folder| folder.ancestors().skip(1)).find_map(lake_of) {
        return vec![Ok(Found::Table { path: root.to_owned(), lake, is_inside: true })];
    }
    let by_name =
        |a: &DirEntry, b: &DirEntry| natural_order(a.file_name().as_encoded_bytes(), b.file_name().as_encoded_bytes());
    let entries = WalkDir::new(root).follow_links(true).sort_by(by_name).into_iter();
    let mut entries = entries.filter_entry(|it| it.depth() == 0 || !is_skipped(&it.file_name().to_string_lossy()));
    let mut found = Vec::new();
    while let Some(entry) = entries.next() {
        match entry {
            Ok(entry) if entry.file_type().is_dir() => {
                if let Some(lake) = lake_of(entry.path()) {
                    entries.skip_current_dir();
                    found.push(Ok(Found::Table { path: entry.into_path(), lake, is_inside: false }));
                }
            }
            Ok(entry) if entry.file_type().is_file() || entry.depth() == 0 => {
                found.push(Ok(Found::File(entry.into_path())))
            }
            Ok(_) => {}
            Err(error) => {
                let path = error.path().unwrap_or(root).to_owned();
                let cause = error.into_io_error().unwrap_or_else(|| io::Error::other("its symbolic links form a loop"));
                found.push(Err((path, cause)));
            }
        }
    }
    found
}

/// As [`walk`], for a reader that refuses tables.
pub fn list_files(root: &Path) -> impl Iterator<Item = Result<PathBuf, (PathBuf, io::Error)>> + use<> {
    walk(root).into_iter().map(|found| match found? {
        Found::File(path) => Ok(path),
        Found::Table { path, lake, is_inside } => Err((path, lake.refusal(is_inside))),
    })
}

fn lake_of(folder: &Path) -> Option<Lake> {
    Lake::ALL.into_iter().find(|&lake| {
        let Ok(records) = folder.join(lake.folder()).read_dir() else { return false };
        // A Delta writer makes the folder before its first commit.
        lake == Lake::Delta || records.flatten().any(|file| lake.is_shown_by(&file.file_name().to_string_lossy()))
    })
}

pub fn is_skipped(name: &str) -> bool {
    // As in Spark, `_day=1` is a partition and `_temporary` is not.
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || SKIPPED_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// The order in which [`walk`] finds files.
pub fn path_order(a: &str, b: &str) -> Ordering {
    let differing = a.split('/').zip(b.split('/')).find(|(a, b)| a != b);
    differing.map_or(a.len().cmp(&b.len()), |(a, b)| natural_order(a.as_bytes(), b.as_bytes()))
}

fn natural_order(a: &[u8], b: &[u8]) -> Ordering {
    fn pieces(name: &[u8]) -> impl Iterator<Item = (u8, usize, &[u8])> {
        name.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|piece| {
            let digits = &piece[piece.iter().take_while(|&&byte| byte == b'0').count()..];
            (if piece[0].is_ascii_digit() { b'0' } else { piece[0] }, digits.len(), digits)
        })
    }
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
}

/// The folders of a path that may stand in for columns.
pub fn partition_key(path: &Path, options: &TableOptions) -> String {
    let columns = partitions(path).into_iter().filter(|partition| partition.may_be_column(options));
    columns.map(|Partition { key, value, .. }| format!("{key}={value}/")).collect()
}

/// A file's identity: a 128-bit hash of its content, so a new name or time changes nothing. A folder
/// that stands in for a column is part of that content.
pub fn fingerprint(file: &File, path: &Path, options: &TableOptions) -> io::Result<u128> {
    let mut hasher = xxhash_rust::xxh3::Xxh3::new();
    hasher.update(partition_key(path, options).as_bytes());
    let mut buffer = vec![0; HASH_BUFFER_BYTES];
    let mut offset = 0;
    loop {
        match file.read_at(&mut buffer, offset)? {
            0 => return Ok(hasher.digest128()),
            read => {
                hasher.update(&buffer[..read]);
                offset += read as u64;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn lists_partitions_in_numeric_order_without_markers() {
        let root = tempfile::tempdir().unwrap();
        let wanted = ["_day=1/a.parquet", "month=2/part-9.parquet", "month=2/part-10.parquet", "month=10/a.parquet"];
        let skipped = ["_SUCCESS", ".hidden", "month=2/a.crc", "_temporary/0/a.parquet", "a.parquet.tmp"];
        for name in skipped.iter().chain(wanted.iter().rev()) {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, "").unwrap();
        }
        let found: Vec<_> = super::list_files(root.path()).map(Result::unwrap).collect();
        assert_eq!(found, wanted.map(|name| root.path().join(name)));
    }
}
