//! Batches into records, ahead of a commit.

use super::group::{Group, Offer};
use super::join::{Arrival, Committed, Joiner, Joins};
use super::join_rule::Join;
use crate::format::rejected_row;
use crate::rows::{Batch, Cause, Fault, Millis, Packer, Rejection, Vocabulary};
use crate::store::log::source::SourceId;

/// Where a batch stands in its source.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub source: SourceId,
    /// The line or row number before the batch's first.
    pub after: u64,
    pub terms: Terms,
    /// As [`crate::store::file_mark`], for a file.
    pub file: Option<u64>,
}

impl Origin {
    /// Of a source whose rejected rows count as delivered.
    pub fn new(source: SourceId, after: u64) -> Self {
        Self { source, after, terms: Terms::default(), file: None }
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

/// All that a batch is staged by, beside its rows.
pub struct Setting<'a> {
    pub origin: Option<Origin>,
    /// The source's position before the batch.
    pub known_through: u64,
    pub now: Millis,
    /// `None` in a draft, whose rows have no ids.
    pub committed: Option<Committed<'a>>,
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
    pub joins: Joins,
}

impl Group {
    /// Packs the rows that `accept` lets through, but for those that their source has sent before.
    pub fn add(
        &mut self,
        batch: &Batch,
        Setting { origin, known_through, now, committed }: Setting<'_>,
        vocabulary: &mut Vocabulary,
        mut accept: impl FnMut(Offer<'_>) -> Result<(), Fault>,
    ) -> Staged {
        let mut staged = Staged { known_through, ..Staged::default() };
        let terms = origin.map(|origin| origin.terms).unwrap_or_default();
        let file = origin.and_then(|origin| origin.file);
        let position_at = |place: u64| origin.map(|origin| (origin.source, place));
        let marks = origin.filter(|_| batch.has_ids()).map_or(Vec::new(), |origin| origin.source.marks(file));

        let mut mark = vocabulary.mark();
        let mut packer = Packer::for_batch(batch);
        for row in batch.rows() {
            if !row.is_kept() {
                continue;
            }
            if origin.is_some() && row.place <= known_through {
                match accept(Offer::Repeated(&row)) {
                    Ok(()) => staged.duplicates += 1,
                    Err(fault) => staged.rejections.push(rejected_row(row, fault)),
                }
                continue;
            }
            if self.open.is_full() {
                self.close_record(vocabulary, mark, position_at(row.place - 1), file, now);
                mark = vocabulary.mark();
            }
            let is_news = match row.id.zip(committed) {
                Some((id, committed)) => {
                    let arrival = Arrival {
                        row,
                        id,
                        served: batch.served_at(row.place),
                        marks: &marks,
                        kept_marks: usize::MAX,
                        now,
                    };
                    let joins = &mut staged.joins;
                    let joiner = Joiner { arrival, group: self, committed, vocabulary, accept: &mut accept, joins };
                    joiner.join().map(|step| step != Join::Duplicate)
                }
                None => {
                    let added = self.open.add_row(
                        vocabulary,
                        #[inline(always)]
                        |vocabulary, words| packer.pack(row, vocabulary, self.max_features, words),
                        #[inline(always)]
                        |vocabulary| accept(Offer::New(&row, vocabulary)),
                    );
                    added.map(|()| true)
                }
            };
            match is_news {
                Ok(true) => staged.rows += 1,
                Ok(false) => staged.duplicates += 1,
                Err(fault) if terms.halts_at_limit && fault.cause == Cause::Limit => {
                    staged.halt = Some(fault.at(row.place));
                    break;
                }
                Err(fault) => staged.rejections.push(rejected_row(row, fault)),
            }
        }

        let end = staged.halt.as_ref().map_or(batch.end, |halt| halt.place - 1);
        let claims_nothing = terms.needs_a_row && known_through == 0 && staged.rows + staged.duplicates == 0;
        let new_position = if end > known_through && !claims_nothing { position_at(end) } else { None };
        if self.open.rows > 0 || self.open.is_edit || new_position.is_some() {
            self.close_record(vocabulary, mark, new_position, file, now);
        }
        staged
    }
}
