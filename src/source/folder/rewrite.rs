//! A Parquet file that is written again with its old rows first.
//!
//! Before any row of a file is stored, the store is told which content its path now has, how many rows that has, and
//! their digest. A later file at that path which starts with the same rows goes on where that content stopped.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::format::FormatError;
use crate::rows::{Batch, Digester, mix};
use crate::source::contract::{Sink, SinkError};
use crate::source::released::positions as released;
use crate::source::state::State;
use crate::store::{SourceId, SourceKind};

/// The first rows of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Version {
    fingerprint: u128,
    pub whole: Prefix,
}

impl State for Version {}

impl Version {
    fn source(path: &Path) -> SourceId {
        SourceId::of_path(path).child("versions")
    }

    pub fn at(path: &Path, sink: &dyn Sink) -> Result<Option<Self>, SinkError> {
        let source = Self::source(path);
        if let Some(saved) = Self::load(source, sink)? {
            return Ok(Some(saved));
        }
        let version = released::version(source, sink)?;
        Ok(version.map(|(fingerprint, rows, digest)| Self { fingerprint, whole: Prefix { rows, digest } }))
    }

    pub fn save(path: &Path, content: SourceId, whole: Prefix, sink: &dyn Sink) -> Result<(), SinkError> {
        sink.save_states(vec![Self { fingerprint: content.id, whole }.under(Self::source(path))])
    }

    pub fn content(self) -> SourceId {
        SourceId { kind: SourceKind::File, id: self.fingerprint }
    }
}
