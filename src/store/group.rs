//! The records of the next commit, while they are being made.

use foldhash::HashMap;

use super::pending::PendingRecords;
use super::positions::SourceId;
use super::record::{Edits, Payload};
use super::strikes::{Spot, Strikes};
use crate::rows::{BatchRow, Mark, Millis, Vocabulary};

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

/// A copy of what an id stands for.
#[derive(Clone)]
pub enum Copied {
    Held(Vec<u8>),
    Labelled { words: Vec<u32>, spot: Spot, number: u64 },
}

/// The records that the next commit will write.
#[derive(Default)]
pub struct Group {
    pub records: PendingRecords,
    /// Each move of a source's position, oldest first.
    pub positions: Vec<(SourceId, u64)>,
    /// What the ids that this group has changed stand for.
    pub(super) staged_ids: HashMap<Box<str>, Copied>,
    /// The numbers of the rows that it corrects.
    pub struck_rows: Vec<u64>,
    /// The strikes of its records, encoded.
    pub strikes: Vec<u8>,
    pub(super) max_features: usize,
    /// The vocabulary's size before the last record, whose additions the next record repeats.
    pub repeat_from: Mark,
    start: Start,
    /// The packed rows of the record that is not closed yet, and their number.
    pub(super) open_words: Vec<u32>,
    pub(super) open_rows: usize,
    /// What else that record has, if it is an edit.
    pub(super) is_open_edit: bool,
    pub(super) open_held: Vec<u8>,
    pub(super) open_strikes: Strikes,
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
        self.staged_ids = HashMap::default();
        self.struck_rows.clear();
        self.strikes = Vec::new();
        self.start = Start { mark, repeat_from: self.repeat_from };
    }

    /// Forgets the records, and what they added to `vocabulary`.
    pub fn roll_back(&mut self, vocabulary: &mut Vocabulary) {
        vocabulary.truncate(self.start.mark);
        self.repeat_from = self.start.repeat_from;
        self.restart(vocabulary.mark());
    }

    /// Adds a record that moves a position of the store's own, and has these encoded strikes.
    pub fn add_own(&mut self, position: (SourceId, u64), strikes: Option<&[u8]>, vocabulary: &Vocabulary, now: Millis) {
        self.is_open_edit = strikes.is_some();
        self.open_strikes.extend_encoded(strikes.unwrap_or_default());
        self.close_record(vocabulary, vocabulary.mark(), Some(position), None, now);
        self.positions.push(position);
    }

    /// Turns the open rows into a record. `mark` is the vocabulary's size before them.
    pub(super) fn close_record(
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
        let rows = bytemuck::cast_slice(&self.open_words);
        let strikes = std::mem::take(&mut self.open_strikes).encode();
        let edits =
            std::mem::take(&mut self.is_open_edit).then_some(Edits { strikes: &strikes, held: &self.open_held });
        self.records
            .push(&Payload { arrival, vocabulary: &self.additions, position, file, edits, rows }, self.open_rows);
        self.strikes.extend(strikes);
        self.open_held.clear();
        self.open_words.clear();
        self.open_rows = 0;
    }
}
