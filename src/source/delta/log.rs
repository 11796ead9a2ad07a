//! A table's `_delta_log` folder: its commits, and the checkpoints that stand for all commits up to one.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::actions::{Action, COLUMNS};
use super::part::Part;
use super::snapshot::Snapshot;
use super::vector::resolve;
use crate::format::{Lake, guarded};
use crate::source::storage::{Stamp, Storage};

pub struct Log {
    pub root: PathBuf,
    pub storage: Arc<dyn Storage>,
}

#[derive(Default)]
pub struct Listing {
    commits: BTreeSet<u64>,
    /// The files of each checkpoint that is whole.
    checkpoints: BTreeMap<u64, Vec<String>>,
}

impl Listing {
    fn of(names: &[String]) -> Self {
        let mut listing = Self::default();
        let mut pieces = BTreeMap::<(u64, &str), Vec<String>>::new();
        for name in names {
            let words: Vec<&str> = name.split('.').collect();
            let Ok(version) = words[0].parse() else { continue };
            match words[1..] {
                ["json"] => drop(listing.commits.insert(version)),
                ["checkpoint", "parquet"] | ["checkpoint", _, "parquet" | "json"] => {
                    listing.checkpoints.insert(version, vec![name.clone()]);
                }
                ["checkpoint", _, count, "parquet"] => pieces.entry((version, count)).or_default().push(name.clone()),
                _ => {}
            }
        }
        let whole = pieces.into_iter().filter(|((_, count), names)| count.parse() == Ok(names.len()));
        listing.checkpoints.extend(whole.map(|((version, _), names)| (version, names)));
        listing
    }

    pub fn newest(&self) -> Option<u64> {
        self.commits.last().max(self.checkpoints.keys().next_back()).copied()
    }

    /// Whether every commit after `version` is still there.
    pub fn goes_on_from(&self, version: u64) -> bool {
        self.newest()
            .is_some_and(|newest| version <= newest && (version..newest).all(|it| self.commits.contains(&(it + 1))))
    }
}

/// The parts of a table as it is now.
pub fn current_parts(storage: &Arc<dyn Storage>, root: &Path) -> io::Result<Vec<Part>> {
    let log = Log { root: root.to_owned(), storage: storage.clone() };
    let listing = log.list()?;
    listing.newest().map_or(Ok(Vec::new()), |version| Ok(log.snapshot(&listing, version)?.parts()))
}

fn as_json_lines(checkpoint: File) -> Result<Vec<u8>, Box<dyn Error>> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(checkpoint)?;
    let columns = ProjectionMask::columns(builder.parquet_schema(), COLUMNS);
    let mut lines = arrow_json::LineDelimitedWriter::new(Vec::new());
    for table in builder.with_projection(columns).build()? {
        lines.write(&table?)?;
    }
    lines.finish()?;
    Ok(lines.into_inner())
}

impl Log {
    fn folder(&self) -> PathBuf {
        self.root.join(Lake::Delta.folder())
    }

    fn commit_path(&self, version: u64) -> PathBuf {
        self.folder().join(format!("{version:020}.json"))
    }

    pub fn list(&self) -> io::Result<Listing> {
        Ok(Listing::of(&self.storage.names(&self.folder())?))
    }

    pub fn stamp(&self, version: u64) -> io::Result<Option<Stamp>> {
        if_there(self.storage.stamp(&self.commit_path(version)))
    }

    pub fn commit(&self, version: u64) -> io::Result<Option<Vec<Action>>> {
        if_there(self.actions(&self.commit_path(version)))
    }

    /// Fails with [`ErrorKind::NotFound`] if the log no longer reaches that far back.
    pub fn snapshot(&self, listing: &Listing, version: u64) -> io::Result<Snapshot> {
        let mut snapshot = Snapshot::empty(&self.root);
        let mut next = 0;
        if let Some((&covered, names)) = listing.checkpoints.range(..=version).next_back() {
            let mut actions = Vec::new();
            for name in names {
                actions.extend(self.actions(&self.folder().join(name))?);
            }
            let sidecars = actions.iter().filter_map(|action| action.sidecar.as_ref());
            let sidecars: Vec<_> = sidecars.map(|file| resolve(&self.folder().join("_sidecars"), &file.path)).collect();
            for sidecar in sidecars {
                actions.extend(self.actions(&sidecar)?);
            }
            snapshot.apply(covered, &actions)?;
            next = covered + 1;
        }
        for commit in next..=version {
            let actions = self.actions(&self.commit_path(commit))?;
            snapshot.apply(commit, &actions)?;
            let removed = actions.iter().filter_map(|action| action.remove.as_ref());
            snapshot.former_files.extend(removed.map(|file| resolve(&self.root, &file.path)));
        }
        if snapshot.id.is_empty() { Err(io::Error::other("its Delta log has no metadata")) } else { Ok(snapshot) }
    }

    fn actions(&self, path: &Path) -> io::Result<Vec<Action>> {
        let read = || -> io::Result<Vec<Action>> {
            let mut file = self.storage.open(path)?.file;
            let mut lines = Vec::new();
            if path.extension().is_some_and(|ending| ending == "parquet") {
                lines = guarded("checkpoint", || as_json_lines(file)).map_err(io::Error::other)?;
            } else if file.read_to_end(&mut lines)? == 0 {
                return Err(io::Error::other("it is empty"));
            }
            Ok(serde_json::Deserializer::from_slice(&lines).into_iter().collect::<Result<_, _>>()?)
        };
        read().map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    }
}

pub fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}
