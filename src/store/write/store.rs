//! An open store. Rows are staged, then committed together.

use std::path::Path;
use std::sync::Arc;

use super::base_file::BaseFile;
use super::draft::{Draft, DraftSegment, Point};
use super::group::{Group, Offer};
use super::join::Committed;
use super::names::Names;
use super::stage::{Origin, Setting, Staged};
use crate::rows::{Batch, Fault, Freed, LastUse, Millis, Piece, Run, Vocabulary};
use crate::store::disk::files::Disk;
use crate::store::error::{StoreError, WriteError};
use crate::store::log::append::Log;
use crate::store::log::base;
use crate::store::log::frame::Kind;
use crate::store::log::pending::Pending;
use crate::store::log::record::Record;
use crate::store::log::recover::recover;
use crate::store::log::source::SourceId;
use crate::store::options::{Retention, StoreOptions};
use crate::store::state::apply::StoreState;
use crate::store::state::positions::{FORGOTTEN, NAMED, Positions};

/// Rows that have become durable, and what they add to the vocabulary.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    pub runs: Vec<Run>,
    /// For [`Vocabulary::extend_encoded`].
    pub vocabulary: Vec<u8>,
    /// The numbers of the rows that some of these replace, under another label.
    pub corrected: Vec<u64>,
}

impl Commit {
    pub fn of(runs: Vec<Run>) -> Self {
        Self { runs, ..Self::default() }
    }

    pub fn append(&mut self, mut later: Self) {
        self.runs.append(&mut later.runs);
        self.vocabulary.append(&mut later.vocabulary);
        self.corrected.append(&mut later.corrected);
    }
}

pub struct Store {
    pub log: Log,
    /// Of the committed records.
    pub state: StoreState,
    pub names: Names,
    pub(in crate::store) options: StoreOptions,
    pub(in crate::store) group: Group,
    pub(in crate::store) base: BaseFile,
    /// No held entry before this address stands.
    pub(in crate::store) unexpired_address: u64,
}

impl Store {
    /// Opens or creates the store, and returns it with its labelled rows. The caller holds the [`crate::store::Lock`].
    pub fn open(disk: Arc<dyn Disk>, data_dir: &Path, options: StoreOptions) -> Result<(Self, Vec<Run>), StoreError> {
        let (log, scan) = recover(disk, data_dir)?;
        let state = StoreState::of(scan.positions, &scan.records, &log.segments);
        let rows: Vec<Piece> = scan.records.into_iter().flat_map(|record| state.live_rows(&record)).collect();
        let has_unused_names =
            state.forgotten_rows() > 0 && state.positions.sequence(FORGOTTEN) >= state.positions.get(NAMED);
        let group = Group::new(scan.vocabulary.mark(), scan.repeat_from, options.max_features);
        let base = BaseFile::new(&log);
        let mut store =
            Self { log, state, names: Names::new(scan.vocabulary), options, group, base, unexpired_address: 0 };
        if has_unused_names {
            // On a full disk the names stay for now.
            let _ = store.free_unused_features(&rows);
            store.names.take_freed();
        } else if options.retention != Retention::default() {
            store.names.last_use = LastUse::of(&rows, &store.vocabulary().features);
        }
        Ok((store, rows.into_iter().map(|piece| piece.run).collect()))
    }

    /// The numbers of the rows that are kept, gaps included.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.log.segments.rows()
    }

    /// How many labelled rows there are.
    pub fn row_count(&self) -> u64 {
        self.rows().end - self.rows().start - self.state.gaps.kept()
    }

    /// The labelled rows, under their numbers. It reads the whole log.
    pub fn live_rows(&self) -> Result<Vec<Piece>, WriteError> {
        let mut pieces = Vec::new();
        for record in self.log.segments.records(0) {
            pieces.extend(self.state.live_rows(&record?));
        }
        Ok(pieces)
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.names.vocabulary
    }

    /// The last line or row number that is staged or stored from `source`, or 0.
    pub fn position(&self, source: SourceId) -> u64 {
        self.group.position(source).unwrap_or_else(|| self.state.positions.get(source))
    }

    pub fn staged_bytes(&self) -> usize {
        self.group.records.bytes()
    }

    /// Adds the rows of `batch` that `accept` lets through to the next commit.
    pub fn stage(
        &mut self,
        batch: &Batch,
        origin: Option<Origin>,
        now: Millis,
        accept: impl FnMut(Offer<'_>) -> Result<(), Fault>,
    ) -> Result<Staged, WriteError> {
        let mut known_through = 0;
        if let Some(Origin { source, after, .. }) = origin {
            known_through = self.position(source);
            if after > known_through {
                return Err(WriteError::OutOfOrder { next: known_through + 1 });
            }
        }
        let committed = Some(Committed { state: &self.state, log: &self.log.segments });
        Ok(self.group.add(batch, Setting { origin, known_through, now, committed }, &mut self.names.vocabulary, accept))
    }

    /// Has the next commit replace the state of `source`, unless that would change nothing.
    pub fn stage_state(&mut self, source: SourceId, state: Vec<u8>, now: Millis) {
        if self.group.position(source).is_some() || self.state.positions.state(source) != Some(&state) {
            self.group.open.state = Some(state);
            self.group.add_move((source, self.position(source)), &self.names.vocabulary, now);
        }
    }

    /// Makes everything staged durable with one write and one fsync. After an error, nothing staged is kept.
    pub fn commit(&mut self) -> Result<Commit, WriteError> {
        match self.options.quota_bytes {
            Some(quota) if self.log.segments.bytes() >= quota && !self.group.is_empty() => {
                self.group.roll_back(&mut self.names.vocabulary);
                Err(WriteError::Quota(quota))
            }
            _ => self.commit_past_quota(),
        }
    }

    pub(in crate::store) fn commit_past_quota(&mut self) -> Result<Commit, WriteError> {
        let additions = self.names.added_since(self.group.first_mark);
        let records = self.write_group(&additions).inspect_err(|_| self.group.roll_back(&mut self.names.vocabulary))?;
        Ok(self.take_in(records, additions))
    }

    fn write_group(&mut self, additions: &[u8]) -> Result<Vec<Record>, WriteError> {
        if self.group.is_empty() {
            return Ok(Vec::new());
        }
        self.log.roll_if_closed(self.options.sealed_bytes())?;
        let most_bytes = |record: &Pending| match record.kind {
            Kind::State => Positions::ENTRY_BYTES + record.span.len(),
            _ => record.position.map_or(0, |_| Positions::ENTRY_BYTES),
        };
        let position_bytes: usize = self.group.records.list.iter().map(most_bytes).sum();
        let base_len = self.base_len(self.names.growth(additions) + position_bytes);
        self.base.hold(&mut self.log, base_len).map_err(WriteError::failed)?;
        self.log.append(&mut self.group.records)
    }

    /// Applies records that the log has just gained, with these additions to the vocabulary.
    fn take_in(&mut self, records: Vec<Record>, additions: Vec<u8>) -> Commit {
        let corrected = self.state.apply_all(&records, &self.log.segments);
        let runs: Vec<Run> = records.into_iter().flat_map(|record| record.rows.list).map(|piece| piece.run).collect();
        self.names.encoded_len += self.names.growth(&additions);
        self.group.restart(self.vocabulary().mark());
        if self.options.retention != Retention::default() {
            self.names.last_use.note(&runs, self.log.segments.rows().end, &self.names.vocabulary.features);
        }
        Commit { runs, vocabulary: additions, corrected }
    }

    /// Begins a draft of the next rows of `source`, which copies the vocabulary. Call it between commits.
    pub fn draft(&self, source: SourceId) -> Draft {
        Draft::new(&self.log, &self.options, self.point(source), self.vocabulary().clone(), self.group.repeat_from)
    }

    fn point(&self, source: SourceId) -> Point {
        Point { source, position: self.position(source), mark: self.vocabulary().mark(), freeings: self.names.freeings }
    }

    /// Commits a draft's next segment, or says `None` if the store has since gained or freed a name, or gained rows of
    /// that source or too many bytes. Call it between commits, and only if the draft's earlier segments have been adopted.
    pub fn adopt(&mut self, segment: DraftSegment) -> Result<Option<Commit>, WriteError> {
        let bytes = self.log.segments.bytes() + segment.bytes();
        if segment.start != self.point(segment.source()) || self.options.quota_bytes.is_some_and(|quota| bytes > quota)
        {
            return Ok(None);
        }
        let base_len = self.base_len(self.names.growth(&segment.additions) + Positions::ENTRY_BYTES);
        self.base.hold(&mut self.log, base_len).map_err(WriteError::failed)?;
        let records = self.log.adopt(&segment.path, &segment.records)?;
        let extended = self.names.vocabulary.extend_encoded(&mut &segment.additions[..]);
        extended.expect("the draft went on from this vocabulary");
        self.group.repeat_from = segment.repeat_from;
        Ok(Some(self.take_in(records, segment.additions.clone())))
    }

    /// Frees the features that none of the `live` rows has, by a base that has all other names. The names in the
    /// records so far are then no longer read. If that fails, the next start tries again.
    pub fn free_unused_features(&mut self, live: &[Piece]) -> Result<(), WriteError> {
        self.names.last_use = LastUse::of(live, &self.vocabulary().features);
        let freed = self.names.last_use.free_unused(&self.vocabulary().features);
        // A draft whose adoption failed may lie in the log until the next roll, and use any feature.
        if self.log.is_rolling() {
            self.log.roll()?;
        }
        self.log.check_running()?;
        // The last `SYNC` record must not be lost, or a later record would get its sequence number.
        self.log.sync()?;
        let mut positions = self.state.positions.clone();
        positions.advance(NAMED, self.log.segments.next_sequence, self.log.segments.next_sequence);
        self.replace_base(self.log.segments.list[0].header.first_sequence, positions, freed)
    }

    /// The length of a base, once names and positions take this many bytes more.
    pub(in crate::store) fn base_len(&self, more: usize) -> u64 {
        base::encoded_len(self.names.encoded_len + self.state.positions.encoded_len() + more)
    }

    pub(in crate::store) fn replace_base(
        &mut self,
        first_sequence: u64,
        positions: Positions,
        freed: Option<Freed>,
    ) -> Result<(), WriteError> {
        let whole = &self.names.vocabulary;
        let encode =
            |features| base::encode(self.log.segments.salt(), first_sequence, [features, &whole.labels], &positions);
        let content = encode(freed.as_ref().map_or(&whole.features, |freed| &freed.features));
        if let Err(error) = self.base.write(&self.log, &content) {
            if freed.is_some() {
                self.base.owed = Some(encode(&whole.features));
            }
            return Err(WriteError::failed(error));
        }
        self.state.positions = positions;
        if let Some(freed) = freed {
            self.names.free(freed);
            self.group = Group::new(self.vocabulary().mark(), self.vocabulary().mark(), self.options.max_features);
        }
        Ok(())
    }
}
