//! An open store. Rows are staged, then committed together.

use std::path::Path;
use std::sync::Arc;

use super::base;
use super::disk::Disk;
use super::draft::{Draft, DraftSegment, Point};
use super::error::{StoreError, WriteError};
use super::gaps::Gaps;
use super::group::{Group, Offer};
use super::ids::State;
use super::join::Shelf;
use super::ledger::Ledger;
use super::log::Log;
use super::options::StoreOptions;
use super::paths::spare_base_file;
use super::positions::{FORGOTTEN, NAMED, Positions, SourceId};
use super::recover::{Recovered, recover};
use super::retention::Retention;
use super::spare::Spare;
use super::stage::{Origin, Setting, Staged};
use crate::rows::{Batch, Fault, Freed, LastUse, Mark, Millis, Run, Vocabulary};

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
    pub(super) log: Log,
    pub(super) ledger: Ledger,
    /// No held entry before this address stands.
    pub(super) unexpired_address: u64,
    pub(super) options: StoreOptions,
    /// It includes what the staged rows have added.
    pub(super) vocabulary: Vocabulary,
    /// Only those that are committed.
    pub(super) positions: Positions,
    pub(super) group: Group,
    /// For the next base.
    pub(super) spare: Spare,
    /// At least the encoded length of the committed vocabulary.
    pub(super) vocabulary_bytes: usize,
    /// Kept up to date only under retention.
    pub(super) last_use: LastUse,
    /// What retention has freed, until it is asked for, and how often it has.
    pub(super) freed: Option<Vec<u32>>,
    pub(super) freeings: u64,
    /// A base that freed features failed, and may be on disk all the same. This one has them, and must replace it
    /// before a row can use them.
    pub(super) whole_base: Option<Vec<u8>>,
    /// How many drafts have been begun.
    drafts: u64,
}

impl Store {
    /// Opens or creates the store, and returns it with its labelled rows. The caller holds the [`super::Lock`].
    pub fn open(disk: Arc<dyn Disk>, data_dir: &Path, options: StoreOptions) -> Result<(Self, Vec<Run>), StoreError> {
        let Recovered { log, scan, ledger, rows } = recover(disk, data_dir)?;
        let group = Group::new(scan.vocabulary.mark(), scan.repeat_from, options.max_features);
        let spare = Spare::new(spare_base_file(&log.folder));
        let vocabulary_bytes = encoded(&scan.vocabulary, Mark::default()).len();
        let mut store = Self {
            log,
            ledger,
            unexpired_address: 0,
            options,
            vocabulary: scan.vocabulary,
            positions: scan.positions,
            group,
            spare,
            vocabulary_bytes,
            last_use: LastUse::default(),
            freed: None,
            freeings: 0,
            whole_base: None,
            drafts: 0,
        };
        if store.forgotten_rows() > 0 && store.positions.sequence(FORGOTTEN) >= store.positions.get(NAMED) {
            // On a full disk the names stay for now.
            let _ = store.free_unused_features(&rows);
            store.freed = None;
        } else if options.retention != Retention::default() {
            store.last_use = LastUse::of(&rows, &store.vocabulary.features);
        }
        Ok((store, rows.into_iter().map(|piece| piece.run).collect()))
    }

    /// Notes the columns of the newest `runs`.
    fn note_use(&mut self, runs: &[Run]) {
        if self.options.retention != Retention::default() {
            self.last_use.note(runs, self.rows().end, &self.vocabulary.features);
        }
    }

    /// The features that have been freed since the last call. Call it after each step that can free some.
    pub fn take_freed(&mut self) -> Option<Freed> {
        Some(Freed { columns: self.freed.take()?, features: self.vocabulary.features.clone() })
    }

    /// Tells this store from any other, and from its own repaired copy.
    pub fn id(&self) -> u32 {
        self.log.salt
    }

    /// The numbers of the rows that are kept. Rows are numbered from 0 as they are stored.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.log.rows()
    }

    /// Those of [`Self::rows`] that are gone.
    pub fn gaps(&self) -> &Gaps {
        &self.ledger.gaps
    }

    /// How many labelled rows there are.
    pub fn row_count(&self) -> u64 {
        self.rows().end - self.rows().start - self.gaps().kept()
    }

    pub fn held_rows(&self) -> u64 {
        self.ledger.ids.count(State::Held)
    }

    pub fn waiting_labels(&self) -> u64 {
        self.ledger.ids.count(State::Waiting)
    }

    pub fn id_count(&self) -> u64 {
        self.ledger.ids.total()
    }

    /// How many rows have ever been forgotten on request, held ones included.
    pub fn forgotten_rows(&self) -> u64 {
        self.position(FORGOTTEN)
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

    /// As [`Self::position`], once what is staged has been committed.
    pub fn staged_position(&self, source: SourceId) -> u64 {
        self.group.position(source).unwrap_or_else(|| self.position(source))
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
            known_through = self.staged_position(source);
            if after > known_through {
                return Err(WriteError::OutOfOrder { next: known_through + 1 });
            }
        }
        let shelf = Some(Shelf { ledger: &self.ledger, log: &self.log });
        Ok(self.group.add(batch, Setting { origin, known_through, now, shelf }, &mut self.vocabulary, accept))
    }

    /// Makes everything staged durable with one write and one fsync. After an error, nothing staged is kept.
    pub fn commit(&mut self) -> Result<Commit, WriteError> {
        match self.options.quota_bytes {
            Some(quota) if self.bytes() >= quota && !self.group.records.is_empty() => {
                self.group.roll_back(&mut self.vocabulary);
                Err(WriteError::Quota(quota))
            }
            _ => self.commit_past_quota(),
        }
    }

    /// Commits a position of the store's own. Strikes are written twice, so that no damaged byte brings their rows back.
    pub(super) fn commit_own(
        &mut self,
        source: SourceId,
        position: u64,
        strikes: Option<&[u8]>,
        now: Millis,
    ) -> Result<(), WriteError> {
        for _ in 0..if strikes.is_some() { 2 } else { 1 } {
            self.group.add_own((source, position), strikes, &self.vocabulary, now);
        }
        self.commit_past_quota().map(|_| ())
    }

    fn commit_past_quota(&mut self) -> Result<Commit, WriteError> {
        let vocabulary = encoded(&self.vocabulary, self.group.first_mark());
        let added_bytes = vocabulary.len() - encoded(&self.vocabulary, self.vocabulary.mark()).len();
        let runs = self.write_group(added_bytes).inspect_err(|_| self.group.roll_back(&mut self.vocabulary))?;
        let corrected = std::mem::take(&mut self.group.struck_rows);
        self.ledger.gaps.extend(&corrected);
        self.vocabulary_bytes += added_bytes;
        self.group.restart(self.vocabulary.mark());
        self.note_use(&runs);
        Ok(Commit { runs, vocabulary, corrected })
    }

    /// `added_bytes` is what the group adds to the encoded vocabulary.
    fn write_group(&mut self, added_bytes: usize) -> Result<Vec<Run>, WriteError> {
        if self.group.records.is_empty() {
            return Ok(Vec::new());
        }
        self.log.roll_if_closed(self.options.sealed_bytes())?;
        let sources = self.positions.source_count() + self.group.positions.len();
        self.hold_spares(base::encoded_len(self.vocabulary_bytes + added_bytes, sources))
            .map_err(WriteError::failed)?;

        let sequence = self.log.next_sequence;
        let address = self.log.end_address();
        let first_row = self.rows().end;
        let runs = self.log.append(&mut self.group.records)?;
        for &(source, position) in &self.group.positions {
            self.positions.advance(source, position, sequence);
        }
        if self.group.records.has_edits() {
            self.note_edits(address, first_row);
        }
        Ok(runs)
    }

    /// Takes in the records that have just been written from `address` on, whose first row has this number.
    fn note_edits(&mut self, address: u64, mut first_row: u64) {
        self.ledger.strikes.extend_encoded(&self.group.strikes);
        for mut record in self.log.records_from(address).map_while(Result::ok) {
            record.first_row = first_row;
            first_row += record.rows.places;
            self.ledger.note_ids(&record, 0, &self.log);
        }
    }

    /// Begins a draft of the next rows of `source`, which copies the vocabulary. Call it between commits.
    pub fn draft(&mut self, source: SourceId) -> Draft {
        self.drafts += 1;
        let start = self.point(source);
        Draft::new(&self.log, &self.options, self.drafts, start, self.vocabulary.clone(), self.group.repeat_from)
    }

    fn point(&self, source: SourceId) -> Point {
        Point { source, position: self.position(source), mark: self.vocabulary.mark(), freeings: self.freeings }
    }

    /// Commits a draft's next segment, or says `None` if the store has since gained or freed a name, or gained rows of
    /// that source or too many bytes. Call it between commits, and only if the draft's earlier segments have been adopted.
    pub fn adopt(&mut self, segment: DraftSegment) -> Result<Option<Commit>, WriteError> {
        let here = self.point(segment.source());
        let is_over_quota = self.options.quota_bytes.is_some_and(|quota| self.bytes() + segment.bytes() > quota);
        if segment.start != here || is_over_quota {
            return Ok(None);
        }
        let added_bytes = segment.additions.len() - encoded(&self.vocabulary, here.mark).len();
        self.hold_spares(base::encoded_len(self.vocabulary_bytes + added_bytes, self.positions.source_count() + 1))
            .map_err(WriteError::failed)?;
        let sequence = self.log.next_sequence;
        let runs = self.log.adopt(&segment.path, &segment.records)?;
        self.positions.advance(here.source, segment.end.position, sequence);
        self.vocabulary.extend_encoded(&mut &segment.additions[..]).expect("the draft went on from this vocabulary");
        self.vocabulary_bytes += added_bytes;
        self.group.repeat_from = segment.repeat_from;
        self.group.restart(self.vocabulary.mark());
        self.note_use(&runs);
        Ok(Some(Commit { vocabulary: segment.additions.clone(), ..Commit::of(runs) }))
    }
}

/// What `vocabulary` has gained since it was of size `mark`.
pub(super) fn encoded(vocabulary: &Vocabulary, mark: Mark) -> Vec<u8> {
    let mut bytes = Vec::new();
    vocabulary.encode_from(mark, &mut bytes);
    bytes
}
