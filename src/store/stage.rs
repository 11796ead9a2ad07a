//! Batches into records, ahead of a commit.

use super::log::PendingRecords;
use super::positions::SourceId;
use super::record::Payload;
use crate::format::rejected_row;
use crate::rows::{Batch, BatchRow, Fault, Mark, Millis, Rejection, Vocabulary, pack};

/// A record is closed at this size. Smaller ones lose less to a damaged byte, and spend more on headers.
const RECORD_WORDS: usize = 4096;

/// Where a batch stands in its source.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub source: SourceId,
    /// The line or row number before the batch's first.
    pub after: u64,
}

/// What a batch will have added, once it is committed.
#[derive(Debug, Default)]
pub struct Staged {
    pub rows: usize,
    /// The source's position before this batch. Rows up to it were already stored, and are left out.
    pub known_through: u64,
    pub duplicates: usize,
    /// Labelled rows that were refused here, beside the batch's own rejections.
    pub rejections: Vec<Rejection>,
}

/// The records that the next commit will write.
#[derive(Default)]
pub struct Group {
    pub records: PendingRecords,
    /// Each move of a source's position, oldest first.
    pub positions: Vec<(SourceId, u64)>,
    max_features: usize,
    /// The vocabulary's size before the last record, whose additions the next record repeats.
    repeat_from: Mark,
    start: Start,
    /// The packed rows of the record that is not closed yet, and their number.
    open_words: Vec<u32>,
    open_rows: usize,
    /// Room to encode a record's additions to the vocabulary.
    additions: Vec<u8>,
}

/// How things stood when a group began, which a failed commit goes back to.
#[derive(Default)]
struct Start {
    mark: Mark,
    repeat_from: Mark,
}

impl Group {
    pub fn new(mark: Mark, repeat_from: Mark, max_features: usize) -> Self {
        Self { max_features, repeat_from, start: Start { mark, repeat_from }, ..Self::default() }
    }

    /// The vocabulary's size when the group began.
    pub fn first_mark(&self) -> Mark {
        self.start.mark
    }

    /// Where `source` will stand after the commit, if this group moves it.
    pub fn position(&self, source: SourceId) -> Option<u64> {
        self.positions.iter().rev().find(|(other, _)| *other == source).map(|&(_, position)| position)
    }

    /// Begins the next group, with a vocabulary of size `mark`.
    pub fn restart(&mut self, mark: Mark) {
        self.records.clear();
        self.positions.clear();
        self.start = Start { mark, repeat_from: self.repeat_from };
    }

    /// Forgets the records, and what they added to `vocabulary`.
    pub fn roll_back(&mut self, vocabulary: &mut Vocabulary) {
        vocabulary.truncate(self.start.mark);
        self.repeat_from = self.start.repeat_from;
        self.restart(vocabulary.mark());
    }

    /// Packs the labelled rows that `accept` lets through, but for those of `source` up to `known_through`.
    pub fn add(
        &mut self,
        batch: &Batch,
        source: Option<SourceId>,
        known_through: u64,
        now: Millis,
        vocabulary: &mut Vocabulary,
        mut accept: impl FnMut(BatchRow<'_>) -> Result<(), Fault>,
    ) -> Staged {
        let mut staged = Staged { known_through, ..Staged::default() };
        let position_at = |place: u64| source.map(|source| (source, place));
        let mut mark = vocabulary.mark();
        for row in batch.rows().filter(BatchRow::is_labelled) {
            if let Err(fault) = accept(row) {
                staged.rejections.push(rejected_row(row, fault));
                continue;
            }
            if source.is_some() && row.place <= known_through {
                staged.duplicates += 1;
                continue;
            }
            if self.open_words.len() >= RECORD_WORDS {
                self.close_record(vocabulary, mark, position_at(row.place - 1), now);
                mark = vocabulary.mark();
            }
            match pack(row, vocabulary, self.max_features, &mut self.open_words) {
                Ok(()) => {
                    self.open_rows += 1;
                    staged.rows += 1;
                }
                Err(fault) => staged.rejections.push(rejected_row(row, fault)),
            }
        }
        let new_position = if batch.end > known_through { position_at(batch.end) } else { None };
        if self.open_rows > 0 || new_position.is_some() {
            self.close_record(vocabulary, mark, new_position, now);
        }
        self.positions.extend(new_position);
        staged
    }

    /// Turns the open rows into a record. `mark` is the vocabulary's size before them.
    fn close_record(
        &mut self,
        vocabulary: &Vocabulary,
        mark: Mark,
        position: Option<(SourceId, u64)>,
        arrival: Millis,
    ) {
        self.additions.clear();
        vocabulary.encode_from(self.repeat_from, &mut self.additions);
        self.repeat_from = mark;
        let rows = bytemuck::cast_slice(&self.open_words);
        self.records.push(&Payload { arrival, vocabulary: &self.additions, position, rows }, self.open_rows);
        self.open_words.clear();
        self.open_rows = 0;
    }
}
