//! The records of the next commit, while they are being made.

use foldhash::HashMap;

use crate::rows::{BatchRow, Fault, Mark, Millis, Vocabulary};
use crate::store::log::payload::{Edits, Payload};
use crate::store::log::pending::PendingRecords;
use crate::store::log::source::SourceId;
use crate::store::state::apply::Standing;
use crate::store::state::tombstones::Tombstones;

/// A record is closed at this size. Smaller ones lose less to a damaged byte, and spend more on headers.
const RECORD_WORDS: usize = 4096;

/// A row that is put to the caller, who has the last word on it.
pub enum Offer<'a> {
    /// It is stored if it is accepted. The vocabulary includes what it adds.
    New(&'a BatchRow<'a>, &'a Vocabulary),
    /// As [`Self::New`] for a row with an id, whose label may have come in another batch.
    Joined(&'a BatchRow<'a>, &'a Vocabulary),
    /// It is held if it is accepted: a row with no label, or a label with no row.
    Held(&'a BatchRow<'a>),
    /// Its source has sent it before. It counts as a duplicate if it is accepted.
    Repeated(&'a BatchRow<'a>),
}

/// The records that the next commit will write.
#[derive(Default)]
pub struct Group {
    pub records: PendingRecords,
    /// The record that is not closed yet.
    pub open: OpenRecord,
    /// What the ids that this group has changed stand for.
    pub staged_ids: HashMap<Box<str>, Option<Standing>>,
    pub max_features: usize,
    /// The vocabulary's size before the last record, whose additions the next record repeats.
    pub repeat_from: Mark,
    /// The vocabulary's size and `repeat_from` when the group began, which a failed commit goes back to.
    pub first_mark: Mark,
    first_repeat_from: Mark,
    /// Room to encode a record's additions to the vocabulary.
    additions: Vec<u8>,
}

#[derive(Default)]
pub struct OpenRecord {
    /// The packed rows, and their number.
    pub words: Vec<u32>,
    pub rows: usize,
    /// Whether it has ids or tombstones.
    pub is_edit: bool,
    pub held: Vec<u8>,
    pub tombstones: Tombstones,
    /// Its source's. Such a record has nothing else.
    pub state: Option<Vec<u8>>,
}

impl OpenRecord {
    #[inline]
    pub fn is_full(&self) -> bool {
        self.words.len() + self.held.len() / size_of::<u32>() >= RECORD_WORDS
    }

    /// Keeps the row that `pack` appends if `accept` agrees, and otherwise takes it back with its names.
    #[inline(always)]
    pub fn add_row(
        &mut self,
        vocabulary: &mut Vocabulary,
        pack: impl FnOnce(&mut Vocabulary, &mut Vec<u32>) -> Result<(), Fault>,
        accept: impl FnOnce(&Vocabulary) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.words.len();
        let mark = vocabulary.mark();
        pack(vocabulary, &mut self.words)?;
        if let Err(fault) = accept(vocabulary) {
            self.words.truncate(start);
            vocabulary.truncate(mark);
            return Err(fault);
        }
        self.rows += 1;
        Ok(())
    }
}

impl Group {
    pub fn new(first_mark: Mark, repeat_from: Mark, max_features: usize) -> Self {
        Self { max_features, repeat_from, first_mark, first_repeat_from: repeat_from, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.records.list.is_empty()
    }

    /// Where `source` will stand after the commit, if this group moves it.
    pub fn position(&self, source: SourceId) -> Option<u64> {
        let mut moves = self.records.list.iter().rev().filter_map(|record| record.position);
        moves.find(|(other, _)| *other == source).map(|(_, position)| position)
    }

    /// Begins the next group, with a vocabulary of size `mark`.
    pub fn restart(&mut self, mark: Mark) {
        self.records.clear();
        self.staged_ids = HashMap::default();
        self.first_mark = mark;
        self.first_repeat_from = self.repeat_from;
    }

    /// Forgets the records, and what they added to `vocabulary`.
    pub fn roll_back(&mut self, vocabulary: &mut Vocabulary) {
        vocabulary.truncate(self.first_mark);
        self.repeat_from = self.first_repeat_from;
        self.restart(vocabulary.mark());
    }

    /// Adds a record with no rows, which moves a position.
    pub fn add_move(&mut self, position: (SourceId, u64), vocabulary: &Vocabulary, now: Millis) {
        self.close_record(vocabulary, vocabulary.mark(), Some(position), None, now);
    }

    /// Turns the open rows into a record. `mark` is the vocabulary's size before them.
    pub fn close_record(
        &mut self,
        vocabulary: &Vocabulary,
        mark: Mark,
        position: Option<(SourceId, u64)>,
        file: Option<u64>,
        arrival: Millis,
    ) {
        self.additions.clear();
        vocabulary.encode_from(self.repeat_from, &mut self.additions);
        self.repeat_from = mark;
        let open = &mut self.open;
        let tombstones = std::mem::take(&mut open.tombstones).encode();
        let state = open.state.take();
        let payload = Payload {
            arrival,
            vocabulary: &self.additions,
            position,
            file,
            edits: std::mem::take(&mut open.is_edit).then_some(Edits { tombstones: &tombstones, held: &open.held }),
            state: state.as_deref(),
            rows: bytemuck::cast_slice(&open.words),
        };
        self.records.push(&payload, std::mem::take(&mut open.rows));
        open.held.clear();
        open.words.clear();
    }
}
