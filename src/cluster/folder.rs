//! The data set as it stands on disk, and which worker holds which row group of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::message::Piece;
use crate::format::{list_files, row_group_sizes};

/// A file's length and time of change, unless it cannot be looked at.
type Stamp = Option<(u64, SystemTime)>;

fn stamp(path: &Path) -> Stamp {
    path.metadata().and_then(|file| Ok((file.len(), file.modified()?))).ok()
}

pub struct Folder {
    roots: Vec<PathBuf>,
    /// The files that workers hold or are about to read.
    taken: BTreeMap<PathBuf, Stamp>,
    /// The files that are left out until they change.
    bad: BTreeMap<PathBuf, Stamp>,
    /// Rows given to each worker.
    loads: Vec<u64>,
}

impl Folder {
    pub fn new(roots: Vec<PathBuf>, shards: usize) -> Self {
        Self { roots, taken: BTreeMap::new(), bad: BTreeMap::new(), loads: vec![0; shards] }
    }

    pub fn shards(&self) -> usize {
        self.loads.len()
    }

    pub fn bad_files(&self) -> impl ExactSizeIterator<Item = &PathBuf> {
        self.bad.keys()
    }

    /// Whether a file that was taken has since changed or gone.
    pub(super) fn has_changed(&self) -> bool {
        self.taken.iter().any(|(path, then)| stamp(path) != *then)
    }

    pub(super) fn start_over(&mut self) {
        self.taken.clear();
        self.loads.fill(0);
    }

    pub(super) fn refuse(&mut self, path: &Path, cause: &dyn std::fmt::Display) {
        let stamp = self.taken.remove(path).unwrap_or_else(|| stamp(path));
        if self.bad.insert(path.to_owned(), stamp) != Some(stamp) {
            tracing::error!("left out {path:?}: {cause}");
        }
    }

    /// Deals the row groups of new files to the workers, each to the one with the fewest rows.
    pub(super) fn deal_new_files(&mut self) -> Vec<Vec<Piece>> {
        let mut dealt = vec![Vec::new(); self.shards()];
        self.bad.retain(|path, then| stamp(path) == *then && (then.is_some() || self.roots.contains(path)));
        for found in self.roots.clone().iter().flat_map(|root| list_files(root)) {
            let path = match found {
                Ok(path) => path,
                Err((path, error)) => {
                    self.refuse(&path, &error);
                    continue;
                }
            };
            if self.taken.contains_key(&path) || self.bad.contains_key(&path) {
                continue;
            }
            self.taken.insert(path.clone(), stamp(&path));
            let sizes = match row_group_sizes(&path) {
                Ok(sizes) => sizes,
                Err(error) => {
                    self.refuse(&path, &error);
                    continue;
                }
            };
            for (row_group, rows) in sizes.into_iter().enumerate().filter(|&(_, rows)| rows > 0) {
                let shard = (0..dealt.len()).min_by_key(|&shard| self.loads[shard]).unwrap_or(0);
                self.loads[shard] += rows;
                dealt[shard].push(Piece { path: path.clone(), row_group, rows });
            }
        }
        dealt
    }
}
