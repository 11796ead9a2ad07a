//! Finds the rows of a selection, and gives them tombstones.

use super::selection::{ByContent, Census, Condition, Selection};
use crate::rows::{Digester, Label, Millis, NamedRow, Piece, Row, Ticket, id_digest};
use crate::store::error::WriteError;
use crate::store::log::source::SourceId;
use crate::store::state::positions::FORGOTTEN;
use crate::store::state::tombstones::{Spot, Tombstones};
use crate::store::write::store::Store;

/// The rows of a selection. They must be forgotten before the next commit, or not at all.
#[derive(Default)]
pub struct Selected {
    /// The numbers of the labelled rows, rising.
    pub rows: Vec<u64>,
    /// How many held rows and waiting labels there are beside them.
    pub held: u64,
    /// How many of all those have an id.
    pub ids: usize,
    /// What the store lacks of the selection's census.
    pub unmatched: Census,
    tombstones: Tombstones,
    position: Option<(SourceId, u64)>,
}

impl Selected {
    pub fn count(&self) -> u64 {
        self.rows.len() as u64 + self.held
    }
}

impl Selection {
    fn takes_ticket(&self, ticket: Option<&Ticket<'_>>, has_mark: bool) -> bool {
        let is_wanted =
            |marks: &Vec<u64>| ticket.is_some_and(|ticket| ticket.marks.iter().any(|mark| marks.contains(mark)));
        self.ids.as_ref().is_none_or(|ids| ticket.is_some_and(|ticket| ids.contains(ticket.id)))
            && (has_mark || self.marks.as_ref().is_none_or(is_wanted))
    }

    fn takes_values(&self, row: &NamedRow<'_>, label: Option<&Label>, id: Option<&str>) -> bool {
        self.conditions.iter().all(|condition| match condition {
            Condition::Label(wanted) => label == Some(wanted),
            Condition::Weight(wanted) => row.weight == *wanted,
            Condition::Time(wanted) => row.time == Some(*wanted),
            Condition::Id(wanted) => id == Some(wanted),
            Condition::Cell(wanted) => wanted.is_in(&row.content),
        })
    }
}

impl Store {
    /// It reads the whole log. Call it between commits.
    pub fn select(&self, selection: &Selection) -> Result<Selected, WriteError> {
        let features = &self.vocabulary().features;
        let cells =
            selection.conditions.iter().filter_map(|it| if let Condition::Cell(cell) = it { Some(cell) } else { None });
        let sieves: Vec<_> = cells.map(|cell| cell.sieve(features)).collect();
        let has_values = |row: Row<'_>| {
            let label = || row.label().decode(&self.vocabulary().labels);
            sieves.iter().all(|passes| passes(row))
                && selection.takes_values(&NamedRow::stored(row, features), Some(&label()), row.id())
        };
        let mut selected = Selected { position: selection.position, ..Selected::default() };
        let mut by_content = selection.by_content.clone();
        let mut digester = Digester::of_store(self.vocabulary());
        let mut count = 0;
        for record in self.log.segments.records(0) {
            let record = record?;
            let live = self.state.live_rows(&record);
            let live_count = live.iter().map(|piece| piece.run.len() as u64).sum::<u64>();
            if selection.rows.as_ref().is_some_and(|rows| count + live_count < *rows.start()) {
                count += live_count;
                continue;
            }
            if selection.rows.as_ref().is_some_and(|rows| count >= *rows.end()) {
                break;
            }
            let marks = record.position.map_or(Vec::new(), |(source, _)| source.marks(record.file));
            let has_mark = selection.marks.as_ref().is_some_and(|wanted| marks.iter().any(|it| wanted.contains(it)));
            for (number, row) in live.iter().flat_map(Piece::rows) {
                count += 1;
                if selection.rows.as_ref().is_none_or(|rows| rows.contains(&count))
                    && selection.takes_ticket(row.ticket().as_ref(), has_mark)
                    && (selection.conditions.is_empty() || has_values(row))
                    && by_content
                        .as_mut()
                        .is_none_or(|it| it.takes(row.id().map_or_else(|| digester.stored(row), id_digest)))
                {
                    selected.rows.push(number);
                    selected
                        .tombstones
                        .add(Spot { sequence: record.sequence, place: (number - record.first_row) as u32 });
                    selected.ids += usize::from(row.id().is_some());
                }
            }
            if selection.rows.is_some() {
                continue;
            }
            for (spot, held) in self.state.held_in(&record, &self.log.segments) {
                if let Some(held) = held
                    && selection.takes_ticket(Some(&held.ticket), false)
                    && selection.takes_values(&held.row, held.label().as_ref(), Some(held.ticket.id))
                    && by_content.as_mut().is_none_or(|it| it.takes(id_digest(held.ticket.id)))
                {
                    selected.held += 1;
                    selected.tombstones.add(spot);
                    selected.ids += 1;
                }
            }
        }
        selected.unmatched = by_content.map(ByContent::into_census).unwrap_or_default();
        Ok(selected)
    }

    /// Forgets the rows durably, all or none, and on a store that is at its quota too. Follow it with
    /// [`Self::free_unused_features`].
    pub fn forget(&mut self, selected: &Selected, now: Millis) -> Result<(), WriteError> {
        let total = (FORGOTTEN, self.state.forgotten_rows() + selected.count());
        // The tombstones are written twice, so that no damaged byte brings their rows back.
        for position in selected.position.into_iter().chain([total; 2]) {
            self.group.open.tombstones = selected.tombstones.clone();
            self.group.open.is_edit = true;
            self.group.add_move(position, &self.names.vocabulary, now);
        }
        self.commit_past_quota().map(|_| ())
    }
}
