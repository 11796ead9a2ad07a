//! The append-only log of rows.
//!
//! Invariants:
//! - [`Store::commit`] returns only after an fsync, and a source's position is in the same record
//!   as its rows. So a row that was acknowledged is there after any crash, and is there once.
//! - Only a tail that was never acknowledged is cut. Other damage stops the store from opening.
//! - Bytes that were committed never change, so training reads them in place.
//!
//! A data folder holds `lock`, `store/` with its segments ([`record`]) and, once retention has
//! dropped a segment, `store/base` ([`base`]).

mod base;
mod disk;
mod error;
mod log;
mod record;
mod recover;
mod repair;
mod retention;
mod scan;
mod stage;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use base::{SourceId, SourceKind};
pub use disk::{Disk, Lock, RealDisk, write_atomically};
pub use error::{Damage, StoreError, WriteError};
#[cfg(any(fuzzing, test))]
pub use record::segment_around;
pub use repair::repair;
pub use retention::Retention;
pub use scan::{Found, inspect};
pub use stage::Origin;

use self::base::Positions;
use self::log::Log;
use self::stage::Group;
use crate::rows::{Run, Vocabulary, limits};

#[derive(Clone, Copy, Debug)]
pub struct StoreOptions {
    /// A segment is sealed once it is this long.
    pub segment_bytes: u64,
    /// Rows are refused while the segments hold this much.
    pub quota_bytes: Option<u64>,
    pub max_features: usize,
    pub retention: Retention,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            segment_bytes: 64 << 20,
            quota_bytes: None,
            max_features: limits::DISTINCT_FEATURES,
            retention: Retention::default(),
        }
    }
}

/// Rows that have become durable, and what they add to the vocabulary.
#[derive(Debug, Default)]
pub struct Commit {
    pub runs: Vec<Run>,
    /// For [`Vocabulary::extend_encoded`].
    pub vocabulary: Vec<u8>,
}

pub struct Store {
    log: Log,
    options: StoreOptions,
    vocabulary: Vocabulary,
    positions: Positions,
    /// The vocabulary's size before the last record, whose additions the next record repeats.
    repeat_from: [usize; 2],
    group: Group,
}

fn segments_folder(data_dir: &Path) -> PathBuf {
    data_dir.join("store")
}

impl Store {
    /// Opens or creates the store, and returns it with all its rows. The caller holds the [`Lock`].
    pub fn open(disk: Arc<dyn Disk>, data_dir: &Path, options: StoreOptions) -> Result<(Self, Vec<Run>), StoreError> {
        let (log, scan, runs) = recover::open(disk, data_dir)?;
        let mut group = Group::default();
        group.restart(scan.vocabulary.mark(), scan.repeat_from);
        Ok((
            Self {
                log,
                options,
                vocabulary: scan.vocabulary,
                positions: scan.positions,
                repeat_from: scan.repeat_from,
                group,
            },
            runs,
        ))
    }

    /// Tells this store from any other, and from its own repaired copy.
    pub fn id(&self) -> u32 {
        self.log.salt
    }

    /// The numbers of the rows that are kept. Rows are numbered from 0 as they are stored.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.log.rows()
    }

    pub fn bytes(&self) -> u64 {
        self.log.bytes()
    }

    pub fn segment_count(&self) -> usize {
        self.log.segments.len()
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// The last line or row number taken from `source`, or 0.
    pub fn position(&self, source: SourceId) -> u64 {
        self.positions.get(source)
    }

    /// Makes everything staged durable with one write and one fsync. After an error, nothing staged is kept.
    pub fn commit(&mut self) -> Result<Commit, WriteError> {
        let mut commit = Commit::default();
        self.vocabulary.encode_from(self.group.mark, &mut commit.vocabulary);
        let outcome = if self.group.records.is_empty() { Ok(Vec::new()) } else { self.write_group() };
        if outcome.is_err() {
            self.vocabulary.truncate(self.group.mark);
            self.repeat_from = self.group.repeat_from;
        }
        self.group.restart(self.vocabulary.mark(), self.repeat_from);
        commit.runs = outcome?;
        Ok(commit)
    }

    fn write_group(&mut self) -> Result<Vec<Run>, WriteError> {
        if let Some(quota) = self.options.quota_bytes.filter(|&quota| self.bytes() >= quota) {
            return Err(WriteError::Quota(quota));
        }
        if self.log.active().len >= self.segment_bytes() {
            self.log.roll()?;
        }
        let sequence = self.log.next_sequence;
        let runs = self.log.append(&mut self.group.bytes, &self.group.records)?;
        for &(source, position) in &self.group.positions {
            self.positions.advance(source, position, sequence);
        }
        Ok(runs)
    }
}
