//! Batches into records, ahead of a commit.

use super::base::SourceId;
use super::log::Pending;
use super::record::Payload;
use super::{Store, WriteError};
use crate::format::rejected_row;
use crate::rows::{Batch, BatchRow, Fault, Millis, Rejection, pack};

/// A record is closed at this size, which bounds what one damaged byte can cost.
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
pub(super) struct Group {
    pub bytes: Vec<u8>,
    pub records: Vec<Pending>,
    pub positions: Vec<(SourceId, u64)>,
    /// The vocabulary's size, and the store's `repeat_from`, when the group began.
    pub mark: [usize; 2],
    pub repeat_from: [usize; 2],
    words: Vec<u32>,
    additions: Vec<u8>,
}

impl Group {
    pub fn restart(&mut self, mark: [usize; 2], repeat_from: [usize; 2]) {
        self.bytes.clear();
        self.bytes.shrink_to(16 << 20);
        self.records.clear();
        self.positions.clear();
        (self.mark, self.repeat_from) = (mark, repeat_from);
    }
}

impl Store {
    pub fn staged_bytes(&self) -> usize {
        self.group.bytes.len()
    }

    /// Adds the labelled rows of `batch` that `accept` lets through to the next commit.
    pub fn stage(
        &mut self,
        batch: &Batch,
        origin: Option<Origin>,
        now: Millis,
        mut accept: impl FnMut(BatchRow<'_>) -> Result<(), Fault>,
    ) -> Result<Staged, WriteError> {
        let mut staged = Staged::default();
        if let Some(Origin { source, after }) = origin {
            let in_group = self.group.positions.iter().rev().find(|(other, _)| *other == source);
            staged.known_through = in_group.map_or_else(|| self.position(source), |&(_, position)| position);
            if after > staged.known_through {
                return Err(WriteError::OutOfOrder { next: staged.known_through + 1 });
            }
        }
        let position = |place: u64| origin.map(|origin| (origin.source, place));
        let (mut rows, mut mark) = (0, self.vocabulary.mark());
        for row in batch.rows().filter(BatchRow::is_labelled) {
            if let Err(fault) = accept(row) {
                staged.rejections.push(rejected_row(row, fault));
                continue;
            }
            if origin.is_some() && row.place <= staged.known_through {
                staged.duplicates += 1;
                continue;
            }
            if self.group.words.len() >= RECORD_WORDS {
                self.close_record(std::mem::take(&mut rows), mark, position(row.place - 1), now);
                mark = self.vocabulary.mark();
            }
            match pack(row, &mut self.vocabulary, self.options.max_features, &mut self.group.words) {
                Ok(()) => (rows, staged.rows) = (rows + 1, staged.rows + 1),
                Err(fault) => staged.rejections.push(rejected_row(row, fault)),
            }
        }
        let moved = position(batch.end).filter(|_| batch.end > staged.known_through);
        if rows > 0 || moved.is_some() {
            self.close_record(rows, mark, moved, now);
        }
        self.group.positions.extend(moved);
        Ok(staged)
    }

    /// Turns the packed rows into a record. `mark` is the vocabulary's size before them.
    fn close_record(&mut self, rows: usize, mark: [usize; 2], position: Option<(SourceId, u64)>, arrival: Millis) {
        let Group { bytes, records, words, additions, .. } = &mut self.group;
        additions.clear();
        self.vocabulary.encode_from(std::mem::replace(&mut self.repeat_from, mark), additions);
        let start = bytes.len();
        Payload { arrival, vocabulary: additions, position, rows: bytemuck::cast_slice(words) }.encode(bytes);
        records.push(Pending { span: start..bytes.len(), row_bytes: 4 * words.len(), rows, arrival });
        words.clear();
    }
}
