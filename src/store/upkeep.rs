//! The ways in which a store lets go of segments and of names. Each takes effect by a new base.

use std::path::PathBuf;

use foldhash::HashSet;

use super::base;
use super::error::WriteError;
use super::group::Group;
use super::paths::base_file;
use super::positions::{DROPPED_GAPS, NAMED, Positions};
use super::spare::make_room;
use super::writer::{Store, encoded};
use crate::rows::{Feature, Freed, Label, LabelCode, Mark, Millis, Piece, Vocabulary};

/// The spare holds this many bases: the first base frees no older one, and must leave room for the second.
const SPARE_BASES: u64 = 2;
/// The spare grows in steps of about this part of its size. Smaller steps waste less room, and cost more fsyncs.
const SPARE_STEPS: u64 = 8;
const LEAST_SPARE_STEP: u64 = 4096;

impl Store {
    /// Comes before any write of rows. Sets aside all the room that retention needs, with a base of this length.
    pub(super) fn hold_spares(&mut self, base_len: u64) -> std::io::Result<()> {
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
        let dropped_gaps = self.gaps().before(first_kept);
        if dropped_gaps > 0 {
            positions.advance(DROPPED_GAPS, dropped_gaps, first_sequence);
        }
        self.replace_base(first_sequence, positions, freed)?;
        // The base has taken effect. A segment that cannot be removed now is removed at the next start.
        let removed = self.log.remove_oldest(expired);
        self.ledger.follow_retention(&self.log);
        removed
    }

    /// Writes a base that has every name but the `freed`, so that the names in all records so far are no longer read.
    pub(super) fn settle_names(&mut self, freed: Option<Freed>) -> Result<(), WriteError> {
        // A draft whose adoption failed may lie in the log until the next roll, and use any feature.
        if self.log.is_rolling() {
            self.log.roll()?;
        }
        self.log.check_running()?;
        // The last `SYNC` record must not be lost, or a later record would get its sequence number.
        self.log.sync()?;
        let mut positions = self.positions.clone();
        positions.advance(NAMED, self.log.next_sequence, self.log.next_sequence);
        self.replace_base(self.log.segments[0].header.first_sequence, positions, freed)
    }

    /// Takes the text labels that none of the `live` rows has out of the next base. No row may be staged after this.
    pub(super) fn free_unused_labels(&mut self, live: &[Piece]) {
        let used: HashSet<LabelCode> = live.iter().flat_map(Piece::rows).map(|(_, row)| row.label()).collect();
        let labels = &self.vocabulary.labels;
        let is_used = |name: Feature<'_>| {
            LabelCode::find(&Label::Text(name.to_string()), labels).is_some_and(|code| used.contains(&code))
        };
        let unused: Vec<u32> = labels.in_use().filter(|&(_, name)| !is_used(name)).map(|(at, _)| at as u32).collect();
        self.vocabulary.labels = labels.without(&unused);
    }

    fn replace_base(
        &mut self,
        first_sequence: u64,
        positions: Positions,
        freed: Option<Freed>,
    ) -> Result<(), WriteError> {
        let (freed, features) = freed.map(|freed| (freed.columns, freed.features)).unzip();
        let smaller = features.map(|features| Vocabulary { features, labels: self.vocabulary.labels.clone() });
        let content =
            base::encode(self.log.salt, first_sequence, smaller.as_ref().unwrap_or(&self.vocabulary), &positions);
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
        Ok(())
    }
}
