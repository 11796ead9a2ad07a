//! An open store. Rows are staged, then committed together.

use std::path::Path;
use std::sync::Arc;

use super::base;
use super::disk::Disk;
use super::error::{StoreError, WriteError};
use super::log::Log;
use super::options::StoreOptions;
use super::positions::{Positions, SourceId};
use super::recover::{Recovered, recover};
use super::stage::{Group, Origin, Staged};
use crate::rows::{Batch, BatchRow, Fault, Millis, Run, Vocabulary};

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
    /// It includes what the staged rows have added.
    vocabulary: Vocabulary,
    /// Only those that are committed.
    positions: Positions,
    group: Group,
}

impl Store {
    /// Opens or creates the store, and returns it with all its rows. The caller holds the [`super::Lock`].
    pub fn open(disk: Arc<dyn Disk>, data_dir: &Path, options: StoreOptions) -> Result<(Self, Vec<Run>), StoreError> {
        let Recovered { log, scan, runs } = recover(disk, data_dir)?;
        let group = Group::new(scan.vocabulary.mark(), scan.repeat_from, options.max_features);
        let store = Self { log, options, vocabulary: scan.vocabulary, positions: scan.positions, group };
        Ok((store, runs))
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

    pub fn staged_bytes(&self) -> usize {
        self.group.records.bytes()
    }

    /// Adds the labelled rows of `batch` that `accept` lets through to the next commit.
    pub fn stage(
        &mut self,
        batch: &Batch,
        origin: Option<Origin>,
        now: Millis,
        accept: impl FnMut(BatchRow<'_>) -> Result<(), Fault>,
    ) -> Result<Staged, WriteError> {
        let mut known_through = 0;
        if let Some(Origin { source, after }) = origin {
            known_through = self.group.position(source).unwrap_or_else(|| self.position(source));
            if after > known_through {
                return Err(WriteError::OutOfOrder { next: known_through + 1 });
            }
        }
        let source = origin.map(|origin| origin.source);
        Ok(self.group.add(batch, source, known_through, now, &mut self.vocabulary, accept))
    }

    /// Makes everything staged durable with one write and one fsync. After an error, nothing staged is kept.
    pub fn commit(&mut self) -> Result<Commit, WriteError> {
        let runs = self.write_group().inspect_err(|_| self.group.roll_back(&mut self.vocabulary))?;
        let mut vocabulary = Vec::new();
        self.vocabulary.encode_from(self.group.first_mark(), &mut vocabulary);
        self.group.restart(self.vocabulary.mark());
        Ok(Commit { runs, vocabulary })
    }

    fn write_group(&mut self) -> Result<Vec<Run>, WriteError> {
        if self.group.records.is_empty() {
            return Ok(Vec::new());
        }
        if let Some(quota) = self.options.quota_bytes
            && self.bytes() >= quota
        {
            return Err(WriteError::Quota(quota));
        }
        if self.log.active().len >= self.options.sealed_bytes() {
            self.log.roll()?;
        }
        let sequence = self.log.next_sequence;
        let runs = self.log.append(&mut self.group.records)?;
        for &(source, position) in &self.group.positions {
            self.positions.advance(source, position, sequence);
        }
        Ok(runs)
    }

    /// Drops the segments that are past a limit. Call it between commits.
    pub fn apply_retention(&mut self, now: Millis) -> Result<(), WriteError> {
        let retention = self.options.retention;
        if retention.is_due_to_seal(self.log.active(), now) {
            self.log.roll()?;
        }
        let expired = retention.count_expired(&self.log.segments, now);
        if expired == 0 {
            return Ok(());
        }
        let first_sequence = self.log.segments[expired].header.first_sequence;
        let mut positions = self.positions.clone();
        positions.forget_requests_before(first_sequence);
        let content = base::encode(self.log.salt, first_sequence, &self.vocabulary, &positions);
        base::write(&*self.log.disk, &self.log.folder, &content).map_err(WriteError::failed)?;
        self.positions = positions;
        // The base has taken effect. A segment that cannot be removed now is removed at the next start.
        self.log.remove_oldest(expired)
    }
}
