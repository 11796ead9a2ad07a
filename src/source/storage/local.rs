//! Files on a disk or a network mount.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::contract::{Entry, Opened, Stamp, Storage};
use crate::format::{Found, Lake, walk};
use crate::store::{RealDisk, write_atomically};

pub struct Local;

impl Storage for Local {
    fn is_remote(&self) -> bool {
        false
    }

    fn walk(&self, root: &Path) -> Vec<Entry> {
        let entry = |found| match found {
            Ok(Found::File(path)) => match self.stamp(&path) {
                Ok(stamp) => Entry::File(path, stamp),
                Err(error) => Entry::Bad(path, error),
            },
            Ok(Found::Table { path, lake: Lake::Delta, is_inside: false }) => Entry::Delta(path),
            Ok(Found::Table { path, lake, is_inside }) => Entry::Bad(path, lake.refusal(is_inside)),
            Err((path, error)) => Entry::Bad(path, error),
        };
        // A file that was renamed in the middle of the listing is no fault, but a link to nowhere is.
        let has_vanished = |entry: &Entry| matches!(entry, Entry::Bad(path, error) if error.kind() == ErrorKind::NotFound && path != root && !path.is_symlink());
        walk(root).into_iter().map(entry).filter(|entry| !has_vanished(entry)).collect()
    }

    fn names(&self, folder: &Path) -> io::Result<Vec<String>> {
        folder.read_dir()?.map(|file| Ok(file?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn stamp(&self, path: &Path) -> io::Result<Stamp> {
        Ok(Stamp::of(&path.metadata()?))
    }

    fn open(&self, path: &Path) -> io::Result<Opened> {
        let file = File::open(path)?;
        Ok(Opened { stamp: Stamp::of(&file.metadata()?), file })
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        write_atomically(&RealDisk, path, bytes)
    }
}
