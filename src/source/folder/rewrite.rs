//! A Parquet file that is written again with its old rows first.
//!
//! Before any row of a file is stored, the store is told which content its path now has, how many rows that has, and
//! their digest. A later file at that path which starts with the same rows goes on where that content stopped.

use std::path::Path;

use crate::format::FormatError;
use crate::rows::{Batch, Digester, mix, now};
use crate::source::contract::{Sink, SinkError};
use crate::store::{SourceId, SourceKind};

/// The first rows of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Prefix {
    pub rows: u64,
    digest: u64,
}

impl Prefix {
    /// Takes in the next batch, as far as row `last`.
    pub fn extend(&mut self, batch: &Batch, last: u64) {
        let mut digester = Digester::of_batch(batch);
        for row in batch.rows().take_while(|row| row.place <= last) {
            self.digest = self.digest.wrapping_add(mix(digester.read(row), row.place));
        }
        self.rows = batch.end.min(last);
    }

    pub fn of(batches: impl Iterator<Item = Result<Batch, FormatError>>, last: u64) -> Result<Self, FormatError> {
        let mut prefix = Self::default();
        for batch in batches {
            prefix.extend(&batch?, last);
            if prefix.rows == last {
                break;
            }
        }
        Ok(prefix)
    }
}

/// What a path held last.
#[derive(Clone, Copy)]
pub struct Version {
    pub content: SourceId,
    pub whole: Prefix,
}

/// The versions of one path. A position only rises, so each version has positions of its own for its words, and the
/// path's position says which version is the newest.
pub struct Versions {
    path: SourceId,
    newest: u64,
}

impl Versions {
    pub fn of(path: &Path, sink: &dyn Sink) -> Result<Self, SinkError> {
        let path = SourceId::of_path(path).child("versions");
        Ok(Self { path, newest: sink.position(path)? })
    }

    pub fn is_empty(&self) -> bool {
        self.newest == 0
    }

    fn words(&self, version: u64) -> [SourceId; 4] {
        [0, 1, 2, 3].map(|word| self.path.child(format!("{version} {word}")))
    }

    pub fn newest(&self, sink: &dyn Sink) -> Result<Option<Version>, SinkError> {
        if self.is_empty() {
            return Ok(None);
        }
        let [high, low, rows, digest] = self.words(self.newest).map(|word| sink.position(word));
        let content = SourceId { kind: SourceKind::File, id: u128::from(high?) << 64 | u128::from(low?) };
        Ok(Some(Version { content, whole: Prefix { rows: rows?, digest: digest? } }))
    }

    pub fn add(&self, Version { content, whole }: Version, sink: &dyn Sink) -> Result<(), SinkError> {
        // By the clock, so that the words of a version that a kill cut short are never used again.
        let version = (now() as u64).max(self.newest + 1);
        let values = [(content.id >> 64) as u64, content.id as u64, whole.rows, whole.digest];
        sink.advance(&Vec::from_iter(self.words(version).into_iter().zip(values).chain([(self.path, version)])))
    }
}
