//! A store with no disk, in which the rows of files are joined by a daemon's own code.

use std::path::PathBuf;

use super::group::Group;
use super::join::{Arrival, Committed, Joiner, Joins};
use super::join_rule::Join;
use crate::rows::{BatchRow, Fault, Piece, Run, Served, Vocabulary};
use crate::store::log::frame::{Kind, SegmentHeader};
use crate::store::log::held::Held;
use crate::store::log::record::Record;
use crate::store::log::segments::{Segment, Segments};
use crate::store::state::apply::{Standing, StoreState};

/// Rows are committed at about this many bytes. More would keep more copies of staged rows, and fewer more segments.
const COMMIT_BYTES: usize = 256 << 10;

/// Those of a row and of its first label. With all the later ones, each correction would cost more than the last.
const KEPT_MARKS: usize = 2;

pub struct MemoryStore {
    pub vocabulary: Vocabulary,
    /// An id that came again with other features.
    pub reused_id: Option<String>,
    log: Segments,
    records: Vec<Record>,
    state: StoreState,
    group: Group,
}

impl Default for MemoryStore {
    fn default() -> Self {
        let first = Segment::empty(PathBuf::new(), SegmentHeader::of_new_store(), 0);
        Self {
            vocabulary: Vocabulary::default(),
            reused_id: None,
            log: Segments { list: [first].into(), next_sequence: 0 },
            records: Vec::new(),
            state: StoreState::default(),
            group: Group::new([0, 0], [0, 0], usize::MAX),
        }
    }
}

impl MemoryStore {
    /// Takes in a row that has this id, and says what it did. What the id then stands for
    /// has `marks`, after its first two.
    pub fn add(&mut self, row: BatchRow<'_>, id: &str, marks: &[u64]) -> Result<Join, Fault> {
        if self.group.open.is_full() {
            self.close_record();
        }
        if self.group.records.bytes() >= COMMIT_BYTES {
            self.commit();
        }
        // That marks a row that came without its label.
        let served = (!row.is_labelled()).then(Served::default);
        let mut joins = Joins::default();
        let joiner = Joiner {
            arrival: Arrival { row, id, served: served.as_ref(), marks, kept_marks: KEPT_MARKS, now: 0 },
            committed: Committed { state: &self.state, log: &self.log },
            group: &mut self.group,
            vocabulary: &mut self.vocabulary,
            accept: &mut |_| Ok(()),
            joins: &mut joins,
        };
        let step = joiner.join();
        self.reused_id = self.reused_id.take().or(joins.reused_id);
        step
    }

    /// What an id stands for.
    pub fn standing(&self, id: &str) -> Option<Standing> {
        Committed { state: &self.state, log: &self.log }.standing(id, &self.group)
    }

    /// Gives a tombstone to what an id stands for.
    pub fn remove(&mut self, id: &str) {
        if self.group.staged_ids.contains_key(id) {
            self.commit();
        }
        if let Some(spot) = self.state.spot_of(id, &self.log) {
            self.group.open.tombstones.add(spot);
            self.group.open.is_edit = true;
            self.group.staged_ids.insert(id.into(), None);
        }
    }

    /// The rows that have no label, and the labels that have no row.
    pub fn held(&mut self) -> impl Iterator<Item = Held<'_>> {
        self.commit();
        self.records.iter().flat_map(|record| self.state.held_in(record, &self.log)).filter_map(|(_, held)| held)
    }

    pub fn live_rows(&mut self) -> Vec<Piece> {
        self.commit();
        self.records.iter().flat_map(|record| self.state.live_rows(record)).collect()
    }

    fn close_record(&mut self) {
        self.group.close_record(&self.vocabulary, self.vocabulary.mark(), None, None, 0);
    }

    fn commit(&mut self) {
        self.close_record();
        let header = self.log.next_header();
        let (bytes, pending) = self.group.records.stamp(Kind::Rows, header.salt, header.first_sequence);
        self.log.list.push_back(Segment::empty(PathBuf::new(), header, self.log.end_address()));
        let records = self.log.extend(Run::aligned_copy(bytes), 0, pending);
        self.state.apply_all(&records, &self.log);
        self.records.extend(records);
        self.group.restart(self.vocabulary.mark());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{Purpose, TableOptions, parse_lines};

    #[test]
    fn a_row_does_not_grow_with_its_corrections() {
        let text = format!("'a|x\n{}", "1 'a|\n2 'a|\n".repeat(50));
        let options = TableOptions { id: Some("id".into()), ..TableOptions::default() };
        let mut store = MemoryStore::default();
        for (row, mark) in parse_lines(Purpose::Learn, text.as_bytes(), 0, &options, |_, _| ()).rows().zip(0..) {
            store.add(row, "a", &[mark]).unwrap();
        }
        let live = store.live_rows();
        let marks: Vec<_> = live.iter().flat_map(Piece::rows).map(|(_, row)| row.ticket().unwrap().marks).collect();
        assert_eq!(marks, [[0, 1, 100]]);
    }
}
