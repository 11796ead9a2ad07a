//! Batches into records, ahead of a commit.

use super::pending::PendingRecords;
use super::positions::SourceId;
use super::record::Payload;
use crate::format::rejected_row;
use crate::rows::{Batch, BatchRow, Cause, Fault, Mark, Millis, Packer, Rejection, Vocabulary};

/// A record is closed at this size. Smaller ones lose less to a damaged byte, and spend more on headers.
const RECORD_WORDS: usize = 4096;

/// Where a batch stands in its source.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub source: SourceId,
    /// The line or row number before the batch's first.
    pub after: u64,
    pub terms: Terms,
}

impl Origin {
    /// Of a source whose rejected rows count as delivered.
    pub fn new(source: SourceId, after: u64) -> Self {
        Self { source, after, terms: Terms::default() }
    }
}

/// What a source's position may pass over. A row that it has passed can never be stored under that source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// The position stays at 0 until a row is stored.
    pub needs_a_row: bool,
    /// The batch ends before the first row that a limit refuses.
    pub halts_at_limit: bool,
}

impl Terms {
    pub const KEY: Self = Self { needs_a_row: true, halts_at_limit: false };
    /// A file can be read again, so it goes on from the refused row once there is room.
    pub const FILE: Self = Self { needs_a_row: true, halts_at_limit: true };
}

/// A row that is put to the caller, who has the last word on it.
pub enum Offer<'a> {
    /// It is stored if it is accepted. The vocabulary includes what it adds.
    New(&'a BatchRow<'a>, &'a Vocabulary),
    /// Its source has sent it before. It counts as a duplicate if it is accepted.
    Repeated(&'a BatchRow<'a>),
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
    /// The row at which a limit ended the batch.
    pub halt: Option<Rejection>,
}

/// The records that the next commit will write.
#[derive(Default)]
pub struct Group {
    pub records: PendingRecords,
    /// Each move of a source's position, oldest first.
    pub positions: Vec<(SourceId, u64)>,
    max_features: usize,
    /// The vocabulary's size before the last record, whose additions the next record repeats.
    pub repeat_from: Mark,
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
        source: Option<(SourceId, Terms)>,
        known_through: u64,
        now: Millis,
        vocabulary: &mut Vocabulary,
        mut accept: impl FnMut(Offer<'_>) -> Result<(), Fault>,
    ) -> Staged {
        let mut staged = Staged { known_through, ..Staged::default() };
        let terms = source.map(|(_, terms)| terms).unwrap_or_default();
        let position_at = |place: u64| source.map(|(source, _)| (source, place));
        let mut mark = vocabulary.mark();
        let mut packer = Packer::for_batch(batch);
        for row in batch.rows() {
            if !row.is_labelled() {
                continue;
            }
            if source.is_some() && row.place <= known_through {
                match accept(Offer::Repeated(&row)) {
                    Ok(()) => staged.duplicates += 1,
                    Err(fault) => staged.rejections.push(rejected_row(row, fault)),
                }
                continue;
            }
            if self.open_words.len() >= RECORD_WORDS {
                self.close_record(vocabulary, mark, position_at(row.place - 1), now);
                mark = vocabulary.mark();
            }
            match self.add_row(row, &mut packer, vocabulary, &mut accept) {
                Ok(()) => staged.rows += 1,
                Err(fault) if terms.halts_at_limit && fault.cause == Cause::Limit => {
                    staged.halt = Some(fault.at(row.place));
                    break;
                }
                Err(fault) => staged.rejections.push(rejected_row(row, fault)),
            }
        }
        let end = staged.halt.as_ref().map_or(batch.end, |halt| halt.place - 1);
        let claims_nothing = terms.needs_a_row && known_through == 0 && staged.rows == 0;
        let new_position = if end > known_through && !claims_nothing { position_at(end) } else { None };
        if self.open_rows > 0 || new_position.is_some() {
            self.close_record(vocabulary, mark, new_position, now);
        }
        self.positions.extend(new_position);
        staged
    }

    #[inline(always)]
    fn add_row(
        &mut self,
        row: BatchRow<'_>,
        packer: &mut Packer,
        vocabulary: &mut Vocabulary,
        accept: &mut impl FnMut(Offer<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.open_words.len();
        let mark = vocabulary.mark();
        packer.pack(row, vocabulary, self.max_features, &mut self.open_words)?;
        if let Err(fault) = accept(Offer::New(&row, vocabulary)) {
            self.open_words.truncate(start);
            vocabulary.truncate(mark);
            return Err(fault);
        }
        self.open_rows += 1;
        Ok(())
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
