//! An open store. Rows are staged, then committed together.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::base;
use super::disk::Disk;
use super::draft::{Draft, DraftSegment, Point};
use super::error::{StoreError, WriteError};
use super::log::Log;
use super::options::StoreOptions;
use super::paths::{base_file, spare_base_file};
use super::positions::{Positions, SourceId};
use super::recover::{Recovered, recover};
use super::retention::Retention;
use super::spare::{Spare, make_room};
use super::stage::{Group, Offer, Origin, Staged};
use crate::rows::{Batch, Fault, Freed, LastUse, Mark, Millis, Run, Vocabulary};

/// The spare holds this many bases: the first base frees no older one, and must leave room for the second.
const SPARE_BASES: u64 = 2;
/// The spare grows in steps of about this part of its size. Smaller steps waste less room, and cost more fsyncs.
const SPARE_STEPS: u64 = 8;
const LEAST_SPARE_STEP: u64 = 4096;

/// Rows that have become durable, and what they add to the vocabulary.
#[derive(Debug, Default)]
pub struct Commit {
    pub runs: Vec<Run>,
    /// For [`Vocabulary::extend_encoded`].
    pub vocabulary: Vec<u8>,
}

impl Commit {
    pub fn append(&mut self, mut later: Self) {
        self.runs.append(&mut later.runs);
        self.vocabulary.append(&mut later.vocabulary);
    }
}

pub struct Store {
    log: Log,
    options: StoreOptions,
    /// It includes what the staged rows have added.
    vocabulary: Vocabulary,
    /// Only those that are committed.
    positions: Positions,
    group: Group,
    /// For the next base.
    spare: Spare,
    /// At least the encoded length of the committed vocabulary.
    vocabulary_bytes: usize,
    /// Kept only under retention.
    last_use: LastUse,
    /// What retention has freed, until it is asked for, and how often it has.
    freed: Option<Vec<u32>>,
    freeings: u64,
    /// A base that freed features failed, and may be on disk all the same. This one has them, and must replace it
    /// before a row can use them.
    whole_base: Option<Vec<u8>>,
    /// How many drafts have been begun.
    drafts: u64,
}

impl Store {
    /// Opens or creates the store, and returns it with all its rows. The caller holds the [`super::Lock`].
    pub fn open(disk: Arc<dyn Disk>, data_dir: &Path, options: StoreOptions) -> Result<(Self, Vec<Run>), StoreError> {
        let Recovered { log, scan, runs } = recover(disk, data_dir)?;
        let group = Group::new(scan.vocabulary.mark(), scan.repeat_from, options.max_features);
        let spare = Spare::new(spare_base_file(&log.folder));
        let vocabulary_bytes = encoded(&scan.vocabulary, Mark::default()).len();
        let mut store = Self {
            log,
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
        store.note_use(&runs);
        Ok((store, runs))
    }

    /// Notes the columns of the newest `runs`.
    fn note_use(&mut self, runs: &[Run]) {
        if self.options.retention != Retention::default() {
            self.last_use.note(runs, self.rows().end, &self.vocabulary.features);
        }
    }

    /// The features that retention has freed since the last call. Call it after each [`Self::apply_retention`].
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

    /// Adds the labelled rows of `batch` that `accept` lets through to the next commit.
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
        let source = origin.map(|origin| (origin.source, origin.terms));
        Ok(self.group.add(batch, source, known_through, now, &mut self.vocabulary, accept))
    }

    /// Makes everything staged durable with one write and one fsync. After an error, nothing staged is kept.
    pub fn commit(&mut self) -> Result<Commit, WriteError> {
        let vocabulary = encoded(&self.vocabulary, self.group.first_mark());
        let added_bytes = vocabulary.len() - encoded(&self.vocabulary, self.vocabulary.mark()).len();
        let runs = self.write_group(added_bytes).inspect_err(|_| self.group.roll_back(&mut self.vocabulary))?;
        self.vocabulary_bytes += added_bytes;
        self.group.restart(self.vocabulary.mark());
        self.note_use(&runs);
        Ok(Commit { runs, vocabulary })
    }

    /// `added_bytes` is what the group adds to the encoded vocabulary.
    fn write_group(&mut self, added_bytes: usize) -> Result<Vec<Run>, WriteError> {
        if self.group.records.is_empty() {
            return Ok(Vec::new());
        }
        if let Some(quota) = self.options.quota_bytes
            && self.bytes() >= quota
        {
            return Err(WriteError::Quota(quota));
        }
        self.log.roll_if_closed(self.options.sealed_bytes())?;
        let sources = self.positions.source_count() + self.group.positions.len();
        self.hold_spares(base::encoded_len(self.vocabulary_bytes + added_bytes, sources))
            .map_err(WriteError::failed)?;
        let sequence = self.log.next_sequence;
        let runs = self.log.append(&mut self.group.records)?;
        for &(source, position) in &self.group.positions {
            self.positions.advance(source, position, sequence);
        }
        Ok(runs)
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
        Ok(Some(Commit { runs, vocabulary: segment.additions.clone() }))
    }

    /// Comes before any write of rows. Sets aside all the room that retention needs, with a base of this length.
    fn hold_spares(&mut self, base_len: u64) -> std::io::Result<()> {
        if let Some(whole_base) = self.whole_base.clone() {
            self.write_base(&whole_base)?;
        }
        let len = SPARE_BASES * base_len;
        let step = (len.next_power_of_two() / SPARE_STEPS).max(LEAST_SPARE_STEP);
        self.log.hold_spare()?;
        self.spare.hold(&*self.log.disk, len.next_multiple_of(step))
    }

    /// Drops the segments that are past a limit, on a full disk too. Call it between commits.
    pub fn apply_retention(&mut self, now: Millis) -> Result<(), WriteError> {
        self.drop_expired(now)?;
        // Takes room for the next base before another writer does. If there is none, the next commit says so.
        let base_len = base::encoded_len(self.vocabulary_bytes, self.positions.source_count());
        let _ = self.spare.hold(&*self.log.disk, base_len).and_then(|()| self.hold_spares(base_len));
        Ok(())
    }

    /// A store of version 1 has no spares, and on a full disk gets none. This removes files of `expendable`, in their
    /// order, until it has them. Says whether retention is worth another try.
    pub fn make_room_for_retention(&mut self, expendable: &[Vec<PathBuf>]) -> bool {
        let base_len = base::encoded_len(self.vocabulary_bytes, self.positions.source_count());
        let disk = self.log.disk.clone();
        make_room(&*disk, base_len, expendable, || {
            self.spare.hold(&*disk, base_len).and_then(|()| self.log.hold_spare())
        })
    }

    fn write_base(&mut self, content: &[u8]) -> std::io::Result<()> {
        self.spare.spend(&*self.log.disk, &base_file(&self.log.folder), content)?;
        self.whole_base = None;
        Ok(())
    }

    fn drop_expired(&mut self, now: Millis) -> Result<(), WriteError> {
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
        let first_kept = self.log.segments[expired].header.first_row;
        // A draft whose adoption failed may lie in the log until the next roll, and use any feature.
        let may_free = first_kept > self.rows().start && !self.log.is_rolling();
        let freed = self.last_use.free(&self.vocabulary.features, first_kept).filter(|_| may_free);
        let (freed, features) = freed.map(|freed| (freed.columns, freed.features)).unzip();
        let smaller = features.map(|features| Vocabulary { features, labels: self.vocabulary.labels.clone() });
        let content =
            base::encode(self.log.salt, first_sequence, smaller.as_ref().unwrap_or(&self.vocabulary), &positions);
        debug_assert!(content.len() as u64 <= base::encoded_len(self.vocabulary_bytes, positions.source_count()));
        if let Err(error) = self.write_base(&content) {
            if smaller.is_some() {
                self.whole_base = Some(base::encode(self.log.salt, first_sequence, &self.vocabulary, &positions));
            }
            return Err(WriteError::failed(error));
        }
        self.positions = positions;
        if let Some(smaller) = smaller {
            self.vocabulary = smaller;
            self.vocabulary_bytes = encoded(&self.vocabulary, Mark::default()).len();
            self.group = Group::new(self.vocabulary.mark(), self.vocabulary.mark(), self.options.max_features);
            self.freed = freed;
            self.freeings += 1;
        }
        // The base has taken effect. A segment that cannot be removed now is removed at the next start.
        self.log.remove_oldest(expired)
    }
}

/// What `vocabulary` has gained since it was of size `mark`.
fn encoded(vocabulary: &Vocabulary, mark: Mark) -> Vec<u8> {
    let mut bytes = Vec::new();
    vocabulary.encode_from(mark, &mut bytes);
    bytes
}
